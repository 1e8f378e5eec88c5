import * as plots from "./plots.js";
import { showConstellations } from "./constellations.js";
import { byId, element, setTexts } from "./dom.js";
import { showRoom } from "./room.js";
import { signalView } from "./signal.js";
import { showSteering } from "./steering.js";
import { showTiles } from "./tiles.js";
import { widebandView } from "./wideband.js";

const POLL_MS = 400, TIMEOUT_MS = 5000;
// The link takes a moment to report a change; until then the control keeps what the user set.
const ECHO_MS = 2000;

function showCards({ coded, totals }) {
  // Without a code the throughput moves only with losses.
  byId("throughput-card").hidden = !coded;
  byId("nmse-card").hidden = totals.nmse_channel_db == null;
  setTexts({ "ber-plot-label": coded ? "Error rates, where they are above 0" : "BER, with its 95% interval" });
}

function showProcesses({ processes }) {
  const chip = ([role, condition]) => element("li", `${role}: ${condition}`, condition);
  byId("processes").replaceChildren(...Object.entries(processes).map(chip));
}

function showFaults({ totals, faults }) {
  const rows = Object.entries(totals.lost_blocks).map(([cause, n]) => [`blocks lost: ${cause}`, n]);
  for (const [role, { dropped_messages: dropped, events }] of Object.entries(faults)) {
    rows.push(...Object.entries(dropped).map(([cause, n]) => [`${role} dropped: ${cause}`, n]));
    rows.push(...Object.entries(events).map(([cause, n]) => [`${role}: ${cause}`, n]));
  }
  rows.push(...totals.findings.filter((each) => !each.corrected).map(({ cause }) => [cause, ""]));
  const text = ([cause, n]) => `${cause.replaceAll("_", " ")} ${n.toLocaleString("en")}`.trim();
  setTexts({ faults: rows.map(text).join("; ") || "none" });
}

function showStale(reason) {
  document.body.classList.toggle("stale", Boolean(reason));
  byId("banner").textContent = reason;
}

function staleReason({ stale, listening, processes, totals }) {
  if (!stale) return "";
  if (listening && totals.findings.some((each) => !each.corrected)) {
    return totals.frames ? "Nothing decodes now. The greyed figures are old." : "Nothing decodes.";
  }
  if (!totals.frames) return "Waiting for the first frame…";
  const alive = ["running", "waiting"].includes(processes.receiver);
  return `${alive ? "No frames are arriving" : `The receiver is ${processes.receiver}`}. These figures are old.`;
}

let touchedAt = -Infinity;

function labelControls() {
  setTexts({
    "snr_db-value": `${byId("snr_db").value} dB under random phases`,
    "mobility-value": `block correlation ${(1 - byId("mobility").value).toFixed(2)}`,
  });
}

function showControls({ controls, settings }) {
  byId("controls").hidden = !controls || (settings.snr_db ?? settings.random_phases) == null;
  byId("snr-control").hidden = settings.snr_db == null;
  byId("mobility-control").hidden = settings.ue_correlation == null;
  if (performance.now() - touchedAt < ECHO_MS) return;
  byId("snr_db").value = settings.snr_db;
  byId("mobility").value = 1 - settings.ue_correlation;
  byId("random_phases").checked = settings.random_phases;
  labelControls();
}

byId("controls").addEventListener("input", () => {
  touchedAt = performance.now();
  labelControls();
});

byId("controls").addEventListener("change", async ({ target }) => {
  const changes = {
    snr_db: { snr_db: Number(target.value) },
    mobility: { ue_correlation: 1 - target.value },
    random_phases: { random_phases: target.checked },
  };
  const reply = await fetch("control", { method: "POST", body: JSON.stringify(changes[target.id]) });
  if (!reply.ok) alert(await reply.text());
});

const views = [
  showCards, showTiles, showProcesses, showFaults, showControls, showSteering, showRoom, showConstellations,
  signalView(), widebandView(), ...Object.values(plots).map((make) => make()),
];

async function poll() {
  let state;
  try {
    state = await (await fetch("state", { signal: AbortSignal.timeout(TIMEOUT_MS) })).json();
  } catch {
    showStale("The monitor does not answer. These figures are old.");
    byId("processes").replaceChildren();
    byId("findings").replaceChildren();
    byId("signal").hidden = byId("steering").hidden = true;
  }
  setTimeout(poll, POLL_MS);
  if (state) {
    showStale(staleReason(state));
    for (const view of views) view(state);
  }
}

poll();
