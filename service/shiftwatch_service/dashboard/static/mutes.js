// Make, show and end mutes.

import { actionButton, offer } from "./actions.js";
import { request, send } from "./api.js";
import { element, redraw, say } from "./dom.js";
import { counted, moment, whole } from "./format.js";
import { fromInput, timeZone } from "./zone.js";

const TYPING_MS = 250;

/** The selector of exactly these labels. A stream with no metric's name goes by its id. */
export function selectorOf({ __name__: metric, ...labels }, stream = "") {
  const quoted = (text) => `"${text.replace(/[\\"]/g, "\\$&")}"`;
  const name = metric ?? stream;
  const isPlain = (text) => /^[\w.:-]*$/.test(text);
  const pairs = [...(isPlain(name) ? [] : [["__name__", name]]), ...Object.entries(labels)];
  const tests = pairs.map(([label, value]) => `${isPlain(label) ? label : `"${label}"`}=${quoted(value)}`);
  return (isPlain(name) ? name : "") + (tests.length ? `{${tests.join(", ")}}` : "");
}

/** The first of the `selectors` is the default. */
export function offerMute(button, selectors, onMade = () => (location.hash = "#/notifications")) {
  let preview;
  const prepare = (parts) => {
    const { selector, when } = parts.form.elements;
    let typing = null;
    preview = previewer(parts);
    selector.value = selectors[0] ?? "";
    when.autofocus = selectors.length > 0; // so that a phone's keyboard stays shut
    selector.oninput = () => {
      clearTimeout(typing);
      typing = setTimeout(preview.show, TYPING_MS);
    };
    parts.choices.append(...(selectors.length > 1 ? [...new Set(selectors)].map(preview.choice) : []));
    when.onchange = () => {
      for (const fields of parts.form.querySelectorAll("fieldset")) fields.hidden = fields.disabled = fields.name !== when.value;
    };
    parts.form.elements.timezone.value = timeZone ?? Intl.DateTimeFormat().resolvedOptions().timeZone;
    preview.show();
  };
  offer(button, "admin", "mute", prepare, async (form) => {
    if (!(await preview.isConfirmed())) throw new Error("Nothing was saved. If this is what you mean, choose “Mute anyway”.");
    await send("POST", "v1/mutes", requestOf(new FormData(form)));
    await onMade();
  });
}

/** Shows what the form's selector matches. One with a warning is saved only after that was shown. */
function previewer({ form, matches, suggestions, save }) {
  const { selector } = form.elements;
  let shown = { text: "" };

  async function show() {
    const text = selector.value.trim();
    const found = text ? await request("v1/mutes/preview", { query: { selector: text } }).catch((error) => ({ failure: error.message })) : {};
    if (text !== selector.value.trim()) return;
    shown = { text, ...found };
    matches.classList.toggle("notice", Boolean(found.warning ?? found.failure));
    say(matches, found.failure ?? found.warning ?? (text && matchesInWords(found)));
    suggestions.replaceChildren(...(found.suggestions ?? []).map(choice));
    save.textContent = found.warning ? "Mute anyway" : "Mute";
  }

  function choice(text) {
    const choose = () => {
      selector.value = text;
      show();
    };
    return element("button.chip", { type: "button", onclick: choose }, text);
  }

  async function isConfirmed() {
    if (shown.text === selector.value.trim()) return true;
    await show();
    return !shown.warning;
  }

  return { show, choice, isConfirmed };
}

function matchesInWords({ matches, is_complete: isComplete, places, place_count: count, examples }) {
  const more = (rest) => (rest > 0 ? ` and ${whole(rest)} more` : "");
  const where = count ? ` on ${places.join(", ")}${more(count - places.length)}` : "";
  const names = [...new Set(examples)];
  return `Matches ${isComplete ? "" : "at least "}${counted(matches, "stream")}${where}: ${names.join(", ")}${matches > examples.length ? ", …" : "."}`;
}

function requestOf(data) {
  const fields = Object.fromEntries(data);
  const times = {
    now: () => ({ end: `${fields.length}${fields.unit}` }),
    between: () => ({ start: fromInput(fields.start) || null, end: fromInput(fields.end) }),
    weekly: () => ({ end: "never", weekly: { days: data.getAll("day"), start: fields.from, end: fields.to, timezone: fields.timezone } }),
    never: () => ({ end: "never" }),
  };
  return { selector: fields.selector.trim(), comment: fields.comment, ...times[fields.when]() };
}

/** An ended mute keeps its row until the next refresh, so that no other button takes its place at once. */
export function showMutes(list, mutes) {
  redraw(list, mutes, () => mutes.map(muteRow));
}

function muteRow(mute) {
  const when = element("div.muted", timesInWords(mute), mute.comment && `. ${mute.comment}`);
  const button = actionButton(mute.active ? "End now" : "Cancel", "admin", async () => {
    await request(`v1/mutes/${mute.id}`, { method: "DELETE" });
    button.replaceWith(element("span.muted.ended", "Ended"));
  });
  return element("li", element("div", element("code", mute.selector), when), button);
}

function timesInWords({ start, end, weekly, active }) {
  const days = weekly?.days.map((day) => day[0].toUpperCase() + day.slice(1)).join(", ");
  const parts = [
    weekly && `each ${days}, ${weekly.start} to ${weekly.end} ${weekly.timezone}${active ? " (in force now)" : ""}`,
    Date.parse(start) > Date.now() && !active && `from ${moment(start)}`,
    end ? `until ${moment(end)}` : !weekly && "until it is ended",
  ];
  return `Muted ${parts.filter(Boolean).join(", ")}`;
}
