// The tab that shows the files, and each table as it was read.
import {button, h, select} from "./dom.js";
import {message, notice} from "./messages.js";
import {filePicker} from "./start.js";

export function dataTab(app) {
  const {error, fault, instance, files, notices, tables, sites_at_customers: atCustomers} = app.link.project;
  const chooseSites = event => app.link.do("choose", {changes: {sites: event.target.checked ? "customers" : null}});
  const unused = files.filter(line => line.sheet === null && !line.use && !line.fixed).map(line => line.file);
  return [
    error && h("p.notice.error", null, message(app, error), fault && [" ", button("Show the rule", () => app.showField(fault.path), {class: "link"})]),
    instance && h("div.ready", null, h("span", null, `${instance.about}.`), button("Next: the rules", () => app.showTab("Rules"))),
    notices.filter(one => one.warns).map(one => notice(app, one)),
    h("h2", null, "Files"),
    h("div.files", null, files.map(line => fileLine(app, line))),
    unused.length > 0 && instance && h("p.notice", {key: "unused"}, `Not used yet: ${unused.join(", ")}. If one belongs to the question, choose its use above.`),
    h("div.row", null, filePicker(app, "Add files"), h("span.hint", null, "A file takes the place of one with the same name.")),
    atCustomers !== null && h("label.check", null, h("input", {type: "checkbox", checked: atCustomers, onchange: chooseSites}),
      "Facilities may stand only where a customer is"),
    tables.map(one => tableAsRead(app, one)),
    notices.filter(one => !one.warns).map(one => notice(app, one)),
  ];
}

function fileLine(app, {file, sheet, use, fixed}) {
  const name = sheet === null ? file : `${file}, sheet “${sheet}”`;
  const uses = [["", "Not used"], ...Object.entries(app.link.project.uses), ...sheet === null ? [["plan", "Show as the plan"]] : []];
  return h("label", {key: name}, h("span", null, name), fixed ? h("span.hint", null, fixed)
    : select(uses, use, chosen => app.link.do("use", {file, sheet, use: chosen || null}), {"aria-label": `Use of ${name}`}));
}

function tableAsRead(app, {title, place, rows, columns, roles}) {
  const options = [["", "not used"], ...roles.map(role => [role.key, role.label])];
  const choose = (column, key) => app.link.do("choose", {changes: {...column.key && {[column.key]: ""}, ...key && {[key]: column.label}}});
  const line = cell => h("tr", null, columns.map(cell));
  return h("section", {key: title},
    h("h2", null, title, h("span.hint", null, ` ${place}, ${rows.toLocaleString("en")} ${rows === 1 ? "row" : "rows"}`)),
    h("div.scroll", null, h("table.read", null,
      h("thead", null,
        roles.length > 0 && line(column => h("td", null, select(options, column.key, key => choose(column, key),
          {class: column.key && "used", key: "role", "aria-label": `Role of ${column.header} in ${title}`}))),
        line(column => h("th", {scope: "col"}, column.header))),
      h("tbody", null, columns[0].cells.map((_, row) => line(column => h("td", {class: !column.key && "idle"}, column.cells[row])))))));
}
