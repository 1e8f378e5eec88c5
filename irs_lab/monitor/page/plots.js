// The charts. Each function builds one, and returns the function that redraws it from the state.

import { AXIS, BLUE, COLOURS, GREEN, GREY, ORANGE, RED, mount } from "./chart.js";

const WINDOW_SECONDS = 60;
const SMALLEST_BER = 1e-9;

function timePlot(id, height, series, { log = false, bands = [], range } = {}) {
  const decades = (_, ticks) =>
    ticks.map((tick) => (tick && Math.abs(Math.log10(tick) % 1) < 1e-9 ? logLabel(tick) : null));
  const plot = mount(id, height, {
    scales: { x: { time: false, range: [-WINDOW_SECONDS, 0] }, y: { ...(log && { distr: 3 }), ...(range && { range }) } },
    axes: [
      { ...AXIS, size: 26, values: (_, ticks) => ticks.map((tick) => `${tick} s`) },
      { ...AXIS, size: 48, ...(log ? { values: decades } : {}) },
    ],
    series: [{}, ...series.map((line) => ({ width: 2, points: { show: false }, ...line }))],
    bands,
  }, [[], ...series.map(() => [])]);
  return (state) => {
    const now = state.history.at(-1)?.time;
    const shown = state.history.filter((point) => now - point.time <= WINDOW_SECONDS);
    const columns = series.map(({ pick }) => shown.map((point) => pick(point, state) ?? null));
    plot.setData([shown.map((point) => point.time - now), ...columns]);
    plot.root.querySelectorAll(".u-series").forEach((entry, index) => {
      entry.hidden = !series[index].label || columns[index].every((value) => value === null);
    });
  };
}

const logLabel = (value) => (value < 0.01 ? value.toExponential(0) : `${value}`);
const positive = (value) => (value > 0 ? Math.max(value, SMALLEST_BER) : null);

export const goodputPlot = () => timePlot("goodput-plot", 220, [
  { label: "goodput", stroke: GREEN, fill: `${GREEN}30`, width: 3, pick: (p) => p.goodput_bits_per_symbol },
  { label: "capacity, under the phases of greatest power", stroke: GREY, dash: [6, 4],
    pick: (p) => p.capacity_bits_per_symbol },
], { range: (_, __, highest) => [0, 1.1 * (highest || 1)] });

export function berPlot() {
  const upToOne = (_, lowest) => [10 ** Math.floor(Math.log10(Math.min(lowest || 1, 1e-3))), 1];
  const dots = (fill) => ({ width: 0, points: { show: true, size: 6, fill, space: 0 } });
  return timePlot("ber-plot", 215, [
    { width: 0, pick: (p) => (p.ber ? p.ber_high : null) },
    { width: 0, pick: (p) => (p.ber && p.ber_high ? Math.max(p.ber_low, p.ber / 30) : null) },
    { label: "counted", stroke: BLUE, pick: (p, { coded }) => (coded ? null : positive(p.ber)), ...dots(BLUE), width: 2 },
    { label: "BER before decoding", stroke: BLUE, pick: (p) => positive(p.ber_before_decoding) },
    { label: "codewords, at the first try", stroke: ORANGE, fill: ORANGE, paths: () => null,
      pick: (p) => positive(p.codeword_error_rate), ...dots(ORANGE) },
    { label: "BER after decoding", stroke: RED, fill: RED, paths: () => null,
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

export function constellationPlot() {
  let streams = [], dot = 3;
  const drawPoints = (plot) => {
    const { ctx, bbox } = plot, size = dot * devicePixelRatio;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    streams.forEach((values, stream) => {
      ctx.fillStyle = `${COLOURS[stream % COLOURS.length]}b0`;
      for (let i = 0; i < values.length; i += 2) {
        const x = plot.valToPos(values[i], "x", true), y = plot.valToPos(values[i + 1], "y", true);
        ctx.fillRect(x - size / 2, y - size / 2, size, size);
      }
    });
    ctx.restore();
  };
  const plot = mount("constellation", 235, {
    legend: { show: false },
    scales: { x: { time: false, range: [-2, 2] }, y: { range: [-2, 2] } },
    axes: [{ ...AXIS, size: 26, incrs: [1] }, { ...AXIS, size: 28, incrs: [1] }],
    series: [{}, { paths: () => null, points: { show: false } }],
    hooks: { draw: [drawPoints] },
  }, [[-2, 2], [-2, 2]]);
  return (state) => {
    streams = state.symbols;
    dot = state.coded ? 2 : 3; // larger dots would run together in 1024-QAM
    plot.redraw();
  };
}

export function phaseGrid() {
  const canvas = document.getElementById("phases");
  return ({ grid: [rows, cols], phases_deg: phases }) => {
    const cell = Math.max(1, Math.floor(400 / Math.max(rows, cols))), gap = Math.floor(cell / 12);
    Object.assign(canvas, { width: cols * cell, height: rows * cell });
    const context = canvas.getContext("2d");
    for (let n = 0; n < rows * cols; n++) {
      context.fillStyle = n < phases.length ? `oklch(0.72 0.13 ${phases[n]})` : "#2a3340";
      context.fillRect((n % cols) * cell, Math.floor(n / cols) * cell, cell - gap, cell - gap);
    }
  };
}
