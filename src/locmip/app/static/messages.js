// A message from the server, with the buttons and lists that act on its advice.
import {button, h, select} from "./dom.js";

export function message(app, {parts}) {
  return parts.map((part, k) => {
    if (typeof part === "string") return k ? part : sentence(part);
    if (part.field) return button(part.label, () => app.showField(part.field), {class: "link"});
    const choose = position => app.link.do("choose", {changes: part.options[position].changes});
    if (!part.label) return button(part.options[0].label, () => choose(0), {class: "advice"});
    const options = [["", `${part.label}…`], ...part.options.map((one, position) => [String(position), one.label])];
    return select(options, "", position => position && choose(position), {class: "advice", "aria-label": `Choose ${part.label}`});
  });
}

// A message starts in lower case, unless it starts with the name of a file or a key.
export const sentence = text => text.replace(/^[a-z](?=[a-z]*,? )/, letter => letter.toUpperCase());

export const notice = (app, one) => h("p.notice", {class: one.warns && "warning"}, message(app, one));
