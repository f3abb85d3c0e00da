// What the list of services and a service's page have in common.

import { element } from "./dom.js";
import { incidentAddress, inUnit, severity, titleOf } from "./format.js";

export const UNITS = {
  traffic: { scales: [[1, ""]], suffix: "/s" },
  errors: { scales: [[0.01, "%"]], suffix: "" },
  latency: { scales: [[1e-6, " µs"], [1e-3, " ms"], [1, " s"]], suffix: "" },
};
// A share of errors is drawn on a scale of at least this, so that one stray error is no spike.
const LEAST_ERRORS = 0.05;
// A signal has stopped once it has been silent for this many of its own steps, and seconds.
const [STOPPED_STEPS, STOPPED_SECONDS] = [10, 120];

export const figure = (value, name) => (value == null ? "–" : value === 0 && name === "errors" ? "0%" : inUnit(value, UNITS[name]));

/** From zero, so that a small wobble looks small. */
export function rangeOf(name, values) {
  return [0, values.reduce((most, value) => Math.max(most, value ?? 0), name === "errors" ? LEAST_ERRORS : Number.MIN_VALUE)];
}

/** Traffic, errors and latency, each with a `title`, and its stream and `points` if there are any. */
export function mainSignals({ signals, replicas }) {
  // Until a metric tells of errors, a share of 0 is only assumed.
  const hasErrors = !replicas.length || replicas.some(({ errors }) => errors !== null) || signals.errors?.points?.values.some(Boolean);
  return [
    { name: "traffic", title: "Traffic", ...signals.traffic },
    { name: "errors", title: "Errors", ...(hasErrors && signals.errors) },
    signals.latency?.points ? { name: "latency", title: "p90 latency", ...signals.latency } : { name: "latency", title: "Mean latency", ...signals.mean_latency },
  ];
}

export function hasStopped({ times }) {
  const step = (times.at(-1) - times[0]) / Math.max(times.length - 1, 1);
  return Date.now() / 1000 - times.at(-1) > Math.max(STOPPED_STEPS * step, STOPPED_SECONDS);
}

export const deployMarks = ({ deploys }) => deploys.map(({ time, version }) => ({ time: Date.parse(time) / 1000, version }));

/** An incident, as one of its workloads sees it. */
export function incidentLine(incident) {
  const { workload, is_origin: isOrigin } = incident;
  const summary = titleOf(incident);
  const text = isOrigin ? summary.slice(summary.startsWith(workload) ? summary.indexOf(": ") + 2 : 0) : `Part of an incident of ${workload ?? "another group"}`;
  return element("li", severity(incident), " ", element("a", { href: incidentAddress(incident) }, text));
}

/** On a phone the table has no head, so each cell carries its `title`. */
export function cell(title, ...children) {
  const node = element("td", ...children);
  node.dataset.title = title;
  return node;
}
