// The daemon's HTTP routes. Paths are relative, so a proxy may add a prefix.

const stored = "settee.login";
const readTimeoutMillis = 10_000;

/** Fires "refused" when the daemon no longer accepts the login in use. */
export const session = new EventTarget();

export const loggedIn = () => sessionStorage.getItem(stored) !== null;

export const logOut = () => sessionStorage.removeItem(stored);

export async function logIn(user, password) {
  const login = "Basic " + btoa(String.fromCharCode(...new TextEncoder().encode(`${user}:${password}`)));
  await send(login, "whoami", {});
  sessionStorage.setItem(stored, login);
}

/** Joins segments into a path, escaping each. */
export const path = (...segments) => segments.map(encodeURIComponent).join("/");

export const get = (url) => call(url, { signal: AbortSignal.timeout(readTimeoutMillis) });

/** A change has no timeout: it may be waiting for a transaction, and would still be made. */
export const change = (method, url, form) => call(url, { method, body: form && new URLSearchParams(form) });

async function call(url, options) {
  const login = sessionStorage.getItem(stored);
  try {
    return await send(login, url, options);
  } catch (error) {
    if (error.status === 401 && login === sessionStorage.getItem(stored)) session.dispatchEvent(new Event("refused"));
    throw error;
  }
}

async function send(login, url, options) {
  let response;
  try {
    response = await fetch(url, { ...options, headers: { Authorization: login, "X-Requested-With": "console" } });
  } catch (cause) {
    throw new Error("The daemon does not answer.", { cause });
  }
  const body = await response.json().catch(() => null);
  if (response.ok && body) return body;
  const reason = body?.error ?? `the answer, with status ${response.status}, is not the daemon’s`;
  throw Object.assign(new Error(`${reason[0].toUpperCase()}${reason.slice(1)}.`), { status: response.status });
}
