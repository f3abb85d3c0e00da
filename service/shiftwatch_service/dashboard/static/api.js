// Talks to the service. Addresses are relative, so a proxy may serve it all under a path.

import { say } from "./dom.js";

const POLL_TIMEOUT_MS = 20_000;
// A slow refresh is followed by a pause this many times as long, so that open pages cost little.
const REST = 4;
const RETRY_MS = 2000;
// Without it, a session can only read.
const PAGE_HEADER = { "Shiftwatch-Page": "1" };

export class ApiError extends Error {
  constructor(status, problem) {
    super(problem.detail ?? `The service answered with HTTP ${status}.`);
    this.status = status;
    this.problem = problem;
  }

  /** Whether the service or its store is out of reach, as opposed to refusing this request. */
  get isOutage() {
    return this.status === 0 || this.status >= 500;
  }
}

export async function request(path, { query = {}, headers = {}, ...options } = {}) {
  const search = new URLSearchParams(query).toString();
  let response, body;
  try {
    response = await fetch(search ? `${path}?${search}` : path, { cache: "no-store", headers: { ...PAGE_HEADER, ...headers }, ...options });
    const isJson = response.headers.get("content-type")?.includes("json") && response.status !== 204;
    body = isJson ? await response.json() : {};
  } catch (error) {
    if (error.name === "AbortError") throw error;
    throw new ApiError(0, { detail: "The service cannot be reached." });
  }
  // The session has ended; the service answers the page itself with its sign-in form.
  if (response.status === 401) location.reload();
  if (!response.ok) throw new ApiError(response.status, body);
  return body;
}

async function askUntilAnswered(path) {
  for (;;) {
    const reply = await request(path, { signal: AbortSignal.timeout(POLL_TIMEOUT_MS) }).catch(() => null);
    if (reply) return reply;
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

export const send = (method, path, body) => request(path, { method, headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

/** Whether the service asks for a token (`auth`), and the `scopes` that this browser has. */
export const session = askUntilAnswered("v1/session");
export const needsToken = session.then(({ auth }) => auth);

/** Show "live", an outage (an ApiError), or with null nothing. */
export function showConnection(state) {
  const badge = document.getElementById("connection");
  const banner = document.getElementById("outage");
  const down = state instanceof ApiError;
  const label = down ? "Disconnected" : "Live";
  const cause = down && state.status ? `The service is unavailable: ${state.message}.` : state?.message;
  const text = down ? `${cause} What you see may be out of date. Retrying…` : "";
  badge.hidden = state === null;
  badge.dataset.status = label.toLowerCase();
  banner.hidden = !down;
  // A screen reader announces these whenever they are written.
  if (badge.textContent !== label) badge.textContent = label;
  if (banner.textContent !== text) banner.textContent = text;
}

/** For the page of one thing. It keeps its `content` through an outage, and else shows its `message`. */
export const failureOf = ({ content, message }, ifAbsent) => (error) => {
  if (error.isOutage && !content.hidden) return;
  content.hidden = true;
  say(message, error.status === 404 ? ifAbsent : error.message);
};

/** Run `step` now and then every `interval` ms while the tab is visible, until `signal` aborts. */
export async function poll(signal, interval, step, onError) {
  const report = (state) => !signal.aborted && showConnection(state);
  while (!signal.aborted) {
    let pause = interval;
    const started = performance.now();
    try {
      await step(AbortSignal.any([signal, AbortSignal.timeout(POLL_TIMEOUT_MS)]));
      pause = Math.max(interval, REST * (performance.now() - started));
      report("live");
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof ApiError)) reportError(error);
      report(error.isOutage ? error : "live");
      onError(error);
    }
    await new Promise((resolve) => setTimeout(resolve, pause));
    if (document.hidden) {
      await new Promise((wake) => document.addEventListener("visibilitychange", wake, { once: true }));
    }
  }
}
