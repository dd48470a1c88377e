// A live line plot. The pointer or the arrow keys pick the moment that its legend shows.

import { card, h, patch, svg } from "./dom.js";
import { duration } from "./format.js";

const margin = { top: 8, right: 6, bottom: 22, left: 48 };
const shortestSpan = 30;

/** Returns the least round number that is n or more, and has a round half. */
function ceiling(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= n * 0.999);
}

/** An axis gives the values of its grid lines, and the share of its height at which a value lies. */
export const linear = (least) => (values) => {
  const top = ceiling(Math.max(least, ...values));
  return { lines: [0, top / 2, top], share: (value) => value / top };
};

/** Keeps a median legible beside a percentile that is a hundred times larger. */
export const logarithmic = (floor) => (values) => {
  const decades = (value) => Math.log10(Math.max(value / floor, 1));
  const top = Math.ceil(Math.max(2, ...values.map(decades)));
  return { lines: Array.from({ length: top + 1 }, (_, i) => floor * 10 ** i), share: (value) => decades(value) / top };
};

/** Splits samples into the unbroken runs that have a field. */
function runs(samples, field) {
  const all = [[]];
  for (const sample of samples) {
    if (sample[field] === undefined) all.push([]);
    else all.at(-1).push(sample);
  }
  return all.filter((run) => run.length);
}

/** Each of series names a field of the samples. */
export function plot({ id, title, unit, series, format, axis }) {
  const moment = h("span.muted");
  const legend = h("dl.legend");
  const canvas = svg("svg", { class: "plot", tabindex: 0, role: "img", "aria-label": `${title} over time. Left and right arrows pick a moment.` });
  let samples = [];
  let picked = null; // a time, or null for the newest
  let x = () => 0;

  const nearest = (distance) => samples.reduce((best, s) => (distance(s) < distance(best) ? s : best), samples[0]);
  const shown = () => (picked === null ? samples.at(-1) : nearest((s) => Math.abs(s.time - picked)));

  function pick(sample) {
    picked = sample?.time ?? null;
    draw();
  }

  function draw() {
    const { width, height } = canvas.getBoundingClientRect();
    if (!samples.length || !width) return;
    const now = samples.at(-1).time;
    const span = Math.max(shortestSpan, now - samples[0].time);
    const scale = axis(samples.flatMap((s) => series.map(({ field }) => s[field] ?? 0)));
    const [left, right, bottom] = [margin.left, width - margin.right, height - margin.bottom];
    x = (time) => right - ((now - time) / span) * (right - left);
    const y = (value) => bottom - scale.share(value) * (bottom - margin.top);
    const at = shown();

    const grid = scale.lines.map((value) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) }),
      svg("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, format(value)),
    ]);
    const times = [[span, "start"], [0, "end"]].map(([ago, anchor]) =>
      svg("text", { x: x(now - ago), y: height - 4, "text-anchor": anchor }, ago ? `${duration(Math.round(ago))} ago` : "now"));
    const lines = series.map(({ field, colour }) => {
      const parts = runs(samples, field);
      const trace = (run) => run.map((s) => `${x(s.time).toFixed(1)},${y(s[field]).toFixed(1)}`).join("L");
      return svg("g", { class: colour },
        svg("path", { class: "area", d: parts.map((run) => `M${x(run[0].time)},${bottom}L${trace(run)}V${bottom}Z`).join("") }),
        svg("path", { class: "line", d: parts.map((run) => `M${trace(run)}h0`).join("") }),
        at[field] !== undefined && svg("circle", { cx: x(at.time), cy: y(at[field]), r: 3.5 }));
    });
    patch(canvas, grid, times, lines, picked !== null && svg("line", { class: "cursor", x1: x(at.time), x2: x(at.time), y1: margin.top, y2: bottom }));
    patch(moment, at.time === now ? unit : `${duration(Math.round(now - at.time))} ago`);
    patch(legend, series.map(({ field, label, colour }) =>
      h(`div.${colour}`, {}, h("dt", {}, label), h("dd", { "data-series": field }, at[field] === undefined ? "–" : format(at[field])))));
  }

  canvas.onpointermove = (event) => pick(nearest((s) => Math.abs(x(s.time) - event.offsetX)));
  canvas.onpointerleave = canvas.onblur = () => pick(null);
  canvas.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    pick(samples[Math.max(0, samples.indexOf(shown()) + step)]);
  };
  new ResizeObserver(draw).observe(canvas);

  return {
    element: card(id, title, moment, legend, canvas),
    update(latest) {
      samples = latest;
      draw();
    },
  };
}
