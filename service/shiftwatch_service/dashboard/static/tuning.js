// Tune or delete a stream.

import { offer } from "./actions.js";
import { request, send } from "./api.js";

const TUNED = ["min_change", "min_effect", "arl"];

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
