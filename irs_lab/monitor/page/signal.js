// What arrives at the receiver. All of it works without lock.

import { AXIS, COLOURS, heat, mount } from "./chart.js";
import { byId, element, row } from "./dom.js";
import { prefixOf } from "./units.js";

const SHOWN_ANTENNAS = 4, WATERFALL_ROWS = 120, LEAST_SPAN_DB = 40, CLIPPING = 0.001;
const hertz = new Intl.NumberFormat("en", { maximumFractionDigits: 0, signDisplay: "always" });
const signed = (value, digits) => `${value < 0 ? "" : "+"}${value.toFixed(digits)}`;

function levelRow(totals, antenna) {
  const [level, peak, clipped] = [totals.level_dbfs, totals.peak_dbfs, totals.clipped_share].map((all) => all[antenna]);
  const state = clipped >= CLIPPING
    ? element("span", `${(100 * clipped).toFixed(1)}% clipped`, "bad")
    : `peak ${peak > -300 ? peak.toFixed(0) : "−∞"}`;
  const text = `${level > -300 ? level.toFixed(1) : "−∞"} ${totals.has_full_scale ? "dBFS" : "dB"}`;
  return row(`Antenna ${antenna}`, text, state);
}

function showFigures(totals) {
  Object.assign(byId("lock"), { textContent: totals.lock, className: totals.lock });
  byId("levels").replaceChildren(...totals.level_dbfs.slice(0, 2 * SHOWN_ANTENNAS).map((_, n) => levelRow(totals, n)));
  let carrier = "–";
  if (totals.carrier_offset_hz != null) carrier = `${hertz.format(totals.carrier_offset_hz)} Hz`;
  else if (totals.carrier_offset != null) carrier = `${signed(100 * totals.carrier_offset, 2)}% of the symbol rate`;
  const clock = totals.clock_offset_ppm == null ? "–" : `${signed(totals.clock_offset_ppm, 1)} ppm`;
  byId("offsets").replaceChildren(row("Carrier offset (CFO)", carrier), row("Clock offset (SFO)", clock));
}

function showFindings(findings) {
  const item = ({ text, corrected }) =>
    element("li", `${corrected ? "Corrected" : "Likely cause"}: ${text}.`, corrected ? "corrected" : "");
  const items = findings.map(item), list = byId("findings");
  // Rewriting the same text would undo a selection, and have it read out again.
  if (items.map((each) => each.textContent).join("") !== list.textContent) list.replaceChildren(...items);
}

// From a little under the noise to over the peak, in steps that keep the scale from jittering.
function rangeOf(decibels) {
  const sorted = decibels.flat().filter((value) => value > -300).sort((a, b) => a - b);
  if (!sorted.length) return [-120, 0];
  const high = 10 * Math.ceil(sorted.at(-1) / 10 + 0.3), low = 10 * Math.floor(sorted[sorted.length >> 4] / 10 - 0.3);
  return [Math.max(low, high - 120), Math.max(high, low + LEAST_SPAN_DB)];
}

function waterfall() {
  const canvas = byId("waterfall"), context = canvas.getContext("2d");
  let lines = [], newest = -1;
  return (spectra, [low, high]) => {
    if (spectra.at(-1).number < newest) [lines, newest] = [[], -1];  // a new receiver
    for (const { number, decibels } of spectra.filter((each) => each.number > newest)) {
      lines.unshift(decibels[0].map((_, bin) => Math.max(...decibels.map((antenna) => antenna[bin]))));
      newest = number;
    }
    lines.length = Math.min(lines.length, WATERFALL_ROWS);
    Object.assign(canvas, { width: lines[0].length, height: lines.length });
    const image = context.createImageData(canvas.width, lines.length);
    lines.flat().forEach((value, pixel) => {
      image.data.set([...heat((value - low) / (high - low)), 255], 4 * pixel);
    });
    context.putImageData(image, 0, 0);
  };
}

export function signalView() {
  let range = [-120, 0];
  const series = COLOURS.slice(0, SHOWN_ANTENNAS).map((stroke) => ({ stroke, width: 1, points: { show: false } }));
  const plot = mount("spectrum-plot", 150, {
    legend: { show: false },
    scales: { x: { time: false }, y: { range: () => range } },
    axes: [{ ...AXIS, size: 26 }, { ...AXIS, size: 44 }],
    series: [{}, ...series],
  }, [[], ...series.map(() => [])]);
  const drawWaterfall = waterfall();

  return ({ listening, totals, spectra }) => {
    showFindings(listening ? totals.findings : []);
    byId("signal").hidden = !listening || totals.lock == null;
    if (byId("signal").hidden) return;
    showFigures(totals);
    if (!spectra.length) return;
    const { decibels, sample_rate: rate } = spectra.at(-1), bins = decibels[0].length;
    const unit = totals.has_full_scale ? "dBFS" : "dB", [factor, prefix] = prefixOf((rate ?? 0) / 4);
    byId("spectrum-label").textContent = `Spectrum: ${unit} a bin, over ${rate ? `${prefix}Hz` : "cycles a sample"}`;
    range = rangeOf(decibels);
    const frequencies = decibels[0].map((_, bin) => (bin / bins - 0.5) * (rate ? rate / factor : 1));
    plot.setData([frequencies, ...series.map((_, antenna) => decibels[antenna] ?? frequencies.map(() => null))]);
    drawWaterfall(spectra, range);
  };
}
