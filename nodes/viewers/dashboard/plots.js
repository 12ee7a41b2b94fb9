// The plots. Plotly reads markup in its labels, so it is given numbers and our own words only.

import { SIGMAS } from "./bounds.js";
import { byId, element, isDate, localDate, setText } from "./format.js";

const BARS_UP_TO = 128; // cells; beyond, error bars merge, and are drawn as one band
const DOTS_UP_TO = 2000;

// `least` is the smallest span of the axis, and `leastShare` that as a share of the values:
// without it, noise would fill the plot.
const SOC = { title: "State of charge", unit: "%", field: "soc", std: "soc_std", scale: 100, least: 2, most: 100, estimated: true };
const CAPACITY = { title: "Capacity", unit: "Ah", field: "capacity_ah", std: "capacity_std_ah", estimated: true };
const RESISTANCE = { title: "Resistance", unit: "mΩ", field: "resistance_ohm", scale: 1000, estimated: true };
const VOLTAGE = { title: "Voltage", unit: "V", field: "voltage_v", least: 0.02 };
const CURRENT = { title: "Mean current (+ charging)", unit: "A", field: "current_a", least: 0.2, shape: "vh" };
const TEMPERATURE = { title: "Temperature", unit: "°C", field: "temperature_c", least: 2 };

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const scaled = (values, { scale = 1 }) => values?.map((value) => (value == null ? null : value * scale));
const known = (values) => values?.some((value) => value != null);
const hover = (name, { unit }) => `${name} %{y:.4~g} ${unit}<extra></extra>`;

function plotBox(parent, spec, onCell) {
  let plot = byId(`${parent}-${spec.field}`);
  if (!plot) {
    plot = Object.assign(element("div", "", "plot"), { id: `${parent}-${spec.field}`, onCell });
    const figure = byId(parent).appendChild(element("div", "", spec.estimated ? "estimated" : ""));
    figure.append(element("h3"), plot);
  }
  setText(plot.previousSibling, `${spec.title}, ${spec.unit}`);
  return plot;
}

function yRange(traces, { least, leastShare = 0.02 }) {
  let [low, high] = [Infinity, -Infinity];
  for (const trace of traces) {
    trace.y.forEach((y, i) => {
      if (y == null) return;
      const bound = trace.error_y?.array[i] ?? 0;
      [low, high] = [Math.min(low, y - bound), Math.max(high, y + bound)];
    });
  }
  if (low > high) return [0, 1];
  const middle = (low + high) / 2;
  const half = 0.58 * (Math.max(high - low, least ?? leastShare * Math.abs(middle)) || 1);
  return [middle - half, middle + half];
}

function draw(plot, traces, xaxis, spec) {
  const axis = { gridcolor: colour("rule"), zeroline: false, fixedrange: true };
  const empty = !traces.some((trace) => known(trace.y));
  const first = !plot.data;
  Plotly.react(plot, traces, {
    margin: { l: 46, r: 8, t: 4, b: xaxis.type === "date" ? 36 : 24 },
    font: { family: "system-ui, sans-serif", size: 11, color: colour("soft") },
    paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false, dragmode: false, hovermode: "x unified",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("rule"), font: { color: colour("ink") } },
    xaxis: { ...axis, showgrid: false, tickangle: 0, ...xaxis },
    yaxis: { ...axis, range: yRange(traces, spec), nticks: 6, ticklabelstandoff: 4, visible: !empty },
    annotations: empty ? [{ text: "no data", showarrow: false, xref: "paper", yref: "paper", x: 0.5, y: 0.5 }] : [],
  }, { displayModeBar: false, responsive: true });
  if (first && plot.onCell) plot.on("plotly_click", (click) => plot.onCell(click.points[0].x));
}

// One closed outline per unbroken stretch, so that unknown values leave a gap.
function band(x, low, high, fillcolor) {
  const outline = { x: [], y: [] };
  for (let start = 0, end = 0; start < x.length; start = ++end) {
    while (end < x.length && low[end] != null && high[end] != null) end++;
    const along = x.slice(start, end);
    outline.x.push(...along, ...along.reverse(), null);
    outline.y.push(...low.slice(start, end), ...high.slice(start, end).reverse(), null);
  }
  return { ...outline, mode: "none", fill: "toself", fillcolor, hoverinfo: "skip" };
}

function boundsBand(x, y, std, { most = Infinity }) {
  const within = (bound, value) => Math.max(Math.min(0, value), Math.min(Math.max(most, value), bound));
  const edge = (sign) => y.map((value, i) => (value == null || std[i] == null ? null : within(value + sign * SIGMAS * std[i], value)));
  return band(x, edge(-1), edge(1), colour("bounds"));
}

function cellTraces({ cells, flagged }, spec, width) {
  const [y, std, truth] = [spec.field, spec.std, `true_${spec.field}`].map((field) => scaled(cells[field], spec));
  const x = y.map((_, i) => i + 1);
  const size = Math.max(2.5, Math.min(8, (0.7 * width) / x.length));
  const main = {
    x, y, mode: x.length > DOTS_UP_TO ? "lines" : "markers", hovertemplate: hover("", spec),
    marker: { size, color: colour("estimate") }, line: { width: 1, color: colour("estimate") },
  };
  const traces = [main];
  if (known(std) && x.length > BARS_UP_TO) traces.unshift(boundsBand(x, y, std, spec));
  else if (known(std)) {
    const array = std.map((value) => SIGMAS * value);
    main.error_y = { array, width: 0, thickness: size, color: colour("bounds") };
  }
  const marks = (numbers, marker) => ({
    x: numbers, y: numbers.map((number) => y[number - 1]), mode: "markers", marker, hoverinfo: "skip",
  });
  if (spec === SOC || spec === VOLTAGE) {
    const balancing = x.filter((number) => cells.balance[number - 1]);
    traces.push(marks(balancing, { symbol: "triangle-down", size: 1.5 * size + 2, color: colour("balancing") }));
  }
  const weak = x.filter((number) => cells.significantly_weak[number - 1]);
  traces.push(marks(weak, { symbol: "diamond", size: 10, color: colour("weakest") }));
  for (const [severity, symbol, tone] of [["warning", "circle-open", "weakest"], ["fault", "square-open", "bad"]]) {
    const numbers = x.filter((number) => flagged[number] === severity);
    traces.push(marks(numbers, { symbol, size: size + 9, color: colour(tone), line: { width: 1.5 } }));
  }
  if (known(truth) && x.length <= DOTS_UP_TO) {
    const marker = { symbol: "line-ew-open", size: 1.6 * size, color: colour("ink"), line: { width: x.length > BARS_UP_TO ? 0.5 : 1.3 } };
    traces.push({ x, y: truth, mode: "markers", marker, hovertemplate: hover("truth", spec) });
  }
  return traces;
}

export function showCellPlots(frame, onCell) {
  const count = frame.cells.soc.length;
  byId("cell-plots").classList.toggle("wide", count > 24);
  const specs = [SOC, CAPACITY, RESISTANCE, VOLTAGE];
  specs.map((spec) => plotBox("cell-plots", spec, onCell)).forEach((plot, index) => {
    const pad = Math.max(0.6, count / 80);
    const xaxis = {
      range: [1 - pad, count + pad], tickformat: "d", unifiedhovertitle: { text: "cell %{x}" },
      ...(count <= 12 && { dtick: 1 }),
    };
    draw(plot, cellTraces(frame, specs[index], plot.clientWidth), xaxis, specs[index]);
  });
}

// How to place a sample time on the axis, and the axis.
function timeAxis(seconds) {
  if (isDate(seconds[0])) return [localDate, { type: "date", nticks: 5 }];
  const span = seconds.at(-1) - seconds[0];
  const [unit, size] = [["d", 86400], ["h", 3600], ["min", 60]].find(([, s]) => span >= 3 * s) ?? ["s", 1];
  const xaxis = { type: "linear", ticksuffix: ` ${unit}`, nticks: 6, exponentformat: "none", hoverformat: ".2~f" };
  return [(time) => time / size, xaxis];
}

// A bank's history has its own charge and capacity beside those of each pack.
const ofBank = (history) => ({
  ...history, soc: history.pack_soc, capacity_ah: history.usable_capacity_ah,
  soc_std: [], capacity_std_ah: [], min_capacity_ah: [],
});

export function showHistoryPlots(given, isBank) {
  const history = isBank ? ofBank(given) : given;
  const [place, xaxis] = timeAxis(history.time_s);
  const soc = history.daily ? { ...SOC, title: "State of charge, each day's highest and lowest" } : SOC;
  const resistance = history.referred ? { ...RESISTANCE, title: "Resistance at 25 °C", leastShare: 0.5 } : RESISTANCE;
  const capacity = isBank ? { ...CAPACITY, title: "Usable capacity, best guess", leastShare: 0.3 } : CAPACITY;
  for (const spec of [soc, capacity, resistance, VOLTAGE, CURRENT, TEMPERATURE]) {
    const plot = plotBox("history-plots", spec);
    plot.parentElement.hidden = isBank && spec === resistance;
    if (plot.parentElement.hidden) continue;
    const x = (spec.estimated ? history.estimate_time_s : history.time_s).map(place);
    const [y = [], std, truth, low, high] = [
      spec.field, spec.std, `true_${spec.field}`, `min_${spec.field}`, `max_${spec.field}`,
    ].map((field) => scaled(history[field], spec));
    const line = (values, name, style) => ({ x, y: values, mode: "lines", line: style, hovertemplate: hover(name, spec) });
    const main = { width: 1.6, color: colour("estimate"), shape: spec.shape };
    // A day's last value is always that of midnight, and says little of what cycles daily.
    const traces = history.daily && (spec === soc || spec === VOLTAGE) ? [
      band(x, low, high, colour("bounds")), line(low, "lowest", { ...main, width: 0.8 }), line(high, "highest", main),
    ] : [
      known(low) && band(x, low, high, colour("range")),
      // A pack with sensors that belong to no one cell still has a warmest one.
      known(high) && !known(y) && line(high, "highest", { width: 1, color: colour("soft") }),
      known(std) && boundsBand(x, y, std, spec),
      line(y, "", main),
      known(truth) && line(truth, "truth", { width: 1.2, color: colour("ink"), dash: "4px,3px" }),
    ];
    draw(plot, traces.filter(Boolean), xaxis, spec);
  }
}
