// Shows the page that `batchpace report` writes, for a period that the reader chooses.

import { call, download, token } from "./api.js";

const [form, status, print, save] = ["period", "status", "print", "save"].map((id) => document.getElementById(id));
const main = document.querySelector("main");
let request;

function show() {
  const url = `../api/v1/report.html?${new URLSearchParams([...new FormData(form)].filter(([, value]) => value))}`;
  status.textContent = "Reading the journal…";
  // Unlike `fetch`, this gives a parsed page, so that no text is made into markup here.
  request = new XMLHttpRequest();
  request.open("GET", url);
  if (token.get()) request.setRequestHeader("Authorization", `Bearer ${token.get()}`);
  request.onreadystatechange = () => {
    if (request.readyState === request.HEADERS_RECEIVED)
      request.responseType = request.status === 200 ? "document" : "json";
  };
  request.onloadend = () => {
    const page = request.status === 200 && request.response;
    request.onreadystatechange = null;
    status.textContent = page ? "" : failure(request);
    print.disabled = save.disabled = !page;
    main.replaceChildren(...(page ? [...page.head.querySelectorAll("style"), ...page.body.childNodes] : []));
    request = null;
  };
  request.send();
  save.onclick = () => download(url, "report.html").catch((error) => (status.textContent = error.message));
}

function failure({ status: code, response }) {
  return code === 401
    ? "Sign in on the console first."
    : `No report: ${response?.error ?? "the agent did not answer"}.`;
}

form.onsubmit = (event) => {
  event.preventDefault();
  if (!request) show();
};
/** From Monday to Monday, on the plant's clock. */
document.getElementById("last-week").onclick = async () => {
  const { now } = await call("GET", "../api/v1/plan", undefined, {}, { times: false });
  const today = new Date(`${now.slice(0, 10)}T00:00Z`);
  const monday = (weeksAgo) => new Date(today - (((today.getUTCDay() + 6) % 7) + 7 * weeksAgo) * 864e5);
  [form.from.value, form.to.value] = [1, 0].map((weeksAgo) => monday(weeksAgo).toISOString().slice(0, 16));
  form.requestSubmit();
};
print.onclick = () => window.print();
show();
