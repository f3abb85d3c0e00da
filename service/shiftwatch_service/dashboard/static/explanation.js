// Why a change was raised: its times, its size, its terms, and each channel's part.

import { element } from "./dom.js";
import { counted, inUnit, moment, number, percent, whole } from "./format.js";

const MOST_CHANNELS = 8;
const TERMS = {
  mean: "The level moved",
  size: "The spread changed",
  shape: "The distribution changed in other ways",
};

export function explain(change, timeZone, units) {
  const point = `point ${whole(change.index)}`;
  const rows = {
    Began: change.time ? `${moment(change.time, timeZone)}, ${point}` : point,
    Detected: `${counted(change.detected_index - change.index, "point")} later`,
    Effect: `${number(change.effect)} standard deviations`,
    Score: `${number(change.score)} × the threshold`,
    ...("novelty" in change && { Novelty: novelty(change) }),
  };
  return [
    element("dl", Object.entries(rows).flatMap(([name, text]) => [element("dt", name), element("dd", text)])),
    terms(change.terms),
    channels(change.channels, units),
  ];
}

function novelty({ novelty: distance, routine }) {
  if (routine) return "None: this series often does that";
  return distance ? `Outside its past range, by ${number(Number(distance.toPrecision(2)))} × that range` : "Within its past range";
}

function bar(share, kind) {
  const fill = element(`i.${kind}`);
  fill.style.width = `${100 * share}%`;
  return fill;
}

function terms(shares) {
  const names = Object.keys(TERMS);
  const label = (name) => element("li", { title: TERMS[name] }, element(`i.${name}`), `${name} ${percent(shares[name])}`);
  return element(
    "div",
    element("h3", "What moved"),
    element("div.meter", names.map((name) => bar(shares[name], name))),
    element("ul.key", names.map(label)),
  );
}

function channels(all, units) {
  const several = all.length > 1;
  const headings = ["Channel", several && "Share", "Before", "After"].filter(Boolean);
  const rows = all.slice(0, MOST_CHANNELS).map(({ name, share, before, after }) => {
    const step = Math.max(Math.abs(after.median - before.median), before.spread);
    const level = ({ median, spread }) =>
      element("td", inUnit(median, units[name], step), " ", element("span.muted", `±${inUnit(Number(spread.toPrecision(2)), units[name])}`));
    return element(
      "tr",
      element("th", { scope: "row" }, name),
      several && element("td", percent(share), element("div.meter", bar(share, "mean"))),
      level(before),
      level(after),
    );
  });
  const rest = all.length > MOST_CHANNELS ? `, for the top ${MOST_CHANNELS} of ${all.length} channels` : "";
  return element(
    "table",
    element("caption.muted", `Median ± spread${rest}`),
    element("thead", element("tr", headings.map((heading) => element("th", { scope: "col" }, heading)))),
    element("tbody", rows),
  );
}
