import * as plots from "./plots.js";
import { byId, element, row } from "./dom.js";
import { signalView } from "./signal.js";
import { showSteering } from "./steering.js";
import { widebandView } from "./wideband.js";

const POLL_MS = 400, TIMEOUT_MS = 2000;
// The link takes a moment to report a change; until then the control keeps what the user set.
const ECHO_MS = 2000;

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const count = (value) => value.toLocaleString("en");
const known = (value, format) => (value == null ? "–" : format(value));
const decibels = (value) => `${value.toFixed(1)} dB`;
const ratio = (value) => (value ? value.toExponential(1) : "0");
const percent = (value) => `${(100 * value).toFixed(1)}%`;

function bitRate(value) {
  const rounded = Number(value.toPrecision(3));
  const [unit, prefix] = rounded >= 1e6 ? [1e6, "M"] : rounded >= 1e3 ? [1e3, "k"] : [1, ""];
  return `${value ? (rounded / unit).toPrecision(3) : 0} ${prefix}bit/s`;
}

function setTexts(texts) {
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text;
}

function showGoodput({ coded, latest, totals }) {
  byId("coded").hidden = !coded;
  setTexts({ "ber-plot-label": coded ? "Error rates, where they are above 0" : "Bit error rate, with its 95% interval" });
  if (!coded) return;
  const bits = (value) => value.toFixed(2), capacity = latest.capacity_bits_per_symbol;
  setTexts({
    "goodput-rate": known(latest.goodput_bits_per_second, bitRate),
    goodput: known(latest.goodput_bits_per_symbol, bits),
    capacity: capacity == null ? "" : `of a capacity of ${bits(capacity)}`,
    scheme: latest.scheme ?? "–",
    "codeword-errors": known(latest.codeword_error_rate, percent),
    "ber-before": known(latest.ber_before_decoding, ratio),
    "goodput-total": known(totals.goodput_bits_per_second, bitRate),
  });
}

function berTexts({ coded, latest, totals }) {
  if (coded) {
    return {
      "ber-label": "BER after decoding",
      ber: known(latest.ber, ratio),
      "ber-detail": `whole run ${known(totals.ber, ratio)}`,
    };
  }
  if (latest.ber == null && totals.packets) {
    return {
      "ber-label": "BER, estimated from LLRs",
      ber: known(latest.ber_estimate, (value) => `≈ ${ratio(value)}`),
      "ber-detail": `${count(totals.packet_errors)} of ${count(totals.packets)} packets failed`,
    };
  }
  const withLost = totals.blocks_lost ? `; ${known(totals.ber_with_lost, ratio)} with lost blocks` : "";
  return {
    "ber-label": "BER",
    ber: latest.ber === 0 ? `< ${ratio(latest.ber_high)}` : known(latest.ber, ratio),
    "ber-detail": `whole run ${known(totals.ber, ratio)}${withLost}`,
  };
}

function showTiles(state) {
  const { latest, totals } = state;
  setTexts({
    ...berTexts(state),
    snr: known(latest.snr_db, decibels),
    evm: `EVM ${known(latest.evm, percent)}`,
    gain: known(latest.irs_gain_db, decibels),
    rate: known(latest.symbols_per_second, compact.format),
    "net-rate": `${known(latest.bits_per_second, compact.format)} bit/s net`,
    lost: compact.format(totals.blocks_lost),
    frames: `${count(totals.blocks)} decoded`,
  });
  byId("lost-tile").classList.toggle("losing", totals.blocks_lost > 0);
  byId("nmse-card").hidden = totals.nmse_channel_db == null;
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
  const lines = rows.length ? rows : [["none", ""]];
  byId("faults").replaceChildren(...lines.map(([cause, n]) => row(cause.replaceAll("_", " "), count(n))));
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
    "mobility-value": `block-to-block correlation ${(1 - byId("mobility").value).toFixed(2)}`,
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

const views = [showGoodput, showTiles, showProcesses, showFaults, showControls, showSteering, signalView(), widebandView(), ...Object.values(plots).map((make) => make())];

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
