// The cluster as this node sees it: its nodes, and the copies of each bucket.

import { get, path } from "./api.js";
import { card, h, patch } from "./dom.js";
import { count, plural } from "./format.js";

/** No bucket has a space in its name. */
const metadataName = "Cluster metadata";
/** The verdict names this many buckets, and counts the rest. */
const mostNamed = 5;

function listed(groups) {
  const names = groups.slice(0, mostNamed).map((group) => (group.name === metadataName ? "the cluster’s metadata" : group.name));
  if (groups.length > mostNamed) names.push(`${count(groups.length - mostNamed)} more`);
  return new Intl.ListFormat("en").format(names);
}

const banner = (hue, title, ...words) => h(`div.verdict.${hue}`, { role: "status" }, h("h2", {}, title), h("p", {}, words));

function verdict({ id, survives, nodes, node }, groups) {
  if (!id) return banner("rose", "This node has not joined its cluster", `The node ${node} is waiting for the others. Its log says why.`);
  const leaderless = groups.filter((group) => !group.leader);
  const exposed = groups.filter((group) => group.leader && !group.survives);
  const [hue, title] = leaderless.length ? ["rose", `There is no leader for ${listed(leaderless)}`]
    : survives ? ["teal", "The cluster survives one more failure"] : ["gold", "The cluster may not survive one more failure"];
  return banner(hue, title,
    `Up: ${nodes.filter((each) => each.up).length} of ${plural(nodes.length, "node")}, as seen from the node ${node}.`,
    exposed.length > 0 && ` The loss of another could stop ${listed(exposed)}.`);
}

const nodeState = ({ up, leaving, disk_full: full }) => [
  up ? h("span.badge", {}, "up") : h("span.badge.bad", {}, "down"), leaving && [" ", h("span.badge.warn", {}, "leaving")],
  full && [" ", h("span.badge.bad", {}, "disk full")],
];

const nodeRow = (node, self) =>
  h("tr", { "data-key": node.name },
    h("th", { scope: "row" }, h("span", {}, node.name), node.name === self && h("span.badge", {}, "this node")),
    h("td.state", {}, nodeState(node)),
    [node.kv, node.http, node.address].map((address) => h("td.wide.address", {}, address ? h("code", {}, address) : "–")),
    h("td.wide.muted", {}, node.version || "–"),
    h("td.number", {}, count(node.leads)),
    h("td.number", {}, count(node.holds)));

const nodeColumns = () => h("tr", {},
  h("th", {}, "Node"), h("th.state", {}, "State"), ["Binary port", "HTTP port", "Cluster port"].map((name) => h("th.wide.address", {}, name)),
  h("th.wide", {}, "Version"), h("th.number", {}, "Leads"), h("th.number", {}, "Holds"));

/** A follower's lag is counted against its leader, so without one there is none to give. */
function follower({ node, state, voter, lag }, led) {
  const behind = lag > 0 && `${count(lag)} behind`;
  const missing = state === "down" || state === "empty";
  const words = missing ? [state] : state === "catching up" ? [state, behind] : [led ? behind || "up to date" : "up"];
  const kind = missing ? ".bad" : state === "catching up" ? ".warn" : "";
  return h(`li.badge${kind}`, { "data-key": node }, h("b", {}, node), " ", [...words, !voter && "no vote"].filter(Boolean).join(", "));
}

function groupRow({ name, leader, copies, survives, moving, replicas }) {
  const followers = (replicas ?? []).filter((replica) => replica.node !== leader);
  return h("tr", { "data-key": name },
    h("th", { scope: "row" },
      name === metadataName ? h("span.muted", {}, name) : h("a", { href: `#${path(name, "overview")}` }, name),
      moving && h("span.badge.warn", {}, "moving")),
    h("td.leader", {}, leader || h("span.badge.bad", {}, "none")),
    h("td.copies", {}, followers.length ? h("ul", {}, followers.map((replica) => follower(replica, leader))) : h("span.muted", {}, "none")),
    h("td.wide.muted", {}, count(copies)),
    h("td.number.survives", {}, survives ? h("span.badge", {}, "yes") : h("span.badge.bad", {}, "no")));
}

const groupColumns = () => h("tr", {},
  h("th", {}, "Bucket"), h("th", {}, "Leader"), h("th.copies", {}, "Followers"), h("th.wide", {}, "Copies"), h("th.number", {}, "Survives a failure"));

const table = (columns, rows) => h("table", {}, h("thead", {}, columns), h("tbody", {}, rows));

export function cluster() {
  const element = h("div.cluster.sheets");
  return {
    element,
    async update() {
      const status = await get("v1/cluster");
      const groups = [...(status.buckets ?? []), { ...status.metadata, name: metadataName }];
      patch(element,
        verdict(status, groups),
        card("nodes", "Nodes", h("span.muted", {}, "with the buckets that each leads, and holds a copy of"),
          table(nodeColumns(), status.nodes.map((node) => nodeRow(node, status.node)))),
        status.id !== "" && card("groups", "Buckets", h("span.muted", {}, "lag is in entries of the bucket’s log"), table(groupColumns(), groups.map(groupRow))));
    },
  };
}
