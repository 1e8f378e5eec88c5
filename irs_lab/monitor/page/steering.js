// Where the surface points, and how the search is going. All of it works without lock.

import { drawAngles } from "./angle_plot.js";
import { byId } from "./dom.js";

const BEAM_LABELS = { applied: "Beam of the state that the surface applied", asked: "Beam of the state that was asked for" };
const signed = (value, digits) =>
  value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "exceptZero" }).replace("-", "−");
const degrees = (sine) => `${signed((Math.asin(Math.min(Math.max(sine, -1), 1)) * 180) / Math.PI, 0)}°`;

// A null sine is one that the surface cannot tell.
function placeText([up, right]) {
  const sines = [right != null && `${signed(right, 2)} right`, up != null && `${signed(up, 2)} up`];
  const angles = [
    right != null && `az ${degrees(right && right / Math.sqrt(1 - up ** 2))}`,
    up != null && `el ${degrees(up)}`,
  ];
  const list = (parts) => parts.filter(Boolean).join(", ");
  return `${list(sines)} (${Math.hypot(up, right) > 1 ? "only if lit at a slant" : list(angles)})`;
}

function peaksText(heading, peaks) {
  if (!peaks.length) return `${heading}: no single direction`;
  const rivals = peaks.length > 1 ? `, ${peaks.length} lobes within 1 dB` : "";
  return [`${heading}${rivals}, near`, ...peaks.map(placeText)].join("\n");
}

function notes({ pitch_wavelengths: pitch, beam, belief }, [rows, cols]) {
  if (!pitch) return "No angles: the pitch is in metres, so the receiver needs radio.frequency_hz.";
  if (rows * cols === 1) return "One element has no beam.";
  if (!beam && !belief) return "No beam: the receiver does not know the surface's state.";
  const axes = [["down", rows, pitch[0]], ["across", cols, pitch[1]]].filter(([, size]) => size > 1);
  return [
    "Seen from the front. The receiver knows only the sum of the sines of the ways in and out. Degrees are the way out if the surface is lit from broadside"
      + (axes.length > 1 ? ": such a wave stays within the dashed line. Elevation is marked on the right, and the azimuth marks hold at elevation 0." : ", in the plane of the elements."),
    ...axes.map(([name, , apart]) => `Pitch ${name}: ${apart.toFixed(2)} λ, so the beam repeats every ${(1 / apart).toFixed(2)}.`),
  ].join("\n");
}

export function showSteering({ angles, totals, grid }) {
  byId("steering").hidden = !angles;
  if (!angles) return;
  const { steering: state, steering_patterns: patterns } = totals;
  Object.assign(byId("steering-state"), { textContent: state ?? "", className: state ?? "" });
  byId("steering-patterns").textContent = patterns == null ? "" : `Patterns tried: ${patterns.toLocaleString("en")}`;
  byId("angle-notes").textContent = notes(angles, grid);
  byId("beam-label").textContent = BEAM_LABELS[angles.phases] ?? "";
  const shown = ["beam", "belief"].filter((name) => angles[name] && grid[0] * grid[1] > 1);
  // Both cards take their places before either is measured for drawing.
  for (const name of ["beam", "belief"]) byId(`${name}-card`).hidden = !shown.includes(name);
  for (const name of shown) {
    const picture = angles[name], heading = name === "beam" ? `Peak ${signed(picture.peak_db, 0)} dB` : "Likeliest";
    drawAngles(byId(name), picture, angles.reach);
    byId(`${name}-peaks`).textContent = peaksText(heading, picture.peaks);
  }
}
