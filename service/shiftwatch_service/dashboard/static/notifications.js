// Whether notifications get through: each sink's health, and the mutes in force.

import { allowFor } from "./actions.js";
import { offerMute } from "./mutes.js";
import { poll, request } from "./api.js";
import { element, mount, redraw, say } from "./dom.js";
import { age, counted, moment } from "./format.js";

const REFRESH_MS = 2000;
const STATES = { ok: "delivering", failing: "failing", unused: "nothing sent yet" };

export function showNotifications({ main, signal }) {
  const parts = mount(main, "notifications");

  async function refresh(signal) {
    const [{ sinks }, { mutes }] = await Promise.all([request("v1/sinks", { signal }), request("v1/mutes", { signal })]);
    redraw(parts.sinks, sinks, () => sinks.map(sinkRow));
    say(parts.noSinks, sinks.length ? "" : "No sink is configured, so no one is notified. Add a [[sinks]] table to the configuration file.");
    redraw(parts.mutes, mutes, () => mutes.map(muteRow));
    say(parts.noMutes, mutes.length ? "" : "Nothing is muted.");
  }

  function muteRow({ id, selector, end, comment }) {
    const button = element("button", "End now");
    button.onclick = () =>
      request(`v1/mutes/${id}`, { method: "DELETE" }).then(
        () => refresh(signal),
        (error) => say(parts.error, error.message),
      );
    allowFor(button, "admin");
    return element("li", element("div", element("code", selector), element("div.muted", `Until ${moment(end)}`, comment && `. ${comment}`)), button);
  }

  offerMute(parts.mute, []);
  document.title = "Notifications · shiftwatch";
  poll(signal, REFRESH_MS, refresh, (error) => error.isOutage || say(parts.error, error.message));
}

function sinkRow(sink) {
  const { name, type, send, status, last_success: success, backlog, backlog_since: since, dead_letters: dead } = sink;
  const state = element("span.status", STATES[status]);
  state.dataset.status = status;
  const notes = [
    success && ["Last delivery ", age(success), ". "],
    backlog > 0 && [`${counted(backlog, "message")} waiting`, ...(since ? [", the oldest from ", age(since)] : []), ". "],
    dead > 0 && [`${counted(dead, "dead letter")}.`],
  ];
  return element(
    "li",
    element(
      "div",
      element("strong", name),
      element("span.muted", ` ${send} to ${type}`),
      status === "failing" && element("div.failure", sink.error),
      element("div.muted", notes.filter(Boolean).flat()),
    ),
    state,
  );
}
