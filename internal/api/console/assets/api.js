// The daemon's HTTP routes. Paths are relative, so a proxy may add a prefix.

const stored = "settee.login";
const readTimeoutMillis = 10_000;

/** Fires "refused" when the daemon no longer accepts the login in use. */
export const session = new EventTarget();

export const loggedIn = () => sessionStorage.getItem(stored) !== null;

export const logOut = () => sessionStorage.removeItem(stored);

export async function logIn(user, password) {
  const login = "Basic " + btoa(String.fromCharCode(...new TextEncoder().encode(`${user}:${password}`)));
  await jsonOf(await send(login, "v1/rights", {}));
  sessionStorage.setItem(stored, login);
}

/** Joins segments into a path, escaping each. */
export const path = (...segments) => segments.map(encodeURIComponent).join("/");

export const read = (url) => call(url, { signal: AbortSignal.timeout(readTimeoutMillis) });

export const get = (url) => read(url).then(jsonOf);

export const change = (method, url, form) => call(url, { method, body: form && new URLSearchParams(form) });

/** Has no timeout of its own: a change may be waiting for a transaction, and would still be made. */
export async function call(url, options) {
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
    response = await fetch(url, { ...options, headers: { ...options.headers, Authorization: login, "X-Requested-With": "console" } });
  } catch (cause) {
    throw new Error(options.method ? "The daemon does not answer, so the change may or may not have been made." : "The daemon does not answer.", { cause });
  }
  if (response.ok) return response;
  throw refusal(response, await response.json().catch(() => null));
}

const jsonOf = (response) => response.json().catch(() => Promise.reject(refusal(response)));

function refusal({ status }, body) {
  const reason = body?.error ?? `the answer, with status ${status}, is not the daemon’s`;
  return Object.assign(new Error(`${reason[0].toUpperCase()}${reason.slice(1)}.`), { status, code: body?.code });
}
