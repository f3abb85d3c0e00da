// Shows the page that the address names. Each page gets a signal that aborts when it is left.

import { needsToken, request, showConnection } from "./api.js";
import { element } from "./dom.js";
import { refreshAges } from "./format.js";
import { showOverview } from "./overview.js";
import { showStream } from "./stream.js";
import { showTry } from "./try.js";

const main = document.querySelector("main");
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
  const [path, query] = location.hash.slice(1).split("?");
  const page = { main, signal: current.signal, query: new URLSearchParams(query) };
  const stream = path.match(/^\/streams\/(.+)$/);

  showConnection(null);
  document.title = "shiftwatch";
  for (const link of document.querySelectorAll("[data-section]")) {
    link.ariaCurrent = (link.dataset.section === "try") === (path === "/try") ? "page" : null;
  }
  if (stream) showStream(page, decode(stream[1]));
  else if (path === "/try") showTry(page);
  else if (["", "/", "/streams", "/streams/"].includes(path)) showOverview(page);
  else main.replaceChildren(element("p.card.placeholder", "There is no such page."));
  if (navigated) {
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
}

async function offerSignOut() {
  const button = document.getElementById("sign-out");
  button.hidden = !(await needsToken);
  button.onclick = () => request("v1/session", { method: "DELETE" }).then(() => location.reload());
}

document.getElementById("skip").onclick = () => main.focus();
addEventListener("hashchange", route);
setInterval(refreshAges, 1000);
route();
offerSignOut();
