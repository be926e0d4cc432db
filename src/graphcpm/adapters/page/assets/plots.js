// The things that moved, over time and in their own units.

const FEWEST_GRAPHS_BEFORE = 48;
const UNITS = { amount: "per graph", edges_with_repeats: "per graph", presence: "1 if it is in the graph" };

/** One series up to its last value, with enough graphs before the change to show what is usual, but no more. */
function cropped({ index, time }, { subject, ...lines }, began) {
  const stop =
    Math.max(
      lines.values.findLastIndex((value) => value !== null),
      index.indexOf(began),
    ) + 1;
  const since = began - Math.max(FEWEST_GRAPHS_BEFORE, 3 * (index[stop - 1] - began));
  const first = index.findIndex((at) => at >= since);
  return Object.fromEntries(
    Object.entries({ index, time, ...lines }).map(([name, all]) => [name, all.slice(first, stop)]),
  );
}

function plotsSection({ event, plots, end, open, scan }) {
  const places = [alertPlaces(plots, event, end, open)];
  const known = (values) => values.some((value) => value !== null);
  const entryOf = ({ subject }) => event.what_changed?.find((entry) => entry.subject === subject);
  const hasBand = (series) => known(series.low);
  const figures = plots.series.map((series, at) => {
    const trace = cropped(plots, series, event.change.index);
    const band = [
      { label: "Expected", data: trace.expected, hue: "soft", width: 1, dash: [4, 3] },
      { label: "Up to", data: trace.high, hue: "band", width: 0.5 },
      { label: "Down to", data: trace.low, hue: "band", width: 0.5 },
    ];
    const observed = { label: "Observed", data: trace.values, dots: trace.values.includes(null) };
    const options = { scan, height: at ? 160 : 230, bands: hasBand(series) ? [[2, 3]] : [] };
    const unit = UNITS[entryOf(series)?.measure];
    const chart = timeChart(trace, hasBand(series) ? [...band, observed] : [observed], places, options);
    return el("figure", el("figcaption", el("b", series.subject.replace(/^the /, "")), unit), chart);
  });
  const key = el(
    "p.key",
    el("span", el("i.swatch"), "observed"),
    plots.series.some(({ expected }) => known(expected)) && el("span", el("i.swatch.expected"), "expected"),
    plots.series.some(hasBand) && el("span", el("i.swatch.band"), "usual range"),
    marksKey(places, { scan }),
    open && !report && el("span", `Shown up to graph ${number(plots.index.at(-1))}.`),
  );
  return el("section", el("div.plots", figures), key);
}
