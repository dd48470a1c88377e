// The field in which a value is typed. Its text is never parsed, so it is stored as it stands.

import { verbatim } from "./dialog.js";
import { h, patch } from "./dom.js";
import { firstMistake, layOut, tokensOf } from "./json.js";
import { visible } from "./values.js";

/** How many characters show on each side of a mistake. */
const context = 36;

function describe(text, { at, reason }) {
  const lines = text.slice(0, at).split("\n");
  const before = [...lines.at(-1)];
  const [culprit = " ", ...after] = text.slice(at, at + context).split("\n")[0];
  return [
    h("p.error", {}, `Line ${lines.length}, column ${before.length + 1}: ${reason}.`),
    h("pre", { "aria-hidden": "true" }, visible(before.slice(-context).join("").trimStart()), h("mark", {}, visible(culprit)), visible(after.join(""))),
  ];
}

/** format is "JSON" or "Text". */
export function valueField(original, format) {
  const area = h("textarea", { ...verbatim, id: "value", "aria-label": "Value", "aria-describedby": "syntax", oninput: draw });
  const tools = h("div.toolbar");
  const syntax = h("div", { id: "syntax", role: "status" });
  // A text field turns every line ending into a line feed.
  area.value = original;
  area.setSelectionRange(0, 0);
  const shown = area.value;
  const ending = original.match(/\r\n?|\n/)?.[0] ?? "\n";
  const mixed = shown.replaceAll("\n", ending) !== original;

  const mistake = () => format === "JSON" && firstMistake(area.value);

  /** Reports whether the text is of its format, and if not puts the cursor on the mistake. */
  function check() {
    const found = mistake();
    draw(true);
    if (!found) return true;
    area.blur(); // a field scrolls to its cursor as it gains the focus
    area.setSelectionRange(found.at, found.at);
    area.scrollTop = 0;
    area.focus();
    if (area.scrollTop > 0) area.scrollTop += area.clientHeight / 3; // off the bottom edge
    return false;
  }

  const respace = (id, label, join) => h("button.small", {
    id, type: "button",
    onclick() {
      if (check()) area.value = join(tokensOf(area.value)).join("");
    },
  }, label);

  function draw(insisting) {
    const found = (area.value !== "" || insisting === true) && mistake();
    area.setAttribute("aria-invalid", String(Boolean(found)));
    patch(tools,
      h("div.choices", { role: "group", "aria-label": "Format" }, ["JSON", "Text"].map((each) =>
        h("button", { type: "button", "aria-pressed": String(each === format), onclick: () => { format = each; draw(); } }, each))),
      format === "JSON" && [respace("indent", "Indent", layOut), respace("compact", "Compact", (tokens) => tokens)]);
    patch(syntax, found ? describe(area.value, found) : h("p.muted", {},
      mixed ? "The value has line endings of several kinds. A change gives all of them the first kind." : "The value is stored as it is typed."));
  }

  draw();
  return {
    area, check,
    elements: [tools, area, syntax],
    format: () => format,
    text: () => (area.value === shown ? original : area.value.replaceAll("\n", ending)),
  };
}
