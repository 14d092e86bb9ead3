// What the maps of the report and the app share: room for labels, so that none covers another or a pin, and the scale bar.
// All lengths are in pixels, from the map's corner.
const SIDES = [[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [1, -1], [-1, 1], [-1, -1]];
const ruler = document.createElement("canvas").getContext("2d");

function textWidth(text, size, weight) {
  ruler.font = `${weight} ${size}px ${getComputedStyle(document.body).fontFamily}`;
  return ruler.measureText(text).width;
}

class Room {
  constructor(width, height) {
    this.frame = [0, 0, width, height];
    this.taken = [];
  }

  keepClear(box) {
    this.taken.push(box);
  }

  isFree(box) {
    const isInside = box[0] >= 0 && box[1] >= 0 && box[2] <= this.frame[2] && box[3] <= this.frame[3];
    return isInside && !this.taken.some(t => box[0] < t[2] && t[0] < box[2] && box[1] < t[3] && t[1] < box[3]);
  }

  // Takes the first free spot beside a point. It returns the offset of the label's centre and the gap, or null.
  take(x, y, width, size, gaps, sides = SIDES) {
    const across = width / 2 + 3, up = 0.62 * size + 1;
    for (const gap of gaps) {
      for (const [right, down] of sides) {
        const dx = right * (across + gap), dy = down * (up + gap);
        const box = [x + dx - across, y + dy - up, x + dx + across, y + dy + up];
        if (!this.isFree(box)) continue;
        this.keepClear(box);
        return {dx, dy, gap, right, down};
      }
    }
    return null;
  }
}

// Gives the bar a round length on the ground. `y` and the `size` of a pixel are in the units of the drawing.
function drawScale(bar, base, y, size) {
  const up = (base.corner[1] - y / base.scale) * Math.PI / 180;
  const squeeze = base.stretch ? 1 / base.stretch : 1 / Math.cosh(up);
  const perPixel = size / base.scale * squeeze * base.degree, power = 10 ** Math.floor(Math.log10(120 * perPixel));
  const span = power * [5, 2, 1].find(step => step * power <= 120 * perPixel);
  bar.style.width = `${span / perPixel}px`;
  bar.textContent = `${span.toLocaleString("en", {maximumSignificantDigits: 1})} ${base.unit}`;
}
