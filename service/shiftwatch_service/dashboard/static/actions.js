// Buttons that change something, at once or through a dialog. Only a wide enough scope enables one.

import { session } from "./api.js";
import { element, mount, say } from "./dom.js";

async function allowFor(button, scope) {
  if ((await session).scopes.includes(scope)) return;
  button.disabled = true;
  button.title = `This needs a token with the ${scope} scope`;
}

/** The button is off while `work` runs, and a failure goes to `failure`. */
async function run(button, work, failure) {
  if (button.disabled) return;
  button.disabled = true;
  say(failure, "");
  await work().catch((error) => say(failure, error.message));
  button.disabled = false;
}

/** The second half of a double click may land on another button, which has just moved there. */
const isRepeat = (event) => event.detail > 1;

export function onAction(button, scope, work) {
  allowFor(button, scope);
  button.onclick = (event) => isRepeat(event) || run(button, work, document.getElementById("failure"));
  return button;
}

export const actionButton = (text, scope, work) => onAction(element("button", { type: "button" }, text), scope, work);

export function onSubmit(form, scope, work, failure = document.getElementById("failure")) {
  const button = form.querySelector("button:not([type=button])");
  allowFor(button, scope);
  button.onclick = (event) => !isRepeat(event);
  form.onsubmit = (event) => {
    event.preventDefault();
    run(button, work, failure);
  };
}

/** The button opens a template's form, which `prepare` fills. It closes once `submit` has succeeded. */
export function offer(button, scope, template, prepare, submit) {
  allowFor(button, scope);
  button.onclick = (event) => {
    if (isRepeat(event)) return;
    const dialog = document.getElementById("dialog");
    const parts = mount(dialog, template);
    parts.cancel.onclick = () => dialog.close();
    onSubmit(parts.form, scope, () => submit(parts.form).then(() => dialog.close()), parts.error);
    prepare(parts);
    dialog.showModal();
  };
}
