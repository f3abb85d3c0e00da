// "Try a file". The service reads the file once; each move of a slider is one `POST /v1/detect`.

import { request } from "./api.js";
import { usage } from "./commands.js";
import { element, mount, say } from "./dom.js";
import { exampleFile } from "./example.js";
import { counted, number, whole } from "./format.js";
import { SeriesView } from "./series.js";

const MAX_CHANNELS = 64;
const MAX_BYTES = 8 * 2 ** 20;
const SLIDING_MS = 120;

export function showTry({ main, signal }) {
  const parts = mount(main, "try");
  const view = new SeriesView(parts.view, signal, { live: false });
  let file = null;
  let series = null;
  let running = null;
  let sliding = null;

  /** Run `work` in place of whatever was running, and show its failure. */
  async function attempt(work) {
    running?.abort();
    const mine = (running = new AbortController());
    parts.view.ariaBusy = "true";
    try {
      await work(AbortSignal.any([signal, mine.signal]));
      say(parts.error, "");
      parts.view.ariaBusy = null;
    } catch (error) {
      if (error.name === "AbortError") return;
      say(parts.error, error.message);
      if (!series) say(parts.description, "The file could not be read.");
      const field = parts.reading.elements[error.problem?.option];
      if (field) {
        parts.readingPanel.open = true;
        field.focus();
      }
    }
  }

  async function read(signal) {
    series = null;
    parts.result.hidden = true;
    parts.notes.replaceChildren();
    say(parts.error, "");
    say(parts.description, "Reading…");
    if (file.size > MAX_BYTES) {
      throw new Error("The file is over 8 MiB: use `shiftwatch detect`, which takes a file of any size.");
    }
    const query = { options: JSON.stringify(readingOptions(parts.reading)) };
    const headers = { "Content-Type": "application/octet-stream" };
    series = await request("dashboard/read", { method: "POST", query, headers, body: file, signal });
    say(parts.description, series.description);
    parts.notes.append(...series.notes.map((note) => element("li", note)));
    offerChannels(parts.channels, series.channels);
    parts.result.hidden = false;
    await detect(signal);
  }

  async function detect(signal) {
    const chosen = new FormData(parts.tuning).getAll("channel").map(Number);
    if (!chosen.length) throw new Error("Choose at least one column.");
    const pick = (row) => chosen.map((position) => row[position]);
    const settings = detectorSettings(parts.tuning);
    const points = { values: series.values.map(pick), timestamps: series.timestamps, channels: pick(series.channels) };
    const headers = { "Content-Type": "application/json" };
    const body = JSON.stringify({ ...points, ...settings });
    const { events } = await request("v1/detect", { method: "POST", headers, body, signal });
    const none = series.points_needed
      ? `The series is too short: ${counted(series.points_needed, "more point")} needed.`
      : "No changes at these settings.";
    view.show({ ...points, offset: 0, counter: settings.counter }, events, none);
    const columns = chosen.length < series.columns.length ? { columns: pick(series.columns).join() } : {};
    const options = { ...settings, ...readingOptions(parts.reading), ...columns };
    parts.usage.replaceChildren(...(await usage(file.name, options, settings, points.channels)));
  }

  function open(chosen) {
    if (!chosen) return;
    file = chosen;
    parts.name.textContent = file.name;
    parts.drop.classList.add("filled");
    parts.reading.reset();
    parts.readingPanel.hidden = false;
    parts.readingPanel.open = false;
    attempt(read);
  }

  parts.choose.onclick = () => parts.file.click();
  parts.file.onchange = () => {
    open(parts.file.files[0]);
    parts.file.value = "";
  };
  parts.example.onclick = () => open(exampleFile());
  parts.reading.onchange = () => attempt(read);
  parts.reading.onsubmit = parts.tuning.onsubmit = (event) => event.preventDefault();
  parts.tuning.oninput = () => {
    describeSliders(parts);
    clearTimeout(sliding);
    sliding = setTimeout(() => series && attempt(detect), SLIDING_MS);
  };
  acceptDrops(parts.drop, open, signal);
  describeSliders(parts);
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

function offerChannels(fieldset, names) {
  const box = (name, value) =>
    element("label", element("input", { type: "checkbox", name: "channel", value, checked: value < MAX_CHANNELS }), name);
  fieldset.hidden = names.length === 1;
  fieldset.replaceChildren(element("legend", "Columns"), ...names.map(box));
}

function readingOptions(form) {
  const given = [...new FormData(form)].filter(([, value]) => value !== "");
  return Object.fromEntries(given.map(([name, value]) => [name, ["where", "missing"].includes(name) ? [value] : value]));
}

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

function describeSliders({ tuning, arlText, effectText }) {
  const { arl, min_effect: effect } = detectorSettings(tuning);
  arlText.textContent = tuning.elements.arl.ariaValueText = `At most one in ${whole(arl)} quiet points`;
  effectText.textContent = tuning.elements.min_effect.ariaValueText = effect
    ? `Ignore changes under ${number(effect)} standard deviations`
    : "Report changes of any size";
}
