// One workload: its signals with its deploys, and its replicas side by side.

import { offerMute, selectorOf } from "./mutes.js";
import { failureOf, poll, request } from "./api.js";
import { axes } from "./axes.js";
import { element, mount, redraw, say } from "./dom.js";
import { age, deployLine, labelChips, moment, streamAddress } from "./format.js";
import { drawDeploys } from "./marks.js";
import { keepFitted, seriesOptions, silenceEnd } from "./plots.js";
import { address } from "./scope.js";
import { cell, deployMarks, figure, hasStopped, incidentLine, mainSignals, rangeOf, UNITS } from "./signals.js";
import { sparkline } from "./sparkline.js";
import { timeZone } from "./zone.js";

const REFRESH_MS = 3000;
const HEIGHT = 170;
const HEADROOM = 1.15;

export function showService({ main, signal }, id) {
  const parts = mount(main, "service");
  const plots = [];
  let marks = [];

  async function refresh(signal) {
    const workload = await request(`dashboard/workloads/${encodeURIComponent(id)}`, { signal });
    say(parts.message, "");
    parts.content.hidden = false;
    marks = deployMarks(workload);
    showHeading(parts, workload);
    showReplicas(parts, workload);
    const drawn = mainSignals(workload).filter(({ points }) => points);
    if (redraw(parts.signals, drawn.map(({ stream }) => stream), () => drawn.map(signalCard))) {
      for (const plot of plots.splice(0)) plot.destroy();
      plots.push(...drawn.map(({ name }, i) => newPlot(parts.signals.children[i], name, () => marks)));
    }
    drawn.forEach(({ name, value, time, points }, i) => {
      parts.signals.children[i].querySelector("strong").replaceChildren(...(hasStopped(points) ? ["stopped ", age(time)] : [figure(value, name)]));
      plots[i].setData([points.times, points.values]);
    });
  }

  keepFitted(parts.signals, signal, () => plots);
  poll(signal, REFRESH_MS, refresh, failureOf(parts, "There is no such workload. Its streams may have expired."));
}

function showHeading(parts, { name, labels, incidents, deploys }) {
  document.title = `${name} · shiftwatch`;
  say(parts.title, name);
  redraw(parts.labels, labels, () => labelChips(labels));
  parts.streams.href = address("/streams", { search: selectorOf(labels) });
  offerMute(parts.mute, [selectorOf(labels)]);
  redraw(parts.incidents, incidents, () => incidents.map(incidentLine));
  redraw(parts.deploys, deploys, () => deploys.map((each) => element("li", element("span", deployLine(each)), element("span.muted", `${each.source}, ${moment(each.time)}`))));
  parts.noDeploys.hidden = deploys.length > 0;
}

function stateOf({ ended, odd, up }) {
  if (ended) return element("div.muted", "ended ", age(ended));
  return (odd || !up) && element("div.tag", up ? "Unlike the others" : "Not up");
}

function showReplicas(parts, { replicas: running, lines, kind }) {
  const replicas = [...running, ...lines.ended];
  const latency = replicas.some(({ p50 }) => p50 !== null) ? "p50" : "mean_latency";
  const columns = [["traffic", "traffic", "Traffic"], ["errors", "errors", "Errors"], [latency, "latency", latency === "p50" ? "Median latency" : "Mean latency"]];
  const ranges = columns.map(([key, name]) => rangeOf(name, Object.values(lines.replicas).flatMap((each) => each[key])));
  const figures = (replica) =>
    columns.map(([key, name, title], i) => {
      const [values, text] = [lines.replicas[replica.name]?.[key] ?? [], figure(replica[key], name)];
      return cell(title, values.some((value) => value !== null) ? sparkline({ times: lines.times, values, range: ranges[i], text }) : text);
    });
  const row = (replica) =>
    element(
      replica.ended ? "tr.ended" : replica.odd || !replica.up ? "tr.troubled" : "tr",
      element("td", element("span.name", replica.name), element("span.muted", ` ${replica.version ?? ""}`), stateOf(replica)),
      figures(replica),
      ["p90", "p99"].map((key) => cell(key, figure(replica[key], "latency"))),
    );
  say(parts.latency, columns[2][2]);
  parts.replicas.replaceChildren(...replicas.map(row));
  parts.table.hidden = !replicas.length;
  say(parts.noReplicas, replicas.length ? "" : kind === "host" ? "A host has no replicas." : "None is known: its series tell of no requests, or name no pod or instance.");
}

function signalCard({ title, stream }) {
  const plot = element("div.plot", { role: "img", ariaLabel: `Chart of ${title}` });
  return element("section.card", element("header", element("h2", element("a", { href: streamAddress(stream) }, title)), element("strong")), plot);
}

function newPlot(card, name, marks) {
  const parent = card.querySelector(".plot");
  const { legend, series, plugins } = seriesOptions();
  const range = ({ data: [times] }, first, last) => [first, times.length && hasStopped({ times }) ? silenceEnd(times) : last];
  const options = {
    legend,
    plugins,
    series: series.slice(0, 2),
    width: parent.clientWidth,
    height: HEIGHT,
    padding: [10, 22, 0, 0],
    cursor: { show: false },
    scales: { x: { range }, y: { range: (plot, low, high) => rangeOf(name, [HEADROOM * high]) } },
    axes: axes(true, timeZone, UNITS[name]),
    hooks: { drawAxes: [(plot) => drawDeploys(plot, marks())] },
  };
  return new uPlot(options, [[], []], parent);
}
