// The map and the signal's history. The rest of the page works while Plotly is still loading.

export const TAG_COLOURS = ["#1f6feb", "#e8890c", "#1a9c6b", "#b046c4", "#c9372c", "#0e9bb5", "#8a6d3b", "#667085"];
const VEHICLE_COLOURS = { good: "#13795b", caution: "#b57d00", bad: "#b42318", waiting: "#667085" };
const FIXED = { staticPlot: true };
const FOLLOW_M = 3;

export function drawMap(element, data, follow) {
  const traces = [line(data.path, { color: "#1f6feb", width: 2 })];
  const shown = data.path.filter(([x]) => x != null);
  if (data.terminal_m) {
    traces.push(mark(data.terminal_m, "Terminal", "square", "#d1410c"));
    shown.push(data.terminal_m);
  }
  if (data.anchors_m.length) {
    const marker = { symbol: "triangle-up", color: "#d1410c", size: 11 };
    traces.push({ ...line(data.anchors_m), mode: "markers", marker });
    shown.push(...data.anchors_m);
  }
  if (data.target_m) traces.push(mark(data.target_m, "Target", "x", "#b046c4"));
  let near = [];
  if (data.pose && !data.pose.position_m.includes(null)) {
    const { position_m: [x, y], covariance_m2, nose } = data.pose;
    const colour = VEHICLE_COLOURS[data.level];
    const outline = ellipse(x, y, covariance_m2);
    traces.push({ ...line(outline, { color: colour, width: 1.5 }), fill: "toself", fillcolor: `${colour}30` });
    if (nose) {
      const angle = 90 - (Math.atan2(nose[1], nose[0]) * 180) / Math.PI;
      traces.push({ x: [x], y: [y], mode: "markers", marker: { symbol: "arrow", size: 15, angle, color: colour } });
    } else {
      traces.push(mark([x, y], "No heading", "circle", colour));
    }
    shown.push(...outline);
    near = [...outline, [x - FOLLOW_M, y - FOLLOW_M], [x + FOLLOW_M, y + FOLLOW_M]];
  }
  const margin = { l: 46, r: 8, t: 8, b: 38 };
  const size = [element.clientWidth - margin.l - margin.r, element.clientHeight - margin.t - margin.b];
  const [xRange, yRange] = equalRanges(follow && near.length ? near : shown, size);
  const waiting = { text: "No position yet", showarrow: false, xref: "paper", yref: "paper", bgcolor: "white" };
  draw(element, traces, margin, {
    xaxis: axis("x (m)", xRange),
    yaxis: axis("y (m)", yRange),
    annotations: data.pose ? [] : [{ ...waiting, font: { size: 20 } }],
  });
}

export function drawSignals(element, data) {
  const traces = data.tags.map((_, tag) => {
    const points = data.signals.map((row) => [row[0] - data.elapsed_s, row[tag + 1]]);
    return line(points, { color: TAG_COLOURS[tag % TAG_COLOURS.length], width: 1.5 });
  });
  draw(element, traces, { l: 46, r: 8, t: 8, b: 38 }, {
    xaxis: axis("seconds ago", [-60, 0], { tickvals: [-60, -40, -20, 0], ticktext: ["60", "40", "20", "0"] }),
    yaxis: axis("dB", [0, Math.max(40, ...data.signals.flatMap((row) => row.slice(1))) + 3]),
  });
}

function draw(element, traces, margin, layout) {
  const font = { family: "system-ui, sans-serif", color: "#667085", size: 12 };
  const size = { width: element.clientWidth, height: element.clientHeight };
  window.Plotly?.react(element, traces, { ...layout, ...size, margin, font, showlegend: false }, FIXED);
}

function axis(text, range, more) {
  return { title: { text, standoff: 4 }, range, gridcolor: "#e6e9ef", zeroline: false, ...more };
}

function line(points, style) {
  return { x: points.map((point) => point[0]), y: points.map((point) => point[1]), mode: "lines", line: style };
}

function mark([x, y], text, symbol, color) {
  const marker = { symbol, color, size: 12 };
  return { x: [x], y: [y], mode: "markers+text", text: [text], textposition: "top center", textfont: { color }, marker };
}

// The horizontal 3-sigma ellipse, through the Cholesky factor of the covariance.
function ellipse(x, y, [[xx, xy], [, yy]]) {
  const a = Math.sqrt(Math.max(xx, 1e-9));
  const b = xy / a;
  const c = Math.sqrt(Math.max(yy - b * b, 0));
  return Array.from({ length: 41 }, (_, step) => {
    const [cos, sin] = [Math.cos((step * Math.PI) / 20), Math.sin((step * Math.PI) / 20)];
    return [x + 3 * a * cos, y + 3 * (b * cos + c * sin)];
  });
}

// Ranges that hold the points, with a metre as long on one axis as on the other.
function equalRanges(points, pixels) {
  const spans = [0, 1].map((n) => {
    const values = points.length ? points.map((point) => point[n]) : [0];
    return [Math.min(...values), Math.max(...values)];
  });
  const metresPerPixel = Math.max(...spans.map(([low, high], n) => (1.15 * (high - low) + 2) / pixels[n]));
  return spans.map(([low, high], n) => [-1, 1].map((side) => (low + high + side * metresPerPixel * pixels[n]) / 2));
}
