// Who is at work in a bucket: the owners of locks, and the change streams.

import { change, get, path } from "./api.js";
import { ask } from "./dialog.js";
import { card, empty, h, meter, patch } from "./dom.js";
import { count, duration, plural } from "./format.js";
import { visible } from "./values.js";

/** A long queue is a chain, which past this depth is no longer indented. */
const deepest = 3;
/** A replica that waits for its disk stops measuring its lag. */
const oldLagSeconds = 5;

function listCard(id, title, render) {
  const summary = h("span.muted");
  const body = h("div.scroll", { tabindex: 0, role: "group", "aria-label": `List of ${title.toLowerCase()}` });
  return {
    element: card(id, title, summary, body),
    update(status) {
      const [words, ...children] = render(status);
      patch(summary, words);
      patch(body, children);
    },
  };
}

/** Lists owners with each waiter below the one in its way. */
function ownerRows(owners, action) {
  const listed = new Set(owners.map((o) => o.id));
  const behind = Map.groupBy(owners, (o) => (listed.has(o.waits_for) ? o.waits_for : null));
  const rows = (blocker, depth) => (behind.get(blocker) ?? []).map((o) => [
    h("li", { "data-key": o.id, "data-depth": Math.min(depth, deepest) },
      h("div.row", {},
        h("b", {}, `#${o.id}`),
        o.waits_for ? h("span.badge.warn", {}, `waits for #${o.waits_for}`) : h("span.badge", {}, "holds"),
        h("span.muted.grow", { title: visible(o.label) }, visible(o.label)),
        h("span.muted", {}, duration(o.age_seconds))),
      h("div.locks", {},
        h("div.grow", {}, o.locks.map((lock) => h("code", {}, visible(lock))), o.more_locks > 0 && h("span.muted", {}, `and ${count(o.more_locks)} more`)),
        action(o))),
    rows(o.id, depth + 1),
  ]);
  return rows(null, 0);
}

const endButton = (bucket, { id, label }) => h("button.small.drop", {
  "aria-label": `End transaction ${id}`,
  onclick: () => ask({
    title: `End the transaction #${id}?`, text: `It belongs to ${visible(label)}. Its changes are taken back, and its commit fails.`,
    action: "End", danger: true,
    async submit() {
      // After a restart or a failover the number may have gone to another transaction.
      const { oldest } = await get(path("v1", "buckets", bucket, "txns"));
      if (!oldest.some((o) => o.id === id && o.label === label)) throw new Error("That transaction has already ended.");
      await change("DELETE", path("v1", "buckets", bucket, "txns", id));
    },
  }),
}, "End");

// An owner without a timeout is a change of the manifest, which cannot be ended.
export const transactions = ({ bucket, may }) => listCard("transactions", "Transactions", ({ transactions: { holding, waiting, oldest } }) => [
  `${count(holding)} holding, ${count(waiting)} waiting`,
  oldest.length > 0 && h("ul.list", {}, ownerRows(oldest, (o) => may.abort() && o.timeout_seconds > 0 && endButton(bucket, o))),
  !oldest.length && empty(holding + waiting ? "Only a reader of the bucket may see which they are." : "No transaction is open."),
  oldest.length > 0 && holding + waiting > oldest.length && h("p.muted", {}, `These are the oldest ${oldest.length}.`),
]);

const lagBadge = (lag) => (lag ? h("span.badge.warn", {}, `${count(lag)} behind`) : h("span.badge", {}, "up to date"));

function sourceBadge({ connected, lag, measured }, now) {
  const age = (Date.parse(now) - Date.parse(measured)) / 1000;
  if (!connected) return h("span.badge.bad", {}, "disconnected");
  return age > oldLagSeconds ? h("span.badge.bad", {}, `stuck for ${duration(age)}`) : lagBadge(lag);
}

const sourceRow = (replica, now) =>
  h("li", { id: "source" }, h("div.row", {}, h("b.grow", {}, `Replica of ${replica.source}`), sourceBadge(replica, now)));

const streamRow = ({ name, peer, producer, vbuckets, lag }, worst) =>
  h("li", { "data-key": name },
    h("div.row", {}, h("b.grow", { title: visible(name) }, visible(name)), producer && vbuckets > 0 && lagBadge(lag)),
    h("span.muted", {}, producer ? `${plural(vbuckets, "vbucket")} to ${peer}` : `from ${peer}`),
    lag > 0 && meter(lag / worst));

export const streams = () => listCard("streams", "Streams", ({ streams: all, replica, time }) => {
  const worst = all.reduce((most, s) => Math.max(most, s.lag), 0);
  return [
    plural(all.length, "connection"),
    all.length || replica
      ? h("ul.list", {}, replica && sourceRow(replica, time), all.map((s) => streamRow(s, worst)))
      : empty("Nobody is streaming changes."),
  ];
});
