// One stream's page. It asks each second for what is new.

import { poll, request } from "./api.js";
import { element, mount, redraw, say } from "./dom.js";
import { age, counted, labelChips, statusBadge, whole, wrappable } from "./format.js";
import { offerMute, selectorOf } from "./mutes.js";
import { address } from "./scope.js";
import { SeriesView } from "./series.js";
import { offerDeletion, offerTuning } from "./tuning.js";

const REFRESH_MS = 1000;
const POINTS = 1000;
const CHANGES = 100;
const MEMORY_REFRESH_MS = 60_000;
const SPANS = new Map([["1d", 86_400], ["7d", 604_800], ["all", Infinity]]);

export function showStream({ main, signal, path: page, query }, id) {
  const parts = mount(main, "stream");
  const path = `v1/streams/${encodeURIComponent(id)}`;
  const selected = query.has("change") ? Number(query.get("change")) : null;
  const view = new SeriesView(parts.view, signal, { live: true, selected, span: query.get("span") ?? "", onSpan });
  let draw = () => {};
  let memory = null;
  let points = null;
  let changes = [];

  function onSpan(span) {
    if (span) query.set("span", span);
    else query.delete("span");
    history.replaceState(null, "", address(page, query));
    draw();
  }

  async function refresh(signal) {
    const stream = await request(path, { signal });
    points = await fetchPoints(path, points, signal);
    if (!memory || Date.now() > memory.expires) {
      memory = { ...(await request(`dashboard/streams/${encodeURIComponent(id)}`, { signal })), expires: Date.now() + MEMORY_REFRESH_MS };
    }
    if (stream.last_change?.id !== changes.at(-1)?.id) {
      const query = { stream: id, tail: true, limit: CHANGES };
      const { events } = await request("v1/events", { query, signal });
      // The log expires old events, but a stream keeps its last.
      changes = !stream.last_change ? [] : events.length ? events : [stream.last_change];
    }
    say(parts.message, "");
    parts.view.hidden = parts.actions.hidden = false;
    document.title = `${memory.title} · shiftwatch`;
    redraw(parts.title, [memory.place, memory.title], () => [element("span.place", memory.place && `${memory.place} `), ...wrappable(memory.title)]);
    offerMute(parts.mute, [selectorOf(stream.labels, id), selectorOf({ __name__: stream.labels.__name__ }, id)]);
    offerTuning(parts.tune, path, stream.settings);
    redraw(parts.labels, stream.labels, () => labelChips(stream.labels));
    parts.facts.replaceChildren(...facts(stream));
    const { channels, counter } = stream.settings;
    const none = stream.points_needed
      ? `Still learning: ${counted(stream.points_needed, "more point")} needed.`
      : "No changes so far.";
    const shown = { ...points, channels: channels ?? defaultNames(stream.dim), counter, memory };
    draw = () => view.show({ ...shown, span: SPANS.get(query.get("span")) ?? 0 }, changes, none);
    draw();
  }

  function fail(error) {
    if (error.isOutage && points) return;
    points = memory = null;
    parts.view.hidden = true;
    parts.actions.hidden = error.status === 404;
    parts.facts.replaceChildren();
    const absent = "There is no such stream. It may have been deleted, or have expired.";
    say(parts.message, error.status === 404 ? absent : error.message);
  }

  parts.title.append(...wrappable(id));
  document.title = `${id} · shiftwatch`;
  parts.why.href = `#/why/${encodeURIComponent(id)}`;
  offerDeletion(parts.delete, path);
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
