// The list of streams. It holds one page, so its cost does not grow with their number.

import { poll, request } from "./api.js";
import { firstSteps } from "./commands.js";
import { element, mount, redraw, say, setChildren } from "./dom.js";
import { showFeed } from "./feed.js";
import { age, counted, inWords, kindBadge, labelChips, statusBadge, streamAddress, whole, wrappable } from "./format.js";

const PAGE_SIZE = 50;
const REFRESH_MS = 2000;
const TYPING_MS = 150;

export function showOverview({ main, signal, query }) {
  const parts = mount(main, "overview");
  let rows = new Map();
  // The cursor of each page up to the one on show.
  let cursors = [""];
  let following = null;
  let loading = null;
  let typing = null;

  function render({ streams, next, total }, search) {
    following = next;
    parts.welcome.hidden = total > 0;
    parts.content.hidden = total === 0;
    parts.total.textContent = whole(total);
    rows = new Map(streams.map(({ id }) => [id, rows.get(id) ?? newRow(id)]));
    for (const stream of streams) fillRow(rows.get(stream.id), stream);
    setChildren(parts.rows, [...rows.values()]);
    parts.table.hidden = !streams.length;
    say(parts.message, streams.length ? "" : search ? `No stream matches “${search}”.` : "No more streams.");
    parts.pager.hidden = !next && cursors.length === 1;
    parts.page.textContent = `Page ${cursors.length}`;
    parts.previous.disabled = cursors.length === 1;
    parts.next.disabled = !next;
  }

  function load() {
    loading?.abort();
    loading = new AbortController();
    following = null;
    const search = parts.search.value.trim();
    const after = cursors.at(-1);
    parts.table.ariaBusy = "true";
    poll(
      AbortSignal.any([signal, loading.signal]),
      REFRESH_MS,
      async (signal) => {
        render(await fetchPage(search, after, signal), search);
        parts.table.ariaBusy = null;
      },
      (error) => (!error.isOutage || !rows.size) && say(parts.message, error.message),
    );
  }

  function turnPage(pages) {
    cursors = pages;
    load();
    scrollTo(0, 0);
  }

  parts.search.value = query.get("search") ?? "";
  parts.search.oninput = () => {
    const search = parts.search.value.trim();
    history.replaceState(null, "", search ? `#/?${new URLSearchParams({ search })}` : "#/");
    // The pages on show belong to the last search, so there is no next one to turn to.
    loading?.abort();
    parts.next.disabled = true;
    clearTimeout(typing);
    typing = setTimeout(() => signal.aborted || turnPage([""]), TYPING_MS);
  };
  parts.next.onclick = () => following && turnPage([...cursors, following]);
  parts.previous.onclick = () => cursors.length > 1 && turnPage(cursors.slice(0, -1));
  focusOnSlash(parts.search, signal);
  firstSteps().then((steps) => Object.entries(steps).forEach(([part, step]) => parts[part].append(step)));
  load();
  showFeed(parts.feed, parts.feedMessage, signal);
}

/** The service bounds the work of one search, so a rare match may take several requests. */
async function fetchPage(search, after, signal) {
  for (;;) {
    const page = await request("v1/streams", { query: { search, after, limit: PAGE_SIZE }, signal });
    if (page.streams.length || !page.next) return page;
    after = page.next;
  }
}

function newRow(id) {
  const name = element("td", element("a.name", { href: streamAddress(id) }, wrappable(id)), element("div.labels"));
  return element("tr", name, element("td"), element("td"));
}

function fillRow(row, stream) {
  const { labels, last_change: change, points_needed: needed } = stream;
  const [name, status, last] = row.cells;
  const count = needed ? `${whole(needed)} more needed` : counted(stream.next_offset, "point");
  redraw(name.lastChild, labels, () => labelChips(labels, 4));
  redraw(status, [stream.status, stream.stale, count], () => [statusBadge(stream), element("div.muted", count)]);
  redraw(last, change?.id ?? null, () =>
    change
      ? [element("div.line", kindBadge(change), age(change.detected_time)), element("div.summary", inWords(change))]
      : [element("span.muted", "None yet")],
  );
}

function focusOnSlash(input, signal) {
  const focus = (event) => {
    if (event.key !== "/" || event.target === input || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    input.focus();
  };
  addEventListener("keydown", focus, { signal });
}
