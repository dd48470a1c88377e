// The document browser. A page makes the bucket flush, so it is read on demand and never polled.

import { get, path } from "./api.js";
import { contentsOf } from "./contents.js";
import { ask } from "./dialog.js";
import { empty, h, patch } from "./dom.js";
import { edit } from "./editor.js";
import { bytes } from "./format.js";
import { stored } from "./stored.js";
import { glimpse, keyBytes, keyText, kindOf, valueNodes } from "./values.js";

const pageSize = 50;
/** A browser’s text field crawls with more bytes than this. */
const largestEdited = 2 << 20;

const expiryText = (seconds) => (seconds ? new Date(seconds * 1000).toISOString().replace("T", " ").replace(".000Z", " UTC") : "never");

export function documents({ bucket, collection, may }) {
  const chooser = h("select", { id: "collection", onchange: () => choose(chooser.value) });
  const prefix = h("input", { id: "prefix", type: "search", autocomplete: "off", autocapitalize: "none", spellcheck: "false" });
  const create = h("button", { id: "new-document", type: "button", hidden: true, onclick: () => edit({ bucket, collection, saved: reveal }) }, "New document");
  const problem = h("div", { role: "alert" });
  const keys = h("div.keys", { role: "listbox", "aria-label": "Keys" });
  const pager = h("div.pager");
  const detail = h("section.card", { id: "document", "aria-label": "Document" });
  let listed = false;
  let asked = 0;
  // A page is its prefix, and the starts of the pages that led to it, then its own.
  let page = { prefix: "", starts: [""], documents: [] };
  let note = "Loading…";
  let selected = 0;
  let raw = false;

  function choose(name) {
    collection = name;
    history.replaceState(null, "", `#${path(bucket, "documents", name)}`);
    return load(prefix.value, [""]);
  }

  // The pages of one list are of one snapshot. If the daemon has let that go, or has no
  // room to keep one, the page is read as it is now.
  async function load(wanted, starts, snapshot = "new") {
    const mine = ++asked;
    const from = collection;
    const read = (snapshot) => get(`${path("v1", "buckets", bucket, "collections", from, "documents")}?${
      new URLSearchParams({ prefix: wanted, start_base64: starts.at(-1), limit: pageSize, snapshot })}`);
    const blind = may.write(from) && !may.read(from);
    const answer = blind ? { documents: [] } : await read(snapshot)
      .catch((error) => (error.status === 503 || (error.status === 404 && snapshot !== "new") ? read("") : Promise.reject(error)))
      .catch((error) => ({ documents: [], error }));
    if (mine !== asked) return;
    page = { ...answer, collection: from, prefix: wanted, starts };
    note = page.error ? "Nothing was read." : wanted ? "No key starts with that." : "There are no documents here.";
    if (blind) note = "You may add documents here, but not read them.";
    selected = keys.scrollTop = 0;
    draw();
  }

  const reload = () => load(page.prefix, page.starts);

  /** Reads the page again, and selects a document. One that belongs elsewhere is searched for. */
  async function reveal(doc) {
    if (!may.read(collection)) {
      note = `${keyText(doc)} was saved.`;
      draw();
      return;
    }
    await reload();
    let index = page.documents.findIndex((each) => each.key === doc.key && each.key_base64 === doc.key_base64);
    if (index < 0 && doc.key !== undefined) await load((prefix.value = doc.key), [""]);
    selected = index = Math.max(index, 0);
    draw();
    keys.children[index].scrollIntoView({ block: "nearest" });
  }

  // The page has only the start of a value, and may be old, so the editor gets its own copy.
  async function open(doc) {
    const { collection } = page;
    try {
      const version = await stored(bucket, collection, keyBytes(doc)).read();
      if (version.text === null) throw new Error("The value is no longer text, so it cannot be edited here.");
      if (detail.isConnected && !document.querySelector("dialog")) edit({ bucket, collection, doc, version, saved: reveal });
    } catch (error) {
      page.error = error;
      draw();
    }
  }

  function remove(doc) {
    const { collection } = page;
    ask({
      title: `Delete ${keyText(doc)}?`, text: `The document is in ${collection}. This cannot be undone.`, action: "Delete", danger: true,
      async submit() {
        const error = await stored(bucket, collection, keyBytes(doc)).remove(`"${doc.cas}"`).then(() => null, (e) => e);
        const place = selected;
        await reload();
        if (!page.documents.length && page.starts.length > 1) await load(page.prefix, page.starts.slice(0, -1));
        selected = Math.max(0, Math.min(place, page.documents.length - 1));
        draw();
        if (error?.code === "cas_mismatch") throw new Error("The document has changed since it was listed, so it was not deleted. Cancel, and look at it again.");
        if (error) throw error;
      },
    });
  }

  const editable = (doc) => !doc.value_base64 && doc.size <= largestEdited;

  function select(index) {
    selected = index;
    draw();
    keys.children[index].focus();
  }

  const keyRow = (doc, index) =>
    h("div", { role: "option", "aria-selected": String(index === selected), tabindex: index === selected ? 0 : -1, onclick: () => select(index) },
      h("div.row", {}, h("code.key.grow", {}, keyText(doc)), h("span.muted", {}, bytes(doc.size))),
      h("span.glimpse.muted", {}, glimpse(doc)));

  // A button that is off stays focusable, so that the keyboard keeps its place at the last page.
  const turn = (id, label, starts) =>
    h("button", { id, "aria-disabled": String(!starts), onclick: () => starts && load(page.prefix, starts, page.snapshot) }, label);

  const fact = (name, value) => h("div", {}, h("dt", {}, name), h("dd", {}, value));

  const describe = (doc) => [
    h("div.head", {},
      h("h2.key", {}, keyText(doc)),
      doc.json && h("div.choices", { role: "group", "aria-label": "Layout" }, [["Indented", false], ["As stored", true]].map(([label, value]) =>
        h("button", { "aria-pressed": String(raw === value), onclick: () => { raw = value; draw(); } }, label))),
      may.write(page.collection) && h("div.buttons", { "data-key": "actions" },
        editable(doc) && h("button.small", { id: "edit", "data-key": "edit", onclick: () => open(doc) }, "Edit"),
        h("button.small.drop", { id: "delete", "data-key": "delete", onclick: () => remove(doc) }, "Delete"))),
    h("dl.facts", {},
      fact("Value", `${kindOf(doc)}, ${bytes(doc.size)}`), fact("CAS", doc.cas),
      fact("Flags", `0x${doc.flags.toString(16).padStart(8, "0")}`), fact("Expires", expiryText(doc.expiry)),
      doc.key_base64 && fact("Key in base64", doc.key_base64)),
    h(`pre.${kindOf(doc).toLowerCase()}`, { "data-key": `${asked}/${selected}/${raw}`, tabindex: 0, role: "group", "aria-label": "Value" }, valueNodes(doc, raw)),
    doc.truncated && h("p.muted.cut", {}, `This is only the start of the value. “settee get” prints all ${bytes(doc.size)}.`),
    may.write(page.collection) && !editable(doc) && h("p.muted.cut", {}, `Only text of up to ${bytes(largestEdited)} is edited here. “settee set” can replace this value.`),
  ];

  function draw() {
    const { documents: docs, starts, next_base64: next, error } = page;
    create.hidden = !listed || !may.write(collection);
    patch(problem, error && h("p.notice", {}, error.message));
    patch(keys, docs.length ? docs.map(keyRow) : empty(note));
    patch(pager,
      turn("previous", "Previous", starts.length > 1 && starts.slice(0, -1)),
      h("span.muted", {}, `Page ${starts.length}`),
      turn("next", "Next", next && [...starts, next]));
    patch(detail, docs.length ? describe(docs[selected]) : empty("No document is selected."));
  }

  keys.onkeydown = (event) => {
    const index = { ArrowUp: selected - 1, ArrowDown: selected + 1, Home: 0, End: page.documents.length - 1 }[event.key];
    if (index === undefined) return;
    event.preventDefault();
    if (page.documents[index]) select(index);
  };

  const search = h("form.toolbar", { onsubmit: (event) => { event.preventDefault(); choose(chooser.value); } },
    h("label.inline", {}, "Collection", chooser), h("label.inline.grow", {}, "Keys that start with", prefix), h("button.primary", {}, "List"), create);
  draw();

  return {
    element: h("div.documents", {}, search, problem, h("div.panes", {}, h("section.card.index", {}, keys, pager), detail)),
    async update() {
      if (listed && create.hidden === may.write(collection)) draw(); // the user’s rights have changed
      if (listed) return;
      const all = (await contentsOf(bucket, may)).scopes.flatMap((scope) => scope.collections).filter((c) => may.browse(c.path));
      listed = true;
      collection ??= (all.find((c) => c.items > 0) ?? all[0])?.path ?? "_default._default";
      // One that is gone stays in the list, and the daemon says why it has no page.
      chooser.append(...[...new Set([...all.map((c) => c.path), collection])].map((name) => new Option(name, name, false, name === collection)));
      load(prefix.value, [""]);
    },
  };
}
