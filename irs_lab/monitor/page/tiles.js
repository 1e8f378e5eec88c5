// The headline figures. All cover the same frames, unless they say "whole run".

import { byId, setTexts } from "./dom.js";
import { prefixed } from "./units.js";

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const count = (value) => value.toLocaleString("en");
const known = (value, format) => (value == null ? "–" : format(value));
const decibels = (value) => `${(Math.round(10 * value) / 10).toFixed(1)} dB`;
const ratio = (value) => (value ? value.toExponential(1) : "0");
const percent = (value) => `${(100 * value).toFixed(1)}%`;

function throughputTexts({ coded, latest, totals: { symbol_rate: rate, symbol_rate_assumed: assumed } }) {
  const efficiency = known(latest.throughput_bps, (value) => (value / rate).toFixed(2));
  const capacity = latest.capacity_bits_per_symbol == null ? "" : `; capacity ${latest.capacity_bits_per_symbol.toFixed(2)}`;
  return {
    "throughput-label": coded ? "Throughput, after overheads and losses" : "Throughput, uncoded: errors included",
    throughput: known(latest.throughput_bps, (value) => prefixed(value, "bit/s")),
    "throughput-detail": `${efficiency} bit/s/Hz in ${assumed ? "an assumed " : ""}${prefixed(rate, "Hz")}${capacity}`,
  };
}

function berTexts({ coded, latest, totals }) {
  if (coded) {
    return {
      "ber-label": "BER after decoding",
      ber: known(latest.ber, ratio),
      "ber-detail": `${known(latest.ber_before_decoding, ratio)} before`,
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

function speedTexts({ lockstep, latest: { real_time_factor: factor } }) {
  return {
    "speed-label": lockstep ? "Simulation speed" : "Speed",
    speed: known(factor, (value) => (value < 0.1 ? `1/${count(Math.round(1 / value))}` : `${value.toFixed(2)}×`)),
    "speed-detail": lockstep ? "real time, in lockstep" : "real time",
  };
}

export function showTiles(state) {
  const { coded, latest, totals } = state;
  setTexts({
    ...throughputTexts(state),
    ...berTexts(state),
    ...speedTexts(state),
    bler: known(latest.codeword_error_rate, percent),
    "bler-detail": `whole run ${known(totals.codeword_error_rate, percent)}`,
    snr: known(latest.snr_db, decibels),
    evm: `EVM ${known(latest.evm, percent)}`,
    gain: known(latest.irs_gain_db, decibels),
    lost: compact.format(totals.blocks_lost),
    frames: `${count(totals.blocks)} decoded`,
  });
  byId("bler-tile").hidden = !coded;
  byId("lost-tile").classList.toggle("losing", totals.blocks_lost > 0);
}
