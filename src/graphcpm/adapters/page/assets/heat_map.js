// The distance between every two graphs of an alert's window.

const HEAT_PIXELS = 580;
const RAMP = [
  [11, 37, 85],
  [124, 123, 120],
  [253, 229, 69],
]; // lightness rises steadily, so that it also works in greyscale

function shade(level) {
  const [from, to] = level < 128 ? RAMP : RAMP.slice(1);
  return `rgb(${from.map((part, at) => Math.round(part + ((to[at] - part) * (level % 128)) / 127))})`;
}

function heatSection({ starts, split, cells }) {
  const levels = atob(cells);
  const rows = starts.length - 1;
  const border = (row) => Math.round((row * HEAT_PIXELS) / rows);
  const canvas = el("canvas", {
    width: HEAT_PIXELS,
    height: HEAT_PIXELS,
    role: "img",
    "aria-label": "Heat map of distances between graphs",
  });
  const pen = canvas.getContext("2d");
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < rows; column++) {
      pen.fillStyle = shade(levels.charCodeAt(row * rows + column));
      pen.fillRect(border(column), border(row), border(column + 1) - border(column), border(row + 1) - border(row));
    }
  }
  pen.fillStyle = "#fff";
  pen.fillRect(border(split) - 1, 0, 3, HEAT_PIXELS);
  pen.fillRect(0, border(split) - 1, HEAT_PIXELS, 3);
  const span = (first, stop) => `${number(first)}–${number(stop - 1)}`;
  const sides = el(
    "p.note.sides",
    el("span", `before: ${span(starts[0], starts[split])}`),
    el("span", `after: ${span(starts[split], starts[rows])}`),
  );
  return el(
    "section",
    el("h2", "How far apart the graphs are"),
    el("div.heat", canvas, sides),
    el("p.note", "alike", el("i.ramp"), "different"),
    el(
      "p.note",
      "Time runs right and down, and white lines mark the change. The more the four blocks differ, the plainer it is.",
    ),
  );
}
