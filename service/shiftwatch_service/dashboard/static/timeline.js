// Bars of the rises and falls in a time range, over the spans of its incidents.

import { axes } from "./axes.js";
import { whole } from "./format.js";
import { colour } from "./marks.js";
import { keepFitted } from "./plots.js";
import { selectByTouch } from "./touch.js";
import { timeZone } from "./zone.js";

const HEIGHT = 130;
const LEAST_SPAN_PIXELS = 4;

export class Timeline {
  #plot;
  #range = [0, 1];
  #incidents = [];

  /** `onSelect` gets the two ends of a stretch that was dragged over, in RFC 3339. */
  constructor(parent, signal, onSelect) {
    const bars = (name) => ({ paths: uPlot.paths.bars({ size: [0.8], align: 0 }), fill: () => colour(name), width: 0, points: { show: false } });
    const [x, y] = axes(true, timeZone);
    const select = (plot) => {
      const { left, width } = plot.select;
      plot.setSelect({ width: 0, height: 0 }, false);
      if (width > 4) onSelect(...[left, left + width].map((at) => new Date(1000 * Math.round(plot.posToVal(at, "x"))).toISOString()));
    };
    const options = {
      width: parent.clientWidth,
      height: HEIGHT,
      padding: [10, 18, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { setScale: false } },
      scales: { x: { range: () => this.#range }, y: { range: (plot, low, high) => [Math.min(low, -1), Math.max(high, 1)] } },
      axes: [x, { ...y, space: 26, values: (plot, ticks) => ticks.map((tick) => (tick % 1 ? "" : whole(Math.abs(tick)))) }],
      series: [{}, bars("rise"), bars("fall")],
      hooks: { drawAxes: [(plot) => this.#drawIncidents(plot)], setSelect: [select], ready: [selectByTouch] },
    };
    this.#plot = new uPlot(options, [[], [], []], parent);
    keepFitted(parent, signal, () => [this.#plot]);
  }

  show({ start, end, up, down }, incidents) {
    const step = (end - start) / up.length;
    this.#range = [start, end];
    this.#incidents = incidents.filter((each) => Date.parse(each.start_time) / 1000 <= end);
    this.#plot.setData([up.map((_, bin) => start + (bin + 0.5) * step), up, down.map((count) => -count)]);
  }

  #drawIncidents({ ctx, bbox }) {
    const place = (time) => Math.min(Math.max(this.#plot.valToPos(time, "x", true), bbox.left), bbox.left + bbox.width);
    ctx.save();
    ctx.fillStyle = colour("bad");
    for (const { start_time: start, end_time: end } of this.#incidents) {
      const right = place(end ? Date.parse(end) / 1000 : this.#range[1]);
      const width = Math.max(right - place(Date.parse(start) / 1000), LEAST_SPAN_PIXELS * devicePixelRatio);
      ctx.globalAlpha = 0.1;
      ctx.fillRect(right - width, bbox.top, width, bbox.height);
      ctx.globalAlpha = end ? 0.5 : 1;
      ctx.fillRect(right - width, bbox.top - 5 * devicePixelRatio, width, 4 * devicePixelRatio);
    }
    ctx.restore();
  }
}
