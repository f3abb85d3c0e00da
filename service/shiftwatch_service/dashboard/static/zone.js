// The one time zone of all pages: the browser's, or else UTC.

import { recall, remember } from "./dom.js";

const DAY_MS = 86_400_000;

/** "UTC", or undefined for the browser's. */
export const timeZone = recall("zone") === "UTC" ? "UTC" : undefined;

export const zoneName = () => new Date().toLocaleTimeString("en-GB", { timeZone, timeZoneName: "short" }).split(" ").at(-1);

export function offerZones(button) {
  const isLocalUtc = !timeZone && zoneName() === "UTC";
  button.textContent = zoneName();
  button.disabled = isLocalUtc;
  button.title = `Times are in ${zoneName()}${isLocalUtc ? "" : `. Switch to ${timeZone ? "this browser's zone" : "UTC"}`}`;
  button.onclick = () => {
    remember("zone", timeZone ? "" : "UTC");
    location.reload();
  };
}

/** The service writes "15:50 UTC" or "15:50 UTC on 5 Jan". This gives those in the pages' zone. They are `near` a time. */
export function inZone(text, near) {
  const reference = new Date(near);
  return text.replace(/\b([01]\d|2[0-3]):([0-5]\d) UTC( on \d\d? [A-Z][a-z]{2}\b)?/g, (said, hours, minutes, day) => {
    const years = [-1, 0, 1].map((offset) => reference.getUTCFullYear() + offset);
    const dates = day ? years.map((year) => Date.parse(`${day.slice(4)} ${year} UTC`)) : [-1, 0, 1].map((offset) => (Math.floor(reference / DAY_MS) + offset) * DAY_MS);
    const [time] = dates.map((date) => date + 60_000 * (60 * hours + Number(minutes))).sort((a, b) => Math.abs(a - reference) - Math.abs(b - reference));
    const part = (style) => new Date(time).toLocaleString("en-GB", { ...style, timeZone });
    return time ? part({ hour: "2-digit", minute: "2-digit", timeZoneName: "short" }) + (day ? ` on ${part({ day: "numeric", month: "short" })}` : "") : said;
  });
}

/** The value of a `datetime-local` input for a time, and the reverse. What is no time is empty. */
export const toInput = (time) => (Date.parse(time) ? new Date(time).toLocaleString("sv-SE", { timeZone }).replace(" ", "T").slice(0, 16) : "");
export const fromInput = (value) => (Date.parse(value) ? new Date(timeZone ? `${value}Z` : value).toISOString() : "");
