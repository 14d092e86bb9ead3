// The map: it pans and zooms, and its facilities are buttons that the pointer or the arrow keys move.
// While the view changes, the painted sheet is only shifted and scaled, which takes the same time at any size.
import {h, part, render} from "./dom.js";
import {paintGround, paintLayer, prepared} from "./paint.js";

const MARGIN = 0.25, REST_MS = 120, CLICK_PIXELS = 4, HOVER_PIXELS = 10, MOST_LABELS = 80, TOOLS_PIXELS = 36;
const ARROWS = {ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1]};

export class PlanMap {
  // `on` has click(at), doubleClick(), pick(id), drag(id, at), drop(id, at), cancel() and remove(id).
  constructor(on) {
    Object.assign(this, {on, element: part("map"), ground: null, shown: {}, view: {x: 0, y: 0, k: 1}, held: null});
    const element = this.element;
    element.onpointerdown = event => this.press(event);
    element.onpointermove = event => this.move(event);
    element.onpointerup = event => this.release(event);
    element.onpointercancel = () => this.cancel();
    element.onpointerleave = () => { part("tip").hidden = true; };
    element.ondblclick = () => on.doubleClick();
    element.addEventListener("keydown", event => this.key(event) && event.preventDefault());
    element.onscroll = () => element.scrollTo(0, 0);
    element.addEventListener("wheel", event => {
      event.preventDefault();
      this.zoom(Math.exp(-Math.max(-0.25, Math.min(0.25, event.deltaY * (event.deltaMode ? 0.1 : 0.004)))), this.pointer(event));
    }, {passive: false});
    new ResizeObserver(() => this.resize()).observe(element);
  }

  setGround(ground) {
    const isSameFrame = String(ground?.frame) === String(this.ground?.frame);
    this.ground = ground && prepared(ground);
    this.element.style.visibility = ground ? "" : "hidden";
    if (!ground) return;
    this.element.style.background = ground.base?.colours.SEA ?? "#fff";
    part("credit").textContent = ground.credit;
    part("scale").hidden = !ground.base;
    if (isSameFrame) this.paint();
    else this.reset();
  }

  // Takes the `layer`, the id of the `picked` facility, the `barred` and the `kept` sites, and the `corners` of a zone.
  show(shown) {
    const looks = one => [one.layer, one.picked, [...one.barred ?? []].join("\n")], before = looks(this.shown);
    this.shown = shown;
    if (!this.ground) return;
    if (looks(shown).some((one, k) => one !== before[k])) this.paintLayer();
    this.placePins();
  }

  pointer(event) {
    const box = this.element.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  at([x, y]) { return [(x - this.view.x) / this.view.k, (y - this.view.y) / this.view.k]; }
  screen([x, y]) { return [x * this.view.k + this.view.x, y * this.view.k + this.view.y]; }
  get size() { return [this.element.clientWidth, this.element.clientHeight]; }
  get centre() { return this.size.map(side => side / 2); }

  resize() {
    if (this.ground && this.size[0]) this.isHome ? this.reset() : this.paint();
  }

  reset() {
    const [width, height] = this.size, [across, down] = this.ground.size, k = Math.max(1e-3, Math.min(width / across, (height - TOOLS_PIXELS) / down));
    Object.assign(this, {view: {x: (width - k * across) / 2, y: (height + TOOLS_PIXELS - k * down) / 2, k}, homeScale: k, isHome: true});
    this.paint();
  }

  zoom(factor, [x, y] = this.centre) {
    const {view, homeScale} = this;
    factor = Math.max(homeScale / 2, Math.min(homeScale * 2000, view.k * factor)) / view.k;
    this.look({x: x - (x - view.x) * factor, y: y - (y - view.y) * factor, k: view.k * factor});
  }

  pan(dx, dy) {
    this.look({...this.view, x: this.view.x + dx, y: this.view.y + dy});
  }

  look(view) {
    Object.assign(this, {view, isHome: false});
    this.shiftSheet();
    this.placePins();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.paint(), REST_MS);
  }

  reveal(point) {
    const [x, y] = this.screen(point), [width, height] = this.size;
    if (x < 0 || y < 0 || x > width || y > height) this.pan(width / 2 - x, height / 2 - y);
  }

  shiftSheet() {
    const {view, painted: [old]} = this, factor = view.k / old.k;
    part("sheet").style.transform = `translate(${view.x - old.x * factor}px, ${view.y - old.y * factor}px) scale(${factor})`;
  }

  paint() {
    if (!this.ground) return;
    const [left, top] = this.size.map(side => Math.round(MARGIN * side)), width = this.size[0] + 2 * left, height = this.size[1] + 2 * top;
    this.painted = [{x: this.view.x + left, y: this.view.y + top, k: this.view.k}, width, height];
    Object.assign(part("sheet").style, {width: `${width}px`, height: `${height}px`});
    paintGround(part("ground"), this.ground, ...this.painted);
    this.paintLayer();
    this.shiftSheet();
    this.placePins();
  }

  paintLayer() {
    const {layer, picked, barred = new Set()} = this.shown;
    paintLayer(part("layer"), this.ground, layer, {picked: layer?.facilities.findIndex(one => one.id === picked) ?? -1, barred}, ...this.painted);
  }

  placePins() {
    const {layer, picked, kept, corners = [], isLocked} = this.shown, room = new Room(...this.size);
    const all = [...layer?.facilities ?? [], ...layer?.ghosts?.map(one => ({...one, isGhost: true})) ?? []].filter(one => one.at);
    const pins = all.map(one => ({...one, spot: this.screen(one.id === this.held?.id && !one.isGhost ? this.held.at : one.at)}));
    for (const {spot: [x, y]} of pins.slice(0, MOST_LABELS)) room.keepClear([x - 9, y - 9, x + 9, y + 9]);
    render(part("pins"), pins.map(({id, name, site, colour, isGhost, spot: [x, y]}) => {
      const isNamed = pins.length <= MOST_LABELS && !(isGhost && layer.facilities.some(one => one.name === name));
      const label = isNamed && room.take(x, y, textWidth(name, 13, 600), 13, [11, 20]);
      const classes = ["pin", isGhost && "ghost", !isGhost && kept?.has(site) && "kept", id === picked && "picked", pins.length > MOST_LABELS && "small"];
      return h("button", {
        key: `${isGhost} ${id}`, class: classes.filter(Boolean).join(" "), "data-id": id, "aria-label": `Facility ${name}`, disabled: isGhost || isLocked,
        style: {transform: `translate(${x}px, ${y}px)`, "--colour": colour},
        onfocus: () => this.grip || this.reveal(all.find(one => one.id === id).at),
        onblur: () => this.held?.isByKeys && this.cancel(),
      }, label && h("span", {style: {transform: `translate(-50%, -50%) translate(${label.dx}px, ${label.dy}px)`}}, name));
    }));
    part("sketch").firstChild.setAttribute("points", corners.map(corner => this.screen(corner)).join(" "));
    if (this.ground.base) drawScale(part("scale"), this.ground.base.script, this.at(this.centre)[1], 1 / this.view.k);
  }

  facility(target) {
    const id = target.closest(".pin:enabled")?.dataset.id;
    return this.shown.layer?.facilities.find(one => one.id === id);
  }

  press(event) {
    if (event.button || !this.ground) return;
    const start = this.pointer(event), facility = this.shown.tool === "move" ? this.facility(event.target) : null;
    this.grip = {start, last: start, facility, origin: facility && this.screen(facility.at), hasMoved: false};
    this.element.setPointerCapture(event.pointerId);
    part("tip").hidden = true;
  }

  move(event) {
    const grip = this.grip, [x, y] = this.pointer(event);
    if (!grip) return this.ground && this.hover(x, y, this.facility(event.target));
    grip.hasMoved ||= Math.hypot(x - grip.start[0], y - grip.start[1]) > CLICK_PIXELS;
    if (!grip.hasMoved) return;
    if (grip.facility) this.hold(grip.facility, this.at([grip.origin[0] + x - grip.start[0], grip.origin[1] + y - grip.start[1]]));
    else this.pan(x - grip.last[0], y - grip.last[1]);
    grip.last = [x, y];
  }

  release(event) {
    const grip = this.grip;
    this.grip = null;
    if (!grip) return;
    if (grip.hasMoved) this.drop();
    else if (grip.facility) this.on.pick(grip.facility.id);
    else this.on.click(this.at(this.pointer(event)));
  }

  hold(facility, at, isByKeys = false) {
    if (this.shown.kept.has(facility.site)) return this.on.pick(facility.id);
    this.held = {id: facility.id, at, isByKeys};
    this.placePins();
    this.on.drag(facility.id, at);
  }

  // The pin stays where it was dropped until the server has answered.
  async drop() {
    const held = this.held;
    if (!held || held.isDropped) return;
    Object.assign(held, {isByKeys: false, isDropped: true});
    await this.on.drop(held.id, held.at);
    if (this.held === held) this.held = null;
    if (this.ground) this.placePins();
  }

  cancel() {
    this.grip = this.held = null;
    this.on.cancel();
  }

  // Returns whether the key was used.
  key(event) {
    const facility = this.facility(event.target), arrow = ARROWS[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !this.ground) return false;
    if (arrow && facility) {
      const [x, y] = this.screen(this.held?.at ?? facility.at), step = event.shiftKey ? 50 : 10;
      this.hold(facility, this.at([x + step * arrow[0], y + step * arrow[1]]), true);
      if (this.held) this.reveal(this.held.at);
    } else if (arrow) this.pan(...arrow.map(sign => -sign * (event.shiftKey ? 100 : 20)));
    else if (event.key === "Enter" || event.key === " ") {
      if (this.held) this.drop();
      else if (facility) this.on.pick(facility.id);
      else this.on.click(this.at(this.centre));
    } else if (facility && ["Delete", "Backspace"].includes(event.key)) {
      this.element.focus();
      this.on.remove(facility.id);
    } else if ("+=-".includes(event.key)) this.zoom(event.key === "-" ? 1 / 1.5 : 1.5);
    else return false;
    return true;
  }

  hover(x, y, facility) {
    const [across, down] = this.at([x, y]), {customers, sites, suppliers} = this.ground, layer = this.shown.layer;
    const nearest = ({at}) => {
      let found = -1, least = (HOVER_PIXELS / this.view.k) ** 2;
      for (let k = 0; k < at.length; k++) {
        const away = (at[k][0] - across) ** 2 + (at[k][1] - down) ** 2;
        if (away < least) [found, least] = [k, away];
      }
      return found;
    };
    const [customer, site, supplier] = [customers, sites, suppliers].map(nearest), home = layer?.facilities[layer.home[customer]];
    const lines = facility ? [facility.name, ...facility.about ?? []] : [
      supplier >= 0 && `Supplier ${suppliers.ids[supplier]}`,
      site >= 0 && `Site ${sites.ids[site]}`,
      customer >= 0 && `${customers.ids[customer]}: demand ${customers.demand[customer].toLocaleString("en")}${layer ? home ? `, from ${home.name}` : ", unserved" : ""}`,
    ].filter(Boolean);
    const tip = Object.assign(part("tip"), {textContent: lines.join("\n"), hidden: !lines.length});
    tip.style.transform = `translate(${Math.max(0, Math.min(x + 14, this.size[0] - tip.offsetWidth))}px, ${Math.min(y + 16, this.size[1] - tip.offsetHeight)}px)`;
  }
}
