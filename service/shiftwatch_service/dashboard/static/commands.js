// Commands to copy, made for this service's address.

import { needsToken } from "./api.js";
import { element } from "./dom.js";

const SWITCHES = {
  day_first: { true: "--day-first", false: "--month-first" },
  header: { true: "--header", false: "--no-header" },
  keep_blank: { true: "--keep-blank" },
  offline: { true: "--offline", false: "" },
  each: { true: "--each", false: "" },
  counter: { true: "--counter" },
  report_routine: { true: "--report-routine" },
};
// The shell fills in 150 points, of which the last 30 are higher.
const STEP = `'{"values": ['"$(for i in $(seq 150); do printf '%s,' $((i > 120 ? 170 + i % 7 : 120 + i % 7)); done)"'172]}'`;

const address = (path) => new URL(path, location.href).href;

/** Three ways to send a first point. */
export async function firstSteps() {
  const credentials = (await needsToken) ? "\n    authorization:\n      credentials_file: shiftwatch.token" : "";
  return {
    curl: snippet(await curl("POST", "v1/streams/checkout.latency/points", STEP)),
    send: snippet(`shiftwatch send metrics.csv --stream my.metric --url ${address(".")}`),
    prometheus: snippet(`remote_write:\n  - url: ${address("api/v1/write")}${credentials}`),
  };
}

/** How to get the same result from the command line, and the same settings on a stream. */
export async function usage(fileName, { reading, settings, offline, each }, channels) {
  const flags = Object.entries({ offline, each, ...settings, ...reading }).map(
    ([option, value]) => SWITCHES[option]?.[value] ?? `--${option.replace("_", "-")} ${shellWord(value)}`,
  );
  // A name that begins with a dash would be taken for an option.
  const command = snippet(["shiftwatch detect", shellWord(fileName.replace(/^-/, "./-")), ...flags.filter(Boolean)].join(" "));
  const body = JSON.stringify({ ...settings, timezone: reading.timezone, ...(channels.length > 1 && { dim: channels.length, channels }) });
  return offline ? [command] : [command, snippet(await curl("PUT", "v1/streams/my.metric", shellWord(body)))];
}

async function curl(method, path, body) {
  const token = (await needsToken) ? ['-H "Authorization: Bearer $SHIFTWATCH_TOKEN"'] : [];
  const request = `curl -X ${method} ${shellWord(address(path))}`;
  return [request, "-H 'Content-Type: application/json'", ...token, `-d ${body}`].join(" \\\n  ");
}

function shellWord(value) {
  const text = String(value);
  return /^[\w.,:/=-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

function snippet(text) {
  const code = element("pre", { tabIndex: 0 }, text);
  const button = element("button", "Copy");
  button.onclick = async () => {
    try {
      await navigator.clipboard.writeText(text);
      button.textContent = "Copied";
      setTimeout(() => (button.textContent = "Copy"), 1500);
    } catch {
      // The clipboard is closed to plain HTTP on any host but this one.
      getSelection().selectAllChildren(code);
    }
  };
  return element("div.snippet", code, button);
}
