// Every change, the latest to begin first, a page at a time.

import { request } from "./api.js";
import { element, mount, redraw, say } from "./dom.js";
import { inWords, kindBadge, labelChips, moment, number, streamLink } from "./format.js";
import { Scope } from "./scope.js";

const REFRESH_MS = 3000;
const FILTERS = ["kind", "direction", "min_magnitude"];

export function showEvents(page) {
  const parts = mount(page.main, "events");
  const scope = new Scope(parts.scope, page);
  let older = null;

  async function refresh(signal) {
    const filters = Object.fromEntries(FILTERS.filter((name) => scope.get(name)).map((name) => [name, scope.get(name)]));
    const { events, ...reply } = await fetchPage({ ...scope.query, ...filters }, scope.get("page"), signal);
    older = reply.older;
    redraw(parts.rows, events.map(({ id, is_deleted: isDeleted }) => [id, isDeleted]), () => events.map(row));
    parts.table.hidden = !events.length;
    say(parts.message, events.length ? "" : `No ${scope.get("page") ? "older " : ""}change matches ${scope.inWords}.`);
    parts.pager.hidden = !older && !scope.get("page");
    parts.newest.disabled = !scope.get("page");
    parts.older.disabled = !older;
  }

  function turnTo(cursor) {
    scope.set({ page: cursor }, { remember: true });
    scrollTo(0, 0);
  }

  for (const name of FILTERS) {
    parts[name].value = scope.get(name);
    parts[name].onchange = () => scope.set({ [name]: parts[name].value });
  }
  parts.older.onclick = () => turnTo(older);
  parts.newest.onclick = () => turnTo("");
  document.title = "Changes · shiftwatch";
  scope.follow(REFRESH_MS, refresh, parts.table, parts.pager);
}

/** The service bounds the work of one search, so a rare match may take several requests. */
async function fetchPage(query, before, signal) {
  for (;;) {
    const page = await request("dashboard/events", { query: { ...query, before }, signal });
    if (page.events.length || !page.older) return page;
    before = page.older;
  }
}

function row(event) {
  const name = "__name__" in event.labels ? null : element("div.muted", event.stream);
  return element(
    "tr",
    element("td", element("time", { dateTime: event.time }, moment(event.time))),
    element("td", kindBadge(event)),
    element("td", streamLink(event, event, inWords(event)), name, element("div.labels", labelChips(event.labels, 4))),
    element("td", event.magnitude >= 0.05 ? `${number(Number(event.magnitude.toPrecision(2)))}×` : ""),
  );
}
