// Asks the node for a frame, shows it, and says so when frames or data stop coming.

import { byId, clock, counted, duration, sentence, setText } from "./format.js";
import { showCellTable, showLog, showNodes } from "./tables.js";
import { showCellPlots, showHistoryPlots } from "./plots.js";
import { isBank, showAnswer, showFaults, showLead, showPacks, showPlaces, showTiles } from "./summary.js";

const PERIOD_MS = 1000;
const TIMEOUT_MS = 3000;

const packInAddress = () => new URLSearchParams(location.hash.slice(1)).get("pack") ?? "";
const choice = { cell: 0, span: "all", pack: packInAddress() }; // cell 0 follows the smallest
let frame = null;
let answeredAt = Date.now();
let drawn = "";
let wake = () => {};

// The broker is the last to go, and has nobody left to tell.
const hasEnded = ({ nodes }) => nodes.length > 1 && nodes.every((node) => node.health === "finished" || node.name === "broker");

function describe(online) {
  if (!online) {
    const since = duration((Date.now() - answeredAt) / 1000);
    return ["stale", "Offline", `No connection to cellgraph for ${since}. What you see is old.`];
  }
  if (!frame.cells.soc.length) return ["waiting", "Waiting", `Waiting for the first measurement. ${frame.nodes.length ? "" : sentence(frame.history_trouble)}`];
  if (frame.stored) {
    return ["stored", "Stored", `No live readings. This is the stored history, as of ${clock(frame.pack.unix_s).slice(0, 16)}.`];
  }
  if (hasEnded(frame)) return ["stale", "Ended", "The launch has ended. These are its last values."];
  if (frame.silent_s != null) {
    return ["stale", "Stale", `No measurement for ${duration(frame.silent_s)}. What you see is old.`];
  }
  if (frame.estimates_stale) {
    return ["partial", "Stale", "Estimates have stopped. Only voltage, current and temperature are live."];
  }
  const worst = frame.faults[0]?.severity;
  return ["live", worst ? { fault: "Fault" }[worst] ?? "Warning" : "Live", ""];
}

function showState(online) {
  const [state, word, banner] = describe(online);
  document.body.dataset.state = state;
  document.body.classList.toggle("offline", !online);
  setText(byId("state"), word);
  byId("state").className = word.toLowerCase();
  setText(byId("banner"), banner);
  const alarm = state !== "live" ? word.toUpperCase() : frame.fault_count ? `⚠ ${frame.fault_count}` : "";
  document.title = [alarm, "cellgraph"].filter(Boolean).join(" · ");
  return state;
}

function whatItIs() {
  const count = frame.cells.soc.length;
  if (isBank(frame)) return counted(frame.packs.length, "pack");
  return count && (frame.pack.series > 1 ? `mean of ${frame.pack.series} cells` : counted(count, "cell"));
}

// The title names the cell that is drawn, whatever is being typed.
function showCellChoice() {
  const [input, count] = [byId("cell"), frame.cells.soc.length];
  setText(byId("history-title"), isBank(frame) ? "History" : `History of cell ${frame.history.cell}`);
  input.max = count;
  if (document.activeElement !== input) input.value = frame.history.cell;
  setText(byId("cell-problem"), input.validity.valid ? "" : `Give a cell from 1 to ${count}.`);
}

function showFrame(state) {
  document.body.classList.toggle("simulated", frame.cells.true_soc.some((value) => value != null));
  document.body.classList.toggle("bank", isBank(frame));
  setText(byId("names"), [whatItIs(), ...frame.names].filter(Boolean).join(" · "));
  setText(byId("clock"), clock(frame.pack.unix_s ?? frame.pack.time_s));
  showPlaces(frame);
  showFaults(frame);
  showLog(frame);
  const unwell = showNodes(frame);
  setText(byId("unwell"), unwell && !hasEnded(frame) ? `${counted(unwell, "node")} not well` : "");
  if (!frame.cells.soc.length) return;
  showLead(frame, state === "live");
  showPacks(frame, state === "live");
  showAnswer(frame);
  showTiles(frame);
  setText(byId("history-note"), ["month", "year", "all"].includes(choice.span) ? frame.history_note : "");
  showCellTable(frame);
  showCellChoice();
  // Plotly's script is large, and the figures do not wait for it.
  const picture = JSON.stringify([frame.cells, frame.pack, frame.flagged, frame.history]);
  if (picture === drawn || document.hidden || !window.Plotly) return;
  drawn = picture;
  if (!isBank(frame)) showCellPlots(frame, (cell) => choose({ cell }));
  showHistoryPlots(frame.history, isBank(frame));
}

function choose(change) {
  Object.assign(choice, change);
  byId("follow").ariaPressed = !choice.cell;
  for (const button of byId("spans").children) button.ariaPressed = button.value === choice.span;
  wake();
}

async function fetchFrame() {
  try {
    const response = await fetch(`frame?${new URLSearchParams(choice)}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (response.status === 401) location.reload(); // the login has ended
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function poll() {
  const woken = new Promise((resolve) => { wake = resolve; });
  // Twice, since a slow phone may spend the whole timeout on reading Plotly's script.
  const answer = (await fetchFrame()) ?? (await fetchFrame());
  const began = performance.now();
  if (answer) [frame, answeredAt] = [answer, Date.now()];
  try {
    const state = showState(Boolean(answer));
    if (frame) showFrame(state);
  } finally {
    // A slow device draws less often, and so stays responsive.
    const timer = setTimeout(wake, Math.min(TIMEOUT_MS, Math.max(PERIOD_MS, 3 * (performance.now() - began))));
    await woken;
    clearTimeout(timer);
    poll();
  }
}

function redraw() {
  drawn = "";
  wake();
}

byId("follow").onclick = () => choose({ cell: choice.cell ? 0 : frame.history.cell });
byId("cell").oninput = ({ target }) => choose(target.value && target.validity.valid ? { cell: Number(target.value) } : {});
byId("spans").onclick = ({ target }) => target.value && choose({ span: target.value });
byId("cell-table").addEventListener("click", ({ target }) => {
  const row = target.closest("tr[data-cell]");
  if (row) choose({ cell: Number(row.dataset.cell) });
});
window.onhashchange = () => packInAddress() !== choice.pack && choose({ pack: packInAddress(), cell: 0 });
byId("unwell").onclick = () => byId("node-note").scrollIntoView({ block: "center" });
matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
document.addEventListener("visibilitychange", redraw);
poll();
