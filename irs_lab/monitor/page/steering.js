// Where the surface points, and how the search is going. All of it works without lock.

import { drawAngles } from "./angle_plot.js";
import { byId, setTexts } from "./dom.js";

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
  return `${heading}${rivals}, near ${peaks.map(placeText).join("; ")}`;
}

function notes({ pitch_wavelengths: pitch, beam, belief }, [rows, cols]) {
  if (!pitch) return "No angles: the pitch is in metres, so the receiver needs radio.frequency_hz.";
  if (rows * cols === 1) return "One element has no beam.";
  if (!beam && !belief) return "No beam: the receiver does not know the surface's state.";
  const axes = [["down", rows, pitch[0]], ["across", cols, pitch[1]]].filter(([, size]) => size > 1);
  return [
    "The beam is computed from the state: 0 dB is all elements in phase, without loss. It is seen from the front. The receiver knows only the sum of the sines of the ways in and out. Degrees are the way out if the surface is lit from broadside"
      + (axes.length > 1 ? ": such a wave stays within the dashed line. Elevation is marked on the right, and the azimuth marks hold at elevation 0." : ", in the plane of the elements."),
    ...axes.map(([name, , apart]) => `Pitch ${name}: ${apart.toFixed(2)} λ, so the beam repeats every ${(1 / apart).toFixed(2)}.`),
  ].join(" ");
}

function drawPhases([rows, cols], phases) {
  const canvas = byId("phases"), cell = Math.max(1, Math.floor(400 / Math.max(rows, cols))), gap = Math.floor(cell / 12);
  Object.assign(canvas, { width: cols * cell, height: rows * cell });
  const context = canvas.getContext("2d");
  for (let n = 0; n < rows * cols; n++) {
    context.fillStyle = n < phases.length ? `oklch(0.72 0.13 ${phases[n]})` : "#2a3340";
    context.fillRect((n % cols) * cell, Math.floor(n / cols) * cell, cell - gap, cell - gap);
  }
}

function stateText({ settings, totals, stale }) {
  if (settings.random_phases) return "random phases";
  return totals.steering ?? (stale ? "" : "steered");
}

export function showSteering(state) {
  const { angles, totals: { steering_patterns: patterns }, grid, room, settings } = state;
  byId("steering").hidden = !angles;
  setTexts({ "angle-notes": angles ? notes(angles, grid) : "" });
  if (!angles) return;
  Object.assign(byId("steering-state"), { textContent: stateText(state), className: stateText(state) });
  setTexts({
    "surface-label": `IRS state: ${grid.join(" × ")} phases`,
    "steering-patterns": patterns == null || settings.random_phases ? "" : `${patterns.toLocaleString("en")} patterns tried`,
    "beam-label": BEAM_LABELS[angles.phases] ?? "",
  });
  drawPhases(grid, state.phases_deg);
  const shown = ["beam", "belief"].filter((name) => angles[name] && grid[0] * grid[1] > 1);
  // All cards take their places before any is measured for drawing.
  byId("room-card").hidden = !room;
  for (const name of ["beam", "belief"]) byId(`${name}-card`).hidden = !shown.includes(name);
  for (const name of shown) {
    const picture = angles[name], heading = name === "beam" ? `Peak ${signed(picture.peak_db, 0)} dB` : "Likeliest (0 dB)";
    drawAngles(byId(name), picture, angles.reach);
    byId(`${name}-peaks`).textContent = peaksText(heading, picture.peaks);
  }
}
