// A row for each workload: its signals, its replicas, its last deploy and its open incidents.

import { poll, request } from "./api.js";
import { element, mount, redraw, say, setChildren } from "./dom.js";
import { age, counted, deployLine, serviceAddress, whole } from "./format.js";
import { address } from "./scope.js";
import { cell, deployMarks, figure, hasStopped, incidentLine, mainSignals, rangeOf } from "./signals.js";
import { sparkline } from "./sparkline.js";

const REFRESH_MS = 3000;
const TYPING_MS = 200;

export function showServices({ main, signal, path, query }) {
  const parts = mount(main, "services");
  let rows = new Map();
  let [first, following, asking, typing] = [0, 0, null, 0];

  async function refresh(signal) {
    const search = parts.search.value.trim();
    const { workloads, total, page_size: size } = await request("dashboard/workloads", { query: { search, first }, signal });
    following = first + size;
    parts.total.textContent = whole(total);
    rows = new Map(workloads.map(({ id }) => [id, rows.get(id) ?? newRow()]));
    for (const workload of workloads) fillRow(rows.get(workload.id), workload);
    setChildren(parts.rows, [...rows.values()]);
    parts.table.hidden = !workloads.length;
    const none = search ? `No workload matches “${search}”.` : "No services yet. One appears with the first series whose labels name a pod, a service or a host.";
    say(parts.message, workloads.length ? "" : none);
    parts.pager.hidden = total <= size && !first;
    parts.first.disabled = !first;
    parts.next.disabled = following >= total;
  }

  function showFrom(position) {
    first = position;
    asking?.abort();
    asking = new AbortController();
    poll(AbortSignal.any([signal, asking.signal]), REFRESH_MS, refresh, (error) => error.isOutage || say(parts.message, error.message));
  }

  parts.search.value = query.get("search") ?? "";
  parts.search.oninput = () => {
    history.replaceState(null, "", address(path, parts.search.value ? { search: parts.search.value } : {}));
    clearTimeout(typing);
    typing = setTimeout(() => showFrom(0), TYPING_MS);
  };
  parts.next.onclick = () => showFrom(following);
  parts.first.onclick = () => showFrom(0);
  document.title = "Services · shiftwatch";
  showFrom(0);
}

const newRow = () => element("tr", element("td"), ...["Traffic", "Errors", "Latency", "Replicas", "Last deploy"].map((title) => cell(title)));

function fillRow(row, workload) {
  const { name, kind, labels, replicas, incidents, deploys } = workload;
  const [heading, ...cells] = row.cells;
  const scope = [kind === "host" && "host", ...Object.values(labels).slice(1)].filter(Boolean).join(", ");
  row.classList.toggle("troubled", incidents.some(({ is_origin: isOrigin, muted }) => isOrigin && !muted));
  redraw(heading, [name, scope, incidents], () => [
    element("a.name", { href: serviceAddress(workload) }, name),
    element("span.muted", ` ${scope}`),
    element("ul.troubles", incidents.map(incidentLine)),
  ]);
  mainSignals(workload).forEach((each, i) => cells[i].replaceChildren(...signalCell(each, workload)));
  const [up, odd] = [replicas.filter((each) => each.up), replicas.find((each) => each.odd)];
  const count = replicas.length ? `${whole(up.length)} of ${whole(replicas.length)} up` : counted(workload.stream_count, "stream");
  redraw(cells[3], [count, odd?.name], () => [element(replicas.length ? "span" : "span.muted.none", count), odd ? element("div.tag", `${odd.name} is odd`) : ""]);
  redraw(cells[4], deploys[0] ?? null, () => (deploys.length ? deployLine(deploys[0]) : [element("span.muted.none", "–")]));
}

function signalCell({ name, title, value, time, points }, workload) {
  if (!points) return [element("span.muted.none", "–")];
  if (hasStopped(points)) return [element("span.muted", "stopped ", age(time))];
  const text = figure(value, name) + (name === "latency" ? ` ${title.split(" ")[0].toLowerCase()}` : "");
  return [sparkline({ ...points, range: rangeOf(name, points.values), text, deploys: deployMarks(workload) })];
}
