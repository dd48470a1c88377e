import { $, h } from "./dom.js";
import { plural } from "./format.js";

export const verbatim = { autocomplete: "off", autocapitalize: "none", spellcheck: "false" };

/** Shows a form, whose heading has the ID dialog-title, in a modal dialog. */
export function modal(name, form) {
  const dialog = h(name, { "aria-labelledby": "dialog-title" }, form);
  dialog.addEventListener("close", () => {
    dialog.remove();
    // The button that opened it may have gone with what was dropped.
    if (document.activeElement === document.body) $("#view").focus({ preventScroll: true });
  });
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

function field({ label, ...attributes }) {
  const input = h("input", { ...verbatim, ...attributes });
  return attributes.type === "checkbox" ? h("label.check", {}, input, label) : h("label", {}, label, input);
}

/**
 * Asks for some fields, or only for consent. submit gets the fields by name; if it
 * throws, the dialog stays open with the reason.
 */
export function ask({ title, text, fields = [], action, danger, submit }) {
  const problem = h("p.error", { role: "alert" });
  const confirm = h(danger ? "button.danger" : "button.primary", {}, action);
  const form = h("form", {},
    h("h2", { id: "dialog-title" }, title), text && h("p", {}, text), fields.map(field), problem,
    h("div.buttons", {}, h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"), confirm));
  const dialog = modal("dialog.card", form);

  form.onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    problem.textContent = "";
    try {
      await submit(Object.fromEntries(new FormData(form)));
      dialog.close();
    } catch (error) {
      problem.textContent = error.message;
      confirm.disabled = false;
      form.elements[0].focus();
    }
  };
}

const participles = { Drop: "dropped", Flush: "flushed" };

/** Has the user type the name of what is to be dropped or flushed. items is undefined if it is not known. */
export const askForName = ({ action, kind, name, items, submit }) => ask({
  title: `${action} the ${kind} ${name}?`,
  text: [
    items !== undefined && `It holds ${plural(items, "document")}.`,
    action === "Flush" ? "A flush deletes every document, and cannot be undone." : "A drop cannot be undone.",
  ].filter(Boolean).join(" "),
  fields: [{ label: `Type ${name} to confirm`, name: "name", required: true }], action, danger: true,
  submit(form) {
    if (form.name !== name) throw new Error(`That is not ${name}, so nothing was ${participles[action]}.`);
    return submit();
  },
});
