// One square of equalised symbols for each stream.

import { AXIS, COLOURS, sharpContext, stroke, write } from "./chart.js";
import { byId, element } from "./dom.js";

const REACH = 1.6;

function draw(canvas, values, stream) {
  const { context, width: side } = sharpContext(canvas), place = (value) => (side / 2) * (1 + value / REACH);
  for (const tick of [-1, 0, 1].map(place)) {
    stroke(context, [[tick, 0], [tick, side]], AXIS.grid.stroke);
    stroke(context, [[0, tick], [side, tick]], AXIS.grid.stroke);
  }
  context.fillStyle = COLOURS[stream % COLOURS.length];
  for (let i = 0; i < values.length; i += 2) context.fillRect(place(values[i]) - 1, place(-values[i + 1]) - 1, 2.5, 2.5);
  write(context, `Stream ${stream}${values.length ? "" : ": off in the sampled frame"}`, 2, 8, "left");
  write(context, "−1", place(-1), side - 7);
  write(context, "1", place(1), side - 7);
}

export function showConstellations({ symbols, streams, coded, latest }) {
  byId("scheme").textContent = coded ? `Constellations. MCS: ${latest.scheme ?? "–"}` : "Constellations, after equalisation";
  // A stream that link adaptation turns off keeps its square, so that the cards stay in place.
  const box = byId("constellations");
  byId("constellation-card").hidden = !symbols.length;
  if (box.children.length !== streams) {
    box.replaceChildren(...Array.from({ length: streams }, () => Object.assign(element("canvas", ""), { role: "img", ariaLabel: "Constellation" })));
  }
  [...box.children].forEach((canvas, stream) => draw(canvas, symbols[stream] ?? [], stream));
}
