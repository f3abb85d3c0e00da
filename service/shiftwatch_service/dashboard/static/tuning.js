// Tune or delete a stream.

import { offer } from "./actions.js";
import { request, send } from "./api.js";
import { number } from "./format.js";

const TUNED = ["min_change", "min_effect", "arl"];

export function offerTuning(button, path, settings) {
  const prepare = ({ form: { elements }, share }) => {
    for (const name of TUNED) elements[name].value = settings[name];
    elements.report_routine.checked = settings.report_routine;
    elements.timezone.value = settings.timezone ?? "";
    elements.holidays.value = settings.holidays?.join(", ") ?? "";
    elements.min_change.oninput = () => describeShare(share, elements.min_change.valueAsNumber);
    describeShare(share, settings.min_change);
  };
  offer(button, "write", "tune", prepare, ({ elements }) => {
    const numbers = Object.fromEntries(TUNED.map((name) => [name, elements[name].valueAsNumber]));
    const timezone = elements.timezone.value.trim() || null;
    const holidays = elements.holidays.value.split(/[\s,]+/).filter(Boolean);
    return send("PUT", path, { ...numbers, report_routine: elements.report_routine.checked, timezone, holidays });
  });
}

/** A share of 1 or more was probably meant as a percentage. */
function describeShare(node, share) {
  const meaning = share > 0 ? `${share} ignores changes of under ${number(100 * share)}%.` : "0.2 would be 20%.";
  node.className = share >= 1 ? "notice" : "muted";
  node.textContent = share >= 1 ? `${meaning} For ${share}%, give ${number(share / 100)}.` : meaning;
}

export function offerDeletion(button, path) {
  offer(button, "admin", "delete", () => {}, async () => {
    await request(path, { method: "DELETE" });
    location.hash = "#/streams";
  });
}
