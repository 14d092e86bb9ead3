// Paints the two canvases of the map. A view takes a point of the drawing to the screen: x * k + view.x.
const MOST_LINES = 6000, MOST_ROUND = 20000, MOST_SITES = 5000, MOST_TOWNS = 40;

// The ground with its paths parsed, which is done once.
export function prepared(ground) {
  const paths = Object.entries({zones: ground.zones, outline: ground.outline, roads: ground.roads, land: ground.base?.land, borders: ground.base?.borders, states: ground.base?.states});
  return {...ground, paths: Object.fromEntries(paths.map(([name, text]) => [name, new Path2D(text)]))};
}

function cleared(canvas, width, height) {
  const ratio = devicePixelRatio, pen = canvas.getContext("2d");
  Object.assign(canvas, {width: Math.round(width * ratio), height: Math.round(height * ratio)});
  pen.scale(ratio, ratio);
  return pen;
}

export function paintGround(canvas, {paths, base, colours}, view, width, height) {
  const pen = cleared(canvas, width, height);
  pen.translate(view.x, view.y);
  pen.scale(view.k, view.k);
  const draw = (path, fill, stroke, thickness, dashes = []) => {
    Object.assign(pen, {fillStyle: fill, strokeStyle: stroke, lineWidth: thickness / view.k, lineJoin: "round"});
    pen.setLineDash(dashes.map(length => length / view.k));
    if (fill) pen.fill(path, "evenodd");
    pen.stroke(path);
  };
  if (base) {
    draw(paths.land, base.colours.LAND, base.colours.COAST, 0.7);
    draw(paths.states, null, base.colours.BORDER, 0.4);
    draw(paths.borders, null, base.colours.BORDER, 1);
  }
  draw(paths.roads, null, "#a3a8b0", 1);
  draw(paths.zones, `${colours.zone}a0`, "#c2756d", 1.2);
  draw(paths.outline, null, "#b5b9c0", 1, [5, 4]);
}

// `picked` is the position of the facility whose customers stand out, or -1.
export function paintLayer(canvas, ground, layer, {picked, barred}, view, width, height) {
  const pen = cleared(canvas, width, height), screen = ([x, y]) => [x * view.k + view.x, y * view.k + view.y];
  const facilities = layer?.facilities ?? [], {at, sizes} = ground.customers;
  const members = Array.from({length: facilities.length + 1}, () => []);
  at.forEach((_, customer) => members.at(layer?.home[customer] ?? -1).push(customer));
  const shade = (k, opacity) => opacity * (picked < 0 || picked === k ? 1 : 0.25);

  paintSites(pen, ground.sites, barred, screen);
  facilities.forEach((facility, k) => {
    if (!facility.at || at.length > MOST_LINES) return;
    Object.assign(pen, {strokeStyle: facility.colour, lineWidth: 0.8, globalAlpha: shade(k, Math.min(0.45, 3 / at.length ** 0.4))});
    strokeLines(pen, members[k].map(customer => [screen(at[customer]), screen(facility.at)]));
  });
  members.forEach((customers, k) => {
    Object.assign(pen, {fillStyle: facilities[k]?.colour ?? ground.colours.unserved, globalAlpha: shade(k, 0.8)});
    for (const customer of customers) {
      const x = at[customer][0] * view.k + view.x, y = at[customer][1] * view.k + view.y, radius = 0.7 * sizes[customer] + 0.2;
      if (x < -radius || y < -radius || x > width + radius || y > height + radius) continue;
      if (at.length > MOST_ROUND && radius < 2) pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
      else {
        pen.beginPath();
        pen.arc(x, y, radius, 0, 2 * Math.PI);
        pen.fill();
      }
    }
  });
  Object.assign(pen, {strokeStyle: "#33373d", fillStyle: "#33373d", globalAlpha: 0.6});
  for (const [supplier, k, thickness] of layer?.supplies ?? []) {
    pen.lineWidth = thickness;
    strokeLines(pen, [[screen(ground.suppliers.at[supplier]), screen(facilities[k].at)]]);
  }
  pen.globalAlpha = 1;
  ground.suppliers.at.map(screen).forEach(([x, y]) => pen.fill(new Path2D(`M${x} ${y - 9}l8 15h-16z`)));
  if (ground.base) paintTowns(pen, ground.base, facilities, screen, width, height);
}

function strokeLines(pen, lines) {
  for (const [from, to] of lines) {
    pen.beginPath();
    pen.moveTo(...from);
    pen.lineTo(...to);
    pen.stroke();
  }
}

function paintSites(pen, sites, barred, screen) {
  sites.at.forEach((point, k) => {
    const [x, y] = screen(point);
    if (barred.has(sites.ids[k])) {
      Object.assign(pen, {strokeStyle: "#b3261e", lineWidth: 2.5});
      strokeLines(pen, [[[x - 8, y - 8], [x + 8, y + 8]], [[x - 8, y + 8], [x + 8, y - 8]]]);
    } else if (sites.at.length <= MOST_SITES) {
      const side = sites.at.length > 300 ? 4 : 9;
      Object.assign(pen, {strokeStyle: "#7d838c", lineWidth: side > 4 ? 1.2 : 0.6});
      pen.strokeRect(x - side / 2, y - side / 2, side, side);
    }
  });
}

// The largest towns get their names, as far as there is room beside the facilities.
function paintTowns(pen, base, facilities, screen, width, height) {
  const room = new Room(width, height), named = new Set(facilities.map(one => one.name));
  for (const [x, y] of facilities.filter(one => one.at).map(one => screen(one.at))) room.keepClear([x - 12, y - 12, x + 45, y + 12]);
  Object.assign(pen, {font: `11px ${getComputedStyle(document.body).fontFamily}`, textAlign: "center", textBaseline: "middle", lineJoin: "round", lineWidth: 3, strokeStyle: "#fff", fillStyle: base.colours.TOWN});
  for (const town of base.script.towns) {
    const [x, y] = screen(town), name = town[2];
    if (named.size >= MOST_TOWNS + facilities.length) break;
    const spot = !named.has(name) && x > 0 && y > 0 && x < width && y < height && room.take(x, y, pen.measureText(name).width + 6, 11, [2, 9], [[0, -1], [0, 1]]);
    if (!spot) continue;
    named.add(name);
    pen.strokeText(name, x, y + spot.dy);
    pen.fillText(name, x, y + spot.dy);
  }
}
