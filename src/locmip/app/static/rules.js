// The tab with the form of rules. The server describes each field, so nothing here knows a key.
import {button, h, once, select} from "./dom.js";
import {message} from "./messages.js";

export const fieldId = path => `field-${path.join("-")}`;

const countOf = field => field.rows?.length ?? Number(Boolean(field.value));
const everyField = fields => fields.flatMap(field => [field, ...everyField(field.fields ?? field.rows?.flat() ?? [])]);

export function rulesTab(app) {
  const {form: [leading, ...sections], error, fault} = app.link.project;
  // The error goes beside the innermost field on its path.
  const onPath = field => field.path.every((key, k) => key === fault?.path[k]);
  const blamed = everyField([leading, ...sections].flatMap(section => section.fields)).findLast(onPath);
  const show = field => fieldView(app, field, show, field === blamed && message(app, fault.message));
  return [
    error && !blamed && h("p.notice.error", null, message(app, error)),
    h("div.fields", null, leading.fields.map(show)),
    effortView(app),
    sections.map(({title, fields}) => {
      const count = fields.reduce((sum, field) => sum + countOf(field), 0), hasFault = everyField(fields).includes(blamed);
      return h("details", {key: title},
        h("summary", null, title, hasFault ? h("span.badge.bad", null, "error") : count > 0 && h("span.badge", null, `${count} set`)),
        h("div.fields", null, fields.map(show)));
    }),
  ];
}

function fieldView(app, field, show, fault) {
  const {path, kind, label, help, value} = field, id = fieldId(path);
  const enter = (own, at = path) => app.link.do("enter", {path: at, value: own});
  const about = {id, "aria-describedby": `${id}-note`, "aria-invalid": fault && "true"};
  const note = h("div", {id: `${id}-note`, key: "note"}, fault && h("p.fault", {role: "alert"}, fault), h("p.hint", null, help));
  if (kind === "list") {
    return h("div.field.wide", {key: id}, h("b", null, label), note,
      field.rows.map((row, k) => h("fieldset.fields", {"aria-label": `${label} ${k + 1}`}, row.map(show),
        h("div.field.wide", null, button("Remove", once(() => enter(null, [...path, k])), {"aria-label": `Remove ${label} ${k + 1}`})))),
      button("Add", () => enter(true), {id, "aria-label": `Add to ${label}`}));
  }
  if (kind === "flag" || kind === "optional") {
    const box = h("input", {...about, type: "checkbox", checked: value, onchange: event => enter(event.target.checked)});
    return h("div.field.wide", {key: id}, h("label.check", null, box, label), note, value && field.fields && h("div.fields", null, field.fields.map(show)));
  }
  const choices = [...field.default ? [] : [["", ""]], ...field.choices.map(choice => [choice, choice])];
  const isOffered = kind !== "choice" && field.choices.length > 0;
  const control = kind === "choice" ? select(choices, value || field.default, enter, about)
    : h("input", {...about, type: "text", value, placeholder: field.default, autocomplete: "off", list: isOffered && `${id}-usual`, onchange: event => enter(event.target.value)});
  return h("div.field", {key: id}, h("label", {for: id}, label), control, note,
    isOffered && h("datalist", {id: `${id}-usual`}, field.choices.map(choice => h("option", {value: choice}))));
}

function effortView(app) {
  const effort = app.link.project.effort;
  const field = (key, label, help, factor) => h("div.field", null, h("label", {for: key}, label),
    h("input", {id: key, type: "number", min: 0, step: "any", value: String(Number((effort[key] * factor).toPrecision(12))),
      onchange: event => app.link.do("allow", {effort: {[key]: event.target.value / factor}})}),
    h("p.hint", null, help));
  return h("details", {key: "effort"}, h("summary", null, "The search"), h("div.fields", null,
    field("time_limit", "Time limit, in seconds", "A solve ends after this long, with the best plan so far.", 1),
    field("gap", "Gap, in percent", "A solve ends once its plan is proved this close to the best possible.", 100)));
}
