// A broad change, as adjacency matrices before and after, on one scale.

const CELL = 16;
const LONGEST_MATRIX_LABEL = 22;

/** Rows and columns that are empty on both sides are left out, such as the row of a node that is only ever called. */
function drawMatrix({ labels, sides, directed }, side, largest) {
  const nodes = [...labels.keys()];
  const used = (row, column) => sides.some((cells) => cells[row * labels.length + column] !== null);
  const rows = nodes.filter((row) => nodes.some((column) => used(row, column)));
  const columns = nodes.filter((column) => nodes.some((row) => used(row, column)));
  const names = labels.map((label) => shorten(label, LONGEST_MATRIX_LABEL));
  const [left, top] = [rows, columns].map((some) => 12 + 7 * Math.max(...some.map((node) => names[node].length)));
  const [width, height] = [CELL * columns.length, CELL * rows.length];
  const cells = rows.map((row, down) =>
    columns.map((column, across) => {
      const value = sides[side][row * labels.length + column];
      if (value === null) return null;
      const place = { x: left + CELL * across, y: top + CELL * down, width: CELL - 1, height: CELL - 1 };
      const opacity = 0.06 + 0.94 * Math.min(Math.abs(value) / largest, 1);
      const title = svg("title", {}, `${labels[row]} ${directed ? "→" : "–"} ${labels[column]}: ${number(value)}`);
      return svg("rect", { ...place, opacity, class: value < 0 ? "negative" : "cell" }, title);
    }),
  );
  const text = (node, place) => svg("text", place, svg("title", {}, labels[node]), names[node]);
  const matrix = svg(
    "svg",
    {
      class: "matrix",
      viewBox: `0 0 ${left + width} ${top + height}`,
      role: "img",
      "aria-label": `The edges ${side ? "after" : "before"} the change`,
    },
    svg("rect", { class: "ground", x: left, y: top, width, height }),
    cells,
    rows.map((node, at) => text(node, { x: left - 6, y: top + CELL * at + 12 })),
    columns.map((node, at) =>
      text(node, { class: "column", transform: `translate(${left + CELL * at + 12},${top - 6}) rotate(-90)` }),
    ),
  );
  matrix.style.maxWidth = `${1.15 * (left + width)}px`;
  return matrix;
}

function matrixSection({ matrix }) {
  const { labels, sides, spans, measure, directed, all_nodes: allNodes, earlier_day: earlierDay } = matrix;
  // The colour scale saturates below the largest cells, or all the others would be pale.
  const sizes = sides
    .flat()
    .filter(Boolean)
    .map(Math.abs)
    .sort((one, other) => one - other);
  const largest = sizes[Math.floor(0.95 * sizes.length)] ?? 1;
  const figures = [earlierDay ? "At the same times on an earlier day" : "Before", "After"].map((title, side) =>
    el(
      "figure",
      el("figcaption", el("b", title), `graphs ${spans[side].map((index) => number(index)).join("–")}`),
      drawMatrix(matrix, side, largest),
    ),
  );
  const note = el(
    "p.note",
    `Each cell is an edge${directed ? " from its row to its column" : ""}. `,
    `Its colour grows with ${measure}, and is full at ${number(largest)}. `,
    sides.flat().some((value) => value < 0) && "Orange is negative. ",
    labels.length < allNodes && `Of ${number(allNodes)} nodes, only the busiest and those that moved are shown.`,
  );
  return el("section", el("div.pair", figures), note);
}
