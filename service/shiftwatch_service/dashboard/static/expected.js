// The band in which a series was expected: its pattern, on the level and scatter of the points before.

const WINDOW = 240;
const WINDOW_BEFORE_CHANGE = 60;
const LEAST_POINTS = 20;
const REFIT_EVERY = 8;
// Three standard deviations of Gaussian noise, in median absolute deviations.
const DEVIATIONS = 4.45;

/** The lower and the upper edge, each point's from the points before it. */
export function movingBand(x, values, pattern) {
  const shape = shapeAt(x, pattern);
  const residuals = [];
  let [latest, fitted] = [null, 0];
  const fits = values.map((value, i) => {
    if (residuals.length >= Math.max(LEAST_POINTS, fitted + REFIT_EVERY)) [latest, fitted] = [fit(residuals.slice(-WINDOW)), residuals.length];
    if (value != null) residuals.push(value - shape[i]);
    return latest;
  });
  return edges(fits, shape, values);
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
