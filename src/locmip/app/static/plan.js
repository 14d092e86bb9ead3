// The tab about the plan on the map: its facilities, the marks, and its tables.
import {button, h, once, prompt, select, table} from "./dom.js";
import {notice} from "./messages.js";

const MARKS = {kept: "is kept open", placed: "is kept where it is", barred: "is barred", zones: "is forbidden"};
const LEGEND = "On the map, diamonds are facilities, and round ones are kept where they are. Dots are customers, sized by demand; grey ones are unserved. "
  + "Squares are sites, crosses barred sites, triangles suppliers, and red areas forbidden zones.";
const MOST_LISTED = 200;

const markOf = (app, facility) =>
  app.link.project.marks.find(mark => mark.name === facility.site && ["kept", "placed"].includes(mark.kind));

const unmark = (app, {kind, position}) => app.link.do("unmark", {kind, position});

export function planTab(app) {
  const {plan, marks, instance} = app.link.project, facilities = plan?.layer.facilities ?? [];
  return [
    !plan && h("p.hint", null, app.link.job ? "The map shows the best plan so far. Its figures come here once the search ends." : "There is no plan yet. Press Solve, or add facilities yourself to see what they cost."),
    plan?.breaches > 0 && h("div.notice.error", null, h("b", null, "Broken rules"),
      h("ul", null, plan.violations.map(text => h("li", null, text)), plan.breaches > plan.violations.length
        && h("li", null, `and ${(plan.breaches - plan.violations.length).toLocaleString("en")} more`))),
    plan?.notices.map(one => notice(app, one)),
    marks.length > 0 && [h("h2", null, "Your marks"), h("ul.lines", {key: "marks"}, marks.map(mark => h("li", null,
      h("span", null, `${mark.name} ${MARKS[mark.kind]}`), button("Lift", once(() => unmark(app, mark)), {"aria-label": `Lift the mark on ${mark.name}`}))))],
    plan && [h("h2", null, instance.has_map ? "On the map" : "Open"), h("ul.lines", null, facilities.slice(0, MOST_LISTED).map(one => h("li", {key: one.id},
      button([swatch(one), h("b", null, one.name), h("span.hint", null, one.brief)], () => app.pick(one.id),
        {class: "line", "aria-pressed": String(one.id === app.picked)}))))],
    instance && !instance.free && [
      prompt("Name of a site", "Open it", site => app.link.do("place", {site: site.trim()}), {list: "sites"}),
      h("datalist", {id: "sites"}, instance.sites.map(site => h("option", {value: site}))),
    ],
    plan?.tables.map(table),
    instance?.has_map && h("p.hint", {key: "legend"}, LEGEND),
  ];
}

const swatch = facility => h("i.swatch", {style: {background: facility.colour}});

// The card of the picked facility, which lies on the map.
export function facilityCard(app, facility) {
  const {instance, marks} = app.link.project, mark = markOf(app, facility), id = facility.id;
  const isBarred = marks.some(one => one.kind === "barred" && one.name === facility.site);
  const types = [["", "the best type"], ...instance.types.map(type => [type, type])];
  return h("div.card", {role: "group", "aria-label": facility.name},
    h("div.row", null, swatch(facility), h("b", null, facility.name), button("×", () => app.pick(null), {class: "link close", "aria-label": "Close"})),
    facility.about.map(line => h("div", null, line)),
    h("div.row", {key: "actions"},
      mark ? button("Let it go", once(() => unmark(app, mark))) : button("Keep it here", () => app.link.do("keep", {facility: id})),
      !mark && button("Remove", () => app.link.do("remove", {facility: id})),
      !instance.free && button(isBarred ? "Lift the bar" : "Bar this site", () => app.link.do("bar", {site: facility.site})),
      instance.types.length > 0 && select(types, facility.type, type => app.link.do("retype", {facility: id, type: type || null}), {"aria-label": "Type"})));
}
