// The frame around the views: logging in, the address (#bucket/view/collection) and polling.
//
// A view is an element and an update function, which is given each new status of
// the bucket and its history.

import { get, logIn, loggedIn, logOut, path, session } from "./api.js";
import { collections } from "./collections.js";
import { documents } from "./documents.js";
import { $, empty, h, patch } from "./dom.js";
import { duration, plural } from "./format.js";
import { History } from "./history.js";
import { overview } from "./overview.js";
import { offerThemes } from "./theme.js";

const pollMillis = 1000;
/** The node's status asks every bucket, so it is read less often than one bucket's. */
const pollsPerSurvey = 5;

const views = new Map([["overview", overview], ["collections", collections], ["documents", documents]]);
const capital = (word) => word[0].toUpperCase() + word.slice(1);

/** The user's role in each bucket. */
let roles = new Map();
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

async function survey() {
  const [user, node] = await Promise.all([get("whoami"), get("v1/status")]);
  roles = new Map(user.roles.map((grant) => [grant.bucket_name, grant.role]));
  return [`settee ${node.version}`, `up ${duration(node.uptime_seconds)}`, plural(node.connections, "connection"), `logged in as ${user.id}`];
}

function drawBuckets(bucket) {
  const names = [...new Set([...roles.keys(), bucket])].filter(Boolean);
  patch($("#bucket"), names.map((name) => h("option", { "data-key": name }, name)));
  $("#bucket").value = bucket;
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

function open(bucket, name, collection) {
  const view = views.get(name)({ bucket, collection, mayAdminister: () => roles.get(bucket) === "admin" });
  if (watched.bucket !== bucket) watched = { bucket, history: new History() };
  document.title = `${bucket} · ${capital(name)} · settee`;
  $("#view").replaceChildren(view.element);
  $("#bucket").onchange = ({ target }) => { location.hash = path(target.value, name); };
  patch($("nav"), [...views.keys()].map((each) => h("a", { href: `#${path(bucket, each)}`, "aria-current": each === name && "page" }, capital(each))));
  return view;
}

async function show() {
  const mine = (visit = {});
  $("dialog")?.close();
  $("#door").hidden = true;
  $("#app").hidden = false;
  let [bucket, name, collection] = address();
  let view = null;

  async function poll(surveying) {
    if (surveying) {
      const facts = await survey();
      if (visit !== mine) return null;
      bucket ||= [...roles.keys()][0];
      patch($("footer"), facts.map((fact) => h("span", {}, fact)));
      drawBuckets(bucket);
    }
    if (!bucket) {
      patch($("#view"), empty("There is no bucket that you may read."));
      return null;
    }
    view ??= open(bucket, views.has(name) ? name : "overview", collection);
    const status = await get(path("v1", "buckets", bucket, "status"));
    if (visit !== mine) return null;
    watched.history.add(status);
    await view.update(status, watched.history);
    return status;
  }

  for (let polls = 0; visit === mine; polls++) {
    const [status, error] = await poll(!view || polls % pollsPerSurvey === 0).then((s) => [s], (e) => [null, e]);
    if (visit === mine) drawCondition(status, error);
    await new Promise((resolve) => setTimeout(resolve, pollMillis));
  }
}

/** Shows the login form, and leaves nothing of the last user's on the page. */
function showDoor(reason) {
  visit = null;
  watched = { bucket: null, history: null };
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
