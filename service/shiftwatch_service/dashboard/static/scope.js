// The search and the time range that filter a page. They live in the address, so a view can be shared.

import { poll } from "./api.js";
import { mount, say } from "./dom.js";
import { fromInput, toInput } from "./zone.js";

const TYPING_MS = 200;
const RANGES = { "15m": 900, "1h": 3600, "6h": 21_600, "24h": 86_400, "7d": 604_800, "30d": 2_592_000, all: null };
const USUAL_RANGE = "24h";
// These follow the reader from page to page.
const SHARED = ["search", "range", "since", "until"];

export class Scope {
  #parts;
  #page;
  #onChange = () => {};
  #loading = null;
  #busy = [];

  constructor(parent, page) {
    const parts = (this.#parts = mount(parent, "scope"));
    let typing = null;
    this.#page = page;
    parts.search.value = page.query.get("search") ?? "";
    parts.search.oninput = () => {
      this.#loading?.abort();
      this.#markBusy(true);
      clearTimeout(typing);
      typing = setTimeout(() => page.signal.aborted || this.set({ search: parts.search.value.trim() }), TYPING_MS);
    };
    parts.range.onchange = () => {
      const { value } = parts.range;
      if (value === "chosen") this.set({ since: this.query.since || new Date(Date.now() - 1000 * RANGES[USUAL_RANGE]).toISOString() });
      else this.set({ range: value === USUAL_RANGE ? "" : value, since: "", until: "" });
    };
    parts.between.onsubmit = (event) => {
      event.preventDefault();
      const { since, until } = parts.between.elements;
      this.set({ since: fromInput(since.value), until: fromInput(until.value) }, { remember: true });
    };
    focusOnSlash(parts.search, page.signal);
    this.#show();
  }

  get(name) {
    return this.#page.query.get(name) ?? "";
  }

  /** An empty value removes its key. Any change goes back to the first page of a list. */
  set(changes, { remember = false } = {}) {
    const { query, path } = this.#page;
    for (const [name, value] of Object.entries({ page: "", ...changes })) {
      if (value) query.set(name, value);
      else query.delete(name);
    }
    history[remember ? "pushState" : "replaceState"](null, "", address(path, query));
    this.#show();
    this.#onChange();
  }

  /** The parameters of a request. */
  get query() {
    const seconds = RANGES[this.#range];
    const since = this.get("since") || (seconds ? new Date(Date.now() - 1000 * seconds).toISOString() : "");
    return { search: this.get("search"), since, until: this.get("until") };
  }

  /** "in the last 24 hours" */
  get inWords() {
    const { value, selectedOptions } = this.#parts.range;
    return value === "all" ? "so far" : value === "chosen" ? "in this time" : `in the ${selectedOptions[0].text.toLowerCase()}`;
  }

  /** Run `step` now, every `interval` ms, and at once whenever the scope changes. Until it has, the `busy` parts show the old scope. */
  follow(interval, step, ...busy) {
    this.#busy = busy;
    this.#onChange = () => {
      this.#loading?.abort();
      this.#loading = new AbortController();
      this.#markBusy(true);
      const refresh = async (signal) => {
        await step(signal);
        say(this.#parts.error, "");
        for (const part of busy) part.classList.remove("unusable");
        this.#markBusy(false);
      };
      const onError = (error) => {
        if (error.isOutage) return;
        for (const part of busy) part.classList.add("unusable");
        const isOfRange = ["since", "until"].includes(error.problem?.field);
        say(this.#parts.error, isOfRange ? `The time range cannot be used, so choose another above. ${error.message}` : error.message);
      };
      poll(AbortSignal.any([this.#page.signal, this.#loading.signal]), interval, refresh, onError);
    };
    this.#onChange();
  }

  #markBusy(isBusy) {
    for (const part of this.#busy) {
      part.ariaBusy = isBusy ? "true" : null;
      // A pager's cursors belong to the old scope.
      if (part.dataset.part === "pager") part.inert = isBusy;
    }
  }

  get #range() {
    if (this.get("since") || this.get("until")) return "chosen";
    return Object.hasOwn(RANGES, this.get("range")) ? this.get("range") : USUAL_RANGE;
  }

  #show() {
    const { range, between } = this.#parts;
    between.hidden = this.#range !== "chosen";
    for (const name of ["since", "until"]) between.elements[name].value = toInput(this.get(name));
    range.value = this.#range;
    carryScope(this.#page.query);
  }
}

export function address(path, query) {
  const text = new URLSearchParams(query).toString();
  return `#${path}${text && `?${text}`}`;
}

/** Point the links to the filtered pages at the same scope. */
export function carryScope(query) {
  const shared = [...query].filter(([name]) => SHARED.includes(name));
  for (const link of document.querySelectorAll("a[data-scoped]")) link.href = address(link.dataset.scoped, shared);
}

function focusOnSlash(input, signal) {
  const focus = (event) => {
    if (event.key !== "/" || event.target.matches("input, textarea") || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    input.focus();
  };
  addEventListener("keydown", focus, { signal });
}
