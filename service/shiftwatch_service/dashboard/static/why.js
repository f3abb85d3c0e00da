// Why a stream paged at a time, or why it did not.

import { request } from "./api.js";
import { element, mount, say } from "./dom.js";
import { incidentAddress, moment, momentAddress, wrappable } from "./format.js";
import { address } from "./scope.js";
import { fromInput, inZone, toInput } from "./zone.js";

const REASONS = {
  paged: "It paged",
  undelivered: "It opened an incident, but the notification has not arrived",
  no_sink: "It opened an incident, but no one was told",
  waiting: "It has not paged yet",
  muted: "It did not page: it was muted",
  not_useful: "It did not page: a similar incident was not useful",
  below_threshold: "It did not page: the evidence was under the threshold",
  too_young: "It did not page: the series was too young",
  routine: "It did not page: that is routine",
  good_news: "It did not page: that is good news",
  harmless: "It did not page: that does no harm by itself",
  no_weight: "It did not page: such a change does not count",
  no_record: "There is no record of that time",
  no_data: "It did not page: there were no points",
  ordinary: "It did not page: nothing unusual happened",
};

export async function showWhy({ main, signal, path, query }, id) {
  const parts = mount(main, "why");
  const { time, reach } = parts.form.elements;
  const stream = encodeURIComponent(id);
  document.title = "Why? · shiftwatch";
  parts.title.append(...wrappable(id));
  reach.value = query.get("window") ?? "";
  parts.form.onsubmit = (event) => {
    event.preventDefault();
    location.hash = address(path, Object.entries({ time: fromInput(time.value), window: reach.value }).filter(([, value]) => value));
  };
  try {
    const [why, names] = await Promise.all([request(`v1/streams/${stream}/why`, { query, signal }), request(`dashboard/streams/${stream}`, { signal }).catch(() => null)]);
    if (names) parts.title.replaceChildren(element("span.place", names.place && `${names.place} `), ...wrappable(names.title));
    time.value = toInput(why.time);
    parts.chart.href = momentAddress(id, why.time);
    parts.chart.hidden = !names;
    say(parts.answer, REASONS[why.answer.reason]);
    say(parts.span, `From ${moment(why.since)} to ${moment(why.until)}`);
    parts.findings.append(...why.findings.map(findingRow));
    parts.result.hidden = false;
    say(parts.message, "");
  } catch (error) {
    if (!signal.aborted) say(parts.message, error.message);
  }
}

function findingRow({ time, evidence, explanation, total, threshold, incident }) {
  const share = total < threshold && element("meter", { value: total / threshold, title: "The evidence, as a share of what pages" });
  const text = element("div", element("strong", inZone(evidence, time)), element("div", inZone(explanation, time), " ", incident && element("a", { href: incidentAddress({ id: incident }) }, "See the incident")), share);
  return element("li", text, element("time", { dateTime: time }, moment(time)));
}
