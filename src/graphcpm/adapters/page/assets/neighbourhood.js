// The node at the centre of a change, between its sources and its targets. Names wrap, so none is cut or covered.

const DIRECTIONS = { in: "(incoming)", out: "(outgoing)" };

/** How the entry of this rank moved, and its figures. */
function movementNote(view, rank) {
  if (!rank) return null;
  const entry = view.event.what_changed[rank - 1];
  const [before, after] = view.amounts[rank - 1];
  const what = entry.attribute === "multiplicity" ? "rows" : (entry.attribute ?? entry.measure);
  const text = [SYMBOLS[entry.movement], shorten(what, 48), DIRECTIONS[entry.direction], `${before} → ${after}`];
  return el(`span.movement.${markOf(entry.movement)}`, text.filter(Boolean).join(" "));
}

/** The ranks of all the entries about the centre itself, such as one for its incoming edges and one for its outgoing. */
function centreRanks({ event, neighbourhood }) {
  const node = event.what_changed[neighbourhood.rank - 1]?.node;
  return event.what_changed.flatMap((entry, at) => (node !== undefined && entry.node === node ? [at + 1] : []));
}

/** The edges on one side of the centre. They are coloured if they moved, or are summed in a figure that did. */
function spokes(view, side, list) {
  const { directed, sides } = view.neighbourhood;
  const entryOf = (rank) => rank && view.event.what_changed[rank - 1];
  const summed = centreRanks(view)
    .map(entryOf)
    .find((own) => own.of !== "nodes" && own.direction !== ["out", "in"][side]);
  return responsive("div.links", (box, width) => {
    const frame = box.getBoundingClientRect();
    const count = sides[side].nodes.length;
    const edges = sides[side].nodes.map((node, at) => {
      const row = list.children[at].getBoundingClientRect();
      const outer = row.top + row.height / 2 - frame.top;
      const inner = frame.height / 2 + Math.min(14, 34 / count) * (at - (count - 1) / 2);
      const [from, to] = side ? [inner, outer] : [outer, inner];
      const entry = entryOf(node.rank) || summed;
      const line = svg("path", {
        class: "line",
        d: `M0,${from} C${width / 2},${from} ${width / 2},${to} ${width - 2},${to}`,
      });
      line.style.strokeWidth = 1 + 3 * Math.sqrt(node.traffic);
      const head =
        directed && svg("path", { d: `M${width - 9},${to - 5} L${width - 1},${to} L${width - 9},${to + 5}` });
      const gone = entry && entry.after === 0 ? "gone" : "";
      return svg("g", { class: entry ? `${markOf(entry.movement)} ${gone}` : "faint" }, line, head);
    });
    box.append(svg("svg", { width, height: frame.height, "aria-hidden": true }, edges));
  });
}

function neighbourhoodSection(view) {
  const { label, rank, directed, sides } = view.neighbourhood;
  const [sources, targets] = sides.map(({ nodes, more }) =>
    el(
      "ul",
      nodes.map((node) => el(node.rank ? "li.marked" : "li", el("bdi", node.label), movementNote(view, node.rank))),
      more > 0 && el("li", el("small", `and ${number(more)} more`)),
    ),
  );
  const mark = rank ? `.${markOf(view.event.what_changed[rank - 1].movement)}` : "";
  const notes = centreRanks(view).map((own) => movementNote(view, own));
  const centre = el(`div.centre${mark}`, el("b", label), notes);
  return el(
    "section",
    el("h2", `Around ${label}`),
    el(
      "div.star",
      sides[0].nodes.length > 0 && [sources, spokes(view, 0, sources)],
      centre,
      sides[1].nodes.length > 0 && [spokes(view, 1, targets), targets],
    ),
    el(
      "p.note",
      directed && "Edges come in from the left and go out to the right. ",
      "Thicker ones carry more. Coloured ones moved, or add up to a figure that did.",
    ),
  );
}
