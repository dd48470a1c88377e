// The dialog that creates or edits a document. It stays open through every refusal but that of the login.

import { modal, verbatim } from "./dialog.js";
import { h, patch } from "./dom.js";
import { valueField } from "./field.js";
import { stored } from "./stored.js";
import { keyBytes, keyText, legible } from "./values.js";

/** The flags by which Couchbase's SDKs know how to decode a value. */
const formatFlags = { JSON: 0x02000000, Text: 0x04000000 };
const blank = { text: "", json: true, flags: formatFlags.JSON, expiry: 0 };
/** How many characters show of a version that someone else has saved. */
const longestRival = 16 << 10;

const formatOf = ({ json, flags }) => (json && flags !== formatFlags.Text ? "JSON" : "Text");

/** Edits doc, of which version was read, or else a new document. saved is told which one was stored. */
export function edit({ bucket, collection, doc, version = blank, saved }) {
  const key = !doc && h("input", { ...verbatim, name: "key", required: true });
  const value = valueField(version.text, formatOf(version));
  const expiry = h("input", { name: "expiry", type: "datetime-local", step: 1, max: "2106-01-01T00:00" });
  const problem = h("p.error", { id: "problem", role: "alert" });
  const conflict = h("div", { id: "conflict" });
  const overwrite = h("button.danger", { id: "overwrite", type: "button", hidden: true });
  const form = h("form", {},
    h("h2", { id: "dialog-title" }, doc ? ["Edit ", h("span.key", {}, keyText(doc))] : `New document in ${collection}`),
    key && h("label", {}, "Key", key), value.elements, h("label.expiry", {}, "Expires, in UTC (empty for never)", expiry), problem, conflict,
    h("div.buttons", {}, h("button", { id: "cancel", type: "button", onclick: leave }, "Cancel"), overwrite, h("button.primary", { id: "save" }, "Save")));
  if (version.expiry) expiry.valueAsNumber = version.expiry * 1000;
  const dialog = modal("dialog.card.editor", form);
  (key || value.area).focus();
  let saving = false;
  let warned = false;

  const typedExpiry = () => (expiry.value ? Math.floor(expiry.valueAsNumber / 1000) : 0);
  const changed = () => Boolean(key.value) || value.text() !== version.text || typedExpiry() !== version.expiry;

  /** Replaces the version over, whose flags and expiry stay unless the user has changed them. */
  async function save(over) {
    if (saving || !form.reportValidity() || !value.check()) return;
    const target = doc ?? { key: key.value };
    const remote = stored(bucket, collection, keyBytes(target));
    const retimed = typedExpiry() !== version.expiry;
    // Flags that mean nothing to an SDK are the application's own.
    const reformatted = value.format() !== formatOf(version) && Object.values(formatFlags).includes(over.flags);
    problem.textContent = "";
    saving = value.area.readOnly = true;
    form.ariaBusy = "true";
    try {
      if (retimed && expiry.value && expiry.valueAsNumber <= Date.now()) throw new Error("That time has passed, so the document would be gone at once.");
      await remote.write({
        text: value.text(), tag: over.tag, flags: reformatted ? formatFlags[value.format()] : over.flags, expiry: retimed ? typedExpiry() : over.expiry,
      });
      await saved(target);
      dialog.close();
    } catch (error) {
      if (error.status !== 412) problem.textContent = error.message;
      else if (!doc) problem.textContent = "A document already has that key, so nothing was saved.";
      else await showRival(remote);
    }
    saving = value.area.readOnly = warned = false;
    form.ariaBusy = null;
  }

  /** Save goes on naming the version that was opened. Only a button of its own replaces another. */
  async function showRival(remote) {
    const rival = await remote.read().catch((error) => ({ error }));
    const deleted = rival.error?.code === "not_found";
    problem.textContent = `The document has been ${deleted ? "deleted" : "changed"} since you opened it, so nothing was saved. Your text is still here.`;
    patch(conflict, !rival.error && [
      h("p.muted", {}, "It now holds:"),
      h("pre", { tabindex: 0, role: "group", "aria-label": "Stored value" },
        rival.text === null ? "bytes that are not text" : legible(rival.text.slice(0, longestRival)), rival.text?.length > longestRival && "…"),
    ]);
    overwrite.hidden = Boolean(rival.error) && !deleted;
    overwrite.textContent = deleted ? "Create it again" : "Overwrite it";
    overwrite.onclick = () => save(deleted ? { ...version, tag: undefined, expiry: version.expiry * 1000 > Date.now() ? version.expiry : 0 } : rival);
  }

  function leave() {
    if (warned || !changed()) {
      dialog.close();
      return;
    }
    warned = true;
    problem.textContent = saving ? "The daemon has not answered, and may still save this. Cancel again to leave." : "Your changes are not saved. Cancel again to discard them.";
  }

  form.oninput = () => {
    if (warned) problem.textContent = "";
    warned = false;
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    save(version);
  };
  dialog.onkeydown = (event) => {
    const act = event.key === "Escape" ? leave : event.key === "Enter" && (event.ctrlKey || event.metaKey) && (() => save(version));
    if (!act || event.isComposing) return;
    event.preventDefault();
    if (!event.repeat) act();
  };
  dialog.oncancel = (event) => { // as by a phone's Back gesture
    event.preventDefault();
    leave();
  };
  const guard = (event) => changed() && event.preventDefault();
  addEventListener("beforeunload", guard);
  dialog.addEventListener("close", () => removeEventListener("beforeunload", guard));
}
