// Describes elements as plain objects, and changes the page in place to match, so that focus and typing survive.
// A string is only ever a text node or the value of an attribute, so users' text stays text.
const PROPERTIES = ["value", "checked"];

export const part = id => document.getElementById(id);

export function h(tag, props, ...children) {
  const [name, ...classes] = tag.split(".");
  const own = [...classes, props?.class].filter(Boolean).join(" ");
  return {name, props: {...props, class: own || null}, children};
}

export function render(parent, ...children) {
  const wanted = children.flat(Infinity).filter(child => child || child === 0);
  const identity = child => (child.name ? `${child.name} ${child.props.key ?? child.props.class}` : "text");
  const spare = [...parent.childNodes];
  const nodes = wanted.map(child => {
    const found = spare.findIndex(node => node.identity === identity(child));
    const node = found >= 0 ? spare.splice(found, 1)[0] : child.name ? document.createElement(child.name) : new Text();
    node.identity = identity(child);
    if (child.name) update(node, child);
    else if (node.data !== String(child)) node.data = child;
    return node;
  });
  spare.forEach(node => node.remove());
  nodes.forEach((node, k) => parent.childNodes[k] === node || parent.insertBefore(node, parent.childNodes[k] ?? null));
}

function update(node, {props, children}) {
  const old = node.described ?? {};
  node.described = props;
  render(node, children);
  for (const key of Object.keys({...old, ...props})) {
    const value = props[key];
    if (PROPERTIES.includes(key)) {
      const isBeingEdited = node === document.activeElement && ["text", "number"].includes(node.type) && value === old[key];
      if (!isBeingEdited) node[key] = value;
    } else if (key.startsWith("on")) node[key] = value;
    else if (key === "style") Object.entries(value ?? {}).forEach(([name, own]) => node.style.setProperty(name, own));
    else if (key === "key" || value === old[key]) continue;
    else if (value === false || value == null) node.removeAttribute(key);
    else node.setAttribute(key, value === true ? "" : value);
  }
}

export const button = (label, onclick, props) => h("button", {type: "button", onclick, ...props}, label);

// For a button that takes a line out of a list: the second click of a double one would take the next line.
export const once = action => event => event.detail > 1 || action();

// `options` are pairs of a value and its label.
export const select = (options, value, choose, props) =>
  h("select", {value: value ?? "", onchange: event => choose(event.target.value), ...props},
    options.map(([own, label]) => h("option", {value: own}, label)));

export const table = ({title, header, numeric, rows}) =>
  h("div.scroll", {key: title, tabindex: 0, role: "group", "aria-label": title}, h("table", null,
    h("caption", null, title),
    h("thead", null, h("tr", null, header.map((text, k) => h("th", {class: numeric[k] && "figure", scope: "col"}, text)))),
    h("tbody", null, rows.map(row => h("tr", null, row.map((cell, k) => h("td", {class: numeric[k] && "figure"}, cell)))))));

// A form of one text field and its button.
export const prompt = (label, action, submit, props) =>
  h("form.row", {key: label, onsubmit: async event => {
    event.preventDefault();
    const field = event.target.elements[0];
    if (await submit(field.value)) field.value = "";
  }}, h("input", {type: "text", "aria-label": label, placeholder: label, autocomplete: "off", ...props}), h("button", null, action));
