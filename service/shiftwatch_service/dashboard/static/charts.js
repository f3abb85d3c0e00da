// One uPlot chart for each channel, sharing a cursor and a zoom.

import { axes, bulkRange, paddedRange, wholeRange } from "./axes.js";
import { element } from "./dom.js";
import { movingBand } from "./expected.js";
import { inUnit, moment, whole } from "./format.js";
import { drawDeploys, drawLevels, drawMarks, drawMoment } from "./marks.js";
import { hasClock, keepFitted, rates, rateUnit, seriesOptions, silenceEnd, spreadsOut, unixSeconds } from "./plots.js";
import { selectByTouch } from "./touch.js";

const PICK_PIXELS = 24;
// By the number of channels.
const HEIGHTS = [380, 250, 170, 126];

export class Charts {
  #parent;
  #options;
  #plots = [];
  #layout = "";
  #points = null;
  #x = [];
  // How many of the chart's points are means from the long memory, which come before the stream's own.
  #remembered = 0;
  #seconds;
  #timed = false;
  #range = null;
  #clipped = false;
  #marks = [];

  constructor(parent, signal, options) {
    this.#parent = parent;
    this.#options = options;
    keepFitted(parent, signal, () => this.#plots);
  }

  /** A stream's points also say if it has `stopped`, and have its `memory`, of which the last `span` seconds are drawn. */
  setPoints(points) {
    if (points === this.#points) return;
    if (points.span !== this.#points?.span) this.zoom(null);
    this.#points = points;
    const seconds = (this.#seconds = points.timestamps?.map(unixSeconds));
    this.#timed = seconds !== undefined && spreadsOut(seconds);
    const own = this.#timed ? ascending(seconds) : points.values.map((_, i) => points.offset + i);
    const memories = (this.#timed && points.memory?.channels) || [];
    const isShown = (time) => time < own[0] && time >= own.at(-1) - points.span;
    const earlier = [...new Set(memories.flatMap(({ times }) => times.filter(isShown)))].sort((a, b) => a - b);
    this.#remembered = earlier.length;
    this.#x = [...earlier, ...own];

    const layout = JSON.stringify([points.channels, points.counter, this.units, this.#timed, this.#x.length > 0]);
    if (layout !== this.#layout) {
      this.#layout = layout;
      this.#clear();
      if (this.#x.length) this.#plots = points.channels.map((_, channel) => this.#newPlot(channel));
    }
    if (this.#range && (this.#range[1] <= this.#x[0] || this.#range[0] >= this.#x.at(-1))) this.zoom(null);
    this.#plots.forEach((plot, channel) => {
      const sent = points.values.map((row) => (Array.isArray(row) ? row[channel] : row));
      const [values, memory] = [points.counter ? rates(sent, seconds) : sent, memories[channel]];
      const all = [...meansAt(earlier, memory), ...values];
      plot.setData([this.#x, all, ...(points.memory ? movingBand(this.#x, all, memory?.pattern, earlier.length) : [[], []])]);
    });
  }

  /** Each channel's, of the values as they are drawn. */
  get units() {
    const { channels, counter, memory } = this.#points;
    return channels.map((_, i) => (counter ? rateUnit(memory?.units[i], this.#seconds) : memory?.units[i]));
  }

  /** Where a Unix time is on the chart, or null if it is not. */
  placeOf(time) {
    if (this.#timed) return this.#spans(time) ? time : null;
    const position = this.#seconds?.findIndex((each) => each >= time) ?? -1;
    return position >= 0 && time >= this.#seconds[0] ? this.#x[position] : null;
  }

  setChanges(changes, selected) {
    this.#marks = changes
      .filter((change) => this.holds(change))
      .map((change) => ({ change, ...this.#place(change), selected: change === selected }));
    this.#redraw();
  }

  /** Whether the change began among the points on the chart. */
  holds(change) {
    return this.#spans(this.#place(change).began);
  }

  zoomTo(change) {
    const [first, last] = Object.values(this.#place(change)).map((x) => this.#x.findLastIndex((each) => each <= x));
    const margin = Math.max(60, 2 * (last - first));
    this.zoom([this.#x[first - margin] ?? this.#wholeRange()[0], this.#x[Math.min(last + margin, this.#x.length - 1)]]);
    this.#parent.scrollIntoView({ block: "nearest" });
  }

  zoom(range) {
    this.#range = range;
    this.#options.onZoom(range !== null);
    for (const plot of this.#plots) plot.setData(plot.data);
  }

  /** One spike can flatten all the rest, so the scale may leave spikes off the chart. */
  clipSpikes(clipped) {
    this.#clipped = clipped;
    this.zoom(this.#range);
  }

  /** By time where there is one, since a backfill gives a stream's points new indices. */
  #place({ index, time, detected_index: last, detected_time: lastTime }) {
    return this.#timed ? { began: unixSeconds(time), detected: unixSeconds(lastTime) } : { began: index, detected: last };
  }

  #spans(x) {
    const [first, last] = this.#wholeRange();
    return x >= first && x <= last;
  }

  #wholeRange() {
    const [first, last] = wholeRange(this.#x);
    // A mean is drawn at the middle of the stretch that it covers.
    const lead = this.#remembered > 1 ? (this.#x[1] - first) / 2 : 0;
    return [first - lead, this.#points.stopped ? silenceEnd([first, last]) : last];
  }

  #drawMoment(plot) {
    const x = this.placeOf(this.#options.moment);
    if (x !== null) drawMoment(plot, x);
  }

  #redraw() {
    for (const plot of this.#plots) plot.redraw(false, true);
  }

  #clear() {
    for (const plot of this.#plots.splice(0)) plot.destroy();
    this.#parent.replaceChildren();
    this.zoom(null);
  }

  #newPlot(channel) {
    const { channels, counter } = this.#points;
    const { timeZone } = this.#options;
    const [name, unit] = [channels[channel], this.units[channel]];
    const title = counter ? `${name}, per ${hasClock(this.#seconds) ? "second" : "point"}` : name;
    const readout = element("span.muted");
    const canvas = element("div", { role: "img", ariaLabel: `Chart of ${title}` });
    this.#parent.append(element("figure", element("figcaption", element("strong", title), readout), canvas));
    const options = {
      ...seriesOptions(),
      width: this.#parent.clientWidth,
      height: Math.min(HEIGHTS[channels.length - 1] ?? HEIGHTS.at(-1), 0.7 * this.#parent.clientWidth),
      padding: [8, 18, 0, 0],
      tzDate: (seconds) => (timeZone ? uPlot.tzDate(new Date(seconds * 1000), timeZone) : new Date(seconds * 1000)),
      cursor: { y: false, points: { show: false }, sync: { key: "charts" }, drag: { setScale: false }, bind: { dblclick: () => () => this.zoom(null) } },
      scales: {
        x: { time: this.#timed, range: () => this.#range ?? this.#wholeRange() },
        y: { range: (plot, low, high) => (this.#clipped ? bulkRange(plot) : paddedRange(low, high)) },
      },
      axes: axes(this.#timed, timeZone, unit),
      hooks: {
        drawAxes: [
          (plot) => drawMarks(plot, this.#marks),
          (plot) => this.#drawMoment(plot),
          (plot) => this.#timed && drawDeploys(plot, this.#points.memory?.deploys),
        ],
        draw: [(plot) => drawLevels(plot, this.#marks, name), (plot) => this.#readOut(plot, readout, unit)],
        setCursor: [(plot) => this.#readOut(plot, readout, unit)],
        setSelect: [(plot) => this.#zoomToSelection(plot)],
        ready: [selectByTouch],
      },
    };
    const plot = new uPlot(options, [[], [], [], []], canvas);
    plot.over.addEventListener("click", (event) => this.#pickNear(plot, event.offsetX));
    return plot;
  }

  #readOut(plot, readout, unit) {
    const position = plot.cursor.idx ?? plot.data[1].length - 1;
    const value = plot.data[1][position];
    const x = this.#x[position] ?? 0;
    const when = this.#timed ? moment(1000 * x, this.#options.timeZone) : `point ${whole(x)}`;
    const place = position < this.#remembered ? `mean around ${when}` : when;
    const text = value == null ? "missing" : inUnit(value, unit, (plot.scales.y.max - plot.scales.y.min) / 30);
    readout.textContent = plot.cursor.idx == null ? text : `${place} · ${text}`;
  }

  #zoomToSelection(plot) {
    const { left, width } = plot.select;
    if (width > 4) this.zoom([plot.posToVal(left, "x"), plot.posToVal(left + width, "x")]);
    for (const each of this.#plots) each.setSelect({ width: 0, height: 0 }, false);
  }

  #pickNear(plot, left) {
    const distance = (mark) => Math.abs(plot.valToPos(mark.began, "x") - left);
    const [nearest] = this.#marks.toSorted((a, b) => distance(a) - distance(b));
    if (nearest && distance(nearest) < PICK_PIXELS) this.#options.onPick(nearest.change);
  }
}

function ascending(seconds) {
  let latest = -Infinity;
  return seconds.map((time) => (latest = Math.max(latest, time)));
}

/** Channels may be remembered at different times. A time that one lacks gets no value and no gap. */
function meansAt(times, memory) {
  const means = new Map(memory?.times.map((time, i) => [time, memory.means[i]]));
  return times.map((time) => means.get(time));
}
