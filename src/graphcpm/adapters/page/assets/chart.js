// Charts over time, with the incidents drawn over them.

const TIME_TICKS = [
  [3600 * 24 * 365, "{YYYY}", null, null, null, null, null, null, 1],
  [3600 * 24 * 28, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [3600 * 24, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{D} {MMM} {YYYY}", null, "\n{D} {MMM}", null, null, null, 1],
  [1, "{HH}:{mm}:{ss}", "\n{D} {MMM} {YYYY}", null, "\n{D} {MMM}", null, null, null, 1],
  [0.001, "{ss}.{fff}", "\n{HH}:{mm}", null, "\n{HH}:{mm}", null, "\n{HH}:{mm}", null, 1],
];
const WHOLE_STEPS = Array.from({ length: 45 }, (_, step) => [1, 2, 5][step % 3] * 10 ** Math.floor(step / 3));

/** Where graph `index` lies on the x axis, whether or not the trace still holds it. */
function placeOf(trace, index) {
  if (!trace.time.length) return index;
  const found = trace.index.findIndex((held) => held >= index);
  const next = found < 0 ? trace.index.length - 1 : Math.max(found, 1);
  const part = (index - trace.index[next - 1]) / (trace.index[next] - trace.index[next - 1]);
  return trace.time[next - 1] + part * (trace.time[next] - trace.time[next - 1]);
}

/** Where an alert's change began, was noticed and ended. An open incident lasts to the edge of the chart. */
function alertPlaces(trace, alert, end, open) {
  const exact = (moment) => (trace.time.length && moment.time ? seconds(moment.time) : placeOf(trace, moment.index));
  const [earliest, latest] = alert.change.interval;
  const drift = exact(alert.change) - placeOf(trace, alert.change.index);
  return {
    began: exact(alert.change),
    from: placeOf(trace, earliest - 0.5) + drift,
    to: placeOf(trace, latest + 0.5) + drift,
    noticed: exact(alert.detected),
    ended: end ? exact(end.change ?? end.detected) : open ? Infinity : null,
    recovered: end?.recovered,
  };
}

/** With `intervals`, the shading is the 90% interval of each change, and otherwise the span of each incident. */
function drawMarks(plot, places, { intervals, scan }) {
  const { ctx, bbox } = plot;
  const unit = devicePixelRatio;
  const x = (value) => Math.min(plot.valToPos(value, "x", true), bbox.left + bbox.width + 20 * unit);
  const column = (left, width, name, alpha) => {
    Object.assign(ctx, { fillStyle: colour(name), globalAlpha: alpha });
    ctx.fillRect(left, bbox.top, width, bbox.height);
  };
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left - 6 * unit, 0, bbox.width + 12 * unit, bbox.top + bbox.height);
  ctx.clip();
  for (const place of places) {
    const [from, to] = (intervals ? [place.from, place.to] : [place.began, place.ended ?? place.began]).map(x);
    column(from, to - from, "alarm", 0.13);
    if (!intervals && place.recovered && to - from > 4 * unit) column(to - unit * 0.75, unit * 1.5, "calm", 1);
    column(x(place.began) - unit * 0.75, unit * 1.5, "alarm", 1);
    if (scan) continue;
    ctx.beginPath();
    ctx.moveTo(x(place.noticed), bbox.top - unit);
    for (const right of [-6, 6]) ctx.lineTo(x(place.noticed) + right * unit, bbox.top - 11 * unit);
    ctx.fill();
  }
  ctx.restore();
}

function drawThreshold(plot, threshold) {
  const { ctx, bbox } = plot;
  const y = plot.valToPos(threshold, "y", true);
  ctx.save();
  Object.assign(ctx, { strokeStyle: colour("ink"), lineWidth: 1.25 * devicePixelRatio });
  ctx.setLineDash([6 * devicePixelRatio, 4 * devicePixelRatio]);
  ctx.beginPath();
  ctx.moveTo(bbox.left, y);
  ctx.lineTo(bbox.left + bbox.width, y);
  ctx.stroke();
  ctx.restore();
}

/** The y axis starts at zero, unless the values lie so far from it that their movement would not show. */
function valueRange(low, high) {
  if (low > 0.75 * high && low < high) return [low - (high - low) / 4, high + (high - low) / 4];
  return [1.12 * Math.min(low, 0), 1.12 * Math.max(high, 0) || +(low >= 0)];
}

/** `lines` are uPlot's series, each with its `data` and the name of its `hue`. `trace` has `index` and `time`. */
function timeChart(trace, lines, places, { height = 260, threshold = null, bands = [], ...marks } = {}) {
  const timed = trace.time.length > 0;
  const xs = timed ? trace.time : trace.index;
  const moment = (plot, x, series, at) =>
    at === null ? "–" : `${number(trace.index[at])}${timed ? `, ${clock(x)}` : ""}`;
  const range = (plot, low, high) => valueRange(low, Math.max(high, threshold ?? high));
  const chart = responsive("div.chart", (box, width) => {
    const axis = { stroke: colour("soft"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
    const options = {
      width,
      height,
      padding: [14, 16, 0, 0],
      tzDate: (time) => uPlot.tzDate(new Date(time * 1000), "Etc/UTC"),
      cursor: { y: false },
      scales: { x: { time: timed }, y: { range } },
      axes: [
        {
          ...axis,
          space: Math.min(80, width / 5),
          size: 42,
          ...(timed ? { values: TIME_TICKS } : { incrs: WHOLE_STEPS }),
        },
        { ...axis, size: 54, values: (plot, ticks) => ticks.map(compact) },
      ],
      series: [
        { label: "Graph", value: moment },
        ...lines.map(({ data, hue = "link", dots, ...line }) => ({
          stroke: colour(hue),
          width: 1.75,
          points: { show: !!dots, size: 4, fill: colour(hue) },
          ...line,
        })),
      ],
      bands: bands.map((series) => ({ series, fill: colour("band") })),
      hooks: {
        draw: [
          (plot) => drawMarks(plot, places, marks),
          (plot) => threshold !== null && drawThreshold(plot, threshold),
        ],
      },
    };
    const plot = new uPlot(options, [xs, ...lines.map((line) => line.data)], box);
    box.dispose = () => plot.destroy();
    box.inUse = () => plot.scales.x.min > xs[0] || plot.scales.x.max < xs.at(-1) || plot.cursor.left > 0;
  });
  chart.style.height = `${height}px`;
  return chart;
}

function marksKey(places, { intervals, scan } = {}) {
  return (
    places.length > 0 && [
      el("span", el("i.swatch.began"), "change began"),
      !scan && el("span", el("span.state.changed", "▼ "), "alert raised"),
      (intervals || places.some((place) => place.ended !== null)) &&
        el("span", el("i.swatch.interval"), intervals ? "90% interval" : "incident"),
      !intervals && places.some((place) => place.recovered) && el("span", el("i.swatch.began.over"), "recovered"),
    ]
  );
}

function evidenceSection({ trace, threshold, scan }, alerts) {
  const title = el("h2", scan ? "The test statistic at every split" : "Evidence of a change");
  if (trace.index.length < 2) return el("section", title, el("p.note", "There are too few graphs to show yet."));
  const places = alerts.map((alert) => alertPlaces(trace, alert));
  const marks = { intervals: true, scan };
  const line = { label: scan ? "Statistic" : "Evidence", data: trace.value };
  const key = el(
    "p.key",
    el("span", el("i.swatch"), scan ? "statistic" : "evidence"),
    threshold !== null &&
      el("span", el("i.swatch.threshold"), scan ? `significant at ${scan.alpha}` : "alert threshold"),
    marksKey(places, marks),
  );
  const hint = scan
    ? "A peak is a place where the graphs before differ from those after."
    : "Evidence that is higher by 1 is ten times rarer when nothing changes.";
  const note = el("p.note", `${hint} Drag to zoom; double-click to zoom out.`);
  return el("section", title, timeChart(trace, [line], places, { threshold, ...marks }), key, note);
}

function volumeSection({ volume, alerts, open }) {
  const places = alerts
    .filter((one) => !one.reverts)
    .map((one) => alertPlaces(volume, one, one.end, open.includes(one.id)));
  const unit = volume.unit ?? "rows";
  const stride = volume.index[2] - volume.index[1];
  return el(
    "section",
    el("h2", `Volume: ${unit} per graph`),
    timeChart(volume, [{ label: unit, data: volume.value }], places),
    el("p.key", marksKey(places)),
    el(
      "p.note",
      stride > 1 && `${report ? "Points" : "Older points"} are means of ${number(stride)} graphs. `,
      "An incident on a few edges may not show in the total. Drag to zoom; double-click to zoom out.",
    ),
  );
}
