// The app: what the page itself remembers, what the user's actions do, and how the parts are put together.
import {compareTab} from "./compare.js";
import {dataTab} from "./data.js";
import {button, h, part, render} from "./dom.js";
import {Link} from "./link.js";
import {PlanMap} from "./map.js";
import {sentence} from "./messages.js";
import {planTab} from "./plan.js";
import {fieldId, rulesTab} from "./rules.js";
import {overlay, statusBar} from "./stage.js";
import {startPage} from "./start.js";

const TABS = {Data: dataTab, Rules: rulesTab, Plan: planTab, Compare: compareTab};
const DOWNLOADS = [["html", "Report", "A page with the map and the tables"], ["xlsx", "Workbook", "Every facility and customer"], ["zip", "Folder", "The data and an instance file, for the command line"]];
const LOST = "The app has stopped. Your work is saved: start the app again, and open its new address.";
const MANY_CUSTOMERS = 5000, REST_MS = 200;

class App {
  constructor() {
    this.link = new Link(() => this.draw());
    this.map = new PlanMap({
      click: at => this.click(at),
      doubleClick: () => this.finishZone(),
      pick: id => this.pick(id),
      drag: (facility, at) => this.drag({facility, at}),
      drop: (facility, at) => this.drop({facility, at}),
      cancel: () => this.endPreview(),
      remove: facility => this.link.do("remove", {facility}),
    });
    addEventListener("hashchange", () => this.open());
    addEventListener("keydown", event => this.key(event));
    addEventListener("dragover", event => event.preventDefault());
    addEventListener("drop", event => {
      event.preventDefault();
      this.upload([...event.dataTransfer.files]);
    });
    this.open();
  }

  open() {
    Object.assign(this, {tab: null, tool: "move", picked: null, corners: [], preview: null, comparison: null, alternatives: "3", groundOf: null});
    this.map.setGround(null);
    this.link.open(encodeURIComponent(location.hash.slice(1)));
    this.link.request("start").then(home => { this.home = home; }, () => {}).then(() => this.draw());
  }

  draw() {
    const {project, id, error, isLost, job} = this.link;
    part("start").hidden = Boolean(project);
    part("project").hidden = !project;
    document.title = project ? `${project.name} - locmip` : "locmip";
    render(part("alerts"), isLost ? h("p", null, LOST) : error && h("p", null, sentence(error), button("×", () => this.dismiss(), {"aria-label": "Dismiss"})));
    if (!project) return render(part("start"), id && !error ? h("p.lead", null, "Opening…") : this.home && startPage(this));
    this.tab ??= project.plan ? "Plan" : "Data";
    if (this.comparison?.revision !== project.revision) this.comparison = null;
    part("project").dataset.tab = this.tab;
    render(part("head"), this.header());
    render(part("side"), this.tabs(), h("div.panel", {key: this.tab, role: "tabpanel", "aria-label": this.tab}, h("fieldset", {disabled: Boolean(job)}, TABS[this.tab](this))));
    render(part("status"), statusBar(this));
    this.drawMap();
    render(part("overlay"), overlay(this));
  }

  drawMap() {
    const {project, job, live} = this.link, named = (...kinds) => new Set(project.marks.filter(mark => kinds.includes(mark.kind)).map(mark => mark.name));
    if (project.instance && project.setup !== this.groundOf) this.fetchGround(project);
    const layer = live ?? this.comparison?.layer ?? (this.preview ?? project.plan)?.layer;
    const fits = layer?.home.length === this.map.ground?.customers.at.length && (this.map.ground?.setup === project.setup || !layer?.supplies.length);
    this.isLocked = Boolean(job || this.comparison?.layer || !project.instance);
    part("map").dataset.tool = this.tool;
    const {tool, corners, isLocked} = this;
    this.map.show({layer: fits ? layer : null, picked: isLocked ? null : this.picked, barred: named("barred"), kept: named("kept", "placed"), tool, corners, isLocked});
  }

  async fetchGround({setup, instance}) {
    this.groundOf = setup;
    const ground = instance.has_map ? await this.link.request(`projects/${this.link.id}/ground`).catch(() => null) : null;
    if (this.groundOf !== setup) return;
    this.map.shown = {};
    this.map.setGround(ground);
    if (instance.has_map && ground?.setup !== setup) setTimeout(() => { this.groundOf = null; }, 1000);
    queueMicrotask(() => this.draw());
  }

  header() {
    const {project, job} = this.link;
    const step = (name, label) => button(name, () => this.link.do(name.toLowerCase()), {disabled: label === null || Boolean(job), title: label && `${name}: ${label}`});
    return [
      h("a.brand", {href: "#", title: "All projects"}, "locmip"),
      h("h1", {title: `Saved in ${project.folder}`}, project.name),
      step("Undo", project.undo), step("Redo", project.redo),
      h("span.hint", null, "Download:"),
      DOWNLOADS.map(([kind, label, title]) => button(label, () => this.download(kind), {title, "aria-label": `Download the ${label.toLowerCase()}`, disabled: !(kind === "zip" ? project.instance : project.plan)})),
    ];
  }

  tabs() {
    return h("nav", {role: "tablist"}, Object.keys(TABS).map(name => button(name, () => this.showTab(name), {role: "tab", "aria-selected": String(name === this.tab)})));
  }

  set(changed) {
    Object.assign(this, changed);
    this.draw();
  }

  showTab(tab) { this.set({tab, comparison: null}); }
  pick(picked) { this.set({picked}); }
  escape() { this.set({tool: "move", corners: [], picked: null, comparison: null}); }

  dismiss() {
    this.link.error = "";
    this.draw();
  }

  showField(path) {
    this.showTab("Rules");
    const field = path.map((_, k) => part(fieldId(path.slice(0, k + 1)))).findLast(Boolean);
    field?.closest("details")?.setAttribute("open", "");
    field?.focus();
  }

  showError() {
    const {fault} = this.link.project;
    if (fault) this.showField(fault.path);
    else this.showTab("Data");
  }

  key(event) {
    const letter = (event.ctrlKey || event.metaKey) && !event.target.matches("input") && event.key.toLowerCase();
    if (!this.link.project) return;
    if (event.key === "Escape") {
      this.map.cancel();
      this.dismiss();
      this.escape();
    } else if (letter === "z" || letter === "y") {
      event.preventDefault();
      this.link.do(letter === "y" || event.shiftKey ? "redo" : "undo");
    }
  }

  upload(files) {
    if (!files.length) return;
    const {limits} = this.home, body = new Blob(files), link = this.link;
    const query = new URLSearchParams(files.flatMap(file => [["name", file.name], ["size", file.size]]));
    if (files.length > limits.files || body.size > limits.bytes) {
      link.attempt(() => Promise.reject(new Error(`That is more than the limit of ${limits.files} files and ${limits.bytes / 1e6} MB.`)));
    } else if (link.project) link.change("files", body, query).then(() => this.showTab("Data"));
    else link.attempt(async () => { location.hash = (await link.request(`files?${query}`, body)).id; });
  }

  startExample(name) {
    this.link.attempt(async () => { location.hash = (await this.link.request(`examples/${name}`, null)).id; });
  }

  async solve(kind) {
    this.escape();
    await this.link.queue;  // A field that was just left may bring what is lacking.
    const {instance} = this.link.project;
    if (!instance) return this.showError();
    if (instance.lacking) return this.showField(instance.lacking.parts.find(one => one.field)?.field ?? []);
    await this.link.change("solve", null, `kind=${kind}&count=${this.alternatives}`);
    if (this.tab === "Data") this.showTab("Plan");
  }

  compare(first, second) {
    const link = this.link;
    link.attempt(async () => {
      const revision = link.project.revision;
      this.comparison = {...await link.request(`projects/${link.id}/comparison?${new URLSearchParams({first, second})}`), revision};
    });
  }

  download(kind) {
    const link = this.link;
    link.attempt(async () => {
      const href = URL.createObjectURL(await link.request(`projects/${link.id}/download/${kind}`));
      Object.assign(document.createElement("a"), {href, download: `${link.id}.${kind}`}).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    });
  }

  useTool(tool, isByKeys) {
    this.set({tool, corners: [], picked: null});
    if (isByKeys) part("map").focus();
  }

  click(at) {
    if (this.isLocked) return;
    if (this.tool === "zone") this.set({corners: [...this.corners, at]});
    else if (this.tool === "bar") this.link.do("bar", {at});
    else {
      if (this.tool === "add") this.link.do("place", {at});
      this.escape();
    }
  }

  finishZone() {
    if (this.corners.length < 3) return;
    this.link.do("forbid", {corners: this.corners});
    this.escape();
  }

  // One preview is asked for at a time, for wherever the facility is by then. A slow one would hold up the drop, so among
  // many customers it waits until the facility rests.
  async drag(move) {
    this.wanted = move;
    if (this.isPreviewing) return;
    this.isPreviewing = true;
    for (let asked = null; this.wanted && this.wanted !== asked;) {
      const seen = this.wanted;
      if (this.map.ground.customers.at.length > MANY_CUSTOMERS) await new Promise(done => setTimeout(done, REST_MS));
      if (seen !== this.wanted) continue;
      asked = seen;
      const preview = await this.link.request(`projects/${this.link.id}/preview`, asked).catch(() => null);
      if (this.wanted) this.set({preview});
    }
    this.isPreviewing = false;
  }

  async drop(move) {
    this.wanted = null;
    await this.link.do("place", move);
    if (!this.wanted) this.endPreview();
  }

  endPreview() { this.set({wanted: null, preview: null}); }
}

new App();
