// What all charts share.

export const BLUE = "#5ab0f5", ORANGE = "#f5a142", GREEN = "#4cc38a", RED = "#ff6b6b", GREY = "#9aa7b6";
export const COLOURS = [BLUE, ORANGE, GREEN, "#d98bd0"];
export const AXIS = { stroke: GREY, grid: { stroke: "#2a3340", width: 1 }, ticks: { show: false } };

// Red, green and blue for a share from 0 to 1, from dark to bright.
export function heat(share) {
  const level = Math.min(Math.max(share, 0), 1);
  return [255 * (2 * level - 0.7), 255 * level ** 1.2, 60 + 480 * level * (1 - level)];
}

export function write(context, text, x, y, align = "center", upright = false) {
  context.save();
  Object.assign(context, { fillStyle: GREY, textAlign: align, textBaseline: "middle", font: "12px system-ui, sans-serif" });
  context.translate(x, y);
  if (upright) context.rotate(-Math.PI / 2);
  context.fillText(text, 0, 0);
  context.restore();
}

export function stroke(context, points, colour, width = 1) {
  context.beginPath();
  for (const point of points) context.lineTo(...point);
  Object.assign(context, { strokeStyle: colour, lineWidth: width }).stroke();
}

// Clears a canvas, and gives it the screen's resolution.
export function sharpContext(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas, context = canvas.getContext("2d");
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  context.scale(devicePixelRatio, devicePixelRatio);
  return { context, width, height };
}

export function mount(id, height, options, data) {
  const element = document.getElementById(id);
  const shared = { width: 200, height, cursor: { show: false }, legend: { live: false } };
  const plot = new uPlot({ ...shared, ...options }, data, element);
  new ResizeObserver(() => {
    if (element.clientWidth) plot.setSize({ width: element.clientWidth, height });
  }).observe(element);
  return plot;
}
