// What the user may do, so that nothing else is offered. The daemon checks again.

import { get } from "./api.js";

const none = { role: "none", rights: [], places: {} };

export class Rights {
  #answer = { user: "", role: "none", buckets: [] };
  #asked = 0;
  #answered = 0;

  async refresh() {
    const mine = ++this.#asked;
    const answer = await get("v1/rights");
    if (mine > this.#answered) [this.#answer, this.#answered] = [answer, mine];
  }

  get user() {
    return this.#answer.user;
  }

  /** Names those in which the user has any right. */
  buckets() {
    return this.#answer.buckets.map((each) => each.name);
  }

  mayCreateBuckets() {
    return this.#answer.role === "admin";
  }

  /** Returns questions about a bucket, whose answers follow each refresh. */
  in(name) {
    const bucket = () => this.#answer.buckets.find((each) => each.name === name) ?? none;
    // A place is a scope, or a collection by its path.
    const has = (right, place = "") => {
      const { rights, places } = bucket();
      const nearest = [place, place.split(".")[0]].find((each) => Object.hasOwn(places, each));
      return (nearest === undefined ? rights : places[nearest]).includes(right);
    };
    const write = (collection) => !bucket().replica && has("write", collection);
    const browse = (collection) => has("read", collection) || write(collection);
    return {
      watch: () => has("watch"),
      read: (collection) => has("read", collection),
      write, browse,
      browseSome: () => ["", ...Object.keys(bucket().places)].some(browse),
      manage: (scope) => !bucket().replica && has("manage", scope),
      abort: () => bucket().role === "admin",
      flush: () => Boolean(bucket().flush),
      drop: () => Boolean(bucket().drop),
    };
  }
}
