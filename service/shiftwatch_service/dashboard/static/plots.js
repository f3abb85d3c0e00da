// What the charts and sparklines of a series have in common.

import { colour, drawSilences } from "./marks.js";

// A step in time is a gap unless a few of the steps around it are at least a fifth as long.
// So points may come in bursts, and a chart may have coarse points beside fine ones.
const [GAP_STEPS, NEIGHBOURS, FEW] = [5, 16, 3];
// The silence since a series stopped is drawn for at most this share of the series' own length.
const SILENCE_SHARE = 0.25;
// As in the detector's intake.py.
const [REPEAT_WEIGHT, CLOCKLESS_REPEATS, MOST_REPEATS] = [3, 10, 1000];
const PER_POINT = { scales: [[1, ""]], suffix: "/point" };

/** uPlot's options for the data [x, values, lower edge of the band, upper edge]. */
export function seriesOptions() {
  const gaps = (plot, _series, _first, _last, missing) => [...missing, ...gapPixels(plot, plot.data[0])].sort(([a], [b]) => a - b);
  // The edges are thick, so that a band shows beside the line however narrow it is.
  const edge = { stroke: () => colour("band"), width: 5, gaps, points: { show: false } };
  const values = { stroke: () => colour("line"), width: 1.25, gaps, points: { show: false, filter: lonePoints, size: 4, fill: () => colour("line") } };
  const drawAxes = (plot) => drawSilences(plot, gapPixels(plot, [...plot.data[0], Math.max(plot.scales.x.max, plot.data[0].at(-1))]));
  return { legend: { show: false }, series: [{}, values, edge, edge], bands: [{ series: [3, 2], fill: () => colour("band") }], plugins: [{ hooks: { drawAxes } }] };
}

/** The positions of the points that come after a gap in time. */
export function afterGaps(times) {
  const ends = times.flatMap((time, i) => (time > times[i - 1] ? i : []));
  const steps = ends.map((i) => times[i] - times[i - 1]);
  const shortest = steps.reduce((a, b) => Math.min(a, b), Infinity);
  const isGap = (_, k) => {
    if (steps[k] <= GAP_STEPS * shortest) return false;
    const around = steps.slice(Math.max(k - NEIGHBOURS, 0), k + NEIGHBOURS + 1);
    // The step is among them itself.
    return around.filter((step) => GAP_STEPS * step >= steps[k]).length <= Math.min(FEW, around.length / 4);
  };
  return new Set(ends.filter(isGap));
}

/** Where the axis of a series that has stopped ends, so that its silence shows. */
export function silenceEnd(times) {
  const last = times.at(-1);
  return Math.max(Math.min(Date.now() / 1000, last + SILENCE_SHARE * (last - times[0])), last);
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

/** To the microsecond, which `Date` drops. Points that the service stamps may be that close. */
export const unixSeconds = (time) => Math.floor(Date.parse(time) / 1000) + Number(/\.\d{1,6}/.exec(time)?.[0] ?? 0);

/** Points sent in one batch without timestamps share a time, and are drawn by index instead. */
export function spreadsOut(seconds) {
  const advances = seconds.filter((time, i) => time > seconds[i - 1]).length;
  return seconds.length > 1 && advances >= 0.9 * (seconds.length - 1);
}

/** Whether a counter's rate is for a second. It is for a point if the times keep repeating, or there are none. */
export function hasClock(seconds) {
  let [repeats, isClockless] = [0, !seconds];
  seconds?.forEach((time, i) => {
    repeats = Math.min(Math.max(repeats + (time === seconds[i - 1] ? REPEAT_WEIGHT : -1), 0), MOST_REPEATS);
    isClockless = repeats >= (isClockless ? 1 : CLOCKLESS_REPEATS);
  });
  return !isClockless;
}

/** The service's unit for a counter is that of a rate by the second. */
export const rateUnit = (unit, seconds) => (hasClock(seconds) ? unit : PER_POINT);

/** What the detector watches in a counter. A fall is a reset, and has no rate. */
export function rates(values, seconds) {
  const clock = hasClock(seconds) ? seconds : [...values.keys()];
  let last = null;
  return values.map((value, i) => {
    if (value === null) return null;
    const [growth, elapsed] = last === null ? [-1, 0] : [value - values[last], clock[i] - clock[last]];
    // Growth in no time counts towards the next rate.
    if (elapsed !== 0 || growth < 0) last = i;
    return growth >= 0 && elapsed > 0 ? growth / elapsed : null;
  });
}

function gapPixels(plot, x) {
  return [...afterGaps(x)].map((i) => [x[i - 1], x[i]].map((each) => Math.round(plot.valToPos(each, "x", true))));
}

/** A value between two gaps has no line to show it. */
function lonePoints({ data: [x, values] }) {
  const breaks = afterGaps(x);
  const isJoined = (i) => values[i - 1] != null && values[i] != null && !breaks.has(i);
  return values.flatMap((value, i) => (value != null && !isJoined(i) && !isJoined(i + 1) ? i : []));
}
