// Shows the view that the address names, from the report's own data or from the server.

const REFRESH_MILLISECONDS = 2000;
const TEST_ALERT_PREFIX = "graphcpm-test:";
const VIEWS = { streams: overview, stream: streamView, alert: alertView };
const report = JSON.parse(document.getElementById("data").textContent);
const main = document.querySelector("main");
const source = document.getElementById("source");
let current = null;
let pressed = false;

function route() {
  const parameters = new URLSearchParams(location.hash.slice(1));
  const view = ["alert", "stream"].find((kind) => parameters.has(kind)) ?? "streams";
  return { view, name: parameters.get(view) ?? "" };
}

function fromReport({ view, name }) {
  if (view === "streams") return report;
  return (
    (view === "stream"
      ? report.streams.find((one) => one.name === name)
      : report.alerts.find((one) => one.event.id === name || one.end?.id === name)) ?? null
  );
}

async function fromServer({ view, name, data }) {
  const url = new URL(`page/${view}`, location.origin + location.pathname); // fetch refuses an address that holds a password
  url.searchParams.set("name", name);
  if (data?.event) url.searchParams.set("updates", data.updates);
  const response = await fetch(url, { signal: AbortSignal.timeout(20000) });
  if (!response.ok && response.status !== 404) throw new Error(`status ${response.status}`);
  const answer = await response.json();
  return answer?.unchanged ? { ...data, open: answer.open } : answer;
}

/** `graphcpm check` sends its test alert straight to the sinks, so the daemon never holds it. */
function missingView(view, name) {
  const [title, reason] =
    view === "alert" && name.startsWith(TEST_ALERT_PREFIX)
      ? ["This was a test alert", "Its link works. That of a real alert shows what changed. "]
      : [`This ${view} is not here`, "It may be too old to be kept. "];
  return [el("h1", title), el("p", reason, el("a", { href: "#" }, "See all streams."))];
}

function redraw() {
  const { view, name, data } = current;
  if (data === undefined) return;
  const stream = view === "stream" ? name : data?.event?.stream;
  const trail = [
    el("a", { href: "#" }, "graphcpm"),
    stream && el("a", { href: address("stream", stream) }, shorten(stream, 40)),
  ];
  document
    .getElementById("trail")
    .replaceChildren(...[...trail, view === "alert" && el("span", "alert")].filter(Boolean));
  document.title = stream ? `${shorten(stream, 40)} · graphcpm` : "graphcpm";
  const children = (data ? VIEWS[view](data) : missingView(view, name)).filter(Boolean);

  // Someone may be typing in the search box, which would lose the caret if it left the page even briefly.
  const focused = document.activeElement;
  for (const child of [...main.children]) if (!children.includes(child)) child.remove();
  const kept = search.isConnected ? children.indexOf(search) : 0;
  main.prepend(...children.slice(0, kept));
  main.append(...children.slice(search.isConnected ? kept + 1 : 0));
  const twin = (other) => (focused.href ? other.href === focused.href : focused.id && other.id === focused.id);
  if (!focused.isConnected) [...main.querySelectorAll("a, button")].find(twin)?.focus({ preventScroll: true });
}

async function refresh() {
  const asked = current;
  let data;
  try {
    data = report ? fromReport(asked) : await fromServer(asked);
  } catch (error) {
    source.className = "lost";
    source.textContent = `No answer from graphcpm (${error.message}). What you see may be out of date.`;
    return;
  }
  source.className = "";
  source.textContent = report ? `Report of graphcpm ${report.command}` : "● Live";
  const busy =
    pressed || !getSelection().isCollapsed || [...main.querySelectorAll(".chart")].some((one) => one.inUse?.());
  if (asked !== current || (asked.data !== undefined && (busy || JSON.stringify(data) === JSON.stringify(asked.data))))
    return;
  asked.data = data;
  redraw();
}

function navigate() {
  current = route();
  chosen = freshChoices();
  return refresh().then(() => scrollTo(0, 0));
}

async function keepFresh() {
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, REFRESH_MILLISECONDS);
}

addEventListener("hashchange", navigate);
for (const kind of ["pointerdown", "pointerup", "pointercancel"])
  addEventListener(kind, () => (pressed = kind === "pointerdown"));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
navigate().then(() => report || setTimeout(keepFresh, REFRESH_MILLISECONDS));
