// A bucket's scopes and collections, as far as the user may know them.

import { get, path } from "./api.js";

/** A role may give the name of a scope or collection without its figures, which are then undefined. */
export async function contentsOf(bucket, may) {
  const read = (what) => get(path("v1", "buckets", bucket, what));
  if (may.watch()) return read("collections");
  const [counted, named] = await Promise.all([read("collections"), read("manifest")]);
  const find = (list, name) => list?.find((each) => each.name === name);
  const scopes = named.scopes.map(({ name, collections }) => {
    const scope = find(counted.scopes, name);
    return {
      ...scope, name,
      collections: collections.map((c) => find(scope?.collections, c.name) ?? { name: c.name, path: `${name}.${c.name}`, id: c.uid }),
    };
  });
  return { ...counted, scopes };
}
