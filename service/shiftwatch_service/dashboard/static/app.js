// Shows the page that the address names. Each page gets a signal that aborts when it is left.

import { onAction } from "./actions.js";
import { needsToken, request, showConnection } from "./api.js";
import { element, say } from "./dom.js";
import { showEvents } from "./events.js";
import { refreshAges } from "./format.js";
import { showHome } from "./home.js";
import { showIncident } from "./incident.js";
import { showNotifications } from "./notifications.js";
import { watchPaging } from "./paging.js";
import { carryScope } from "./scope.js";
import { showService } from "./service.js";
import { showServices } from "./services.js";
import { showStream } from "./stream.js";
import { showStreams } from "./streams.js";
import { showTry } from "./try.js";
import { showWhy } from "./why.js";
import { offerZones } from "./zone.js";

// By the first part of the path: the page of the section, and that of one thing in it.
const SECTIONS = new Map([
  ["incidents", [showHome, showIncident]],
  ["services", [showServices, showService]],
  ["events", [showEvents]],
  ["streams", [showStreams, showStream]],
  ["notifications", [showNotifications]],
  ["try", [showTry]],
  ["why", [undefined, showWhy]],
]);

const main = document.querySelector("main");
const failure = document.getElementById("failure");
let current = null;

function decode(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function route() {
  const navigated = current !== null;
  current?.abort();
  current = new AbortController();
  const [, path, query] = location.hash.match(/^#?([^?]*)\??(.*)$/s);
  const [, first, id] = path.match(/^\/?([^/]*)\/?(.*)$/s);
  const section = first || "incidents";
  const page = { main, signal: current.signal, path: path || "/", query: new URLSearchParams(query) };
  const show = SECTIONS.get(section)?.[id ? 1 : 0];

  showConnection(null);
  document.title = "shiftwatch";
  document.getElementById("dialog").close();
  say(failure, "");
  for (const link of document.querySelectorAll("[data-section]")) {
    link.ariaCurrent = link.dataset.section === section ? "page" : null;
  }
  if (!id) carryScope(page.query);
  if (show) show(page, decode(id));
  else main.replaceChildren(element("p.card.placeholder", "There is no such page."));

  if (navigated) {
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
}

async function offerSignOut() {
  const button = document.getElementById("sign-out");
  button.hidden = !(await needsToken);
  onAction(button, "read", () => request("v1/session", { method: "DELETE" }).then(() => location.reload()));
}

document.getElementById("skip").onclick = () => main.focus();
failure.onclick = () => say(failure, "");
addEventListener("hashchange", route);
setInterval(refreshAges, 1000);
route();
offerSignOut();
offerZones(document.getElementById("zone"));
watchPaging();
