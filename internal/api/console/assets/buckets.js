// The node's buckets, to create, flush and drop.

import { change, get, path } from "./api.js";
import { ask, askForName } from "./dialog.js";
import { empty, h, meter, patch } from "./dom.js";
import { bytes, count, plural } from "./format.js";

const fields = (clustered) => [
  { label: "Name", name: "name", required: true, maxlength: 100 },
  { label: "Memory, in MiB", name: "ramQuota", type: "number", min: 1, placeholder: "512" },
  { label: "Number of vbuckets, which cannot change later", name: "numVBuckets", type: "number", min: 1, placeholder: "64" },
  clustered && { label: "Copies, each on a node of its own", name: "copies", type: "number", min: 1, placeholder: "3, or one on every node if there are fewer" },
  { label: "Longest life of a document, in seconds", name: "maxTTL", type: "number", min: 0, placeholder: "no limit" },
  { label: "Answer each write only once it is on disk", name: "durabilityMinLevel", type: "checkbox", value: "persistToMajority" },
  { label: "Allow flushes", name: "flushEnabled", type: "checkbox", value: "1", checked: true },
].filter(Boolean);

export function buckets({ rights, clustered }) {
  const element = h("div.buckets.sheets");
  let asked = 0;

  async function refresh() {
    const mine = ++asked;
    const [node] = await Promise.all([get("v1/status"), rights.refresh()]);
    if (mine === asked) draw(node);
  }

  async function edit(method, segments, form) {
    await change(method, path("pools", "default", "buckets", ...segments), form);
    await refresh().catch(() => {}); // the change was made, and the next poll reports any trouble
  }

  const create = () => ask({
    title: "New bucket", fields: fields(clustered), action: "Create",
    submit: (form) => edit("POST", [], Object.entries(form).filter(([, value]) => value !== "")),
  });

  const destroy = (action, name, items, submit) =>
    h("button.quiet.drop", { "aria-label": `${action} ${name}`, onclick: () => askForName({ action, kind: "bucket", name, items, submit }) }, action);

  // There is no status of a bucket that has no leader, or whose figures the user may not see.
  function row(name, node, actions) {
    const status = node.buckets.find((each) => each.name === name);
    const may = rights.in(name);
    const figure = (format, field) => (status ? format(status[field]) : "–");
    return h("tr", { "data-key": name },
      h("th", { scope: "row" },
        h("a", { href: `#${path(name, "overview")}` }, name),
        status?.role === "replica" && h("span.badge", {}, "replica"), node.unserved?.includes(name) && h("span.badge.bad", {}, "no leader")),
      h("td.number.items", {}, figure(count, "items")),
      h("td.number.wide", {}, figure(bytes, "disk_bytes")),
      h("td.number", {}, figure(bytes, "memory_bytes")),
      h("td.wide.share", {}, status && meter(status.cache_bytes / status.memory_bytes)),
      actions && h("td.action", {},
        may.flush() && destroy("Flush", name, status?.items, () => edit("POST", [name, "controller", "doFlush"])),
        may.drop() && destroy("Drop", name, status?.items, () => edit("DELETE", [name]))));
  }

  function draw(node) {
    const names = rights.buckets();
    const actions = names.some((name) => rights.in(name).flush() || rights.in(name).drop());
    const columns = h("tr", {},
      h("th", {}, "Bucket"), h("th.number", {}, "Documents"), h("th.number.wide", {}, "Disk"), h("th.number", {}, "Memory"),
      h("th.wide.share", {}, "In the cache"), actions && h("td.action"));
    patch(element,
      h("div.toolbar", {},
        h("p.muted.grow", {}, plural(names.length, "bucket"),
          rights.mayCreateBuckets() && names.some((name) => !rights.in(name).drop()) && ". One from the configuration file cannot be dropped here."),
        rights.mayCreateBuckets() && h("button.primary", { id: "new-bucket", onclick: create }, "New bucket")),
      h("section.card", { "aria-label": "Buckets" }, names.length
        ? h("table", {}, h("thead", {}, columns), h("tbody", {}, names.map((name) => row(name, node, actions))))
        : empty("There is no bucket that you may read.")));
  }

  return { element, update: refresh };
}
