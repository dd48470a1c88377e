// The map of the vbuckets: one cell each, shaded by a chosen measure.

import { card, h, patch } from "./dom.js";
import { count, plural, short } from "./format.js";

const measures = {
  Changes: { of: (_, rate) => rate, unit: "a second" },
  Documents: { of: (vb) => vb.items, unit: "documents" },
  Unflushed: { of: (vb) => Math.max(0, vb.high_seqno - vb.persisted_seqno), unit: "seqnos" },
};

/** Aims at a grid twice as wide as high, and prefers one whose last row is full. */
function columnsFor(cells) {
  const ideal = Math.ceil(Math.sqrt(cells * 2));
  for (let n = ideal; n <= ideal * 1.5; n++) {
    if (cells % n === 0) return n;
  }
  return ideal;
}

export function vbucketMap() {
  const choices = h("div.choices", { role: "group", "aria-label": "Shade by" });
  const grid = h("div.map", { tabindex: 0, role: "application", "aria-label": "The vbuckets. Arrow keys pick one.", "aria-describedby": "vbucket-detail" });
  const detail = h("div.detail", { id: "vbucket-detail" });
  let measure = "Changes";
  let vbuckets = [];
  let rates = [];
  let picked = null;

  const columns = () => Math.min(vbuckets.length, columnsFor(vbuckets.length));

  function describe(most) {
    const vb = vbuckets[picked];
    if (vb) {
      return [
        h("span", {}, h("b", {}, `vbucket ${picked}`), ` · ${vb.state} · ${plural(vb.items, "document")}`),
        h("span", {}, `seqno ${count(vb.high_seqno)}, on disk ${count(vb.persisted_seqno)}`),
      ];
    }
    const states = Object.entries(Object.groupBy(vbuckets, (each) => each.state));
    return [
      h("span.states", {}, states.map(([state, list]) => h("span", { "data-state": state }, `${count(list.length)} ${state}`))),
      h("span", {}, "0", h("i.scale", { "data-state": states[0]?.[0] }), `${short(most)} ${measures[measure].unit}`),
    ];
  }

  function draw() {
    const values = vbuckets.map((vb, id) => measures[measure].of(vb, rates[id]));
    const most = Math.max(0, ...values);
    // There can be 1,024 cells, so they are made once and not patched.
    if (grid.children.length !== vbuckets.length) {
      grid.replaceChildren(...vbuckets.map((_, id) => h("i", { "data-id": id })));
      grid.style.setProperty("--columns", columns());
      grid.classList.toggle("dense", vbuckets.length > 256);
    }
    for (const [id, cell] of [...grid.children].entries()) {
      cell.dataset.state = vbuckets[id].state;
      cell.style.setProperty("--heat", `${Math.round(10 + 90 * (values[id] / most || 0))}%`);
      cell.classList.toggle("picked", id === picked);
    }
    patch(detail, describe(most));
    patch(choices, Object.keys(measures).map((name) =>
      h("button", { "aria-pressed": String(name === measure), onclick: () => { measure = name; draw(); } }, name)));
  }

  function pick(id) {
    picked = id;
    draw();
  }

  grid.onpointerover = ({ target }) => target.dataset.id && pick(Number(target.dataset.id));
  grid.onpointerleave = grid.onblur = () => pick(null);
  grid.onfocus = () => pick(picked ?? 0);
  grid.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns(), ArrowDown: columns() }[event.key];
    if (!step) return;
    event.preventDefault();
    if (vbuckets[picked + step]) pick(picked + step);
  };

  return {
    element: card("vbuckets", "vbuckets", choices, grid, detail),
    update(latest, latestRates) {
      [vbuckets, rates] = [latest, latestRates];
      draw();
    },
  };
}
