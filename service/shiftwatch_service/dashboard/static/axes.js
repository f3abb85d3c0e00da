// The ranges and labels of a chart's axes.

import { inUnit, whole } from "./format.js";
import { colour } from "./marks.js";

const FONT = `11px ${getComputedStyle(document.body).fontFamily}`;
const Y_AXIS_PIXELS = 58;
const NARROW_PIXELS = 500;
const DAY = 86_400;
// The share of the points, at either end of the range, that count as spikes.
const SPIKES = 0.01;

/** uPlot's options for the two axes. */
export function axes(timed, timeZone, unit) {
  const axis = { stroke: () => colour("muted"), font: FONT, ticks: { show: false } };
  const x = {
    grid: { show: false },
    size: 26,
    space: (plot) => (plot.width < NARROW_PIXELS ? 52 : 90),
    values: (plot, ticks, _axis, _space, step) =>
      timed ? timeLabels(ticks, step, timeZone) : ticks.map((tick) => (tick % 1 ? "" : whole(tick))),
  };
  const y = {
    grid: { stroke: () => colour("grid"), width: 1 },
    size: (plot, labels) => axisWidth(labels),
    space: (plot) => Math.max(18, plot.height / 12),
    values: (plot, ticks, _axis, _space, step) => ticks.map((tick) => inUnit(tick, unit, step, Math.max(...ticks.map(Math.abs)))),
  };
  return [{ ...axis, ...x }, { ...axis, ...y }];
}

/** The range of the points in view, without their spikes. */
export function bulkRange(plot) {
  const [first, last] = plot.series[0].idxs;
  const sorted = Float64Array.from(plot.data[1].slice(first, last + 1).filter((value) => value != null)).sort();
  const spikes = Math.floor(SPIKES * sorted.length);
  return paddedRange(sorted.at(spikes) ?? null, sorted.at(-1 - spikes));
}

export function wholeRange(x) {
  return x.length > 1 ? [x[0], x.at(-1)] : [x[0] - 1, x[0] + 1];
}

export function paddedRange(low, high) {
  if (low === null) return [0, 1];
  const margin = 0.08 * (high - low) || 0.1 * Math.abs(high) || 1;
  return [low >= 0 ? Math.max(low - margin, -margin / 4) : low - margin, high + margin];
}

function axisWidth(labels) {
  return Math.max(Y_AXIS_PIXELS, ...(labels ?? []).map((label) => 16 + 6.5 * label.length));
}

function timeLabels(ticks, step, timeZone) {
  const clock = { hour: "2-digit", minute: "2-digit", second: step < 60 ? "2-digit" : undefined };
  if (step < 1) clock.fractionalSecondDigits = 3;
  const date = step < 28 * DAY ? { day: "numeric", month: "short" } : { month: "short", year: "numeric" };
  return ticks.map((tick) => {
    const text = (style) => new Date(tick * 1000).toLocaleString("en-GB", { ...style, timeZone });
    return step >= DAY || /^00:00(:00)?$/.test(text(clock)) ? text(date) : text(clock);
  });
}
