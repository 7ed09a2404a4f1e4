// Asks the node for its snapshot, and shows it. Whatever the run says goes in as text, never as markup.

import { TAG_COLOURS, drawMap, drawSignals } from "./plots.js";

const POLL_MS = 250;
const GIVE_UP_MS = 3000;
const PLOT_MS = 450; // drawing is what costs a phone its battery
const DIAGRAM_MS = 3000;
const STALE_S = 2;
const FULL_BAR_DB = 50;

let data = null;
// Both by Date.now(), which unlike the page's own clock runs on while a phone sleeps.
let answeredMs = 0;
let heardMs = 0;
let refused = false;
let follow = false;
let plottedMs = 0;
let diagramMs = 0;

const byId = (id) => document.getElementById(id);
const number = (value, digits, unit = "") => (value == null ? "–" : `${value.toFixed(digits)}${unit}`);

function make(tag, content = "", className = "") {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...[content].flat());
  return element;
}

function fill(id, rows, headings = []) {
  const cell = (content) => (content instanceof HTMLTableCellElement ? content : make("td", content));
  const head = headings.length ? [make("tr", headings.map((heading) => make("th", heading)))] : [];
  byId(id).replaceChildren(...head, ...rows.map((row) => make("tr", row.map(cell))));
}

async function poll() {
  // Counted from the asking, so that an answer that was slow to come is not taken for fresh.
  const askedMs = Date.now();
  try {
    const response = await fetch("state", { cache: "no-store", signal: AbortSignal.timeout(GIVE_UP_MS) });
    refused = response.status === 401;
    const snapshot = await response.json();
    if (snapshot.status) {
      data = snapshot;
      answeredMs = askedMs;
      heardMs = askedMs - 1000 * (response.headers.get("X-Now-S") - data.heard_s);
      showBanner();
      showData();
    }
  } catch {
    // The banner tells of the silence, and the next try may succeed.
  } finally {
    setTimeout(poll, data?.ended ? 4 * POLL_MS : POLL_MS);
  }
}

function banner() {
  if (data?.ended) {
    const cause = data.error ? `It failed: ${data.error}` : `It was last ${data.status.toLowerCase()}`;
    return { level: "ended", status: "Run ended", cause, action: "Nothing here is live. The run's folder has its report." };
  }
  if (!data) return { level: "waiting", status: "Connecting", cause: "", action: "" };
  const [silentS, oldS] = [answeredMs, heardMs].map((ms) => (Date.now() - ms) / 1000);
  const neverHeard = !data.elapsed_s && silentS < STALE_S;
  if (oldS < STALE_S || neverHeard) return data;
  const [cause, check] = refused
    ? ["The token is no longer valid", "Open the address that the new run printed."]
    : silentS >= STALE_S
      ? [`No answer from Marvel for ${silentS.toFixed(0)} s`, "Check the connection, and that it still runs."]
      : [`No new data for ${oldS.toFixed(0)} s`, "Check the IMU, the radio and the graph."];
  return { level: "stale", status: "Stale data", cause, action: `Do not trust what is shown. ${check}` };
}

function showBanner() {
  const { level, status, cause, action } = banner();
  byId("banner").className = level;
  byId("data").className = level === "stale" || level === "ended" ? "old" : "";
  for (const [id, text] of Object.entries({ status, cause, action })) {
    if (byId(id).textContent !== text) byId(id).textContent = text;
  }
  document.title = `${status} · Marvel`;
}

function showData() {
  byId("clock").textContent = `${number(data.elapsed_s, 0, " s")}${data.synthesised ? " · synthesised radio" : ""}`;
  showPose(data.pose);
  showTags(data.tags);
  byId("radio").hidden = data.of_ranges;
  byId("ranging").hidden = !data.anchors.length;
  fill("anchors", data.anchors.map(({ position_m, heard }) => [
    `At ${position_m.map((part) => number(part, 2)).join(", ")} m`,
    heard ? make("td", "heard", "good") : make("td", "not heard", "bad"),
  ]));
  fill("heights", data.heights.map(({ name, level, text }) => [name, make("td", text, level)]));
  fill("mission", data.mission.length ? data.mission : [[make("td", "This graph flies no mission.", "none")]]);
  byId("trouble").hidden = !data.warnings.length;
  byId("warnings").replaceChildren(...data.warnings.map((warning) => make("li", warning)));
  showGraph(data.nodes);
  if (data.ended || Date.now() - plottedMs > PLOT_MS) drawPlots();
}

function drawPlots() {
  if (!data) return;
  plottedMs = Date.now();
  drawMap(byId("map"), data, follow);
  if (!data.of_ranges) drawSignals(byId("signals"), data);
}

function showPose(pose) {
  const along = (n) => {
    const variance = pose?.covariance_m2[n][n];
    const spread = variance == null ? "\u00a0" : `± ${number(3 * Math.sqrt(variance), 2, " m")}`;
    return [number(pose?.position_m[n], 2, " m"), make("small", spread)];
  };
  const ranges = data.tags.map((tag) => tag.range_m).filter((range) => range != null);
  const figures = {
    x: along(0),
    y: along(1),
    z: along(2),
    Speed: number(pose?.speed_m_s, 1, " m/s"),
    Range: number(ranges.length ? ranges.reduce((a, b) => a + b) / ranges.length : null, 1, " m"),
  };
  if (data.of_ranges) delete figures.Range;
  if (pose && !pose.nose) figures.Heading = "unknown";
  const parts = Object.entries(figures).map(([name, value]) => make("div", [make("dt", name), make("dd", value)]));
  byId("figures").replaceChildren(...parts);
}

function showTags(tags) {
  const rows = tags.map(({ snr_db }, tag) => {
    const bar = make("div", "", "bar");
    bar.style.width = `${100 * Math.min(Math.max(snr_db / FULL_BAR_DB, 0), 1)}%`;
    bar.style.background = TAG_COLOURS[tag % TAG_COLOURS.length];
    return [`Tag ${tag}`, bar, snr_db == null ? make("td", "not heard", "bad") : number(snr_db, 0, " dB")];
  });
  fill("tags", rows.length ? rows : [[make("td", "No radio fix has come.", "none")]]);
}

function showGraph(nodes) {
  const pair = (ms) => (ms ? `${ms.p50.toFixed(1)} / ${ms.p99.toFixed(1)}` : "");
  const count = (value) => make("td", String(value), value ? "bad" : "");
  const rows = nodes.map((node) => [
    node.name,
    number(node.rate_hz, 1),
    count(node.dropped),
    count(node.restarts),
    pair(node.call_ms),
    pair(node.age_ms),
  ]);
  fill("nodes", rows, ["Node", "Per s", "Drops", "Restarts", "Call ms, p50 / p99", "Sample age ms"]);
  if (nodes.length && !data.ended && Date.now() - diagramMs > DIAGRAM_MS) {
    diagramMs = Date.now();
    // Swapped in once it has come, so that a lost request leaves the last picture.
    const next = Object.assign(new Image(), { id: "diagram", alt: byId("diagram").alt });
    next.onload = () => byId("diagram").replaceWith(next);
    next.src = `graph.svg?${diagramMs}`;
  }
}

byId("view").onclick = (event) => {
  follow = !follow;
  event.target.textContent = follow ? "Show the whole site" : "Follow the vehicle";
  drawPlots();
};
window.addEventListener("resize", drawPlots);
document.addEventListener("visibilitychange", showBanner);
setInterval(showBanner, POLL_MS);
poll();
