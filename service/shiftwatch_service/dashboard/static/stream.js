// One stream's page. It asks each second for what is new.

import { poll, request } from "./api.js";
import { element, mount, redraw, say } from "./dom.js";
import { age, counted, labelChips, statusBadge, whole, wrappable } from "./format.js";
import { SeriesView } from "./series.js";

const REFRESH_MS = 1000;
const POINTS = 1000;
const CHANGES = 100;

export function showStream({ main, signal, query }, id) {
  const parts = mount(main, "stream");
  const path = `v1/streams/${encodeURIComponent(id)}`;
  const selected = query.has("change") ? Number(query.get("change")) : null;
  const view = new SeriesView(parts.view, signal, { live: true, selected });
  let points = null;
  let changes = [];

  async function refresh(signal) {
    const stream = await request(path, { signal });
    points = await fetchPoints(path, points, signal);
    if (stream.last_change?.id !== changes.at(-1)?.id) {
      const query = { stream: id, tail: true, limit: CHANGES };
      const { events } = await request("v1/events", { query, signal });
      // The log expires old events, but a stream keeps its last.
      changes = !stream.last_change ? [] : events.length ? events : [stream.last_change];
    }
    say(parts.message, "");
    parts.view.hidden = false;
    redraw(parts.labels, stream.labels, () => labelChips(stream.labels));
    parts.facts.replaceChildren(...facts(stream));
    const { channels, counter } = stream.settings;
    const none = stream.points_needed
      ? `Still learning: ${counted(stream.points_needed, "more point")} needed.`
      : "No changes so far.";
    view.show({ ...points, channels: channels ?? defaultNames(stream.dim), counter }, changes, none);
  }

  function fail(error) {
    if (error.isOutage && points) return;
    points = null;
    parts.view.hidden = true;
    parts.facts.replaceChildren();
    const absent = "There is no such stream. It may have been deleted, or have expired.";
    say(parts.message, error.status === 404 ? absent : error.message);
  }

  parts.title.append(...wrappable(id));
  document.title = `${id} · shiftwatch`;
  poll(signal, REFRESH_MS, refresh, fail);
}

/** Extend `known` with newer points. Asking again for its last shows if it is the same stream. */
async function fetchPoints(path, known, signal) {
  const last = known?.values.length ? known.next_offset - 1 : null;
  const fresh = await request(`${path}/points`, { query: { limit: POINTS, offset: last ?? 0 }, signal });
  if (last === null || fresh.offset > last) return fresh;
  if (fresh.timestamps[0] !== known.timestamps.at(-1)) return fetchPoints(path, null, signal);
  const join = (name) => [...known[name], ...fresh[name].slice(1)].slice(-POINTS);
  const values = join("values");
  return { ...fresh, values, timestamps: join("timestamps"), offset: fresh.next_offset - values.length };
}

function defaultNames(dim) {
  return dim === 1 ? ["value"] : Array.from({ length: dim }, (_, number) => `channel ${number}`);
}

function facts(stream) {
  const { method, arl, min_effect, min_change, report_routine, season, window, alpha } = stream.settings;
  const tuning = method === "gpw" ? { method, window, alpha } : { arl: whole(arl) };
  const shown = {
    Status: statusBadge(stream),
    Points: whole(stream.next_offset),
    Missing: stream.missing && whole(stream.missing),
    "Last point": stream.last_time && age(stream.last_time),
    ...tuning,
    min_effect,
    min_change,
    report_routine: report_routine && "yes",
    season,
  };
  return Object.entries(shown)
    .filter(([, value]) => value)
    .map(([name, value]) => element("div", element("dt", name), element("dd", value)));
}
