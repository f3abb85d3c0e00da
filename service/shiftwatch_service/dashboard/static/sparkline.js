// A series as a small line, with its latest value.

import { element } from "./dom.js";
import { inUnit } from "./format.js";
import { rates } from "./plots.js";

const SVG = "http://www.w3.org/2000/svg";

function shape(tag, attributes) {
  const node = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

/**
 * The part from the Unix time `changed` on is drawn in the colour of changes. `range` fixes the
 * scale, `text` replaces the latest value, and `deploys` have a Unix `time` each.
 */
export function sparkline({ times, values: sent, counter, unit, range, text, deploys = [] }, changed = Infinity) {
  const values = counter ? rates(sent, times) : sent;
  const known = values.flatMap((value, i) => (value === null ? [] : [{ value, i }]));
  if (!known.length) return element("div.sparkline");
  const [low, high] = range ?? [Math.min, Math.max].map((extreme) => extreme(...known.map(({ value }) => value)));
  const span = times.at(-1) - times[0];
  const across = (i) => (span > 0 ? (times[i] - times[0]) / span : i / Math.max(values.length - 1, 1));
  const place = ({ value, i }) => `${(100 * across(i)).toFixed(2)},${(high > low ? (100 * (high - value)) / (high - low) : 50).toFixed(1)}`;
  const cut = known.findIndex(({ i }) => times[i] >= changed - 0.001);
  const parts = cut > 0 ? { before: known.slice(0, cut), after: known.slice(cut - 1) } : { before: known };
  const drawing = shape("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true });
  drawing.append(...Object.entries(parts).map(([name, part]) => shape("polyline", { class: name, points: part.map(place).join(" ") })));
  for (const { time } of deploys.filter(({ time }) => time > times[0] && time <= times.at(-1))) {
    const x = ((100 * (time - times[0])) / span).toFixed(2);
    drawing.prepend(shape("line", { class: "deploy", x1: x, x2: x, y1: 0, y2: 100 }));
  }
  return element("div.sparkline", drawing, element("span", text ?? inUnit(known.at(-1).value, unit)));
}
