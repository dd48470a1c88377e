// The frame around the views: logging in, the address (#bucket/view/collection) and polling.
//
// A view is an element and an update function. That of a bucket's view is given each
// new status of the bucket and its history. The node's views read what they need.

import { get, logIn, loggedIn, logOut, path, session } from "./api.js";
import { buckets } from "./buckets.js";
import { cluster } from "./cluster.js";
import { collections } from "./collections.js";
import { documents } from "./documents.js";
import { $, h, patch } from "./dom.js";
import { duration, plural } from "./format.js";
import { History } from "./history.js";
import { overview } from "./overview.js";
import { Rights } from "./rights.js";
import { offerThemes } from "./theme.js";

const pollMillis = 1000;
/** The node's status asks every bucket, so it is read less often than one bucket's. */
const pollsPerSurvey = 5;

const bucketViews = { overview, collections, documents };
const nodeViews = { buckets, cluster };
const capital = (word) => word[0].toUpperCase() + word.slice(1);

const rights = new Rights();
/** Is null until the daemon has said whether it belongs to a cluster. */
let clustered = null;
let watched = { bucket: null, history: null };
/** Stands for the view on show. The polling of any other ends at its next step. */
let visit = null;

function address() {
  try {
    return location.hash.slice(1).split("/").map(decodeURIComponent);
  } catch {
    return [];
  }
}

/** Leaves out what the node cannot tell, so that the cluster's view opens when it is needed most. */
async function survey() {
  const [node] = await Promise.all([get("v1/status").catch(() => null), rights.refresh()]);
  clustered ??= await get("v1/cluster").then(() => true, (error) => error.status !== 404 && error.status !== 403);
  const facts = node ? [`settee ${node.version}`, `up ${duration(node.uptime_seconds)}`, plural(node.connections, "connection")] : [];
  return [...facts, `logged in as ${rights.user}`];
}

/** Names the views that the user has a use for. */
function offered(bucket) {
  const may = rights.in(bucket);
  const known = rights.buckets().includes(bucket); // if not, the daemon says why
  const ofBucket = bucket ? [(!known || may.watch()) && "overview", "collections", (!known || may.browseSome()) && "documents"] : [];
  return [...ofBucket, "buckets", clustered && "cluster"].filter(Boolean);
}

function drawFrame(bucket, name) {
  const names = [...new Set([...rights.buckets(), bucket])].filter(Boolean);
  patch($("#bucket"), names.map((each) => h("option", { "data-key": each }, each)));
  $("#bucket").value = bucket;
  $("#bucket").parentElement.hidden = !bucket;
  $("#bucket").onchange = ({ target }) => { location.hash = path(target.value, name in nodeViews ? "overview" : name); };
  patch($("nav"), offered(bucket).map((each) => h("a", { href: `#${path(bucket, each)}`, "aria-current": each === name && "page" }, capital(each))));
  document.title = [name in bucketViews && bucket, capital(name), "settee"].filter(Boolean).join(" · ");
}

function drawCondition(status, error) {
  const notices = [
    error && `${error.message} The console keeps trying.`,
    status?.disk_full && "The disk is nearly full, so writes that add data are refused.",
    status?.replica?.error && `This replica cannot follow ${status.replica.source}: ${status.replica.error}`,
  ];
  patch($("#notices"), notices.filter(Boolean).map((text) => h("p.notice", {}, text)));
  patch($("#pulse"), error ? "Stale" : "Live");
  $("#app").classList.toggle("stale", Boolean(error));
}

async function show() {
  const mine = (visit = {});
  $("dialog:not(.editor)")?.close(); // a slip of the Back button must not lose typed text
  $("#door").hidden = true;
  $("#app").hidden = false;
  let [bucket, name, collection] = address();
  let view = null;

  function settle() {
    if (!bucket || (Object.hasOwn(nodeViews, name) && !rights.buckets().includes(bucket))) bucket = rights.buckets()[0] ?? "";
    if (!view && !offered(bucket).includes(name)) name = offered(bucket)[0];
    drawFrame(bucket, name);
  }

  async function poll(surveying) {
    if (surveying) {
      const facts = await survey();
      if (visit !== mine) return null;
      patch($("footer"), facts.map((fact) => h("span", {}, fact)));
    }
    settle();
    if (!view) {
      view = (bucketViews[name] ?? nodeViews[name])({ bucket, collection, rights, may: rights.in(bucket), clustered });
      $("#view").replaceChildren(view.element);
    }
    if (name in nodeViews || (name !== "overview" && !offered(bucket).includes("overview"))) {
      await view.update();
      return null;
    }
    const status = await get(path("v1", "buckets", bucket, "status"));
    if (visit !== mine) return null;
    if (watched.bucket !== bucket) watched = { bucket, history: new History() };
    watched.history.add(status);
    await view.update(status, watched.history);
    return status;
  }

  for (let polls = 0; visit === mine; polls++) {
    const [status, error] = await poll(!view || polls % pollsPerSurvey === 0).then((s) => [s], (e) => [null, e]);
    if (visit === mine) drawCondition(status, error);
    if (error && !clustered) clustered = null; // a node that was away may come back in a cluster
    await new Promise((resolve) => setTimeout(resolve, pollMillis));
  }
}

/** Shows the login form, and leaves nothing of the last user's on the page. */
function showDoor(reason) {
  visit = null;
  watched = { bucket: null, history: null };
  clustered = null;
  logOut();
  $("dialog")?.close();
  for (const part of ["#view", "#notices", "#bucket", "nav", "footer"]) $(part).replaceChildren();
  document.title = "settee";
  $("#app").hidden = true;
  $("#door").hidden = false;
  $("#login .error").textContent = reason;
  $("#login").reset();
  $("#login").elements.user.focus();
}

$("#login").onsubmit = async (event) => {
  event.preventDefault();
  const { user, password } = event.target.elements;
  try {
    await logIn(user.value, password.value);
    event.target.reset();
    show();
  } catch (error) {
    $("#login .error").textContent = error.status === 401 ? "The user name or the password is wrong." : error.message;
    password.focus();
    password.select();
  }
};
$("#logout").onclick = () => {
  history.replaceState(null, "", location.pathname);
  showDoor("");
};
session.addEventListener("refused", () => showDoor("The daemon no longer accepts your login."));
addEventListener("hashchange", () => loggedIn() && show());
offerThemes($("#theme"));

if (loggedIn()) show();
else showDoor("");
