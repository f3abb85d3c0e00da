// Numbers, times, and the small badges that every page shares.

import { element } from "./dom.js";
import { inZone, timeZone } from "./zone.js";

// The summaries come in English, so the numbers beside them do too.
const LOCALE = "en-US";
const AGES = [["d", 86_400], ["h", 3600], ["min", 60], ["s", 1]];

export const whole = (value) => value.toLocaleString(LOCALE, { maximumFractionDigits: 0 });
export const counted = (value, noun, plural = `${noun}s`) => `${whole(value)} ${value === 1 ? noun : plural}`;
export const percent = (share) => `${Math.round(100 * share)}%`;

/** Three digits, or as many as it takes to show a difference of `step`. */
export function number(value, step = value, notation = "standard") {
  const size = Math.abs(value);
  const needed = size && step ? Math.ceil(Math.log10(size / Math.abs(step))) + 2 : 3;
  return (value + 0).toLocaleString(LOCALE, {
    maximumSignificantDigits: Math.min(Math.max(needed, 3), 15),
    notation: size && (size < 1e-4 || size >= 1e15) ? "scientific" : notation,
  });
}

/** "23.2 GB". A unit is the service's sizes and symbols, of which `largest` chooses one. */
export function inUnit(value, unit, step = value, largest = value) {
  const hasSymbol = unit && !/^( [mbt]r?illion)?$/.test(unit.scales.at(-1)[1]);
  if (!hasSymbol) return number(value, step, Math.abs(largest) >= 1e5 ? "compact" : "standard") + (value && unit ? unit.suffix : "");
  const [size, symbol] = unit.scales.findLast(([size]) => size <= Math.abs(largest) * 1.001) ?? unit.scales[0];
  return value ? number(value / size, step / size) + symbol + unit.suffix : "0";
}

export function duration(seconds) {
  const [unit, length] = AGES.find(([, length]) => seconds >= 2 * length) ?? AGES.at(-1);
  return `${Math.max(Math.round(seconds / length), 1)} ${unit}`;
}

/** "Open for 5 min", or how an incident ended. */
export function ending({ start_time: start, end_time: end, resolution, resolved_by: by }) {
  const lasted = duration(((end ? Date.parse(end) : Date.now()) - Date.parse(start)) / 1000);
  const endings = { returned: "Back to normal after", settled: "The new level held for", no_data: "Its series stopped after", manual: `Resolved by ${by || "hand"} after` };
  return `${endings[resolution] ?? "Open for"} ${lasted}`;
}

/** With the name of its zone. */
export function moment(time, zone = timeZone) {
  const clock = { hour: "2-digit", minute: "2-digit", second: "2-digit", timeZoneName: "short" };
  return new Date(time).toLocaleString("en-GB", { day: "numeric", month: "short", year: "numeric", ...clock, timeZone: zone });
}

export const titleOf = ({ summary, opened_time: opened }) => inZone(summary, opened);

function ageText(time) {
  const seconds = (Date.now() - Date.parse(time)) / 1000;
  if (seconds < -60 || seconds > 30 * 86_400) {
    return new Date(time).toLocaleDateString("en-GB", { dateStyle: "medium", timeZone });
  }
  return seconds < 5 ? "just now" : `${duration(seconds)} ago`;
}

export const age = (time) => element("time.age", { dateTime: time, title: moment(time) }, ageText(time));

export function refreshAges() {
  for (const node of document.querySelectorAll("time.age")) {
    const text = ageText(node.dateTime);
    if (node.textContent !== text) node.textContent = text;
  }
}

export function kindBadge({ kind, direction }) {
  const arrow = element("span", { role: "img", ariaLabel: direction }, direction === "up" ? "↑" : "↓");
  return element(`span.kind.${direction}`, kind, " ", arrow);
}

/** Its severity, after whatever keeps it from calling for attention. */
export function severity({ severity: value, status, muted, dismissed_by: dismissed, acknowledged }) {
  const title = "Its evidence, over what an incident needs";
  const taken = acknowledged && status === "open" && `acknowledged${acknowledged.by && ` by ${acknowledged.by}`}`;
  const state = (muted && "muted") || (dismissed && "not paged") || taken;
  return element(`span.severity.${muted || dismissed ? "silent" : taken ? "taken" : status}`, { title }, `${state ? `${state}, ` : ""}severity ${number(Number(value.toPrecision(2)))}`);
}

/** An event as the lists show it. A scraped series' id ends in a hash, and its description names it. */
export function changeLine(event) {
  const name = !("__name__" in event.labels) && element("span.name", event.stream);
  return [element("div.line", kindBadge(event), name, age(event.detected_time)), element("div.summary", inWords(event))];
}

/** An event with its unit. A plain stream's id is shown beside it, and so is left out, as is a `place`. */
export function inWords({ description: whole, labels, stream, summary, channels }, place = "") {
  const description = whole?.startsWith(`${place}: `) ? whole.slice(place.length + 2) : whole;
  // Events of format 1, and those of a file, have only a summary.
  if (!description) return summary;
  if ("__name__" in labels) return description;
  const channel = channels[0].name;
  return description.replace(description.includes(`${stream} ${channel}`) ? `${stream} ${channel}` : stream, () => channel);
}

export function statusBadge({ status, stale }) {
  const badge = element("span.status", stale ? "stale" : status);
  badge.dataset.status = badge.textContent;
  return badge;
}

export function labelChips(labels, most = Infinity) {
  const pairs = Object.entries(labels).filter(([name]) => name !== "__name__");
  const chips = pairs.slice(0, most).map((pair) => element("span.chip", { title: pair.join("=") }, pair.join("=")));
  return pairs.length > most ? [...chips, element("span.chip", `+${pairs.length - most}`)] : chips;
}

/** A long id wraps between its words. */
export const wrappable = (id) => id.split(/(?<=[_.:])/).flatMap((word) => [word, element("wbr")]);

/** An excursion is no event, so a stream's page can only show its time. */
export function streamAddress(id, change) {
  if (change?.excursion) return momentAddress(id, change.time);
  return `#/streams/${encodeURIComponent(id)}${change ? `?change=${change.detected_index}` : ""}`;
}

export const momentAddress = (id, time) => `#/streams/${encodeURIComponent(id)}?time=${encodeURIComponent(time)}`;
export const whyAddress = (id, time) => `#/why/${encodeURIComponent(id)}?time=${encodeURIComponent(time)}`;

/** A link to a change on its stream's page or, if the stream is gone, the same words without one. */
export function streamLink({ stream, is_deleted: isDeleted }, change, ...children) {
  if (isDeleted) return element("div.deleted", ...children, element("div.muted", "Its stream has been deleted."));
  return element("a", { href: streamAddress(stream, change) }, ...children);
}

/** Its version, which leads to its link if it has one, and its age. */
export function deployLine({ version, time, link }) {
  return [link ? element("a", { href: link, rel: "noreferrer" }, version) : element("strong", version), " ", age(time)];
}

export const serviceAddress = ({ id }) => `#/services/${id}`;
export const incidentAddress = ({ id }) => `#/incidents/${id}`;
