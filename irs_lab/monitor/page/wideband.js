// What an OFDM link sees over frequency and over delay.

import { AXIS, BLUE, GREEN, ORANGE, mount } from "./chart.js";
import { byId } from "./dom.js";

const LEAST_SPAN_DB = 20, PROFILE_DB = 60;

function linePlot(id, stroke, scales, hooks = {}) {
  return mount(id, 170, {
    legend: { show: false },
    scales,
    axes: [{ ...AXIS, size: 26 }, { ...AXIS, size: 44 }],
    series: [{}, { stroke, width: 2, points: { show: false } }],
    hooks,
  }, [[], []]);
}

// In steps that keep the scale from jittering.
function snrRange(_, lowest, highest) {
  const high = 5 * Math.ceil((highest ?? 0) / 5 + 0.2);
  return [Math.min(5 * Math.floor((lowest ?? 0) / 5), high - LEAST_SPAN_DB), high];
}

export function widebandView() {
  let prefixEnd = 0;
  const shadePrefix = (plot) => {
    const { ctx, bbox } = plot, [start, end] = [0, prefixEnd].map((delay) => plot.valToPos(delay, "x", true));
    ctx.save();
    ctx.fillStyle = `${GREEN}30`;
    ctx.fillRect(start, bbox.top, Math.max(Math.min(end, bbox.left + bbox.width) - start, 1), bbox.height);
    ctx.restore();
  };
  const snr = linePlot("subcarrier-plot", BLUE, { x: { time: false }, y: { range: snrRange } });
  const profile = linePlot("delay-plot", ORANGE, {
    x: { time: false, range: (_, first, last) => [Math.min(first, 0), Math.max(last, prefixEnd)] },
    y: { range: [-PROFILE_DB, 0] },
  }, { drawClear: [shadePrefix] });

  return ({ wideband, totals }) => {
    byId("wideband").hidden = !wideband;
    if (!wideband) return;
    const { subcarriers, snr_db: snrs, delays, profile_db: powers, prefix, symbol_rate: rate } = wideband;
    const [period, unit] = !rate ? [1, "symbols"] : rate > 5e6 ? [1e9 / rate, "ns"] : [1e6 / rate, "µs"];
    const time = (periods) => `${Number((periods * period).toPrecision(3)).toLocaleString("en")} ${unit}`;
    const spread = totals.delay_spread == null ? "" : ` The RMS delay spread is ${time(totals.delay_spread)}.`;
    prefixEnd = prefix * period;
    byId("subcarrier-note").textContent =
      `From ${Math.min(...snrs).toFixed(1)} to ${Math.max(...snrs).toFixed(1)} dB, on ${snrs.length} subcarriers with data.`;
    byId("delay-label").textContent = `Delay profile: dB under the strongest, over ${unit}`;
    byId("delay-note").textContent = `Shaded: the cyclic prefix, ${time(prefix)}.${spread}`;
    snr.setData([subcarriers, snrs]);
    profile.setData([delays.map((delay) => delay * period), powers]);
  };
}
