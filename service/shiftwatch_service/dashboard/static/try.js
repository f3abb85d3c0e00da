// "Try a file". Each change of an option sends the file again, to the code of `shiftwatch detect`.

import { request } from "./api.js";
import { usage } from "./commands.js";
import { element, mount, say } from "./dom.js";
import { exampleFile } from "./example.js";
import { counted, number, whole } from "./format.js";
import { SeriesView } from "./series.js";

const MAX_BYTES = 8 * 2 ** 20;
const SLIDING_MS = 120;

export function showTry({ main, signal }) {
  const parts = mount(main, "try");
  let file = null;
  // The file's value columns, or null until it has been read with the present options.
  let columns = null;
  let view = null;
  let closeView = null;
  let running = null;
  let sliding = null;

  /** Detect in place of whatever was running, and show its failure. */
  async function attempt() {
    clearTimeout(sliding);
    running?.abort();
    const mine = (running = new AbortController());
    parts.result.ariaBusy = "true";
    try {
      await detect(AbortSignal.any([signal, mine.signal]));
      say(parts.error, "");
      parts.result.ariaBusy = null;
    } catch (error) {
      if (error.name === "AbortError") return;
      say(parts.error, error.message);
      parts.result.hidden = true;
      if (!columns) say(parts.description, "The file could not be used.");
      const field = parts.reading.elements[error.problem?.option];
      if (field) {
        parts.readingPanel.open = true;
        field.focus();
      }
    }
  }

  async function detect(signal) {
    if (file.size > MAX_BYTES) {
      throw new Error("The file is over 8 MiB: use `shiftwatch detect`, which takes a file of any size.");
    }
    const options = chosenOptions(parts, columns);
    const headers = { "Content-Type": "application/octet-stream" };
    const found = await request("dashboard/read", { method: "POST", query: { options: JSON.stringify(options) }, headers, body: file, signal });
    if (!columns && found.needs_offline) {
      parts.tuning.elements.offline.checked = true;
      describeTuning(parts);
      return detect(signal);
    }
    if (!columns) offerColumns(parts.columns, (columns = found.columns));
    say(parts.description, found.description);
    parts.notes.replaceChildren(...found.notes.map((note) => element("li", note)));
    offerSeries(parts.series, found.series);
    parts.series.onchange = () => {
      resetView();
      show(found.series, options);
    };
    await show(found.series, options);
  }

  async function show(all, options) {
    const { channels, values, timestamps, events, if_none: none } = all[parts.series.selectedIndex];
    parts.result.hidden = false;
    view.show({ channels, values, timestamps, offset: 0, counter: options.settings.counter }, events, none);
    parts.usage.replaceChildren(...(await usage(file.name, options, channels)));
  }

  /** A zoom or an open change belongs to the series that it was chosen in. */
  function resetView() {
    closeView?.abort();
    closeView = new AbortController();
    view = new SeriesView(parts.view, AbortSignal.any([signal, closeView.signal]), { live: false });
  }

  function read() {
    columns = null;
    parts.result.hidden = parts.columns.hidden = true;
    for (const part of [parts.notes, parts.columns, parts.series]) part.replaceChildren();
    say(parts.error, "");
    say(parts.description, "Reading…");
    resetView();
    attempt();
  }

  function open(chosen) {
    if (!chosen) return;
    file = chosen;
    parts.name.textContent = file.name;
    parts.drop.classList.add("filled");
    parts.reading.reset();
    parts.tuning.reset();
    describeTuning(parts);
    parts.readingPanel.hidden = parts.tuning.hidden = parts.readingPanel.open = false;
    read();
  }

  parts.choose.onclick = () => parts.file.click();
  parts.file.onchange = () => {
    open(parts.file.files[0]);
    parts.file.value = "";
  };
  parts.example.onclick = () => open(exampleFile());
  parts.reading.onchange = read;
  parts.reading.onsubmit = parts.tuning.onsubmit = (event) => event.preventDefault();
  parts.tuning.oninput = () => {
    describeTuning(parts);
    clearTimeout(sliding);
    sliding = setTimeout(attempt, SLIDING_MS);
  };
  acceptDrops(parts.drop, open, signal);
  document.title = "Try a file · shiftwatch";
}

/** The whole window takes a drop, since a miss would make the browser leave for the file. */
function acceptDrops(zone, open, signal) {
  for (const type of ["dragover", "dragleave", "drop"]) {
    const handle = (event) => {
      event.preventDefault();
      zone.classList.toggle("over", type === "dragover");
      if (type === "drop") open(event.dataTransfer.files[0]);
    };
    addEventListener(type, handle, { signal });
  }
}

function offerColumns(fieldset, names) {
  const box = (name, value) => element("label", element("input", { type: "checkbox", name: "column", value, checked: true }), name);
  fieldset.hidden = names.length === 1;
  fieldset.replaceChildren(element("legend", "Columns"), ...names.map(box));
}

/** The one that was shown stays. Else it is the first with a change. */
function offerSeries(select, all) {
  const shown = all.find(({ name }) => name === select.value) ?? all.find(({ events }) => events.length);
  const option = (each) => element("option", { value: each.name, selected: each === shown }, `${each.name} (${counted(each.events.length, "change")})`);
  select.replaceChildren(...all.map(option));
  select.parentNode.hidden = all.length === 1;
}

/** What the service is asked for, and so also what the command says. */
function chosenOptions({ reading: form, tuning }, columns) {
  const given = [...new FormData(form)].filter(([, value]) => value !== "");
  const reading = Object.fromEntries(given.map(([name, value]) => [name, ["where", "missing"].includes(name) ? [value] : value]));
  const chosen = new FormData(tuning).getAll("column").map((position) => columns[position]);
  if (columns && !chosen.length) throw new Error("Choose at least one column.");
  if (chosen.length < columns?.length) reading.columns = chosen.map(csvCell).join();
  const { offline, each } = tuning.elements;
  const settings = detectorSettings(tuning);
  return { reading, settings: offline.checked ? { min_effect: settings.min_effect } : settings, offline: offline.checked, each: each.checked };
}

const csvCell = (text) => (/[,"\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);

function detectorSettings({ elements: { arl, min_effect, season, counter, report_routine } }) {
  const period = season.value.trim();
  return {
    arl: Number((10 ** arl.valueAsNumber).toPrecision(1)),
    min_effect: min_effect.valueAsNumber,
    ...(period && { season: /^\d+$/.test(period) ? Number(period) : period }),
    ...(counter.checked && { counter: true }),
    ...(report_routine.checked && { report_routine: true }),
  };
}

function describeTuning({ tuning, arlText, effectText }) {
  const { elements } = tuning;
  const { arl, min_effect: effect } = detectorSettings(tuning);
  for (const name of ["arl", "season", "counter", "report_routine"]) elements[name].disabled = elements.offline.checked;
  arlText.textContent = elements.arl.ariaValueText = elements.offline.checked
    ? "Offline, at most one quiet file in 100"
    : `At most one in ${whole(arl)} quiet points`;
  effectText.textContent = elements.min_effect.ariaValueText = effect
    ? `Ignore changes under ${number(effect)} standard deviations`
    : "Report changes of any size";
}
