// Makes one map of the page pan, zoom and answer to the pointer. `places` are [x, y, text], with the facilities first.
function showMap(frame, places, facilityCount, base) {
  const part = name => frame.querySelector(`.${name}`);
  const map = part("map"), tip = part("tip"), panel = part("panel");
  const home = map.getAttribute("viewBox").split(" ").map(Number);
  const MOST_TOWNS = 45, TILE_PIXELS = 256, CLICK_PIXELS = 5, PIN_PIXELS = 9, GAPS = [PIN_PIXELS, 22, 38, 56];
  // Facilities are drawn last, and get their labels first.
  const pins = [...map.querySelectorAll(".pin")].reverse().map(pin => {
    const {e: x, f: y} = pin.parentNode.transform.baseVal[0].matrix, label = pin.querySelector("text");
    const size = label && Number(label.getAttribute("font-size"));
    return {pin, x, y, label, size, line: pin.querySelector("line"), width: label && textWidth(label.textContent, size, 600)};
  });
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
    const size = pixel(), box = map.getBoundingClientRect();
    const first = at(box.left, box.top), last = at(box.right, box.bottom), room = new Room(box.width, box.height);
    const onScreen = (x, y) => [(x - first.x) / size, (y - first.y) / size];
    if (base) drawScale(part("scale"), base, (first.y + last.y) / 2, size);
    for (const control of frame.querySelectorAll(".buttons, .scale, .credit")) {
      const own = control.getBoundingClientRect();
      room.keepClear([own.left - box.left, own.top - box.top, own.right - box.left, own.bottom - box.top]);
    }
    drawPins(room, onScreen, size);
    if (base) drawTowns(room, onScreen, size);
    if (base?.tiles) drawTiles(first, last, size);
  }

  // A label that finds no room is hidden. Its name still shows on hovering, and once the map is zoomed in.
  function drawPins(room, onScreen, size) {
    for (const {pin, x, y} of pins) {
      const [left, top] = onScreen(x, y), reach = PIN_PIXELS - 0.5;
      pin.setAttribute("transform", `scale(${size})`);
      room.keepClear([left - reach, top - reach, left + reach, top + reach]);
    }
    for (const {x, y, label, line, width, size: fontSize} of pins.filter(pin => pin.label)) {
      const spot = room.take(...onScreen(x, y), width, fontSize, GAPS);
      label.style.display = spot ? "" : "none";
      line.style.display = spot?.gap > GAPS[0] ? "" : "none";
      if (!spot) continue;
      const ends = {x1: 6 * spot.right, y1: 6 * spot.down, x2: (spot.gap + 2) * spot.right, y2: (spot.gap + 2) * spot.down};
      for (const [key, value] of Object.entries(ends)) line.setAttribute(key, value);
      label.setAttribute("x", spot.dx);
      label.setAttribute("y", spot.dy);
    }
  }

  // The largest towns in view get their names, each name once, as far as there is room.
  function drawTowns(room, onScreen, size) {
    const labels = new Map(), most = Math.min(MOST_TOWNS, room.frame[2] * room.frame[3] / 14000);
    for (const [x, y, name] of base.towns) {
      if (labels.size >= most) break;
      const [left, top] = onScreen(x, y);
      if (labels.has(name) || left < 0 || top < 0 || left > room.frame[2] || top > room.frame[3]) continue;
      const spot = room.take(left, top, textWidth(name, 11, 400) + 6, 11, [2, PIN_PIXELS], [[0, -1], [0, 1]]);
      if (!spot) continue;
      labels.set(name, element("text", {transform: `translate(${x} ${y}) scale(${size})`, y: spot.dy}));
      labels.get(name).textContent = name;
    }
    part("towns").replaceChildren(...labels.values());
  }

  function drawTiles(first, last, size) {
    const world = 360 * base.scale, level = Math.max(0, Math.min(19, Math.round(Math.log2(world / size / TILE_PIXELS))));
    const count = 2 ** level, side = world / count, shown = new Map([...part("tiles").children].map(tile => [tile.dataset.key, tile]));
    const left = (-180 - base.corner[0]) * base.scale, top = (base.corner[1] - 180) * base.scale, tiles = [];
    for (let column = Math.floor((first.x - left) / side); left + column * side < last.x; column++) {
      for (let row = Math.max(0, Math.floor((first.y - top) / side)); row < count && top + row * side < last.y; row++) {
        const key = `${level}-${column}-${row}`, parts = {z: level, x: (column % count + count) % count, y: row, s: "a", r: ""};
        const href = base.tiles.replace(/\{([zxysr])\}/g, (_, axis) => parts[axis]);
        tiles.push(shown.get(key) ?? element("image", {"data-key": key, href, x: left + column * side, y: top + row * side, width: side, height: side}));
      }
    }
    part("tiles").replaceChildren(...tiles);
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
    const index = nearest(event, places.length), box = map.getBoundingClientRect();
    tip.style.display = index === null ? "none" : "block";
    if (index === null) return;
    tip.textContent = places[index][2];
    tip.style.left = `${Math.max(0, Math.min(event.clientX - box.left + 14, box.width - tip.offsetWidth))}px`;
    tip.style.top = `${event.clientY - box.top + 14}px`;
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
  part("in").onclick = () => zoom(0.6);
  part("out").onclick = () => zoom(1 / 0.6);
  part("reset").onclick = () => { view = [...home]; pick(null); draw(); };
  new ResizeObserver(draw).observe(map);
  addEventListener("beforeprint", draw);
  draw();
}
