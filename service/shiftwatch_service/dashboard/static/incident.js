// One incident: its suspects in order, as small charts on one time axis.

import { failureOf, poll, request } from "./api.js";
import { axes, paddedRange } from "./axes.js";
import { element, mount, redraw, say } from "./dom.js";
import { bandBefore } from "./expected.js";
import { age, counted, deployLine, ending, incidentAddress, inUnit, labelChips, moment, number, severity, streamLink, titleOf, whole, whyAddress } from "./format.js";
import { drawDeploys, drawMarks } from "./marks.js";
import { offerMute, showMutes } from "./mutes.js";
import { offerActions, showActions } from "./on-call.js";
import { keepFitted, rates, seriesOptions, silenceEnd } from "./plots.js";
import { address } from "./scope.js";
import { hasStopped } from "./signals.js";
import { inZone, timeZone } from "./zone.js";

const REFRESH_MS = 3000;
const [HEIGHT, ORIGIN_HEIGHT] = [104, 150];
// A fixed width keeps the charts' time axes in line.
const Y_AXIS_PIXELS = 78;
const LEAST_POINTS_BEFORE = 30;
const CONTEXT_MS = 600_000;

export function showIncident({ main, signal }, id) {
  const parts = mount(main, "incident");
  const plots = [];
  const refreshNow = () => refresh(signal);
  let range = [0, 1];

  async function refresh(signal) {
    const incident = await request(`dashboard/incidents/${encodeURIComponent(id)}`, { signal });
    const { charts, suspects } = incident;
    say(parts.message, "");
    parts.content.hidden = false;
    showHeading(parts, incident);
    showActions(parts, incident, refreshNow);
    showMutes(parts.mutes, incident.mutes);
    offerMute(parts.mute, [incident.places, incident.origin].filter(Boolean), refreshNow);
    range = [firstShown(charts), Math.max(...charts.map(({ times }) => times.at(-1)))];
    if (charts.every((chart) => chart.is_followed && hasStopped(chart))) range[1] = silenceEnd(range);
    const chartOf = ({ stream }) => charts.find((chart) => chart.stream === stream);
    const drawn = suspects.filter(chartOf);
    const isNew = redraw(parts.charts, [drawn, charts.map(({ deploys }) => deploys)], () => drawn.map((suspect) => suspectRow(incident, suspect, element("div.plot"))));
    if (isNew) {
      for (const plot of plots.splice(0)) plot.destroy();
      plots.push(...drawn.map((suspect, rank) => newPlot(parts.charts.children[rank], chartOf(suspect), rank, () => range)));
    }
    drawn.forEach((suspect, rank) => plots[rank].setData(columns(chartOf(suspect))));

    const rest = suspects.filter((suspect) => !chartOf(suspect));
    redraw(parts.rest, rest, () => rest.map((suspect) => suspectRow(incident, suspect)));
    const unlisted = incident.series_count - suspects.length;
    say(parts.unlisted, unlisted > 0 ? `And ${counted(unlisted, "more series", "more series")}.` : "");
  }

  keepFitted(parts.charts, signal, () => plots);
  offerActions(parts, id, refreshNow);
  poll(signal, REFRESH_MS, refresh, failureOf(parts, "There is no such incident. It may have expired."));
}

function showHeading(parts, incident) {
  const { labels, groups, start_time: start, end_time: end, deploy, dismissed_by: dismissed } = incident;
  document.title = `${titleOf(incident)} · shiftwatch`;
  say(parts.title, titleOf(incident));
  parts.state.dataset.status = incident.status;
  say(parts.state, end && incident.resolution !== "manual" ? `Resolved. ${ending(incident)}` : ending(incident));
  redraw(parts.labels, [labels, severity(incident).textContent, end], () => [severity(incident), ...labelChips(labels, 6)]);
  const places = groups.filter((group) => Object.keys(group).length);
  const unnamed = incident.group_count - Math.min(places.length, 6);
  const facts = {
    Began: [moment(start), " (", age(start), ")"],
    Ended: end && [moment(end)],
    Series: [whole(incident.series_count)],
    Deploy: deploy && deployLine(deploy),
    Where: places.length > 0 && [...places.slice(0, 6).flatMap((place, i) => [i > 0 && ", ", placeLink(place)]), unnamed > 0 && ` and ${whole(unnamed)} more`],
  };
  const shown = Object.entries(facts).filter(([, value]) => value);
  redraw(parts.facts, [start, end, incident.series_count, places, deploy], () => shown.map(([name, value]) => element("div", element("dt", name), element("dd", value))));

  redraw(parts.why, [incident.why, dismissed], () => [inZone(incident.why, incident.opened_time), " ", dismissed ? element("a", { href: incidentAddress({ id: dismissed }) }, "See that one") : ""]);
  const [since, until] = [Date.parse(start) - CONTEXT_MS, Date.parse(end) + CONTEXT_MS].map((time) => (time ? new Date(time).toISOString() : ""));
  parts.around.href = address("/events", Object.entries({ search: incident.places, since, until }).filter(([, value]) => value));
}

/** Series with finer points reach less far back. The axis begins with those, if each other still shows its usual level. */
function firstShown(charts) {
  return Math.min(...charts.map(({ times, start }) => times.filter((time) => time < start).at(-LEAST_POINTS_BEFORE) ?? times[0]), Math.max(...charts.map(({ times }) => times[0])));
}

function placeLink(group) {
  const search = Object.entries(group).map((pair) => `"${pair.join("=")}"`).join(" ");
  return group.workload ? element("a", { href: address("/services", { search }) }, group.workload) : Object.values(group)[0];
}

function suspectRow({ suspects, changes, group_count: groups }, suspect, plot = null) {
  const rank = suspects.indexOf(suspect);
  const change = changes[rank];
  const text = groups > 1 ? (change?.description ?? `${suspect.place}: ${suspect.text}`) : (change?.description.replace(`${suspect.place}: `, "") ?? suspect.text);
  const caption = element(
    "div.caption",
    element("span.rank", whole(rank + 1)),
    element(
      "div",
      rank === 0 && suspects.length > 1 && element("div.tag", "Likely origin"),
      streamLink(suspect, change, text),
      !suspect.is_deleted && element("a.why-link", { href: whyAddress(suspect.stream, new Date(1000 * suspect.start).toISOString()) }, "Why?"),
      element("div.muted.readout"),
    ),
  );
  return element("li", caption, plot);
}

function columns({ times, values: sent, counter, pattern, start }) {
  const values = counter ? rates(sent, times) : sent;
  return [times, values, ...bandBefore(start, times, values, pattern)];
}

function newPlot(row, { unit, start, detected, deploys }, rank, range) {
  const [parent, readout] = [".plot", ".readout"].map((selector) => row.querySelector(selector));
  const [x, y] = axes(true, timeZone, unit);
  const readOut = ({ cursor, data }) => {
    const position = cursor.idx ?? data[0].length - 1;
    const [time, value, low, high] = data.map((column) => column[position]);
    const expected = low == null ? "" : `, expected ${inUnit(low, unit)}${high > low ? ` to ${inUnit(high, unit)}` : ""}`;
    readout.textContent = value == null ? "" : `${new Date(1000 * time).toLocaleTimeString("en-GB", { timeZone, timeZoneName: "short" })}: ${inUnit(value, unit)}${expected}`.replace(/(\d) (?!to)/g, "$1\u00a0");
  };
  const options = {
    ...seriesOptions(),
    width: parent.clientWidth,
    height: rank ? HEIGHT : ORIGIN_HEIGHT,
    padding: [10, 22, 0, 0],
    cursor: { y: false, points: { show: false }, sync: { key: "incident" }, drag: { x: false, setScale: false } },
    scales: { x: { range }, y: { range: (plot, low, high) => paddedRange(low, high) } },
    axes: [x, { ...y, size: Y_AXIS_PIXELS, space: 20 }],
    hooks: { drawAxes: [(plot) => drawMarks(plot, [{ began: start, detected }]), (plot) => drawDeploys(plot, deploys)], draw: [readOut], setCursor: [readOut] },
  };
  parent.role = "img";
  parent.ariaLabel = `Chart of suspect ${number(rank + 1)}`;
  return new uPlot(options, [[], [], [], []], parent);
}
