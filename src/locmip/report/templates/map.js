const byId = id => document.getElementById(id);
const map = byId("map"), tip = byId("tip"), panel = byId("panel");
const home = map.getAttribute("viewBox").split(" ").map(Number);
const MOST_LABELS = 45, TILE_PIXELS = 256, CLICK_PIXELS = 5;
let view = [...home], grabbed = null;

const at = (x, y) => new DOMPoint(x, y).matrixTransform(map.getScreenCTM().inverse());
const pixel = () => 1 / map.getScreenCTM().a;

function element(name, attributes) {
  const made = document.createElementNS(map.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  return made;
}

function draw() {
  map.setAttribute("viewBox", view.join(" "));
  const size = pixel(), frame = map.getBoundingClientRect();
  map.querySelectorAll(".pin").forEach(pin => pin.setAttribute("transform", `scale(${size})`));
  if (!base) return;
  const first = at(frame.left, frame.top), last = at(frame.right, frame.bottom);
  drawTowns(first, last, size);
  drawScale((first.y + last.y) / 2, size);
  if (base.tiles) drawTiles(first, last, size);
}

// The largest towns in view get their names, as long as these touch neither each other nor a facility.
function drawTowns(first, last, size) {
  const taken = places.slice(0, Math.min(facilityCount, 60)).map(([x, y]) => [x - 9 * size, y - 9 * size, x + 32 * size, y + 19 * size]);
  const labels = [], most = Math.min(MOST_LABELS, (last.x - first.x) * (last.y - first.y) / size ** 2 / 14000);
  const touches = box => taken.some(t => box[0] < t[2] && t[0] < box[2] && box[1] < t[3] && t[1] < box[3]);
  for (const [x, y, name] of base.towns) {
    if (labels.length >= most) break;
    const half = (3.3 * name.length + 6) * size;
    const boxAt = rise => [x - half, y - (rise + 11) * size, x + half, y - (rise - 3) * size];
    const rise = [5, 20].find(rise => !touches(boxAt(rise)));
    if (rise === undefined || x - half < first.x || x + half > last.x || y - 30 * size < first.y || y + 20 * size > last.y) continue;
    taken.push(boxAt(rise));
    const label = element("text", {transform: `translate(${x} ${y}) scale(${size})`, y: -rise});
    label.textContent = name;
    labels.push(label);
  }
  byId("towns").replaceChildren(...labels);
}

function drawScale(y, size) {
  const up = (base.corner[1] - y / base.scale) * Math.PI / 180;
  const squeeze = base.stretch ? 1 / base.stretch : 1 / Math.cosh(up);
  const perPixel = size / base.scale * squeeze * base.degree, power = 10 ** Math.floor(Math.log10(120 * perPixel));
  const span = power * [5, 2, 1].find(step => step * power <= 120 * perPixel);
  byId("scale").style.width = `${span / perPixel}px`;
  byId("scale").textContent = `${span.toLocaleString("en", {maximumSignificantDigits: 1})} ${base.unit}`;
}

function drawTiles(first, last, size) {
  const world = 360 * base.scale, level = Math.max(0, Math.min(19, Math.round(Math.log2(world / size / TILE_PIXELS))));
  const count = 2 ** level, side = world / count, shown = new Map([...byId("tiles").children].map(tile => [tile.id, tile]));
  const left = (-180 - base.corner[0]) * base.scale, top = (base.corner[1] - 180) * base.scale, tiles = [];
  for (let column = Math.floor((first.x - left) / side); left + column * side < last.x; column++) {
    for (let row = Math.max(0, Math.floor((first.y - top) / side)); row < count && top + row * side < last.y; row++) {
      const id = `tile-${level}-${column}-${row}`, parts = {z: level, x: (column % count + count) % count, y: row, s: "a", r: ""};
      const href = base.tiles.replace(/\{([zxysr])\}/g, (_, key) => parts[key]);
      tiles.push(shown.get(id) ?? element("image", {id, href, x: left + column * side, y: top + row * side, width: side, height: side}));
    }
  }
  byId("tiles").replaceChildren(...tiles);
}

function zoom(factor, centre = {x: view[0] + view[2] / 2, y: view[1] + view[3] / 2}) {
  factor = Math.min(factor, 1.5 * home[2] / view[2]);
  if (Math.max(view[2], view[3]) * factor < 2) return;
  view = [centre.x - (centre.x - view[0]) * factor, centre.y - (centre.y - view[1]) * factor, view[2] * factor, view[3] * factor];
  draw();
}

// Facilities come first among the places, and win over the customers under them.
function nearest(event, count) {
  const point = at(event.clientX, event.clientY), size = pixel();
  let found = null, least = 14 * size;
  for (let index = 0; index < count; index++) {
    const away = Math.hypot(places[index][0] - point.x, places[index][1] - point.y) - (index < facilityCount ? 5 * size : 0);
    if (away < least) [found, least] = [index, away];
  }
  return found;
}

function hover(event) {
  const index = nearest(event, places.length), frame = map.getBoundingClientRect();
  tip.style.display = index === null ? "none" : "block";
  if (index === null) return;
  tip.textContent = places[index][2];
  tip.style.left = `${Math.max(0, Math.min(event.clientX - frame.left + 14, frame.width - tip.offsetWidth))}px`;
  tip.style.top = `${event.clientY - frame.top + 14}px`;
}

function pick(index) {
  map.querySelectorAll("[data-facility]").forEach(mark => mark.classList.toggle("faded", index !== null && mark.dataset.facility !== String(index)));
  panel.textContent = index === null ? "" : places[index][2];
}

map.addEventListener("wheel", event => {
  event.preventDefault();
  zoom(event.deltaY < 0 ? 0.8 : 1.25, at(event.clientX, event.clientY));
}, {passive: false});
map.addEventListener("pointerdown", event => {
  grabbed = {point: at(event.clientX, event.clientY), x: event.clientX, y: event.clientY};
  map.setPointerCapture(event.pointerId);
  hover(event);
});
map.addEventListener("pointerup", event => {
  if (grabbed && Math.hypot(event.clientX - grabbed.x, event.clientY - grabbed.y) < CLICK_PIXELS) pick(nearest(event, facilityCount));
  grabbed = null;
});
map.addEventListener("pointercancel", () => { grabbed = null; });
map.addEventListener("pointerleave", () => { tip.style.display = "none"; });
map.addEventListener("pointermove", event => {
  if (!grabbed) return hover(event);
  const point = at(event.clientX, event.clientY);
  view[0] += grabbed.point.x - point.x;
  view[1] += grabbed.point.y - point.y;
  draw();
});
byId("in").onclick = () => zoom(0.6);
byId("out").onclick = () => zoom(1 / 0.6);
byId("reset").onclick = () => { view = [...home]; pick(null); draw(); };
new ResizeObserver(draw).observe(map);
addEventListener("beforeprint", draw);
draw();
