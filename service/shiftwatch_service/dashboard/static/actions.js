// Mute, tune and delete. Each is a dialog behind a button, which only a wide enough scope enables.

import { session } from "./api.js";
import { mount, say } from "./dom.js";

export async function allowFor(button, scope) {
  const isAllowed = (await session).scopes.includes(scope);
  button.disabled = !isAllowed;
  button.title = isAllowed ? "" : `This needs a token with the ${scope} scope`;
}

export function offer(button, scope, template, prepare, submit) {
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
