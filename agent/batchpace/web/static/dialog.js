// Forms in a dialog, which a refresh never touches, and the message after an action.

import { call } from "./api.js";
import { button, h, patch } from "./dom.js";
import { plantTime, redraw, refresh } from "./store.js";
import { forInput } from "./time.js";
import { paragraphs } from "./widgets.js";

const dialog = document.getElementById("dialog"),
  toastArea = document.getElementById("toast");
let toastTimer;

dialog.addEventListener("close", () => redraw());

/** Shows what the agent says that it did. A warning or a failure stays until it is dismissed. */
export function toast({ done, warnings = [], error, undo, revision }) {
  const clear = () => patch(toastArea),
    stays = Boolean(error || warnings.length);
  const takeBack = () => {
    clear();
    if (typeof undo === "function") return undo();
    // The agent may give the path that takes a change back. A colleague's change since then is not overwritten.
    const [method, url, body] = typeof undo === "string" ? ["DELETE", `api/v1${undo}`] : undo;
    act(method, url, body, { headers: { "If-Unchanged": revision ?? "" } });
  };
  patch(
    toastArea,
    h(
      "div",
      { key: Math.random(), class: error ? "failed" : stays && "warning" },
      h("div", paragraphs("p", [error ?? done, ...warnings])),
      undo && button("Undo", takeBack),
      stays && button("OK", clear),
    ),
  );
  clearTimeout(toastTimer);
  if (!stays) toastTimer = setTimeout(clear, undo ? 10000 : 5000);
}

/** An action that needs no form. `extras` go to the toast, where `undo` is a method, a URL and a body, or a function. */
export async function act(method, url, body, { headers, ...extras } = {}) {
  try {
    const outcome = { ...(await call(method, url, body, headers)), ...extras };
    if (outcome.done) toast(outcome);
  } catch (error) {
    toast({ error: error.message });
  }
  refresh();
}

export const isOpen = () => dialog.open;

/**
 * `actions` maps each button's label to a function of the form's values, and the last is the main one. A function that
 * gives `{done, warnings}` has done its work. One that gives elements has them shown, and the form stays open.
 *
 * Enter repeats the button that was pressed last. Before that it presses `enter`, or none if that is null. `first` is
 * pressed as the form opens, and `onchange` whenever a field has changed.
 */
export function openForm(title, fields, actions, options = {}) {
  const labels = Object.keys(actions),
    key = Math.random();
  const { dismiss = "Close", first, onchange, wide } = options;
  let { enter = labels.at(-1) } = options,
    shown = {},
    runs = 0,
    latest = Promise.resolve();
  const show = (values) => {
    shown = values;
    patch(dialog, form());
  };

  async function run(action, element) {
    const data = valuesOf(element),
      mine = ++runs;
    show({ ...shown, busy: true, error: null });
    // One at a time, since the agent refuses a crowd of previews.
    latest = latest
      .then(() => action(data))
      .then(
        (outcome) => (outcome?.done ? outcome : { result: outcome }),
        (error) => ({ error: error.message }),
      );
    const next = await latest;
    refresh();
    if (!element.isConnected || !dialog.open) return "result" in next || toast(next);
    if (!next.done) return (mine === runs || (next.error && !onchange)) && show(next);
    dialog.close();
    toast(next);
  }

  /** A result is for the values that it was asked with, also one that has not come yet. */
  function forgetResult() {
    if (onchange || !(shown.result || shown.busy)) return;
    runs++;
    show({});
  }

  function submit(event) {
    event.preventDefault();
    if (shown.busy || !event.submitter.value) return;
    enter = event.submitter.value;
    run(actions[enter], event.target);
  }

  const form = () =>
    h(
      "form",
      {
        key,
        onsubmit: submit,
        oninput: forgetResult,
        onchange: onchange && ((event) => run((data) => onchange(data, event.target), event.currentTarget)),
        "aria-busy": Boolean(shown.busy),
      },
      h("h2", { id: "dialog-title" }, title),
      // Enter presses a form's first button.
      h("button", { hidden: true, value: enter ?? "" }),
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

  dialog.oncancel = (event) => dismiss || event.preventDefault();
  dialog.classList.toggle("wide", Boolean(wide));
  show({});
  if (!dialog.open) dialog.showModal();
  if (first) run(actions[(enter = first)], dialog.querySelector("form"));
}

/** By name, as the API takes them: an empty field is null, and the ticks of one name are a list. */
function valuesOf(form) {
  const values = {};
  for (const { name, type, value, checked, files } of form.querySelectorAll("[name]")) {
    const text = type.startsWith("select") ? value : value.trim();
    if (type === "checkbox") values[name] = [...(values[name] ?? []), ...(checked ? [value] : [])];
    else if (type === "file") values[name] = files[0];
    else values[name] = !text ? null : type === "number" ? Number(text) : text;
  }
  return values;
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

/** Each option is a value, or a pair of a value and its label. */
export function choice(label, name, options, current, props = {}) {
  const option = ([value, text = value]) => h("option", { value, selected: value === current }, text);
  return h(
    "div.field",
    { class: props.class, key: props.key },
    h("label", { for: `choice-${name}` }, label),
    h("select", { name, id: `choice-${name}`, ...props }, options.map((each) => [each].flat()).map(option)),
  );
}

export const TIME = { type: "datetime-local" };
export const AMOUNT = { type: "number", min: 0, step: "any" };
export const pastField = (label, name, value) =>
  field(label, name, { ...TIME, value, max: forInput(plantTime() + 60e3) }, "Leave it empty for now");
export const fileField = (label, hint) => field(label, "file", { type: "file", required: true, class: "wide" }, hint);
export const note = (...text) => h("p.wide.note", text);
