// Numbers as text, and text as elements. Nothing on this page is ever parsed as HTML.

import { SIGMAS } from "./bounds.js";

export const UNKNOWN = "–";

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Leaves unchanged text alone, so that it can be selected and is not announced again.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function fixed(value, decimals, scale = 1) {
  if (value == null) return UNKNOWN;
  return (value * scale).toFixed(decimals).replace(/^-(?=[0.]+$)/, "");
}

// The decimals that give a value about `digits` significant digits.
export function decimalsFor(value, digits = 3) {
  const whole = Math.floor(Math.log10(Math.abs(value) || 1)) + 1;
  return Math.min(4, Math.max(0, digits - whole));
}

export function quantity(value, unit) {
  if (value == null) return `${UNKNOWN} ${unit}`;
  if (Math.abs(value) >= 1000 && unit.startsWith("W")) return quantity(value / 1000, `k${unit}`);
  return `${fixed(value, Math.min(2, decimalsFor(value)))} ${unit}`;
}

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function bounded(value, std, decimals, scale = 1) {
  const bound = value == null || std == null ? "" : ` ± ${fixed(SIGMAS * std, decimals, scale)}`;
  return fixed(value, decimals, scale) + bound;
}

// A time is a date where the samples have one, and else counts from the start of a run.
export const isDate = (seconds) => seconds > 1e9 && seconds < 1e10;

// In the browser's own zone.
export function localDate(seconds) {
  const date = new Date(1000 * seconds);
  return new Date(date - 60000 * date.getTimezoneOffset()).toISOString().slice(0, 19).replace("T", " ");
}

export function clock(seconds) {
  if (seconds == null) return "";
  if (isDate(seconds)) return localDate(seconds);
  if (seconds < 0) return `-${clock(-seconds)}`;
  const days = Math.floor(seconds / 86400);
  return (days ? `${days} d ` : "") + new Date(1000 * (seconds % 86400)).toISOString().slice(11, 19);
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 120) return `${minutes} min`;
  return seconds < 48 * 3600 ? `${(seconds / 3600).toFixed(seconds < 36000 ? 1 : 0)} h` : `${(seconds / 86400).toFixed(1)} days`;
}

export const sentence = (text) => (text ? `${text[0].toUpperCase()}${text.slice(1).replace(/\.?$/, ".")}` : "");

// A card has a child for each of `tags`, and is {texts, className?, href?}. Cards are reused.
export function fillCards(box, tag, tags, cards) {
  while (box.children.length > cards.length) box.lastChild.remove();
  cards.forEach(({ texts, ...properties }, index) => {
    const card = box.children[index] ?? box.appendChild(element(tag));
    if (!card.children.length) card.append(...tags.map((name) => element(name)));
    texts.forEach((text, place) => setText(card.children[place], text));
    Object.assign(card, properties);
  });
}

// A column is {title, text(row), className?, tone?(row)}. Rows and cells are reused, so a click
// that spans an update still lands.
export function fillTable(table, columns, rows) {
  const head = table.createTHead().rows[0] ?? table.tHead.insertRow();
  if (!head.cells.length) {
    head.append(...columns.map((column) => element("th", column.title, column.className)));
  }
  const body = table.tBodies[0] ?? table.createTBody();
  table.hidden = !rows.length;
  while (body.rows.length > rows.length) body.deleteRow(-1);
  return rows.map((row, index) => {
    const line = body.rows[index] ?? body.insertRow();
    columns.forEach((column, place) => {
      const cell = line.cells[place] ?? line.insertCell();
      setText(cell, String(column.text(row)));
      cell.className = `${column.className ?? ""} ${column.tone?.(row) ?? ""}`;
    });
    return line;
  });
}
