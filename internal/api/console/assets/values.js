// Keys and values as text that shows what is stored, no more and no less.

import { h } from "./dom.js";
import { layOut, tokensOf } from "./json.js";

const hex = (n, digits) => n.toString(16).padStart(digits, "0");
const decode = (base64) => Array.from(atob(base64), (c) => c.charCodeAt(0));
const printable = (byte) => byte >= 0x20 && byte < 0x7f;
const spell = (c) => `\\u{${hex(c.codePointAt(0), 2)}}`;

/** Spells out the characters that would not show, or would reorder those around them. */
export const visible = (text) => text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, spell);

/** Is like visible for running text, which keeps its lines, tabs and joined letters. */
export const legible = (text) => text.replace(/(?![\n\r\t])[\p{Cc}\p{Bidi_Control}]/gu, spell);

export const keyBytes = (doc) => (doc.key_base64 === undefined ? [...new TextEncoder().encode(doc.key)] : decode(doc.key_base64));

export function keyText(doc) {
  if (doc.key_base64 === undefined) return visible(doc.key);
  return decode(doc.key_base64).map((byte) => (printable(byte) ? String.fromCharCode(byte) : `\\x${hex(byte, 2)}`)).join("");
}

function hexDump(base64) {
  const all = decode(base64);
  const lines = [];
  for (let at = 0; at < all.length; at += 16) {
    const row = all.slice(at, at + 16);
    const text = row.map((byte) => (printable(byte) ? String.fromCharCode(byte) : "·")).join("");
    lines.push(`${hex(at, 4)}  ${row.map((byte) => hex(byte, 2)).join(" ").padEnd(47)}  ${text}`);
  }
  return lines.join("\n");
}

const indented = (json) => layOut(tokensOf(json), (token, next) =>
  (token.startsWith('"') ? h(next === ":" ? "span.member" : "span.string", {}, legible(token)) : h("span.literal", {}, token)));

export const kindOf = (doc) => (doc.json ? "JSON" : doc.value_base64 ? "binary" : "text");

/** Returns the whole of what the daemon sent of a value. */
export function valueNodes(doc, raw) {
  if (doc.value_base64) return hexDump(doc.value_base64);
  return doc.json && !raw ? indented(doc.text) : legible(doc.text ?? "");
}

/** Returns one line from the start of a value. */
export const glimpse = (doc) => (doc.value_base64 ? "binary" : legible((doc.text ?? "").slice(0, 120).replace(/\s+/g, " ")));
