// The tab for choosing: kept plans, two of them side by side, alternatives, and what each rule costs.
import {button, h, prompt, select, table} from "./dom.js";
import {message} from "./messages.js";

export function compareTab(app) {
  const {kept, plan, alternatives, ranked, prices} = app.link.project, link = app.link;
  const answer = one => one && [h("p.answer", null, message(app, one.verdict)), one.tables.map(table)];
  return [
    h("h2", null, "Kept plans"),
    prompt("A name for the current plan", "Keep", name => link.do("name", {name}), {maxlength: 80}),
    kept.length === 0 && h("p.hint", null, "A kept plan holds its rules too, so you can go back to it, or set it beside another."),
    h("ul.lines", null, kept.map(({name, shown}) => h("li", {key: name}, h("span", null, name, shown && h("span.badge", null, "current")),
      button("Open", () => link.do("open", {name}), {"aria-label": `Open ${name}`}),
      button("Delete", () => confirm(`Delete the plan “${name}”?`) && link.do("delete", {name}), {"aria-label": `Delete ${name}`})))),
    kept.length > 0 && pair(app, [...kept.map(one => [one.name, one.name]), ...plan ? [["", "Current plan"]] : []]),
    h("section", {key: "alternatives"}, h("h2", null, "Alternatives"),
      h("p.hint", null, "The next-best plans. Each gives up at least one facility of every plan before it."),
      h("div.row", null, button("Find alternatives", () => app.solve("alternatives")),
        select([1, 2, 3, 5, 10].map(count => [String(count), `up to ${count}`]), app.alternatives, count => { app.alternatives = count; }, {"aria-label": "How many alternatives"})),
      alternatives && h("div.row", {key: "ranks"}, "On the map:", ranked.map((isShown, rank) =>
        button(rank ? `Alternative ${rank}` : "Best", () => link.do("adopt", {rank}), {"aria-pressed": String(isShown)}))),
      answer(alternatives)),
    h("section", {key: "prices"}, h("h2", null, "What each rule costs"),
      h("p.hint", null, "Each rule is left out in turn. If no plan meets the rules, this names those that conflict."),
      button("Price the rules", () => app.solve("prices")), answer(prices)),
  ];
}

function pair(app, plans) {
  const comparison = app.comparison;
  const compare = event => {
    event.preventDefault();
    app.compare(event.target.elements[0].value, event.target.elements[1].value);
  };
  const list = (label, options) => h("select", {"aria-label": label, key: label}, options.map(([value, name]) => h("option", {value}, name)));
  return h("section", {key: "pair"},
    h("form.row", {onsubmit: compare}, list("First plan", plans), "beside", list("Second plan", plans.toReversed()), h("button", null, "Compare")),
    comparison && [h("p", null, comparison.note), comparison.tables.map(table)]);
}
