// A series as a small line, with its latest value.

import { element } from "./dom.js";
import { inUnit } from "./format.js";
import { afterGaps, rates, rateUnit, silenceEnd, spreadsOut } from "./plots.js";

const SVG = "http://www.w3.org/2000/svg";

function shape(tag, attributes) {
  const node = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

/**
 * The part from the Unix time `changed` on is drawn in the colour of changes. `range` fixes the
 * scale, `text` replaces the latest value, and `deploys` have a Unix `time` each. A series that
 * has `stopped` ends before the right edge.
 */
export function sparkline({ times, values: sent, counter, unit, range, text, stopped, deploys = [] }, changed = Infinity) {
  const values = counter ? rates(sent, times) : sent;
  const known = values.filter((value) => value !== null);
  if (!known.length) return element("div.sparkline");
  const [low, high] = range ?? [Math.min(...known), Math.max(...known)];
  const x = spreadsOut(times) ? times : [...times.keys()];
  const span = (stopped ? silenceEnd(x) : x.at(-1)) - x[0] || 1;
  const across = (each) => ((100 * (each - x[0])) / span).toFixed(2);
  const place = (i) => `${across(x[i])},${(high > low ? (100 * (high - values[i])) / (high - low) : 50).toFixed(1)}`;
  const cut = times.findIndex((time) => time >= changed - 0.001);
  const drawing = shape("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true });
  for (const run of unbrokenRuns(x, values)) {
    const isAfter = (i) => cut > 0 && i >= cut;
    const parts = { before: run.filter((i) => !isAfter(i)), after: isAfter(run.at(-1)) ? run.filter((i) => isAfter(i + 1)) : [] };
    for (const [name, part] of Object.entries(parts).filter(([, part]) => part.length)) {
      // With its first point twice and round ends, a lone point is a dot.
      drawing.append(shape("polyline", { class: name, points: [part[0], ...part].map(place).join(" "), "stroke-linecap": "round" }));
    }
  }
  for (const { time } of deploys.filter(({ time }) => time > x[0] && time <= x.at(-1))) {
    drawing.prepend(shape("line", { class: "deploy", x1: across(time), x2: across(time), y1: 0, y2: 100 }));
  }
  const latest = stopped ? "stopped" : inUnit(known.at(-1), counter ? rateUnit(unit, times) : unit);
  return element("div.sparkline", drawing, element("span", text ?? latest));
}

/** The positions of the points, parted at each gap and missing value. */
function unbrokenRuns(x, values) {
  const [breaks, runs] = [afterGaps(x), []];
  values.forEach((value, i) => {
    if (value === null) return;
    if (values[i - 1] == null || breaks.has(i)) runs.push([]);
    runs.at(-1).push(i);
  });
  return runs;
}
