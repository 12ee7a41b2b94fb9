// The tiles and tables.

import {
  UNKNOWN, bounded, byId, clock, counted, decimalsFor, element, fillTable, fixed, quantity, setText,
} from "./format.js";

const TABLE_ROWS = 16;
const MEASURED = ["voltage_v", "temperature_c"];

function span(low, high, decimals, unit) {
  if (low == null) return UNKNOWN;
  const ends = new Set([fixed(low, decimals), fixed(high, decimals)]);
  return `${[...ends].join(low < 0 ? " to " : "–")} ${unit}`;
}

function limit(title, allowed, power, current, guessed) {
  if (allowed === false) return { title, estimated: true, value: "Blocked", tone: "bad", note: "by protection" };
  const note = `up to ${quantity(current, "A")}${guessed ? ", a guess without a data sheet" : ""}`;
  return { title, estimated: true, value: quantity(power, "W"), note };
}

function weakest(number, cells) {
  const tile = { title: "Weakest cell", estimated: true };
  if (!number) return { ...tile, value: UNKNOWN, note: "none stands out" };
  const note = `${quantity(cells.capacity_ah[number - 1], "Ah")} · SOH ${fixed(cells.soh[number - 1], 0, 100)} %`;
  return { ...tile, tone: "warn", value: `${number}`, note };
}

function tiles({ pack, cells }) {
  const spread = pack.min_cell_voltage_v == null ? null : pack.max_cell_voltage_v - pack.min_cell_voltage_v;
  const flow = ["discharging", "at rest", "charging"][Math.sign(Math.round(100 * pack.current_a)) + 1];
  return [
    {
      title: "Usable charge", estimated: true, value: `${fixed(pack.soc, 1, 100)} %`,
      note: `${quantity(pack.usable_energy_wh, "Wh")} left`,
    },
    {
      title: "Usable capacity", estimated: true, value: quantity(pack.usable_capacity_ah, "Ah"),
      note: pack.balancing_cells ? `balancing ${counted(pack.balancing_cells, "cell")}` : "not balancing",
    },
    {
      title: pack.current_a == null ? "Current" : `Current, ${flow}`, value: quantity(pack.current_a, "A"),
      note: `${quantity(pack.voltage_v, "V")} · ${quantity(pack.power_w, "W")}`,
    },
    {
      title: "Cell voltage", value: span(pack.min_cell_voltage_v, pack.max_cell_voltage_v, 2, "V"),
      note: `spread ${fixed(spread, 0, 1000)} mV`,
    },
    {
      title: "Temperature", value: span(pack.min_temperature_c, pack.max_temperature_c, 1, "°C"),
      note: pack.min_temperature_c == null ? "no reading" : "coldest to warmest",
    },
    limit("Charge limit", pack.charge_allowed, pack.charge_power_w, pack.charge_limit_a, pack.charge_limit_guessed),
    limit(
      "Discharge limit", pack.discharge_allowed, pack.discharge_power_w, pack.discharge_limit_a,
      pack.discharge_limit_guessed,
    ),
    weakest(pack.weak_cell, cells),
  ];
}

export function showAnswer({ answer }) {
  const [box, texts] = [byId("answer"), answer.flat()];
  box.parentElement.hidden = !texts.length;
  while (box.children.length > texts.length) box.lastChild.remove();
  texts.forEach((text, index) => setText(box.children[index] ?? box.appendChild(element(index % 2 ? "dd" : "dt")), text));
}

export function showTiles(frame) {
  const box = byId("tiles");
  tiles(frame).forEach((tile, index) => {
    if (!box.children[index]) {
      const card = box.appendChild(element("div", "", tile.estimated ? "tile estimated" : "tile"));
      card.append(element("h3"), element("strong"), element("p"));
    }
    const [title, value, note] = box.children[index].children;
    setText(title, tile.title);
    setText(value, tile.value);
    setText(note, tile.note);
    value.className = tile.tone ?? "";
  });
}

const severityTone = (fault) => (fault.active ? { fault: "bad", warning: "warn" }[fault.severity] : "good");
const FAULT_COLUMNS = [
  { title: "What", className: "text", text: (fault) => fault.code, tone: severityTone },
  { title: "Where", className: "text", text: (fault) => (fault.cell ? `cell ${fault.cell}` : "pack") },
  { title: "State", className: "text", text: (fault) => (fault.active ? fault.severity : "cleared") },
  { title: "Time", className: "text", text: (fault) => clock(fault.unix_s ?? fault.time_s) },
  { title: "Detail", className: "prose", text: (fault) => fault.detail ?? "" },
];

export function showFaults({ faults, fault_count: count, events }) {
  byId("faults").hidden = !count;
  byId("faults").classList.toggle("tripped", faults.some((fault) => fault.severity === "fault"));
  const listed = count > faults.length ? ` (the first ${faults.length} are listed)` : "";
  setText(byId("faults-title"), `Active faults and warnings: ${count}${listed}`);
  fillTable(byId("fault-table"), FAULT_COLUMNS, faults);
  fillTable(byId("event-table"), FAULT_COLUMNS, events);
  setText(byId("event-note"), events.length ? "newest first" : "nothing so far");
}

const isWell = (node) => node.health === "ok" || node.health === "finished";
const NODE_COLUMNS = [
  { title: "Node", className: "text", text: (node) => node.name },
  { title: "Health", className: "text", text: (node) => node.health, tone: (node) => (isWell(node) ? "good" : "bad") },
  { title: "Lag ms", text: (node) => fixed(node.lag_s, 0, 1000) },
  { title: "Missed", text: (node) => node.missed },
  { title: "Malformed", text: (node) => node.malformed },
  { title: "Restarts", text: (node) => node.restarts, tone: (node) => (node.restarts ? "warn" : "") },
  { title: "", className: "text", text: (node) => node.detail },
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
      title: "Notes", className: "text", key: (i) => -notes(i).length, text: (i) => notes(i).join(", "),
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
