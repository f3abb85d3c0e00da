// What a person can do about an incident, and the timeline of what was done.

import { actionButton, offer, onAction, onSubmit } from "./actions.js";
import { request, send } from "./api.js";
import { element, recall, redraw, remember } from "./dom.js";
import { age, duration, ending, incidentAddress, moment } from "./format.js";
import { inZone } from "./zone.js";

const MOST_MOVES = 5;
const DEEDS = {
  acknowledged: "acknowledged it",
  noted: "wrote",
  useful: "found it useful",
  not_useful: "found it not useful",
  feedback_undone: "took back the feedback",
  resolved: "resolved it",
};

const pathOf = (id) => `v1/incidents/${encodeURIComponent(id)}`;

export const act = (id, action, fields = {}) => send("POST", `${pathOf(id)}/${action}`, { by: recall("name"), ...fields });

/** `refresh` shows the result. */
export function offerActions(parts, id, refresh) {
  parts.name.value = recall("name");
  parts.name.oninput = () => remember("name", parts.name.value.trim());
  onAction(parts.acknowledge, "write", () => act(id, "acknowledge").then(refresh));
  offer(parts.resolve, "write", "resolve", () => {}, (form) => act(id, "resolve", { text: form.elements.text.value }).then(refresh));
  onAction(parts.useful, "admin", () => act(id, "feedback", { useful: true }).then(refresh));
  onAction(parts.notUseful, "admin", () => act(id, "feedback", { useful: false }).then(refresh));
  onSubmit(parts.note, "write", async () => {
    await act(id, "notes", { text: parts.note.elements.text.value });
    parts.note.elements.text.value = "";
    await refresh();
  });
}

export function showActions(parts, incident, refresh) {
  const { status, acknowledged, feedback, learnt, timeline } = incident;
  parts.acknowledge.hidden = status !== "open" || Boolean(acknowledged);
  parts.resolve.hidden = status !== "open";
  parts.useful.ariaPressed = feedback === "useful";
  parts.notUseful.ariaPressed = feedback === "not_useful";
  redraw(parts.learnt, learnt, () => (learnt ? [feedbackRow(learnt, refresh)] : []));
  const opening = { time: incident.opened_time, action: "opened", by: null, text: "", sinks: [] };
  redraw(parts.timeline, timeline, () => [opening, ...timeline].map((entry) => entryRow(entry, incident)));
}

function entryRow({ time, action, by, text, sinks }, incident) {
  const told = sinks.length ? `Notification for ${sinks.join(", ")}` : "No sink to notify";
  const ours = { opened: () => "Opened", notified: () => told, escalated: () => `It got worse. ${told}`, resolved: () => `${ending(incident)}. ${told}` };
  const deed = by === null ? ours[action]() : [element("strong", by || "Someone"), ` ${DEEDS[action]}`];
  const words = by === null ? element("div.muted", inZone(text, incident.opened_time)) : element("div.remark", text);
  return element("li", element("div", deed, text && words), element("time", { dateTime: time }, moment(time)));
}

/** What was learnt from an incident, with a button that undoes it. */
export function feedbackRow(feedback, onUndone, { withTitle = false } = {}) {
  const { incident: id, useful, by, time, summary, moves } = feedback;
  const undo = actionButton("Undo", "admin", () => request(`${pathOf(id)}/feedback`, { method: "DELETE", query: { by: recall("name") } }).then(onUndone));
  const rows = moves.slice(0, MOST_MOVES).map(({ change, limit }) => element("li", change, element("span.muted", ` · ${useful ? "pages from" : "quiet up to"} a move of ${limit}`)));
  const text = element(
    "div",
    withTitle && element("div", element("a", { href: incidentAddress({ id }) }, inZone(summary, time))),
    element("div", element("strong", useful ? "Useful" : "Not useful"), element("span.muted", `, said ${by || "someone"} `, age(time)), ". ", lessonInWords(feedback)),
    element("ul.moves", rows, moves.length > rows.length && element("li.muted", `and ${moves.length - rows.length} more`)),
  );
  return element("li", text, undo);
}

function lessonInWords({ useful, moves, seconds }) {
  if (useful) return "No earlier feedback keeps a similar incident from paging.";
  if (!moves.length) return "Nothing was learnt, as a total outage always pages.";
  const longer = seconds === null ? "" : `, or lasts far longer than ${duration(seconds)}`;
  return `A similar incident is recorded without paging, unless it goes further${longer}.`;
}
