// One document over HTTP. Every change names the version that it expects.

import { call, path, read } from "./api.js";

/** Returns null for bytes that are not UTF-8, and keeps a byte-order mark. */
function textOf(bytes) {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return null;
  }
}

/** key is an array of bytes. */
export function stored(bucket, collection, key) {
  function url() {
    const escaped = key.map((byte) => `%${byte.toString(16).padStart(2, "0")}`).join("");
    // Even when they are escaped, a browser takes these for steps in the path.
    if (/^(%2e){1,2}$/.test(escaped)) throw new Error("A browser cannot ask for the keys “.” and “..”. Use the command line.");
    return `${path("v1", "buckets", bucket, "collections", collection, "documents")}/${escaped}`;
  }

  return {
    async read() {
      const response = await read(url());
      const header = (name) => response.headers.get(name);
      return {
        text: textOf(await response.arrayBuffer()), json: header("Content-Type") === "application/json",
        tag: header("ETag").replace(/^W\//, ""), // as a proxy that compresses leaves it
        flags: Number(header("Settee-Flags")), expiry: Number(header("Settee-Expiry")),
      };
    },
    /** Without a tag, the document must not exist. */
    write: async ({ text, flags, expiry, tag }) => call(`${url()}?${new URLSearchParams({ flags, expiry, xattrs: "keep" })}`, {
      method: "PUT", body: text, headers: tag ? { "If-Match": tag } : { "If-None-Match": "*" },
    }),
    remove: async (tag) => call(url(), { method: "DELETE", headers: { "If-Match": tag } }),
  };
}
