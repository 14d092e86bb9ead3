// What stands above and on the map: the figures with Solve and Stop, the tools, and the picked facility.
import {button, h} from "./dom.js";
import {message, sentence} from "./messages.js";
import {facilityCard} from "./plan.js";

const TOOLS = {
  move: ["Move", "Drag a facility to see what that costs, or click it for more."],
  add: ["Add a facility", "Click where the facility should stand."],
  bar: ["Bar a site", "Click a site to bar it, or to lift its bar."],
  zone: ["Forbid a zone", "Click the corners of the zone, and then Finish."],
};
const WORK = {solve: "Searching", alternatives: "Looking for alternatives", prices: "Pricing the rules"};

export function statusBar(app) {
  const {project, job} = app.link, plan = app.preview ?? project.plan;
  const figures = job?.kind === "solve" ? job.figures : plan?.figures;
  const figure = (id, label, title) => h("div.figure", {title}, h("span", null, label), h("b", {id}, figures?.[id] ?? "-"));
  return [
    h("div.figures", null,
      job ? button(job.stopping ? "Stop now" : "Stop", () => app.link.change("stop", null), {class: "stop", key: "go", id: "go"})
        : button(project.marks.length ? "Solve the rest" : "Solve", () => app.solve("solve"), {class: "primary", key: "go", id: "go"}),
      figure("objective", project.instance?.measure ?? "Cost"),
      figure("bound", "Lower bound", "No plan that meets the rules can do better than this."),
      figure("gap", "Gap", "The most by which this plan can be worse than the best possible."),
      h("span.versus", {id: "versus"}, !job && plan?.versus),
      (job || app.link.pending > 0) && h("i.spinner", {role: "img", "aria-label": "Working"})),
    h("p", {id: "verdict", role: "status", "aria-live": job || app.preview ? "off" : "polite", class: !job && (project.error || plan?.breaches || project.failure) && "fault", key: "verdict"}, verdict(app, plan)),
  ];
}

function verdict(app, plan) {
  const {project: {error, fault, failure, instance, note}, job, outcome} = app.link;
  if (job) {
    const news = job.news.startsWith("Compiling") ? "The solver is being prepared for this kind of question, which happens only once." : job.news;
    return `${job.stopping ? "Stopping" : WORK[job.kind]}, ${Math.round(job.seconds)} s. ${news}`;
  }
  if (error) return [fault ? "A rule is not complete, or cannot be used. " : "The files need your help. ", button("Show me", () => app.showError(), {class: "link"})];
  const first = plan?.breaches > 0 && [" ", sentence(plan.violations[0]), ". ", plan.breaches > 1 && button("See all", () => app.showTab("Plan"), {class: "link"})];
  const words = failure ? message(app, failure) : plan ? [plan.verdict, first] : instance.lacking ? message(app, instance.lacking) : "Press Solve to find the best plan.";
  return [(outcome || note) && h("b", null, `${sentence(outcome || note)} `), words];
}

export function overlay(app) {
  const {project: {instance, plan}, job} = app.link, map = app.map;
  const picked = !job && !app.comparison && plan?.layer.facilities.find(one => one.id === app.picked);
  const card = picked && facilityCard(app, picked);
  if (!map.ground) {
    const words = !instance ? "The map appears once the customers can be read." : instance.has_map ? "Drawing the map…"
      : "There is no map, because the customers or the sites have no coordinates. The Plan tab lists the facilities.";
    return [h("p.empty", null, words), card];
  }
  const tools = Object.entries(TOOLS).filter(([tool]) => tool !== "bar" || !instance?.free);
  const [first, second] = app.comparison?.names ?? [];
  return [
    app.comparison?.layer ? h("div.tools", {key: "comparison"}, h("span.tip", null, `The map shows “${second}”. Dashed facilities are only in “${first}”.`), button("Back to the current plan", () => app.escape()))
      : !job && instance && h("div.tools", null,
        h("div.row", {role: "group", "aria-label": "Tools"}, tools.map(([tool, [label]]) => button(label, event => app.useTool(tool, event.detail === 0), {"aria-pressed": String(tool === app.tool)}))),
        (plan || app.tool !== "move") && h("span.tip", null, map.held?.isByKeys ? "Enter drops it here, and Escape puts it back." : TOOLS[app.tool][1]),
        app.corners.length >= 3 && button("Finish", () => app.finishZone(), {class: "primary"})),
    h("div.zoom", null, button("+", () => map.zoom(1.5), {"aria-label": "Zoom in"}), button("−", () => map.zoom(1 / 1.5), {"aria-label": "Zoom out"}), button("All", () => map.reset(), {"aria-label": "Show all"})),
    card,
  ];
}
