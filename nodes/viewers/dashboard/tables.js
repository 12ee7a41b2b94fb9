// The tables.

import { bounded, byId, clock, decimalsFor, duration, element, fillTable, fixed, setText } from "./format.js";
import { faultTitle } from "./summary.js";

const TABLE_ROWS = 16;
const MEASURED = ["voltage_v", "temperature_c"];

const TONES = { fault: "bad", warning: "warn", outage: "warn" };
const LOG_COLUMNS = [
  { title: "Time", className: "text", text: (event) => clock(event.unix_s ?? event.time_s) },
  { title: "State", className: "text", text: (event) => (event.active ? event.severity : "ended") },
  { title: "What", className: "prose", text: faultTitle, tone: (event) => (event.active ? TONES[event.severity] : "good") },
  {
    title: "Detail", className: "prose",
    text: (event) => (event.end_s ? `for ${duration(event.end_s - event.time_s)}, until ${clock(event.end_s)}` : event.detail ?? ""),
  },
];

export function showLog({ events }) {
  fillTable(byId("event-table"), LOG_COLUMNS, events);
  setText(byId("event-note"), events.length ? "newest first" : "nothing so far");
}

const isWell = (node) => node.health === "ok" || node.health === "finished";
const NODE_COLUMNS = [
  { title: "Node", className: "text name", text: (node) => node.name },
  { title: "Health", className: "text", text: (node) => node.health, tone: (node) => (isWell(node) ? "good" : "bad") },
  { title: "Lag ms", className: "minor", text: (node) => fixed(node.lag_s, 0, 1000) },
  { title: "Missed", className: "minor", text: (node) => node.missed },
  { title: "Malformed", className: "minor", text: (node) => node.malformed },
  { title: "Restarts", text: (node) => node.restarts, tone: (node) => (node.restarts ? "warn" : "") },
  { title: "", className: "prose", text: (node) => node.detail },
];
const naturally = new Intl.Collator("en", { numeric: true }).compare;

export function showNodes({ nodes }) {
  const sorted = [...nodes].sort((a, b) => isWell(a) - isWell(b) || naturally(a.name, b.name));
  fillTable(byId("node-table"), NODE_COLUMNS, sorted);
  const unwell = nodes.filter((node) => !isWell(node)).length;
  const all = nodes.length ? `all ${nodes.length} well` : "none heard from";
  setText(byId("node-note"), unwell ? `${unwell} of ${nodes.length} not well` : all);
  return unwell;
}

function cellColumns({ cells, flagged }) {
  const column = (title, field, decimals, scale, std) => ({
    title, key: (i) => cells[field][i], className: MEASURED.includes(field) ? "" : "estimated",
    text: (i) => bounded(cells[field][i], cells[std]?.[i], decimals, scale),
  });
  const notes = (i) => [
    flagged[i + 1], cells.significantly_weak[i] && "weak", cells.balance[i] && "balancing",
  ].filter(Boolean);
  const amount = decimalsFor(cells.capacity_ah.find(Boolean), 4);
  return [
    { title: "Cell", key: (i) => i, text: (i) => i + 1 },
    column("SOC %", "soc", 1, 100, "soc_std"),
    { ...column("True SOC %", "true_soc", 1, 100), className: "truth" },
    column("Capacity Ah", "capacity_ah", amount, 1, "capacity_std_ah"),
    { ...column("True Ah", "true_capacity_ah", amount, 1), className: "truth" },
    column("SOH %", "soh", 1, 100),
    column("Resistance mΩ", "resistance_ohm", decimalsFor(1000 * cells.resistance_ohm.find(Boolean)), 1000),
    column("Voltage V", "voltage_v", 3, 1),
    column("°C", "temperature_c", 1, 1),
    {
      title: "Notes", className: "text notes", key: (i) => -notes(i).length, text: (i) => notes(i).join(", "),
      tone: (i) => ({ fault: "bad", warning: "warn", weak: "warn" })[notes(i)[0]],
    },
  ];
}

let order = null; // the user's choice: {title, sign}

export function showCellTable(frame) {
  const table = byId("cell-table");
  const count = frame.cells.soc.length;
  const columns = cellColumns(frame);
  const { title, sign } = order ?? { title: count > TABLE_ROWS ? "Capacity Ah" : "Cell", sign: 1 };
  const keys = frame.cells.soc.map((_, i) => columns.find((column) => column.title === title).key(i));
  const rows = [...keys.keys()]
    .sort((a, b) => (keys[a] == null) - (keys[b] == null) || sign * (keys[a] - keys[b]))
    .slice(0, TABLE_ROWS);
  const chosen = frame.history.cell - 1;
  if (chosen < count && !rows.includes(chosen)) rows.push(chosen);
  fillTable(table, columns, rows).forEach((line, index) => {
    line.dataset.cell = rows[index] + 1;
    line.className = rows[index] === chosen ? "chosen" : "";
  });
  for (const head of table.tHead.rows[0].cells) {
    const name = head.textContent;
    if (!head.children.length) head.replaceChildren(element("button", name));
    head.ariaSort = name !== title ? null : sign > 0 ? "ascending" : "descending";
    head.onclick = () => {
      order = { title: name, sign: name === title ? -sign : 1 };
      showCellTable(frame);
    };
  }
  const part = count > TABLE_ROWS ? `first ${TABLE_ROWS} of ${count} cells · ` : "";
  setText(byId("table-note"), `${part}a heading sorts, a row shows its history`);
}
