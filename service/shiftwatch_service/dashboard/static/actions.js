// Mute, tune and delete. Each is a dialog behind a button, which only a wide enough scope enables.

import { request, session } from "./api.js";
import { element, mount, say } from "./dom.js";

const TUNED = ["min_change", "min_effect", "arl"];

export async function allowFor(button, scope) {
  const isAllowed = (await session).scopes.includes(scope);
  button.disabled = !isAllowed;
  button.title = isAllowed ? "" : `This needs a token with the ${scope} scope`;
}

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

export function offerTuning(button, path, settings) {
  const prepare = ({ form: { elements } }) => {
    for (const name of TUNED) elements[name].value = settings[name];
    elements.report_routine.checked = settings.report_routine;
  };
  offer(button, "write", "tune", prepare, ({ elements }) => {
    const numbers = Object.fromEntries(TUNED.map((name) => [name, elements[name].valueAsNumber]));
    return send("PUT", path, { ...numbers, report_routine: elements.report_routine.checked });
  });
}

export function offerDeletion(button, path) {
  offer(button, "admin", "delete", () => {}, async () => {
    await request(path, { method: "DELETE" });
    location.hash = "#/streams";
  });
}

const send = (method, path, body) => request(path, { method, headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

function offer(button, scope, template, prepare, submit) {
  allowFor(button, scope);
  button.onclick = () => {
    const dialog = document.getElementById("dialog");
    const parts = mount(dialog, template);
    prepare(parts);
    parts.cancel.onclick = () => dialog.close();
    parts.form.onsubmit = (event) => {
      event.preventDefault();
      submit(parts.form).then(
        () => dialog.close(),
        (error) => say(parts.error, error.message),
      );
    };
    dialog.showModal();
  };
}
