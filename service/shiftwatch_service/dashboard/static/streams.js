// The list of streams: first those with the largest changes in the time range, then the rest by name.
// It holds one page, so its cost does not grow with their number.

import { request } from "./api.js";
import { element, mount, redraw, say, setChildren } from "./dom.js";
import { age, counted, inWords, kindBadge, labelChips, statusBadge, streamAddress, whole, wrappable } from "./format.js";
import { Scope } from "./scope.js";
import { sparkline } from "./sparkline.js";

const PAGE_SIZE = 50;
const CHIPS = 3;
const REFRESH_MS = 3000;
// A page's cursor is a place in the ranking, or else a mark and the id that it comes after.
const AFTER = ">";

export function showStreams(page) {
  const parts = mount(page.main, "streams");
  const scope = new Scope(parts.scope, page);
  let rows = new Map();
  let following = null;

  async function refresh(signal) {
    const activity = await request("dashboard/activity", { query: scope.query, signal });
    const ranked = scope.get("sort") === "name" ? [] : activity.streams;
    const { streams, next } = await fetchPage(ranked, scope.get("search"), scope.get("page"), signal);
    following = next;
    parts.total.textContent = whole(activity.stream_count);
    rows = new Map(streams.map(({ id }) => [id, rows.get(id) ?? newRow()]));
    for (const stream of streams) fillRow(rows.get(stream.id), stream, streams);
    setChildren(parts.rows, [...rows.values()]);
    parts.table.hidden = !streams.length;
    const search = scope.get("search");
    say(parts.message, streams.length ? "" : scope.get("page") ? "No more streams." : search ? `No stream matches “${search}”.` : "No streams yet.");
    parts.pager.hidden = !next && !scope.get("page");
    parts.first.disabled = !scope.get("page");
    parts.next.disabled = !next;
  }

  function turnTo(cursor) {
    scope.set({ page: cursor }, { remember: true });
    scrollTo(0, 0);
  }

  parts.sort.value = scope.get("sort");
  parts.sort.onchange = () => scope.set({ sort: parts.sort.value });
  parts.next.onclick = () => turnTo(following);
  parts.first.onclick = () => turnTo("");
  document.title = "Streams · shiftwatch";
  scope.follow(REFRESH_MS, refresh, parts.table, parts.pager);
}

async function fetchPage(ranked, search, cursor, signal) {
  const ask = (query) => request("dashboard/streams", { query, signal });
  const first = cursor.startsWith(AFTER) ? ranked.length : Number(cursor) || 0;
  const ids = ranked.slice(first, first + PAGE_SIZE);
  const streams = ids.length ? (await ask(ids.map((id) => ["id", id]))).streams : [];
  if (first + PAGE_SIZE <= ranked.length) return { streams, next: String(first + PAGE_SIZE) };
  // The service bounds the work of one search, so a rare match may take several requests.
  let after = cursor.startsWith(AFTER) ? cursor.slice(AFTER.length) : "";
  while (after !== null && streams.length < PAGE_SIZE) {
    const page = await ask({ search, after });
    streams.push(...page.streams.filter(({ id }) => !ranked.includes(id)));
    after = page.next;
  }
  if (streams.length > PAGE_SIZE) after = streams[PAGE_SIZE - 1].id;
  return { streams: streams.slice(0, PAGE_SIZE), next: after && AFTER + after };
}

const newRow = () => element("tr", element("td"), element("td"), element("td"), element("td"));

/** First and in full, the labels in which a stream differs from the others of its name; or else its id. */
function chips({ id, title, place, labels }, streams) {
  const namesakes = streams.filter((other) => other.id !== id && other.title === title && other.place === place);
  const differs = (name) => namesakes.some((other) => other.labels[name] !== labels[name]);
  const hasTwin = namesakes.some((other) => Object.keys({ ...labels, ...other.labels }).every((name) => other.labels[name] === labels[name]));
  const only = (isWanted) => Object.fromEntries(Object.entries(labels).filter(([name]) => differs(name) === isWanted));
  const telling = labelChips({ ...only(true), ...(hasTwin && { id }) });
  for (const chip of telling) chip.classList.add("telling");
  return [...telling, ...labelChips(only(false), Math.max(CHIPS - telling.length, 0))];
}

function fillRow(row, stream, streams) {
  const { id, title, place, last_change: change, points_needed: needed, points, stale } = stream;
  const [name, line, last, status] = row.cells;
  row.classList.toggle("stale", stale);
  const shown = chips(stream, streams);
  redraw(name, [title, shown.map((chip) => chip.textContent)], () => [
    element("a.name", { href: streamAddress(id) }, place && element("span.place", `${place} `), wrappable(title)),
    element("div.labels", shown),
  ]);
  const drawn = { ...points, counter: stream.settings?.counter, unit: stream.units[0], stopped: stale };
  line.replaceChildren(points ? sparkline(drawn, change ? Date.parse(change.time) / 1000 : Infinity) : "");
  redraw(last, change?.id ?? null, () =>
    change
      ? [element("div.line", kindBadge(change), age(change.detected_time)), element("div.summary", inWords(change, place))]
      : [element("span.muted", "None yet")],
  );
  const count = needed ? `${whole(needed)} more needed` : counted(stream.next_offset, "point");
  redraw(status, [stream.status, stale, count], () => [statusBadge(stream), element("div.muted", stale ? ["last point ", age(stream.last_time)] : count)]);
}
