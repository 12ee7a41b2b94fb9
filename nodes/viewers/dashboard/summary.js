// What an owner reads first: the charge, the status, the faults, a bank's packs and the tiles.

import { SIGMAS } from "./bounds.js";
import {
  UNKNOWN, byId, clock, counted, duration, element, fillCards, fixed, quantity, sentence, setText,
} from "./format.js";

const LONGEST_TIME_LEFT_S = 30 * 86400;

export const isBank = (frame) => frame.packs.length > 0;
export const faultTitle = (fault) => (fault.pack ? `${fault.pack} · ${fault.title}` : fault.title);
const faultTone = (fault) => (fault.severity === "fault" ? "bad" : "warn");
const addressOf = (pack) => `#${new URLSearchParams(pack ? { pack } : {})}`;
const flow = ({ current_a: amps }) => (amps == null ? "" : ["discharging", "at rest", "charging"][Math.sign(Math.round(100 * amps)) + 1]);
const joined = (...parts) => parts.filter(Boolean).join(" · ");

function timeLeft(pack) {
  const [seconds, end] = pack.time_to_empty_s == null ? [pack.time_to_full_s, "full"] : [pack.time_to_empty_s, "empty"];
  if (seconds == null) return "";
  if (seconds > LONGEST_TIME_LEFT_S) return `Over a month to ${end}`;
  return seconds < 120 ? `Almost ${end}` : `About ${duration(seconds)} to ${end}`;
}

// One line, and its tone. It never says that all is well of a battery that is not being watched.
function status({ faults, fault_count: count, pack }, isLive) {
  const stopped = [pack.charge_allowed === false && "charging", pack.discharge_allowed === false && "discharging"].filter(Boolean);
  const blocked = stopped.length ? sentence(`${stopped.join(" and ")} ${stopped.length > 1 ? "are" : "is"} not allowed`) : "";
  if (count) {
    const more = count > 1 ? `, and ${count - 1} more` : "";
    return [`${faultTitle(faults[0])}${more}. ${blocked}`.trim(), faultTone(faults[0])];
  }
  if (!isLive) return ["No fault at that time.", ""];
  return blocked ? [blocked, "warn"] : ["All is well.", "good"];
}

export function showLead(frame, isLive) {
  const { pack } = frame;
  const bound = pack.pack_soc_std == null ? "" : `± ${Math.min(100, Math.ceil(100 * SIGMAS * pack.pack_soc_std))}`;
  setText(byId("charge"), `${fixed(pack.soc, 0, 100)} %`);
  setText(byId("charge-note"), joined(bound, pack.usable_energy_wh != null && `${quantity(pack.usable_energy_wh, "Wh")} left`));
  byId("gauge").firstChild.style.width = `${100 * (pack.soc ?? 0)}%`;
  const power = pack.power_w && flow(pack) !== "at rest" ? ` ${quantity(Math.abs(pack.power_w), "W")}` : "";
  setText(byId("time-left"), joined(timeLeft(pack), flow(pack) + power).replace(/^./, (letter) => letter.toUpperCase()));
  const [text, tone] = status(frame, isLive);
  setText(byId("status"), text);
  byId("status").className = tone;
}

export function showFaults({ faults, fault_count: count }) {
  byId("faults").hidden = !count;
  byId("faults").classList.toggle("tripped", faults.some((fault) => fault.severity === "fault"));
  const listed = count > faults.length ? ` (the first ${faults.length} are listed)` : "";
  setText(byId("faults-title"), `Active faults and warnings: ${count}${listed}`);
  fillCards(byId("fault-list"), "div", ["h3", "p", "p"], faults.map((fault) => ({
    className: faultTone(fault),
    texts: [
      faultTitle(fault) + (fault.now ? `, now ${fault.now}` : ""),
      fault.action,
      joined(`Since ${clock(fault.unix_s ?? fault.time_s)}`, fault.detail && `then: ${fault.detail}`, fault.code),
    ],
  })));
}

export function showPlaces({ bank = [], shown }) {
  byId("places").hidden = !bank.length;
  fillCards(byId("places"), "a", ["span"], [["", "Bank"], ...bank].map(([name, label]) => ({
    texts: [label], href: addressOf(name), className: name === shown ? "chosen" : "",
  })));
}

export function showPacks({ packs, cells }, isLive) {
  fillCards(byId("packs"), "a", ["h3", "strong", "p", "p"], packs.map((one, index) => {
    const share = cells.current_share?.[index];
    const isSilent = !one.stored && (one.silent_s != null || cells.silent?.[index] || one.pack.time_s == null);
    let [text, tone] = status(one, isLive && !one.stored && !one.estimates_stale);
    if (cells.on_bus?.[index] === 0) [text, tone] = [`Off the bus. ${one.fault_count ? text : ""}`, "bad"];
    else if (isSilent) [text, tone] = ["No readings.", "bad"];
    const figures = joined(
      quantity(one.pack.usable_capacity_ah, "Ah"), !isSilent && one.pack.current_a != null && quantity(one.pack.current_a, "A"),
      share && `${fixed(share, 0, 100)} % of the current`,
    );
    return {
      texts: [one.label, `${fixed(one.pack.soc, 0, 100)} %`, figures, text],
      href: addressOf(one.name), className: `tile ${tone === "good" ? "" : tone}`,
    };
  }));
}

export function showAnswer({ answer }) {
  const [box, texts] = [byId("answer"), answer.flat()];
  box.parentElement.hidden = !texts.length;
  while (box.children.length > texts.length) box.lastChild.remove();
  texts.forEach((text, index) => setText(box.children[index] ?? box.appendChild(element(index % 2 ? "dd" : "dt")), text));
}

function span(low, high, decimals, unit) {
  if (low == null) return UNKNOWN;
  const ends = new Set([fixed(low, decimals), fixed(high, decimals)]);
  return `${[...ends].join(low < 0 ? " to " : "–")} ${unit}`;
}

// A tile is [title, value, note, classes].
function limit(title, way, { pack, limiting = {} }) {
  if (pack[`${way}_allowed`] === false) return [title, "Blocked", "by protection", "estimated bad"];
  const guess = pack[`${way}_limit_guessed`] ? ", a guess without a data sheet" : "";
  const by = limiting[way] ? `; set by ${limiting[way]}` : "";
  return [title, quantity(pack[`${way}_power_w`], "W"), `up to ${quantity(pack[`${way}_limit_a`], "A")}${guess}${by}`, "estimated"];
}

function weakest({ pack: { weak_cell: number }, cells }) {
  if (!number) return ["Weakest cell", "None", "none stands out", "estimated"];
  const note = `${quantity(cells.capacity_ah[number - 1], "Ah")} · SOH ${fixed(cells.soh[number - 1], 0, 100)} %`;
  return ["Weakest cell", `${number}`, note, "estimated warn"];
}

function tiles(frame) {
  const { pack } = frame;
  const spread = pack.min_cell_voltage_v == null ? null : pack.max_cell_voltage_v - pack.min_cell_voltage_v;
  const balancing = pack.balancing_cells ? `balancing ${counted(pack.balancing_cells, "cell")}` : "";
  return [
    [joined("Current", flow(pack)), quantity(pack.current_a, "A"), `${quantity(pack.voltage_v, "V")} · ${quantity(pack.power_w, "W")}`],
    ["Temperature", span(pack.min_temperature_c, pack.max_temperature_c, 1, "°C"), pack.min_temperature_c == null ? "no reading" : "coldest to warmest"],
    ["Cell voltage", span(pack.min_cell_voltage_v, pack.max_cell_voltage_v, 2, "V"), "lowest to highest"],
    ["Cell spread", `${fixed(spread, 0, 1000)} mV`, balancing],
    limit("Charge limit", "charge", frame),
    limit("Discharge limit", "discharge", frame),
    ["Energy in", quantity(pack.charged_wh, "Wh"), "in all"],
    ["Energy out", quantity(pack.discharged_wh, "Wh"), "in all"],
    ["Cycles", fixed(pack.cycles, pack.cycles < 100 ? 1 : 0), "counted as full ones"],
    ["Usable capacity", quantity(pack.usable_capacity_ah, "Ah"), frame.learnt ? "its range is below" : "a guess: not learnt yet", "estimated"],
    ["Health (SOH)", ...(frame.learnt ? [`${fixed(pack.pack_soh, 0, 100)} %`, "of the nameplate"] : [UNKNOWN, "not learnt yet"]), "estimated"],
    !isBank(frame) && weakest(frame),
  ].filter((tile) => tile && !(frame.stored && tile[1].startsWith(UNKNOWN)));
}

export function showTiles(frame) {
  fillCards(byId("tiles"), "div", ["h3", "strong", "p"], tiles(frame).map(([title, value, note, classes = ""]) => ({
    texts: [title, value, note], className: `tile ${classes}`,
  })));
}
