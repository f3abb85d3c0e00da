// One stream's page. It asks each second for what is new.

import { poll, request } from "./api.js";
import { element, mount, redraw, say } from "./dom.js";
import { age, counted, labelChips, statusBadge, whole, whyAddress, wrappable } from "./format.js";
import { offerMute, selectorOf } from "./mutes.js";
import { unixSeconds } from "./plots.js";
import { address } from "./scope.js";
import { SeriesView } from "./series.js";
import { offerDeletion, offerTuning } from "./tuning.js";

const REFRESH_MS = 1000;
// A link to an older moment asks for more, which the service may have been set to keep.
const [POINTS, POINTS_FOR_A_LINK] = [1000, 10_000];
const CHANGES = 100;
const EVENTS_IN_A_PAGE = 1000;
// The long memory is fetched again after this time, or once so many points have come, as history does.
const [MEMORY_REFRESH_MS, MEMORY_REFRESH_POINTS] = [60_000, 100];
const SPANS = new Map([["1d", 86_400], ["7d", 604_800], ["all", Infinity]]);
// A link's moment lies within this share of the span, so that what came before it shows too.
const LINK_SHARE = 0.9;

export function showStream({ main, signal, path: page, query }, id) {
  const parts = mount(main, "stream");
  const path = `v1/streams/${encodeURIComponent(id)}`;
  const selected = query.has("change") ? Number(query.get("change")) : null;
  // An address turns the "+" of a zone into a space.
  const moment = query.has("time") ? unixSeconds(query.get("time").replace(/ (?=\d\d:\d\d$)/, "+")) : undefined;
  const view = new SeriesView(parts.view, signal, { live: true, selected, moment, onSpan });
  let limit = POINTS;
  let draw = () => {};
  let memory = null;
  let points = null;
  let changes = [];
  // The changes around the link's, if that is not among the latest. It is null until the link has been followed.
  let older = null;

  function onSpan(span) {
    if (span) query.set("span", span);
    else query.delete("span");
    history.replaceState(null, "", address(page, query));
    view.span = span;
    draw();
  }

  /** Find the change or the moment that the link names, and reach back to it. */
  async function followLink(signal) {
    const isLinked = (change) => change.detected_index === selected;
    const around = selected === null || changes.some(isLinked) ? [] : await changesAround(id, isLinked, signal);
    const change = [...around, ...changes].findLast(isLinked);
    const time = moment ?? (change && unixSeconds(change.time));
    if (time) parts.why.href = whyAddress(id, new Date(1000 * time).toISOString());
    const isOlder = () => points.values.length > 0 && time < unixSeconds(points.timestamps[0]);
    if (isOlder()) points = await fetchPoints(path, null, (limit = POINTS_FOR_A_LINK), signal);
    if (isOlder() && !query.has("span")) {
      const age = unixSeconds(points.timestamps.at(-1)) - time;
      onSpan([...SPANS.keys()].find((name) => SPANS.get(name) * LINK_SHARE > age));
    }
    older = around;
  }

  async function refresh(signal) {
    const stream = await request(path, { signal });
    points = await fetchPoints(path, points, limit, signal);
    const count = points.next_offset;
    if (!memory || Date.now() > memory.expires || Math.abs(count - memory.count) >= MEMORY_REFRESH_POINTS) {
      memory = { ...(await request(`dashboard/streams/${encodeURIComponent(id)}`, { signal })), count, expires: Date.now() + MEMORY_REFRESH_MS };
    }
    if (stream.last_change?.id !== changes.at(-1)?.id) {
      const query = { stream: id, tail: true, limit: CHANGES };
      const { events } = await request("v1/events", { query, signal });
      // The log expires old events, but a stream keeps its last.
      changes = !stream.last_change ? [] : events.length ? events : [stream.last_change];
    }
    if (!older) await followLink(signal);
    say(parts.message, "");
    parts.view.hidden = parts.actions.hidden = false;
    document.title = `${memory.title} · shiftwatch`;
    redraw(parts.title, [memory.place, memory.title], () => [element("span.place", memory.place && `${memory.place} `), ...wrappable(memory.title)]);
    offerMute(parts.mute, [selectorOf(stream.labels, id), selectorOf({ __name__: stream.labels.__name__ }, id)]);
    offerTuning(parts.tune, path, stream.settings);
    redraw(parts.labels, stream.labels, () => labelChips(stream.labels));
    parts.facts.replaceChildren(...facts(stream));
    redraw(parts.warnings, stream.warnings ?? [], () => (stream.warnings ?? []).map((warning) => element("li", `${warning}.`)));
    const { channels, counter } = stream.settings;
    const none = stream.points_needed
      ? `Still learning: ${counted(stream.points_needed, "more point")} needed.`
      : "No changes so far.";
    const shown = { ...points, channels: channels ?? defaultNames(stream.dim), counter, memory, stopped: stream.stale };
    const listed = [...older.filter(({ id }) => !changes.some((each) => each.id === id)), ...changes];
    draw = () => view.show({ ...shown, span: SPANS.get(query.get("span")) ?? 0 }, listed, none);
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

  view.span = query.get("span") ?? "";
  parts.title.append(...wrappable(id));
  document.title = `${id} · shiftwatch`;
  parts.why.href = `#/why/${encodeURIComponent(id)}`;
  offerDeletion(parts.delete, path);
  poll(signal, REFRESH_MS, refresh, fail);
}

/** Extend `known` with newer points. Asking again for its last shows if it is the same stream. */
async function fetchPoints(path, known, limit, signal) {
  const last = known?.values.length ? known.next_offset - 1 : null;
  const fresh = await request(`${path}/points`, { query: { limit, offset: last ?? 0 }, signal });
  if (last === null || fresh.offset > last) return fresh;
  if (fresh.timestamps[0] !== known.timestamps.at(-1)) return fetchPoints(path, null, limit, signal);
  const join = (name) => [...known[name], ...fresh[name].slice(1)].slice(-limit);
  const values = join("values");
  return { ...fresh, values, timestamps: join("timestamps"), offset: fresh.next_offset - values.length };
}

/** The first change in a stream's log that is wanted, with its neighbours. */
async function changesAround(stream, isWanted, signal) {
  for (let after = ""; ; ) {
    const { events, next } = await request("v1/events", { query: { stream, after, limit: EVENTS_IN_A_PAGE }, signal });
    const position = events.findIndex(isWanted);
    if (position >= 0) return events.slice(Math.max(position - CHANGES / 2, 0), position + CHANGES / 2);
    if (events.length < EVENTS_IN_A_PAGE) return [];
    after = next;
  }
}

function defaultNames(dim) {
  return dim === 1 ? ["value"] : Array.from({ length: dim }, (_, number) => `channel ${number}`);
}

function facts(stream) {
  const { method, arl, min_effect, min_change, report_routine, season, timezone, holidays, window, alpha } = stream.settings;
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
    timezone,
    holidays: holidays && `${whole(holidays.length)}, until ${holidays.at(-1)}`,
  };
  return Object.entries(shown)
    .filter(([, value]) => value)
    .map(([name, value]) => element("div", element("dt", name), element("dd", value)));
}
