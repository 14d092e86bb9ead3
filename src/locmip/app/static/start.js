// The first page: files, examples and earlier projects.
import {button, h} from "./dom.js";

export const filePicker = (app, label, props) => [
  button(label, event => event.target.nextSibling.click(), props),
  h("input", {type: "file", multiple: true, hidden: true, onchange: event => {
    app.upload([...event.target.files]);
    event.target.value = "";
  }}),
];

export function startPage(app) {
  const {projects, examples, folder, limits} = app.home;
  return [
    h("h1", null, "locmip"),
    h("p.lead", null, "How many facilities to open, where, and how far at most that is from the best possible."),
    h("div.drop", null,
      h("p.big", null, app.link.pending ? "Reading…" : "Drop a spreadsheet of customers here"),
      h("p", null, "It needs a row for each customer, with latitude and longitude or x and y, and perhaps a demand. ",
        "Sites, distances, zones, roads or an instance file can come with it, or later."),
      filePicker(app, "Choose files", {class: "primary"}),
      h("p.hint", null, `Up to ${limits.files} files and ${limits.bytes / 1e6} MB. They stay on this computer, and your own copies are never changed.`)),
    h("h2", null, "Or try an example"),
    h("div.cards", null, examples.map(one => button([h("b", null, one.name), h("span", null, one.about)], () => app.startExample(one.id)))),
    projects.length > 0 && [
      h("h2", null, "Your projects"),
      h("div.cards", {key: "projects"}, projects.map(one => h("a", {href: `#${one.id}`}, h("b", null, one.name), h("span", null, `${one.changed}, in ${one.id}`)))),
    ],
    h("p.hint", null, `Your work is saved as you go, in ${folder}`),
  ];
}
