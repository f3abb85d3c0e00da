// Charts beside the list of their changes, for a stream and for a file alike.

import { Charts } from "./charts.js";
import { element, mount, say, setChildren } from "./dom.js";
import { explain } from "./explanation.js";
import { age, inWords, kindBadge, moment, whole } from "./format.js";
import { timeZone } from "./zone.js";

const MOST_LISTED = 300;

export class SeriesView {
  #parts;
  #charts;
  #live;
  #timeZone;
  #moment;
  #paused = false;
  #place = "";
  #units = {};
  #changes = [];
  #entries = new Map();
  // A change's `detected_index`; null until the reader picks one, and -1 if they closed it.
  #picked;

  /** A live view lists the newest change first, in the pages' zone. A file keeps its order and UTC. */
  constructor(parent, signal, { live, selected = null, moment, onSpan }) {
    const parts = (this.#parts = mount(parent, "series"));
    this.#live = live;
    this.#moment = moment;
    // Another change must not pass for what a link to a moment is about.
    this.#picked = selected ?? (moment === undefined ? null : -1);
    this.#timeZone = live ? timeZone : "UTC";
    this.#charts = new Charts(parts.charts, signal, {
      timeZone: this.#timeZone,
      moment,
      onPick: (change) => this.#pick(change.detected_index),
      onZoom: (zoomed) => (parts.reset.hidden = !zoomed),
    });
    parts.reset.onclick = () => this.#charts.zoom(null);
    parts.clip.onchange = () => this.#charts.clipSpikes(parts.clip.checked);
    parts.pause.hidden = parts.expected.hidden = parts.deploy.hidden = parts.span.hidden = !live;
    parts.span.onchange = () => onSpan(parts.span.value);
    parts.pause.onclick = () => {
      this.#paused = !this.#paused;
      parts.pause.textContent = this.#paused ? "Resume" : "Pause";
    };
  }

  /** Show which span was chosen. */
  set span(name) {
    this.#parts.span.value = name;
  }

  /** `points` is { offset, values, timestamps, channels, counter }; `changes` are oldest first. */
  show(points, changes, whenNone) {
    if (this.#paused) return;
    const parts = this.#parts;
    const first = this.#entries.size === 0;
    this.#changes = changes;
    this.#place = points.memory?.place;
    this.#charts.setPoints(points);
    this.#units = Object.fromEntries(this.#charts.units.map((unit, i) => [points.channels[i], unit]));
    if (this.#moment !== undefined) say(parts.moment, this.#aboutMoment());
    parts.noPoints.hidden = points.values.length > 0;
    say(parts.total, changes.length ? whole(changes.length) : "");
    const cut = changes.length > MOST_LISTED ? `Only the first ${MOST_LISTED} are listed.` : "";
    say(parts.noChanges, changes.length ? cut : whenNone);

    const listed = this.#live ? changes.toReversed() : changes.slice(0, MOST_LISTED);
    const entries = listed.map((change) => {
      const key = change.id ?? change;
      return [key, this.#entries.get(key) ?? this.#newEntry(change)];
    });
    this.#entries = new Map(entries);
    setChildren(parts.changes, [...this.#entries.values()]);
    this.#showSelection();
    if (first) this.#revealSelection();
  }

  #aboutMoment() {
    if (Number.isNaN(this.#moment)) return "The time in the link is not one like 2026-01-05T10:00:00Z.";
    const when = moment(1000 * this.#moment, this.#timeZone);
    return this.#charts.placeOf(this.#moment) === null ? `The link's time, ${when}, is outside the chart.` : `The dotted line is at ${when}.`;
  }

  #pick(detectedIndex) {
    this.#picked = detectedIndex;
    this.#showSelection();
    this.#revealSelection();
  }

  #revealSelection() {
    const list = this.#parts.changes;
    const open = list.querySelector("[open]");
    if (open && (open.offsetTop < list.scrollTop || open.offsetTop > list.scrollTop + list.clientHeight / 2)) {
      list.scrollTop = open.offsetTop;
    }
  }

  #showSelection() {
    const picked = this.#changes.find((change) => change.detected_index === this.#picked);
    // Another change must not pass for the one that an alert named.
    const unlisted = this.#live && this.#picked > 0 && !picked;
    const selected = picked ?? (unlisted || this.#picked === -1 ? null : this.#changes.at(this.#live ? -1 : 0));
    this.#parts.unlisted.hidden = !unlisted;
    for (const [key, entry] of this.#entries) entry.open = key === (selected?.id ?? selected);
    const open = this.#parts.changes.querySelector("[open]");
    if (open) {
      if (open.children.length === 1) open.append(this.#details(selected));
      const inChart = this.#charts.holds(selected);
      open.querySelector("button").hidden = !inChart;
      open.querySelector(".gone").hidden = inChart;
    }
    this.#charts.setChanges(this.#changes, selected);
  }

  #newEntry(change) {
    let when = element("span.muted", `point ${whole(change.index)}`);
    if (this.#live) when = age(change.detected_time);
    else if (change.time) when = element("time", moment(change.time, this.#timeZone));
    const summary = element("summary", element("div.line", kindBadge(change), when), element("div.summary", inWords(change, this.#place)));
    const entry = element("details", summary);
    summary.onclick = (event) => {
      event.preventDefault();
      this.#pick(entry.open ? -1 : change.detected_index);
    };
    return entry;
  }

  #details(change) {
    return element(
      "div.explanation",
      explain(change, this.#timeZone, this.#units),
      element("button", { onclick: () => this.#charts.zoomTo(change) }, "Zoom to this change"),
      element("p.muted.gone", "This change is older than the chart reaches."),
    );
  }
}
