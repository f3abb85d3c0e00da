// What the charts of a series have in common, on a stream's page and on an incident's.

import { colour } from "./marks.js";

/** uPlot's options for the data [x, values, lower edge of the band, upper edge]. */
export function seriesOptions() {
  const edge = { stroke: () => colour("band"), width: 1, points: { show: false } };
  const values = { stroke: () => colour("line"), width: 1.25, points: { show: false, filter: lonePoints, size: 4, fill: () => colour("line") } };
  return { legend: { show: false }, series: [{}, values, edge, edge], bands: [{ series: [3, 2], fill: () => colour("band") }] };
}

/** Keep plots as wide as their parent, and in the theme's colours, until the page is left. */
export function keepFitted(parent, signal, plots) {
  const fit = () => {
    for (const plot of plots()) plot.setSize({ width: plot.root.parentNode.clientWidth, height: plot.height });
  };
  const observer = new ResizeObserver(() => requestAnimationFrame(() => signal.aborted || fit()));
  observer.observe(parent);
  addEventListener("themechange", () => plots().forEach((plot) => plot.redraw(false, true)), { signal });
  signal.addEventListener("abort", () => {
    observer.disconnect();
    for (const plot of plots()) plot.destroy();
  });
}

/** What the detector watches in a counter. A fall is a reset, and has no rate. */
export function rates(values, seconds) {
  let last = null;
  return values.map((value, i) => {
    if (value === null) return null;
    const previous = last;
    last = i;
    if (previous === null || value < values[previous]) return null;
    const elapsed = seconds ? seconds[i] - seconds[previous] : 0;
    return (value - values[previous]) / (elapsed > 0 ? elapsed : i - previous);
  });
}

/** A value between two gaps has no line to show it. */
function lonePoints(plot) {
  const values = plot.data[1];
  return values.flatMap((value, i) => (value != null && values[i - 1] == null && values[i + 1] == null ? i : []));
}
