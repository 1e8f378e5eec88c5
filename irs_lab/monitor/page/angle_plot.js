// Decibels over the sum of sines: a map, or a line for a surface of one row or one column.

import { AXIS, BLUE, GREY, heat, sharpContext, stroke, write } from "./chart.js";

const SPAN_DB = 30, STEP_DB = 10, DEGREES = [-60, -30, 0, 30, 60];
const MARGIN = { left: 48, top: 34, bottom: 36 }, KEY_WIDTH = 104;
const minus = (value) => `${value}`.replace("-", "−");
const sineOf = (degrees) => Math.sin((degrees * Math.PI) / 180);
const sineTicks = (reach) => (reach > 1.4 ? [-2, -1, 0, 1, 2] : [-1, -0.5, 0, 0.5, 1]).filter((tick) => Math.abs(tick) <= reach);
const decibelTicks = (top) => Array.from({ length: SPAN_DB / STEP_DB + 1 }, (_, n) => top - n * STEP_DB);

// Sines below, and degrees above. Returns where a sine lies.
function horizontalAxis(context, { left, top, width, height }, reach, towards, angle) {
  const middle = left + width / 2, x = (sine) => middle + (sine / reach) * (width / 2), bottom = top + height;
  for (const sine of sineTicks(reach)) {
    stroke(context, [[x(sine), bottom], [x(sine), bottom + 4]], GREY);
    write(context, minus(sine), x(sine), bottom + 12);
  }
  for (const degrees of DEGREES) {
    const place = x(sineOf(degrees)), crowded = Math.abs(degrees) === 30 && width / reach < 200;
    stroke(context, [[place, top - 4], [place, top]], GREY);
    if (!crowded) write(context, `${minus(degrees)}°`, place, top - 11);
  }
  write(context, `sin θ in + sin θ out, ${towards}`, middle, bottom + 28);
  write(context, `${angle}, if lit from broadside`, middle, top - 26);
  return x;
}

function drawLine(context, box, values, reach, isRow, topDb) {
  const x = horizontalAxis(context, box, reach, isRow ? "rightward" : "upward", isRow ? "azimuth" : "elevation");
  const y = (decibels) => box.top + box.height * Math.min((topDb - decibels) / SPAN_DB, 1);
  for (const tick of decibelTicks(topDb)) {
    stroke(context, [[box.left, y(tick)], [box.left + box.width, y(tick)]], AXIS.grid.stroke);
    write(context, `${minus(tick)} dB`, box.left - 5, y(tick), "right");
  }
  stroke(context, values.map((value, n) => [x(reach * ((2 * n) / (values.length - 1) - 1)), y(value)]), BLUE, 2);
}

function drawCells(context, { left, top, width, height }, rows, topDb) {
  const cells = new OffscreenCanvas(rows[0].length, rows.length), image = new ImageData(cells.width, cells.height);
  rows.flat().forEach((value, pixel) => image.data.set([...heat(1 + (value - topDb) / SPAN_DB), 255], 4 * pixel));
  cells.getContext("2d").putImageData(image, 0, 0);
  // The outermost cells have their centres on the edge.
  context.drawImage(cells, 0.5, 0.5, cells.width - 1, cells.height - 1, left, top, width, height);
}

function drawMap(context, box, rows, [up, right], topDb) {
  drawCells(context, box, rows, topDb);
  const x = horizontalAxis(context, box, right, "rightward", "azimuth"), edge = box.left + box.width;
  const y = (sine) => box.top + (box.height / 2) * (1 - sine / up);
  for (const sine of sineTicks(up)) write(context, minus(sine), box.left - 5, y(sine), "right");
  write(context, "the same, upward", box.left - 40, y(0), "center", true);
  for (const degrees of DEGREES.filter((each) => up < 1.4 || Math.abs(each) !== 30)) {
    stroke(context, [[edge, y(sineOf(degrees))], [edge + 4, y(sineOf(degrees))]], GREY);
    write(context, `${minus(degrees)}°`, edge + 6, y(sineOf(degrees)), "left");
  }
  context.setLineDash([4, 4]);
  context.beginPath();
  context.ellipse(x(0), y(0), x(1) - x(0), y(0) - y(1), 0, 0, 2 * Math.PI);
  Object.assign(context, { strokeStyle: "#ffffffa0" }).stroke();

  const key = Array.from({ length: SPAN_DB + 1 }, (_, below) => [topDb - below, topDb - below]);
  drawCells(context, { ...box, left: edge + 44, width: 8 }, key, topDb);
  for (const tick of decibelTicks(topDb)) {
    write(context, `${minus(tick)} dB`, edge + 55, box.top + (box.height * (topDb - tick)) / SPAN_DB, "left");
  }
}

export function drawAngles(canvas, { decibels, peak_db: peak }, reach) {
  const { context, width, height } = sharpContext(canvas);
  const box = { ...MARGIN, width: width - MARGIN.left - 12, height: height - MARGIN.top - MARGIN.bottom };
  // The scale moves only for elements that amplify, or for a pattern that would not show.
  const topDb = peak > 0 || peak < -2 * STEP_DB ? STEP_DB * Math.ceil(peak / STEP_DB) : 0;
  if (decibels.length === 1) drawLine(context, box, decibels[0], reach[1], true, topDb);
  else if (decibels[0].length === 1) drawLine(context, box, decibels.flat().reverse(), reach[0], false, topDb);
  else drawMap(context, { ...box, width: width - MARGIN.left - KEY_WIDTH }, decibels, reach, topDb);
}
