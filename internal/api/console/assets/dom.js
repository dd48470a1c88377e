// Building and updating the page. Strings become text nodes, and nothing here or
// elsewhere parses markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (name === "style") Object.assign(element.style, value); // the policy forbids the attribute
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child !== false && child != null);

/** Makes an element from "tag.class.class". Children that are false or null are left out. */
export function h(name, attributes = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  return fill(element, attributes, children);
}

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const $ = (selector) => document.querySelector(selector);

/**
 * Gives parent these children, keeping the nodes that it already has, so that a
 * refresh disturbs neither focus, nor selected text, nor scrolling. Nodes pair up
 * by data-key, or else by position.
 */
export function patch(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const keys = new Set(wanted.map(keyOf));
  for (const old of [...parent.children]) {
    if (keyOf(old) !== undefined && !keys.has(keyOf(old))) old.remove();
  }
  let old = parent.firstChild;
  for (const next of wanted) {
    if (old?.nodeName === next.nodeName && keyOf(old) === keyOf(next)) {
      update(old, next);
      old = old.nextSibling;
    } else {
      parent.insertBefore(next, old);
    }
  }
  while (old) {
    const extra = old;
    old = old.nextSibling;
    extra.remove();
  }
}

const keyOf = (node) => node.dataset?.key;

function update(old, next) {
  if (old instanceof Text) {
    if (old.data !== next.data) old.data = next.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!next.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style") old.style.cssText = value;
    else old.setAttribute(name, value);
  }
  old.onclick = next.onclick;
  patch(old, [...next.childNodes]);
}

export const card = (id, title, aside, ...body) =>
  h("section.card", { id, "aria-label": title }, h("div.head", {}, h("h2", {}, title), aside), body);

export const empty = (text) => h("p.empty", {}, text);

export const meter = (share) => h("div.meter", { "aria-hidden": "true" }, h("i", { style: { width: `${Math.min(share || 0, 1) * 100}%` } }));
