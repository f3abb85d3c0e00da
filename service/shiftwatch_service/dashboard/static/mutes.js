// Make, show and end mutes.

import { offer } from "./actions.js";
import { send } from "./api.js";
import { element } from "./dom.js";

/** The selector of exactly these labels. A stream with no metric's name goes by its id. */
export function selectorOf({ __name__: metric, ...labels }, stream = "") {
  const quoted = (text) => `"${text.replace(/[\\"]/g, "\\$&")}"`;
  const name = metric ?? stream;
  const isPlain = (text) => /^[\w.:-]*$/.test(text);
  const pairs = [...(isPlain(name) ? [] : [["__name__", name]]), ...Object.entries(labels)];
  const tests = pairs.map(([label, value]) => `${isPlain(label) ? label : `"${label}"`}=${quoted(value)}`);
  return (isPlain(name) ? name : "") + (tests.length ? `{${tests.join(", ")}}` : "");
}

export function offerMute(button, selectors) {
  const prepare = ({ form, choices }) => {
    form.elements.selector.value = selectors[0] ?? "";
    const choice = (selector) => element("button.chip", { type: "button", onclick: () => (form.elements.selector.value = selector) }, selector);
    choices.append(...(selectors.length > 1 ? [...new Set(selectors)].map(choice) : []));
  };
  offer(button, "admin", "mute", prepare, async (form) => {
    await send("POST", "v1/mutes", Object.fromEntries(new FormData(form)));
    location.hash = "#/notifications";
  });
}
