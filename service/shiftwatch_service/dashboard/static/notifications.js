// Whether notifications get through: the sinks, what they gave up on, the mutes, and what feedback has taught.

import { actionButton } from "./actions.js";
import { poll, request } from "./api.js";
import { element, mount, redraw, say } from "./dom.js";
import { age, counted, incidentAddress, whole } from "./format.js";
import { offerMute, showMutes } from "./mutes.js";
import { feedbackRow } from "./on-call.js";
import { inZone } from "./zone.js";

const REFRESH_MS = 2000;
const LETTERS = 50;
const STATES = { ok: "delivering", failing: "failing", unused: "nothing sent yet" };

export function showNotifications({ main, signal }) {
  const parts = mount(main, "notifications");
  const tests = new Map(); // by sink, how its last test went

  async function refresh(limit = signal) {
    const ask = (path, query) => request(path, { query, signal: limit });
    const [{ sinks }, { dead_letters: letters }, { mutes }, { feedback }] = await Promise.all([ask("v1/sinks"), ask("v1/dead-letters", { limit: LETTERS }), ask("v1/mutes"), ask("v1/feedback")]);
    redraw(parts.sinks, [sinks, [...tests]], () => sinks.map((sink) => sinkRow(sink, tests.get(sink.name), test)));
    say(parts.noSinks, sinks.length ? "" : "No sink is configured, so no one is notified. Add a [[sinks]] table to the configuration file.");
    const waiting = sinks.reduce((sum, sink) => sum + sink.dead_letters, 0);
    parts.undelivered.hidden = !letters.length;
    say(parts.letterCount, waiting > letters.length ? `the oldest ${letters.length} of ${whole(waiting)}` : "");
    redraw(parts.letters, letters, () => letters.map(letterRow));
    showMutes(parts.mutes, mutes);
    say(parts.noMutes, mutes.length ? "" : "Nothing is muted.");
    redraw(parts.learnt, feedback, () => feedback.toReversed().map((each) => feedbackRow(each, () => refresh(), { withTitle: true })));
    say(parts.noFeedback, feedback.length ? "" : "Nothing yet. Mark an incident “not useful”, and similar ones stop paging.");
    say(parts.error, "");
  }

  async function test(name) {
    const { error } = await request(`v1/sinks/${name}/test`, { method: "POST" });
    tests.set(name, error ? `The test failed: ${error}` : "The test was accepted. Check that it reached you.");
    await refresh();
  }

  offerMute(parts.mute, [], refresh);
  document.title = "Notifications · shiftwatch";
  poll(signal, REFRESH_MS, refresh, (error) => error.isOutage || say(parts.error, error.message));
}

function sinkRow(sink, outcome, test) {
  const { name, type, send, status, last_success: success, backlog, backlog_since: since, dead_letters: dead } = sink;
  const state = element("span.status", STATES[status]);
  state.dataset.status = status;
  const notes = [
    success && ["Last delivery ", age(success), ". "],
    backlog > 0 && [`${counted(backlog, "message")} waiting`, ...(since ? [", the oldest from ", age(since)] : []), ". "],
    dead > 0 && [`${counted(dead, "message")} given up on.`],
  ];
  return element(
    "li",
    element(
      "div",
      element("div", element("strong", name), element("span.muted", ` ${send} to ${type}`)),
      state,
      status === "failing" && !outcome?.endsWith(sink.error) && element("div.failure", sink.error),
      element("div.muted", notes.filter(Boolean).flat()),
      outcome && element("div", { role: "status" }, outcome),
    ),
    element("div.actions", actionButton("Send a test", "admin", () => test(name)), dead > 1 && resendButton("Send all again", { sink: name })),
  );
}

function letterRow({ sink, time, reason, event }) {
  const { incident, type } = event;
  const title = incident?.summary ? element("a", { href: incidentAddress(incident) }, inZone(incident.summary, incident.opened_time)) : (event.description ?? event.summary ?? "A damaged message");
  const kind = incident?.summary ? `Incident ${type.replace("incident.", "").replace("widened", "opened")}` : "A change";
  const text = element("div", title, element("div.muted", `${kind}, for ${sink}. Given up `, age(time)), element("div.failure", reason));
  return element("li", text, resendButton("Send again", { sink, event: event.id }));
}

/** Its row stays until the next refresh, so that no other button takes its place at once. */
function resendButton(text, query) {
  const button = actionButton(text, "admin", async () => {
    await request("v1/dead-letters/resend", { method: "POST", query });
    button.replaceWith(element("span.muted.ended", "Queued"));
  });
  return button;
}
