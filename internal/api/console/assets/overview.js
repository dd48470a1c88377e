// The first view: what a bucket holds, and what it is doing now.

import { streams, transactions } from "./activity.js";
import { h, meter, patch } from "./dom.js";
import { bytes, count, latency, plural, short } from "./format.js";
import { linear, logarithmic, plot } from "./plot.js";
import { vbucketMap } from "./vbuckets.js";

const plots = [
  {
    id: "throughput", title: "Throughput", unit: "commands a second", format: short, axis: linear(10),
    series: [{ field: "reads", label: "reads", colour: "teal" }, { field: "writes", label: "writes", colour: "gold" }],
  },
  {
    id: "latency", title: "Latency", unit: "in the daemon, sampled", format: latency, axis: logarithmic(1e-5),
    series: [{ field: "median", label: "median", colour: "teal" }, { field: "p99", label: "p99", colour: "rose" }],
  },
  {
    id: "backlog", title: "Flush backlog", unit: "writes not yet on disk", format: short, axis: linear(10),
    series: [{ field: "backlog", label: "waiting", colour: "plum" }],
  },
];

const tile = (id, title, value, note, share) =>
  h("div.tile", { id }, h("dt", {}, title), h("dd.figure", {}, value), h("dd.muted", {}, note, share !== undefined && meter(share)));

const tiles = (s) => [
  tile("items", "Documents", count(s.items), `${bytes(s.data_bytes)}, ${plural(s.tombstones, "tombstone")}`),
  tile("cache", "Cache", bytes(s.cache_bytes), `of ${bytes(s.memory_bytes)} memory`, s.cache_bytes / s.memory_bytes),
  tile("disk", "Disk", bytes(s.disk_bytes), s.disk_free_bytes === undefined ? "in the store’s files" : `${bytes(s.disk_free_bytes)} free`),
  tile("commands", "Commands", short(s.reads + s.writes), `${short(s.reads)} reads, ${short(s.writes)} writes`),
];

export function overview(context) {
  const figures = h("dl.card.tiles");
  const charts = plots.map(plot);
  const map = vbucketMap();
  const lists = [transactions(context), streams()];
  return {
    element: h("div.overview", {}, figures, [...charts, map, ...lists].map((part) => part.element)),
    update(status, history) {
      patch(figures, tiles(status));
      for (const chart of charts) chart.update(history.samples);
      map.update(status.vbuckets, history.vbucketRates);
      for (const list of lists) list.update(status);
    },
  };
}
