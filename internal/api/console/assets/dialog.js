import { h } from "./dom.js";

/**
 * Shows a form in a modal dialog. submit gets its fields by name; if it throws,
 * the dialog stays open with the reason.
 */
export function ask({ title, text, fields, action, danger, submit }) {
  const problem = h("p.error", { role: "alert" });
  const confirm = h(danger ? "button.danger" : "button.primary", {}, action);
  const inputs = fields.map(({ label, ...attributes }) =>
    h("label", {}, label, h("input", { autocomplete: "off", autocapitalize: "none", spellcheck: "false", ...attributes })));
  const form = h("form", {},
    h("h2", { id: "dialog-title" }, title), text && h("p", {}, text), inputs, problem,
    h("div.buttons", {}, h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"), confirm));
  const dialog = h("dialog.card", { "aria-labelledby": "dialog-title", onclose: () => dialog.remove() }, form);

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
  document.body.append(dialog);
  dialog.showModal();
}
