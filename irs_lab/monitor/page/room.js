// The emulator's room from above, turned so that the surface is at the bottom and faces up.

import { AXIS, BLUE, GREEN, GREY, ORANGE, sharpContext, stroke, write } from "./chart.js";
import { byId } from "./dom.js";

const MARGIN = 22, SPAN_DB = 20, MOST_GRID_LINES = 16;

function disc(context, [x, y], radius) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
}

// Metres across and ahead of the surface, to pixels. The frame holds the whole walk, so it stays still.
function projection(points, width, height) {
  const [[left, right], [near, far]] = [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...points.map((point) => point[axis]))));
  const scale = Math.min((width - 4 * MARGIN) / (right - left), (height - 2 * MARGIN) / (far - near));
  return [scale, ([across, ahead]) => [width / 2 + scale * (across - (left + right) / 2), height / 2 - scale * (ahead - (near + far) / 2)]];
}

function drawGrid(context, [x, y], scale, width, height) {
  const metres = 10 ** Math.ceil(Math.log10(width / scale / MOST_GRID_LINES)), step = metres * scale;
  for (let line = x % step; line < width; line += step) stroke(context, [[line, 0], [line, height]], AXIS.grid.stroke);
  for (let line = y % step; line < height; line += step) stroke(context, [[0, line], [width, line]], AXIS.grid.stroke);
  return metres;
}

function drawBeam(context, [x, y], decibels, fullLength) {
  const outline = decibels.map((value, n) => {
    const length = fullLength * Math.max(1 + value / SPAN_DB, 0), angle = (Math.PI * n) / (decibels.length - 1);
    return [x + length * Math.cos(angle), y - length * Math.sin(angle)];
  });
  stroke(context, [[x, y], ...outline, [x, y]], GREEN, 1.5);
  Object.assign(context, { fillStyle: `${GREEN}50` }).fill();
}

export function showRoom({ room, angles }) {
  if (!room || !angles) return;
  const facing = (room.surface_azimuth_deg * Math.PI) / 180, [sin, cos] = [Math.sin(facing), Math.cos(facing)];
  const [base, user, centre] = [room.base_station, room.user, room.walk_centre].map((point) => {
    const [x, y] = point.map((value, axis) => value - room.surface[axis]);
    return [x * sin - y * cos, x * cos + y * sin];
  });
  const radius = Math.hypot(user[0] - centre[0], user[1] - centre[1]), distance = Math.hypot(...user);
  // A walk that is nearly a straight line would dwarf the room.
  const walk = radius < 3 * distance ? [-radius, radius].map((step) => centre.map((value) => value + step)) : [user];
  const { context, width, height } = sharpContext(byId("room"));
  const [scale, place] = projection([[0, 0], base, ...walk], width, height), surface = place([0, 0]);
  const metres = drawGrid(context, surface, scale, width, height);
  drawBeam(context, surface, room.beam_db, scale * distance);
  context.setLineDash([3, 4]);
  stroke(context, [place(base), surface, place(user)], GREY);
  disc(context, place(centre), scale * radius);
  context.stroke();
  context.setLineDash([]);
  stroke(context, [[surface[0] - 18, surface[1]], [surface[0] + 18, surface[1]]], "#e8edf3", 4);
  write(context, "IRS", surface[0], surface[1] + 13);
  for (const [name, point, fillStyle] of [["base station", place(base), BLUE], ["user", place(user), ORANGE]]) {
    disc(context, point, 6);
    Object.assign(context, { fillStyle }).fill();
    write(context, name, point[0], point[1] - 15);
  }
  byId("room-note").textContent = `After ${room.seconds.toPrecision(3)} s of signal. Grid: ${metres} m. Beam towards the user: `
    + `${room.towards_user_db.toFixed(1)} dB.`;
}
