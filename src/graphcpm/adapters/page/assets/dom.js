// Builds elements. Text only ever becomes text nodes, so names from a feed cannot become markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** `el("p.note", {title: "…"}, children…)`; the attributes may be left out. */
function el(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  return fill(
    document.createElement(tag),
    classes.length ? { class: classes.join(" "), ...attributes } : attributes,
    children,
  );
}

function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** A box that calls `draw(box, width)` once it is on the page, and when its width changes. */
function responsive(spec, draw) {
  const box = el(spec);
  let width = 0;
  const observer = new ResizeObserver(() => {
    if (box.clientWidth === width) return;
    width = box.clientWidth;
    box.dispose?.();
    box.replaceChildren();
    if (box.isConnected) draw(box, width);
    else observer.disconnect();
  });
  observer.observe(box);
  return box;
}

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const address = (view, name) => `#${view}=${encodeURIComponent(name)}`;
const number = (value, digits = 21) => value.toLocaleString("en-US", { maximumSignificantDigits: digits });
const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const seconds = (time) => Date.parse(time) / 1000;
const clock = (time) => `${new Date(time * 1000).toISOString().slice(0, 19).replace("T", " ").replace(/:00$/, "")} UTC`;
const compact = (value) =>
  value && Math.abs(value) < 1e-4
    ? value.toExponential(1)
    : value.toLocaleString("en-US", {
        notation: Math.abs(value) < 1e4 ? "standard" : "compact",
        maximumSignificantDigits: 4,
      });
const when = (moment) => (moment.time ? clock(seconds(moment.time)) : `graph ${number(moment.index)}`);

/** How long an incident lasted, in the largest unit that gives at least 2. */
function duration({ graphs, seconds }) {
  if (!(seconds > 0)) return plural(graphs, "graph");
  const units = Object.entries({ day: 86400, hour: 3600, minute: 60 });
  const [unit, length] = units.find(([, length]) => seconds >= 2 * length) ?? ["second", 1];
  return plural(+(seconds / length).toFixed(seconds >= 10 * length ? 0 : 1), unit);
}
