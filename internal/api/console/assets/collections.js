// Scopes and collections with their counts, to create, flush and drop.

import { change, path } from "./api.js";
import { contentsOf } from "./contents.js";
import { ask, askForName } from "./dialog.js";
import { empty, h, meter, patch } from "./dom.js";
import { bytes, count, duration, plural } from "./format.js";

const nameField = { label: "Name", name: "name", required: true, maxlength: 251 };
const ttlField = { label: "Longest life of a document, in seconds", name: "maxTTL", type: "number", min: -1, placeholder: "as the bucket; -1 for no limit" };

const figure = (collection, text) => (collection.items === undefined ? "–" : text);

export function collections({ bucket, may }) {
  const element = h("div.collections.sheets");
  let asked = 0;

  async function refresh() {
    const mine = ++asked;
    const contents = await contentsOf(bucket, may);
    if (mine === asked) draw(contents);
  }

  async function edit(method, segments, form) {
    await change(method, path("pools", "default", "buckets", bucket, "scopes", ...segments), form);
    await refresh().catch(() => {}); // the change was made, and the next poll reports any trouble
  }

  const createScope = () => ask({ title: "New scope", fields: [nameField], action: "Create", submit: (form) => edit("POST", [], form) });

  const createCollection = (scope) => ask({
    title: `New collection in ${scope.name}`, fields: [nameField, ttlField], action: "Create",
    submit: (form) => edit("POST", [scope.name, "collections"], form),
  });

  const drop = (kind, name, items, segments) => askForName({ action: "Drop", kind, name, items, submit: () => edit("DELETE", segments) });

  const flush = (scope, c) => askForName({
    action: "Flush", kind: "collection", name: c.path, items: c.items, submit: () => edit("POST", [scope.name, "collections", c.name, "flush"]),
  });

  const hasActions = (scope) => may.flush() || may.manage(scope.name);

  const collectionRow = (scope, c, largest) =>
    h("tr", { "data-key": c.path },
      h("th", { scope: "row" }, may.browse(c.path) ? h("a", { href: `#${path(bucket, "documents", c.path)}` }, c.name) : c.name),
      h("td.wide.muted", {}, h("code", {}, `0x${c.id}`)),
      h("td.wide.muted", {}, figure(c, c.max_ttl_seconds ? duration(c.max_ttl_seconds) : "none")),
      h("td.number.items", {}, figure(c, count(c.items ?? 0))),
      h("td.number", {}, figure(c, bytes(c.data_bytes ?? 0))),
      h("td.wide.share", {}, c.items !== undefined && meter(c.data_bytes / largest)),
      hasActions(scope) && h("td.action", {},
        may.flush() && h("button.quiet.drop", { "aria-label": `Flush ${c.path}`, onclick: () => flush(scope, c) }, "Flush"),
        may.manage(scope.name) && h("button.quiet.drop", {
          "aria-label": `Drop ${c.path}`, onclick: () => drop("collection", c.path, c.items, [scope.name, "collections", c.name]),
        }, "Drop")));

  const columns = (scope) => h("tr", {},
    h("th", {}, "Collection"), h("th.wide", {}, "ID"), h("th.wide", {}, "Max TTL"), h("th.number", {}, "Documents"), h("th.number", {}, "Size"),
    h("td.wide.share"), hasActions(scope) && h("td.action"));

  const scopeCard = (scope, largest) =>
    h("section.card", { "data-key": scope.name, "aria-label": `Scope ${scope.name}` },
      h("div.head", {},
        h("h2", {}, scope.name),
        h("span.muted.grow", {}, scope.items !== undefined && `${plural(scope.items, "document")}, ${bytes(scope.data_bytes)}`),
        may.manage(scope.name) && h("div.buttons", {},
          scope.name !== "_default" && may.manage() && h("button.quiet.drop", {
            "aria-label": `Drop scope ${scope.name}`, onclick: () => drop("scope", scope.name, scope.items, [scope.name]),
          }, "Drop scope"),
          h("button", { "aria-label": `New collection in ${scope.name}`, onclick: () => createCollection(scope) }, "New collection"))),
      scope.collections.length
        ? h("table", {}, h("thead", {}, columns(scope)), h("tbody", {}, scope.collections.map((c) => collectionRow(scope, c, largest))))
        : empty("This scope has no collections."));

  function draw({ manifest_uid: uid, scopes }) {
    const all = scopes.flatMap((scope) => scope.collections);
    const largest = all.reduce((most, c) => Math.max(most, c.data_bytes ?? 0), 0);
    patch(element,
      h("div.toolbar", {},
        h("p.muted.grow", {}, `${plural(all.length, "collection")} in ${plural(scopes.length, "scope")}, as of manifest 0x${uid}`),
        may.manage() && h("button.primary", { id: "new-scope", onclick: createScope }, "New scope")),
      scopes.map((scope) => scopeCard(scope, largest)));
  }

  return { element, update: refresh };
}
