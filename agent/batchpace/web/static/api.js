// Calls to the agent.

const TIMES = new Set([
  "now",
  "at",
  "start",
  "end",
  "leaves",
  "hold_limit",
  "since",
  "release",
  "due",
  "latest_end",
  "date",
  "out_from",
  "out_until",
  "entered",
  "refused_until",
  "p05",
  "p50",
  "p90",
  "p95",
  "end_before",
  "end_after",
  "started",
  "ended",
  "left",
  "enters",
  "approved_until",
]);

const ISO_TIME = /^\d{4}-\d\d-\d\dT/;

export class Refused extends Error {
  constructor(status, cause, problem) {
    super(cause.replace(/^[a-z]+ /, (word) => word[0].toUpperCase() + word.slice(1)));
    this.status = status;
    this.problem = problem;
  }
}

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (value) => sessionStorage.setItem("token", value),
  forget: () => sessionStorage.removeItem("token"),
};

// The link that the agent prints signs in. Its token is taken out of the address, so that no bookmark holds it.
function takeTokenFromLink() {
  const [, linked] = /^#token=([!-~]+)$/.exec(location.hash) ?? [];
  if (!linked) return false;
  token.set(linked);
  window.history.replaceState(null, "", location.pathname + location.search);
  return true;
}

takeTokenFromLink();
addEventListener("hashchange", () => takeTokenFromLink() && location.reload());

/** A tag for an API path, which escapes the ids in it. */
export const path = (parts, ...ids) => `api/v1/${String.raw(parts, ...ids.map(encodeURIComponent))}`;

export const stepPath = (step, part) => path`orders/${step.order}/steps/${step.step}/${part}`;

async function send(method, url, body, extra = {}) {
  const headers = { ...extra };
  if (token.get()) headers.Authorization = `Bearer ${token.get()}`;
  if (body) headers["Content-Type"] = body instanceof Blob ? "application/octet-stream" : "application/json";
  const response = await fetch(url, {
    method,
    headers,
    body: body instanceof Blob ? body : JSON.stringify(body),
    signal: AbortSignal.timeout(method === "GET" ? 5000 : 120000),
  }).catch(() => {
    throw new Refused(0, "the agent did not answer, so it is not known whether this was done");
  });
  if (response.ok) return response;
  const problem = await timed(response).catch(() => ({}));
  throw new Refused(response.status, problem.error ?? `the server answered ${response.status}`, problem);
}

/** The answer, with its times as milliseconds. */
async function timed(response) {
  const revive = (name, value) => (TIMES.has(name) && ISO_TIME.test(value) ? Date.parse(value) : value);
  return JSON.parse(await response.text(), revive);
}

/** Without `times`, for an answer that holds users' own text under such names. */
export async function call(method, url, body, headers, { times = true } = {}) {
  const response = await send(method, url, body, headers);
  return times ? timed(response) : response.json();
}

/** A link could not carry the token. */
export async function download(url, name) {
  const href = URL.createObjectURL(await (await send("GET", url)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10000);
}
