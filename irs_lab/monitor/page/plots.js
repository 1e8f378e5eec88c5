// The charts. Each function builds one, and returns the function that redraws it from the state.

import { AXIS, BLUE, GREEN, GREY, ORANGE, RED, mount } from "./chart.js";
import { setTexts } from "./dom.js";
import { prefixOf } from "./units.js";

const WINDOW_SECONDS = 60, LEAST_SECONDS = 5;
const SMALLEST_BER = 1e-9;

function timePlot(id, height, series, { log = false, bands = [], range } = {}) {
  const decades = (_, ticks) =>
    ticks.map((tick) => (tick && Math.abs(Math.log10(tick) % 1) < 1e-9 ? logLabel(tick) : null));
  const plot = mount(id, height, {
    scales: { x: { time: false, range: (_, oldest) => [Math.min(oldest ?? 0, -LEAST_SECONDS), 0] }, y: { ...(log && { distr: 3 }), ...(range && { range }) } },
    axes: [
      { ...AXIS, size: 26, values: (_, ticks) => ticks.map((tick) => `${tick} s`) },
      { ...AXIS, size: 48, ...(log ? { values: decades } : {}) },
    ],
    series: [{}, ...series.map((line) => ({ width: 2, points: { show: false }, ...line }))],
    bands,
  }, [[], ...series.map(() => [])]);
  return (state) => {
    const now = state.history.at(-1)?.time;
    // The wait for the first frame is left out.
    const first = state.history.findIndex((point) => "bits_per_second" in point);
    const shown = state.history.slice(first).filter((point) => now - point.time <= WINDOW_SECONDS);
    const columns = series.map(({ pick }) => shown.map((point) => pick(point, state) ?? null));
    plot.setData([shown.map((point) => point.time - now), ...columns]);
    plot.root.querySelectorAll(".u-series").forEach((entry, index) => {
      entry.hidden = !series[index].label || columns[index].every((value) => value === null);
    });
  };
}

const logLabel = (value) => (value < 0.01 ? value.toExponential(0) : `${value}`);
const positive = (value) => (value > 0 ? Math.max(value, SMALLEST_BER) : null);

export function throughputPlot() {
  let unit = 1;
  const scaled = (value, factor = 1) => (value == null ? null : (value * factor) / unit);
  const draw = timePlot("throughput-plot", 200, [
    { label: "throughput", stroke: GREEN, fill: `${GREEN}30`, width: 3, pick: (p) => scaled(p.throughput_bps) },
    { label: "capacity, when steered", stroke: GREY, dash: [6, 4], pick: (p, { totals }) => scaled(p.capacity_bits_per_symbol, totals.symbol_rate) },
  ], { range: (_, __, highest) => [0, 1.1 * (highest || 1)] });
  return (state) => {
    const [factor, prefix] = prefixOf(Math.max(0, ...state.history.map((point) => point.throughput_bps ?? 0)));
    unit = factor;
    setTexts({ "throughput-plot-label": `Throughput (${prefix}bit/s)` });
    draw(state);
  };
}

export function berPlot() {
  const upToOne = (_, lowest) => [10 ** Math.floor(Math.log10(Math.min(lowest || 1, 1e-3))), 1];
  const dots = (fill) => ({ width: 0, points: { show: true, size: 6, fill, space: 0 } });
  return timePlot("ber-plot", 200, [
    { width: 0, pick: (p) => (p.ber ? p.ber_high : null) },
    { width: 0, pick: (p) => (p.ber && p.ber_high ? Math.max(p.ber_low, p.ber / 30) : null) },
    { label: "counted", stroke: BLUE, pick: (p, { coded }) => (coded ? null : positive(p.ber)), ...dots(BLUE), width: 2 },
    { label: "BER before", stroke: BLUE, pick: (p) => positive(p.ber_before_decoding) },
    { label: "BLER", stroke: ORANGE, fill: ORANGE, paths: () => null,
      pick: (p) => positive(p.codeword_error_rate), ...dots(ORANGE) },
    { label: "after decoding", stroke: RED, fill: RED, paths: () => null,
      pick: (p, { coded }) => (coded ? positive(p.ber) : null), ...dots(RED) },
    { label: "no errors: upper limit", stroke: GREEN, fill: GREEN, paths: () => null,
      pick: (p) => (p.ber === 0 ? p.ber_high : null), ...dots(GREEN) },
    { label: "estimate from LLRs", stroke: ORANGE, dash: [6, 4], pick: (p) => positive(p.ber_estimate) },
    { label: "with lost blocks as half wrong", stroke: RED, fill: RED, paths: () => null,
      pick: (p) => p.ber_with_lost, ...dots(RED) },
  ], { log: true, bands: [{ series: [1, 2], fill: "#5ab0f540" }], range: upToOne });
}

export const snrPlot = () => timePlot("snr-plot", 150, [
  { label: "SNR", stroke: BLUE, pick: (p) => p.snr_db },
  { label: "IRS gain", stroke: GREEN, pick: (p) => p.irs_gain_db },
]);

export const nmsePlot = () => timePlot("nmse-plot", 150, [
  { label: "cascaded R", stroke: BLUE, pick: (p) => p.nmse_cascaded_db },
  { label: "effective W", stroke: ORANGE, pick: (p) => p.nmse_channel_db },
]);

export const latencyPlot = () => timePlot("latency-plot", 150, [
  { label: "50%", stroke: BLUE, pick: (p) => positive(p.latency_p50_ms) },
  { label: "99%", stroke: GREEN, pick: (p) => positive(p.latency_p99_ms) },
  { label: "99.9%", stroke: ORANGE, pick: (p) => positive(p.latency_p999_ms) },
  { label: "deadline", stroke: RED, dash: [6, 4], pick: (_, state) => state.deadline_ms },
], { log: true });
