// Forms in a dialog, which a refresh never touches, and the message after an action.

import { call } from "./api.js";
import { button, h, patch } from "./dom.js";
import { refresh } from "./store.js";

const dialog = document.getElementById("dialog"),
  toastArea = document.getElementById("toast");
let toastTimer;

export function toast(text, failed = false) {
  patch(toastArea, h("p", { class: failed && "failed" }, text));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => patch(toastArea), failed ? 10000 : 4000);
}

/** An action that needs no form. */
export async function act(method, url, body, done) {
  try {
    await call(method, url, body);
    if (done) toast(done);
  } catch (error) {
    toast(error.message, true);
  }
  refresh();
}

export const isOpen = () => dialog.open;

/**
 * `actions` maps each button's label to a function of the form's data, and the last is the main one. A function that
 * gives text has done its work. One that gives elements has them shown, and the form stays open.
 */
export function openForm(title, fields, actions, { dismiss = "Close" } = {}) {
  const labels = Object.keys(actions),
    key = Math.random();
  let shown = {};
  const show = (values) => {
    shown = values;
    patch(dialog, form());
  };

  async function submit(event) {
    event.preventDefault();
    if (shown.busy) return;
    const element = event.target,
      data = new FormData(element);
    show({ busy: true });
    const next = await actions[event.submitter?.value ?? labels.at(-1)](data).then(
      (outcome) => (typeof outcome === "string" ? { done: outcome } : { result: outcome }),
      (error) => ({ error: error.message }),
    );
    refresh();
    if (!element.isConnected || !dialog.open) return next.result || toast(next.done ?? next.error, "error" in next);
    if (!next.done) return show(next);
    dialog.close();
    toast(next.done);
  }

  // A result is for the values that it was asked with.
  const form = () =>
    h(
      "form",
      { key, onsubmit: submit, oninput: () => shown.result && show({}), "aria-busy": Boolean(shown.busy) },
      h("h2", { id: "dialog-title" }, title),
      // Enter presses a form's first button, and that should be the main one.
      h("button", { hidden: true, value: labels.at(-1) }),
      h("div.fields", { key: "fields" }, fields),
      shown.result && h("div.result", { key: "result", role: "status" }, shown.result),
      shown.error && h("p.error", { role: "alert" }, shown.error),
      h(
        "div.buttons",
        { key: "buttons" },
        dismiss && button(dismiss, () => dialog.close()),
        labels.map((label) =>
          h("button", { key: label, value: label, class: label === labels.at(-1) && "primary" }, label),
        ),
      ),
    );

  show({});
  if (!dialog.open) dialog.showModal();
}

export function field(label, name, props = {}, hint = "") {
  return h(
    "label",
    { class: props.class },
    h("span", label),
    h("input", { name, autocomplete: "off", ...props }),
    hint && h("small", hint),
  );
}

/** `options` are [value, label] pairs. */
export function choice(label, name, options, current, props = {}) {
  return h(
    "div.field",
    { class: props.class },
    h("label", { for: `choice-${name}` }, label),
    h(
      "select",
      { name, id: `choice-${name}`, ...props },
      options.map(([value, text = value]) => h("option", { value, selected: value === current }, text)),
    ),
  );
}

export const note = (...text) => h("p.wide.note", text);
