// What all charts share.

export const BLUE = "#5ab0f5", ORANGE = "#f5a142", GREEN = "#4cc38a", RED = "#ff6b6b", GREY = "#9aa7b6";
export const COLOURS = [BLUE, ORANGE, GREEN, "#d98bd0"];
export const AXIS = { stroke: GREY, grid: { stroke: "#2a3340", width: 1 }, ticks: { show: false } };

// Red, green and blue for a share from 0 to 1, from dark to bright.
export function heat(share) {
  const level = Math.min(Math.max(share, 0), 1);
  return [255 * (2 * level - 0.7), 255 * level ** 1.2, 60 + 480 * level * (1 - level)];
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
