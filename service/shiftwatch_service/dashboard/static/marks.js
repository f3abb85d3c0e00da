// Draws changes on a chart: where each began, where it was detected, and the levels around it.

// Levels reach this share of the chart's width to either side, or to the next change.
const REACH = 0.1;
// Beside the leading channel's share, less than this is noise, and gets no levels drawn.
const LEAST_SHARE = 0.25;
// With fewer pixels than this for each change in view, the marks would hide the series.
const ROOM_PIXELS = 60;
const VERSION_LENGTH = 16;

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function clipped(plot, draw) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  draw(ctx, bbox);
  ctx.restore();
}

function line(ctx, [x0, y0], [x1, y1], width, dash = []) {
  ctx.lineWidth = width * devicePixelRatio;
  ctx.setLineDash(dash.map((length) => length * devicePixelRatio));
  ctx.beginPath();
  ctx.moveTo(x0, y0);
  ctx.lineTo(x1, y1);
  ctx.stroke();
}

function isCrowded(plot, marks) {
  const { min, max } = plot.scales.x;
  return marks.filter(({ began }) => began >= min && began <= max).length * ROOM_PIXELS > plot.width;
}

/** Goes under the series. */
export function drawMarks(plot, marks) {
  const strength = isCrowded(plot, marks) ? 0.5 : 1;
  clipped(plot, (ctx, { top, height }) => {
    ctx.strokeStyle = ctx.fillStyle = colour("mark");
    for (const { began, detected, selected } of marks) {
      const [from, to] = [began, detected].map((x) => Math.round(plot.valToPos(x, "x", true)));
      ctx.globalAlpha = selected ? 0.2 : 0.08 * strength;
      ctx.fillRect(from, top, to - from, height);
      ctx.globalAlpha = selected ? 1 : 0.5 * strength;
      line(ctx, [from, top], [from, top + height], selected ? 2 : 1.5);
      line(ctx, [to, top], [to, top + height], 1, [3, 3]);
    }
  });
}

/** Goes under the series. A silence is its first and its last pixel. */
export function drawSilences(plot, silences) {
  clipped(plot, (ctx, { left, top, width, height }) => {
    ctx.fillStyle = colour("muted");
    ctx.font = `${11 * devicePixelRatio}px ${colour("sans")}`;
    [ctx.textAlign, ctx.textBaseline] = ["center", "middle"];
    for (const silence of silences) {
      const [from, to] = silence.map((x) => Math.min(Math.max(x, left), left + width));
      ctx.globalAlpha = 0.06;
      ctx.fillRect(from, top, to - from, height);
      ctx.globalAlpha = 1;
      if (ctx.measureText("no data").width < to - from) ctx.fillText("no data", (from + to) / 2, top + height / 2);
    }
  });
}

/** Goes under the series. It marks the moment that a link names. */
export function drawMoment(plot, x) {
  clipped(plot, (ctx, { top, height }) => {
    const left = Math.round(plot.valToPos(x, "x", true));
    ctx.strokeStyle = colour("text");
    line(ctx, [left, top], [left, top + height], 1.5, [2, 3]);
  });
}

/** Goes under the series. A deploy has a Unix `time`, and its `version` is written where there is room. */
export function drawDeploys(plot, deploys = []) {
  clipped(plot, (ctx, { left, top, width, height }) => {
    ctx.strokeStyle = ctx.fillStyle = colour("deploy");
    ctx.font = `600 ${11 * devicePixelRatio}px ${colour("sans")}`;
    [ctx.textAlign, ctx.textBaseline] = ["right", "top"];
    let taken = left;
    for (const { time, version } of deploys.toSorted((a, b) => a.time - b.time)) {
      const x = Math.round(plot.valToPos(time, "x", true));
      if (x < left || x > left + width) continue;
      line(ctx, [x, top], [x, top + height], 1.5, [6, 3]);
      const [text, end] = [version.slice(0, VERSION_LENGTH), x - 5 * devicePixelRatio];
      if (end - ctx.measureText(text).width >= taken) ctx.fillText(text, end, top + 2 * devicePixelRatio);
      taken = x;
    }
  });
}

/** Goes over the series. The selected change also gets a band of one spread around each level. */
export function drawLevels(plot, marks, name) {
  const x = (mark) => plot.valToPos(mark.began, "x", true);
  const y = (value) => plot.valToPos(value, "y", true);
  const crowded = isCrowded(plot, marks);
  clipped(plot, (ctx, { width }) => {
    ctx.strokeStyle = ctx.fillStyle = colour("text");
    marks.forEach((mark, i) => {
      if (crowded && !mark.selected) return;
      const channel = mark.change.channels.find((each) => each.name === name);
      if (!channel || channel.share < LEAST_SHARE * mark.change.channels[0].share) return;
      // A trend leaves its levels at once, so they reach no further than it had got.
      const untilDetected = plot.valToPos(mark.detected, "x", true) - x(mark);
      const reach = mark.change.kind === "trend" ? untilDetected : width * REACH * (mark.selected ? 1.5 : 1);
      const room = (other) => (other ? Math.abs(x(other) - x(mark)) * 0.48 : Infinity);
      const sides = [
        [channel.before, -Math.min(reach, room(marks[i - 1]))],
        [channel.after, Math.min(reach, room(marks[i + 1]))],
      ];
      for (const [{ median, spread }, length] of sides) {
        ctx.globalAlpha = mark.selected ? 0.1 : 0;
        ctx.fillRect(x(mark), y(median + spread), length, y(median - spread) - y(median + spread));
        ctx.globalAlpha = mark.selected ? 1 : 0.75;
        line(ctx, [x(mark), y(median)], [x(mark) + length, y(median)], mark.selected ? 2 : 1.5);
      }
    });
  });
}
