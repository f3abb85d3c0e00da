// The latest changes of all streams: a page of them, then server-sent events from its cursor.

import { poll, request } from "./api.js";
import { element, say } from "./dom.js";
import { age, inWords, kindBadge, labelChips, streamAddress } from "./format.js";

const SHOWN = 30;
const RECONNECT_MS = 1000;
// A storm of events is drawn in batches, of which only the newest are built.
const DRAW_MS = 100;

export function showFeed(list, message, signal) {
  let source = null;
  let arrived = [];

  function draw() {
    const events = arrived.slice(-SHOWN).reverse();
    arrived = [];
    list.prepend(...events.map((event) => entry(event, "li.fresh")));
    while (list.children.length > SHOWN) list.lastChild.remove();
    say(message, list.children.length ? "" : "No changes yet. They appear here as they are found.");
  }

  function close() {
    source?.close();
    source = null;
  }

  async function connect(signal) {
    if (source) return;
    const page = await request("v1/events", { query: { tail: true, limit: SHOWN }, signal });
    // Events of one batch are logged together, whatever their own times.
    page.events.sort((a, b) => Date.parse(a.detected_time) - Date.parse(b.detected_time));
    list.replaceChildren(...page.events.reverse().map((event) => entry(event, "li")));
    arrived = [];
    draw();
    source = new EventSource(`v1/events/live?${new URLSearchParams({ after: page.next })}`);
    source.onmessage = ({ data }) => arrived.push(JSON.parse(data)) === 1 && setTimeout(draw, DRAW_MS);
    // Starting afresh also recovers from the replies at which a browser would stop for good.
    source.onerror = close;
  }

  // A browser allows six connections to a host, so tabs in the background must not keep one.
  document.addEventListener("visibilitychange", () => document.hidden && close(), { signal });
  signal.addEventListener("abort", close);
  const onError = (error) => list.children.length || say(message, error.message);
  poll(signal, RECONNECT_MS, connect, onError, { reportsConnection: false });
}

function entry(event, selector) {
  // The id of a series from a monitoring system ends in a hash, and its description names it.
  const isScraped = "__name__" in event.labels;
  const link = element(
    "a",
    { href: streamAddress(event.stream, event) },
    element("div.line", kindBadge(event), !isScraped && element("span.name", event.stream), age(event.detected_time)),
    element("div.summary", inWords(event)),
    isScraped && element("div.labels", labelChips(event.labels, 3)),
  );
  return element(selector, link);
}
