// Asks the node for a frame, shows it, and says so when frames or data stop coming.

import { byId, clock, counted, duration, setText } from "./format.js";
import { showAnswer, showCellTable, showFaults, showNodes, showTiles } from "./panels.js";
import { showCellPlots, showHistoryPlots } from "./plots.js";

const PERIOD_MS = 1000;
const TIMEOUT_MS = 3000;

const choice = { cell: 0, span: "all" }; // cell 0 follows the smallest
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
  if (!frame.cells.soc.length) return ["waiting", "Waiting", "Waiting for the first measurement."];
  if (hasEnded(frame)) return ["stale", "Ended", "The launch has ended. These are its last values."];
  if (frame.silent_s != null) {
    return ["stale", "Stale", `No measurement for ${duration(frame.silent_s)}. What you see is old.`];
  }
  if (frame.estimates_stale) {
    return ["partial", "Stale", "Estimates have stopped. Only voltage, current and temperature are live."];
  }
  return ["live", "Live", ""];
}

function showState(online) {
  const [state, word, banner] = describe(online);
  document.body.dataset.state = state;
  document.body.classList.toggle("offline", !online);
  setText(byId("state"), word);
  setText(byId("banner"), banner);
  const alarm = state !== "live" ? word.toUpperCase() : frame.fault_count ? `⚠ ${frame.fault_count}` : "";
  document.title = [alarm, "cellgraph"].filter(Boolean).join(" · ");
}

function showFrame() {
  const count = frame.cells.soc.length;
  document.body.classList.toggle("simulated", frame.cells.true_soc.some((value) => value != null));
  setText(byId("names"), [count && (frame.pack.series > 1 ? `mean of ${frame.pack.series} cells` : counted(count, "cell")), ...frame.names].filter(Boolean).join(" · "));
  setText(byId("clock"), clock(frame.pack.unix_s ?? frame.pack.time_s));
  showFaults(frame);
  const unwell = showNodes(frame);
  setText(byId("unwell"), unwell && !hasEnded(frame) ? `${counted(unwell, "node")} not well` : "");
  if (!count) return;
  showAnswer(frame);
  showTiles(frame);
  setText(byId("history-note"), ["month", "year", "all"].includes(choice.span) ? frame.history_note : "");
  showCellTable(frame);
  byId("cell").max = count;
  if (document.activeElement !== byId("cell")) byId("cell").value = frame.history.cell;
  const picture = JSON.stringify([frame.cells, frame.pack, frame.flagged, frame.history]);
  if (picture === drawn || document.hidden) return;
  drawn = picture;
  showCellPlots(frame, (cell) => choose({ cell }));
  showHistoryPlots(frame);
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
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function poll() {
  const woken = new Promise((resolve) => { wake = resolve; });
  const answer = await fetchFrame();
  const began = performance.now();
  if (answer) [frame, answeredAt] = [answer, Date.now()];
  try {
    showState(Boolean(answer));
    if (frame) showFrame();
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
byId("cell").oninput = ({ target }) => target.value && target.validity.valid && choose({ cell: Number(target.value) });
byId("spans").onclick = ({ target }) => target.value && choose({ span: target.value });
byId("cell-table").addEventListener("click", ({ target }) => {
  const row = target.closest("tr[data-cell]");
  if (row) choose({ cell: Number(row.dataset.cell) });
});
matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
document.addEventListener("visibilitychange", redraw);
poll();
