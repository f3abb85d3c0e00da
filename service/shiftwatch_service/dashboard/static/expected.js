// The band in which a series was expected: its pattern, on the level and scatter of the points before.

// The level follows a step within half of the first window. Those few large errors do not move the median of the second.
const [LEVEL_WINDOW, ERROR_WINDOW] = [30, 240];
const WINDOW_BEFORE_CHANGE = 60;
const LEAST_POINTS = 12;
const REFIT_EVERY = 4;
// Three standard deviations of Gaussian noise, in median absolute deviations.
const DEVIATIONS = 4.45;

/**
 * The lower and the upper edge, each point's from the points before it. The first `means` values
 * are means of many points. They scatter less, so their band is at least as wide as the points'.
 */
export function movingBand(x, values, pattern, means) {
  const shape = shapeAt(x, pattern);
  const residuals = values.map((value, i) => (value == null ? null : value - shape[i]));
  const earlier = movingFits(residuals.slice(0, means));
  const later = movingFits(residuals.slice(means));
  const widths = later.filter(Boolean).map(({ width }) => width);
  const least = widths.length ? median(widths) : 0;
  const widened = earlier.map((each) => each && { level: each.level, width: Math.max(each.width, least) });
  return edges([...widened, ...later.map((each) => each ?? widened.at(-1) ?? null)], shape, values);
}

/** A level from the last few residuals, and a width from how far such levels have been out. */
function movingFits(residuals) {
  const [seen, errors] = [[], []];
  let [level, latest] = [null, null];
  return residuals.map((residual) => {
    const expected = latest;
    if (residual === null) return expected;
    if (level !== null) errors.push(Math.abs(residual - level));
    if (seen.push(residual) % REFIT_EVERY === 0) {
      level = median(seen.slice(-LEVEL_WINDOW));
      if (seen.length >= LEAST_POINTS) latest = { level, width: DEVIATIONS * median(errors.slice(-ERROR_WINDOW)) };
    }
    return expected;
  });
}

/** The same for all points, from those just before a change. */
export function bandBefore(start, x, values, pattern) {
  const shape = shapeAt(x, pattern);
  const residuals = values.flatMap((value, i) => (value != null && x[i] < start ? value - shape[i] : []));
  const only = residuals.length ? fit(residuals.slice(-WINDOW_BEFORE_CHANGE)) : null;
  return edges(x.map(() => only), shape, values);
}

function edges(fits, shape, values) {
  const floor = values.some((value) => value < 0) ? -Infinity : 0;
  return [-1, 1].map((side) => fits.map((each, i) => each && Math.max(each.level + shape[i] + side * each.width, floor)));
}

function fit(residuals) {
  const level = median(residuals);
  return { level, width: DEVIATIONS * median(residuals.map((each) => Math.abs(each - level))) };
}

const median = (values) => Float64Array.from(values).sort()[values.length >> 1];

function shapeAt(x, pattern) {
  if (!pattern) return x.map(() => 0);
  const [times, heights] = pattern;
  const step = times[1] - times[0];
  return x.map((time) => {
    const place = Math.min(Math.max((time - times[0]) / step, 0), times.length - 1);
    const left = Math.min(Math.floor(place), times.length - 2);
    return heights[left] + (place - left) * (heights[left + 1] - heights[left]);
  });
}
