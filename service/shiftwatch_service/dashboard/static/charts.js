// One uPlot chart for each channel, sharing a cursor and a zoom.

import { axes, bulkRange, paddedRange, wholeRange } from "./axes.js";
import { element } from "./dom.js";
import { moment, number, whole } from "./format.js";
import { colour, drawLevels, drawMarks } from "./marks.js";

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
  #timed = false;
  #range = null;
  #clipped = false;
  #marks = [];

  constructor(parent, signal, options) {
    this.#parent = parent;
    this.#options = options;
    const observer = new ResizeObserver(() =>
      requestAnimationFrame(() => {
        for (const plot of this.#plots) plot.setSize({ width: parent.clientWidth, height: plot.height });
      }),
    );
    observer.observe(parent);
    addEventListener("themechange", () => this.#redraw(), { signal });
    signal.addEventListener("abort", () => {
      observer.disconnect();
      this.#clear();
    });
  }

  setPoints(points) {
    if (points === this.#points) return;
    this.#points = points;
    const seconds = points.timestamps?.map((time) => Date.parse(time) / 1000);
    this.#timed = seconds !== undefined && spreadsOut(seconds);
    this.#x = this.#timed ? ascending(seconds) : points.values.map((_, i) => points.offset + i);
    const layout = JSON.stringify([points.channels, points.counter, this.#timed, this.#x.length > 0]);
    if (layout !== this.#layout) {
      this.#layout = layout;
      this.#clear();
      if (this.#x.length) this.#plots = points.channels.map((_, channel) => this.#newPlot(channel));
    }
    if (this.#range && (this.#range[1] <= this.#x[0] || this.#range[0] >= this.#x.at(-1))) this.zoom(null);
    this.#plots.forEach((plot, channel) => {
      const values = points.values.map((row) => (Array.isArray(row) ? row[channel] : row));
      plot.setData([this.#x, points.counter ? rates(values, seconds) : values]);
    });
  }

  setChanges(changes, selected) {
    this.#marks = changes
      .filter((change) => this.holds(change))
      .map((change) => ({
        change,
        began: this.#at(change.index),
        detected: this.#at(change.detected_index),
        selected: change === selected,
      }));
    this.#redraw();
  }

  /** Whether the change began among the points on the chart. */
  holds(change) {
    return change.index >= this.#points.offset && change.index < this.#points.offset + this.#x.length;
  }

  zoomTo({ index, detected_index: detected }) {
    const margin = Math.max(60, 2 * (detected - index));
    this.zoom([this.#at(index - margin), this.#at(detected + margin)]);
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

  #at(index) {
    return this.#x[Math.min(Math.max(index - this.#points.offset, 0), this.#x.length - 1)];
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
    const { channels, counter, timestamps } = this.#points;
    const { timeZone } = this.#options;
    const name = channels[channel];
    const title = counter ? `${name}, per ${timestamps ? "second" : "point"}` : name;
    const readout = element("span.muted");
    const canvas = element("div", { role: "img", ariaLabel: `Chart of ${title}` });
    this.#parent.append(element("figure", element("figcaption", element("strong", title), readout), canvas));
    const options = {
      width: this.#parent.clientWidth,
      height: Math.min(HEIGHTS[channels.length - 1] ?? HEIGHTS.at(-1), 0.7 * this.#parent.clientWidth),
      padding: [8, 18, 0, 0],
      legend: { show: false },
      tzDate: (seconds) => (timeZone ? uPlot.tzDate(new Date(seconds * 1000), timeZone) : new Date(seconds * 1000)),
      cursor: { y: false, sync: { key: "charts" }, drag: { setScale: false }, bind: { dblclick: () => () => this.zoom(null) } },
      scales: {
        x: { time: this.#timed, range: () => this.#range ?? wholeRange(this.#x) },
        y: { range: (plot, low, high) => (this.#clipped ? bulkRange(plot) : paddedRange(low, high)) },
      },
      axes: axes(this.#timed, timeZone),
      series: [{}, { stroke: () => colour("line"), width: 1, points: { show: false, filter: lonePoints, size: 4, fill: () => colour("line") } }],
      hooks: {
        drawAxes: [(plot) => drawMarks(plot, this.#marks)],
        draw: [(plot) => drawLevels(plot, this.#marks, name), (plot) => this.#readOut(plot, readout)],
        setCursor: [(plot) => this.#readOut(plot, readout)],
        setSelect: [(plot) => this.#zoomToSelection(plot)],
      },
    };
    const plot = new uPlot(options, [[], []], canvas);
    plot.over.addEventListener("click", (event) => this.#pickNear(plot, event.offsetX));
    return plot;
  }

  #readOut(plot, readout) {
    const position = plot.cursor.idx ?? plot.data[1].length - 1;
    const value = plot.data[1][position];
    const time = this.#points.timestamps?.[position];
    const place = this.#timed && time ? moment(time, this.#options.timeZone) : `point ${whole(this.#points.offset + position)}`;
    const text = value == null ? "missing" : number(value, (plot.scales.y.max - plot.scales.y.min) / 30);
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

/** Points sent in one batch without timestamps share a time, and are drawn by index instead. */
function spreadsOut(seconds) {
  const advances = seconds.filter((time, i) => time > seconds[i - 1]).length;
  return seconds.length > 1 && advances >= 0.9 * (seconds.length - 1);
}

function ascending(seconds) {
  let latest = -Infinity;
  return seconds.map((time) => (latest = Math.max(latest, time)));
}

/** What the detector watches in a counter. A fall is a reset, and has no rate. */
function rates(values, seconds) {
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
