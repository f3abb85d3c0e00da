// What is wrong and where: the open incidents, a timeline, and what has happened lately.

import { actionButton } from "./actions.js";
import { request } from "./api.js";
import { firstSteps } from "./commands.js";
import { element, mount, redraw, say } from "./dom.js";
import { age, changeLine, counted, ending, incidentAddress, labelChips, severity, streamLink, titleOf, whole } from "./format.js";
import { showMutes } from "./mutes.js";
import { act } from "./on-call.js";
import { Scope } from "./scope.js";
import { hasStopped } from "./signals.js";
import { sparkline } from "./sparkline.js";
import { Timeline } from "./timeline.js";

const REFRESH_MS = 2000;
const INCIDENTS = 20;

export function showHome(page) {
  const parts = mount(page.main, "home");
  const scope = new Scope(parts.scope, page);
  const timeline = new Timeline(parts.timeline, page.signal, (since, until) => scope.set({ since, until }, { remember: true }));
  let limit = INCIDENTS;

  async function refresh(signal) {
    const query = scope.query;
    const [incidents, activity, { sinks }, { mutes }] = await Promise.all([
      request("dashboard/incidents", { query: { ...query, limit }, signal }),
      request("dashboard/activity", { query, signal }),
      request("v1/sinks", { signal }),
      request("v1/mutes", { signal }),
    ]);
    const isEmpty = activity.stream_count === 0 && activity.total === 0 && incidents.counts.total === 0;
    parts.welcome.hidden = !isEmpty;
    parts.content.hidden = isEmpty;
    parts.failing.hidden = !sinks.some(({ status }) => status === "failing");
    showIncidents(parts, incidents, scope);
    showActivity(parts, activity, scope);
    showMutes(parts.mutes, mutes);
    parts.muted.hidden = !mutes.length;
    const inForce = mutes.filter(({ active }) => active).length;
    say(parts.watching, `Watching ${counted(activity.stream_count, "stream")}${inForce ? `, with ${counted(inForce, "mute")} in force` : ""}`);
    timeline.show(activity, [...incidents.resolved, ...incidents.open]);
  }

  parts.more.onclick = parts.allOpen.onclick = () => {
    limit = Math.min(5 * limit, 2000);
    scope.set({});
  };
  firstSteps().then((steps) => Object.entries(steps).forEach(([part, step]) => parts[part].append(step)));
  scope.follow(REFRESH_MS, refresh, parts.results);
}

/** Open incidents are shown whatever the time range, and it is green only while there is none at all. */
function showIncidents(parts, { open, counts: { matching, silent, total }, resolved, more }, scope) {
  const searched = scope.get("search") ? " for this search" : "";
  const notes = [silent && `${whole(silent)} silenced`, total > matching && `${whole(total - matching)} elsewhere`].filter(Boolean);
  parts.verdict.dataset.status = matching > silent ? "open" : total ? "stale" : "watching";
  say(parts.verdict, [`${matching ? counted(matching, "open incident") : "No open incident"}${searched}`, ...notes].join(", "));
  fill(parts.open, open, (incident) => openCard(incident, () => scope.set({})));
  say(parts.allOpen, matching > open.length ? `Show ${whole(matching - open.length)} more, less severe` : "");
  fill(parts.resolved, resolved, resolvedRow);
  say(parts.noResolved, resolved.length ? "" : `None ${scope.inWords}.`);
  parts.moreRow.hidden = !more;
}

function showActivity(parts, { total, is_complete: isComplete, latest }, scope) {
  say(parts.total, `${counted(total, "change")} ${isComplete ? scope.inWords : "among the newest events"}`);
  fill(parts.feed, latest, (event) => [streamLink(event, event, changeLine(event))]);
  say(parts.noChanges, latest.length ? "" : `No changes ${scope.inWords}.`);
}

/** Items keep their nodes from one refresh to the next, and so any focus or selection in them. */
function fill(list, items, build) {
  const known = new Map([...list.children].map((node) => [node.dataset.id, node]));
  const wanted = new Set(items.map(({ id }) => id));
  for (const [id, node] of known) if (!wanted.has(id)) node.remove();
  items.forEach((item, position) => {
    const node = known.get(item.id) ?? element("li");
    node.dataset.id = item.id;
    redraw(node, { ...item, charts: undefined }, () => build(item));
    node.querySelector(".origin")?.replaceChildren(...(item.charts ?? []).map((chart) => sparkline({ ...chart, stopped: chart.is_followed && hasStopped(chart) }, chart.start)));
    if (list.children[position] !== node) list.insertBefore(node, list.children[position] ?? null);
  });
}

function openCard(incident, refresh) {
  const place = `${incident.summary.split(": ")[0]}: `;
  const others = incident.changes.slice(1).map(({ description }) => element("li", description.startsWith(place) ? description.slice(place.length) : description));
  const rest = incident.series_count - 1 - others.length;
  const text = element(
    "div",
    element("div.line", severity(incident), element("span.muted", "began ", age(incident.start_time)), element("div.labels", labelChips(incident.labels, 3))),
    element("h2", element("a", { href: incidentAddress(incident) }, titleOf(incident))),
    element("ul.others", others, others.length > 0 && rest > 0 && element("li", `and ${counted(rest, "more series", "more series")}`)),
  );
  const isWaiting = !incident.acknowledged && !incident.muted && !incident.dismissed_by;
  const button = isWaiting && actionButton("Acknowledge", "write", () => act(incident.id, "acknowledge").then(refresh));
  return [text, element("div.side", element("div.origin"), button)];
}

function resolvedRow(incident) {
  const line = element("div.line", severity(incident), element("span.muted", ending(incident)), age(incident.start_time));
  return [element("a", { href: incidentAddress(incident) }, line, element("div.summary", titleOf(incident)))];
}
