// Alarms, the next starts, and the reasons for changes to the plan.

import { button, h } from "./dom.js";
import { approve, refuse } from "./plant_forms.js";
import { choose, colourOf, keyOf, mayOperate, store } from "./store.js";
import { MINUTE, duration, near } from "./time.js";

const URGENT = new Set(["link", "journal", "hold", "command"]);
const STARTS_SHOWN = 12;

export const heading = (title, ...extras) => h("div.heading", { key: "heading" }, h("h2", title), extras);
export const empty = (text) => h("p.empty", text);
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** An order's name in its colour, which follows the order when it is pressed. */
export function orderButton(order, step = null) {
  return h("button.order", { type: "button", class: colourOf(order), onclick: () => choose(order, step) }, order);
}

const list = (label, items) => h("ul.scrolls", { tabindex: 0, "aria-label": label }, items);

export function alarmsPanel() {
  const { alarms, now } = store.state;
  const sorted = [...alarms].sort((a, b) => URGENT.has(b.kind) - URGENT.has(a.kind) || b.since - a.since);
  const item = ({ kind, subject, text, since }) =>
    h(
      "li.alarm",
      { key: `${kind} ${subject}`, class: URGENT.has(kind) ? "urgent" : "warning" },
      h("i.sign", { role: "img", "aria-label": URGENT.has(kind) ? "Urgent" : "Warning" }),
      h("span.text", text),
      h("time", near(since, now)),
    );
  return [
    heading("Alarms", h("span.count", alarms.length || "None")),
    h(
      "div.announced",
      { "aria-live": "polite", "aria-relevant": "additions" },
      alarms.length > 0 && list("Alarms", sorted.map(item)),
    ),
  ];
}

export function startsPanel() {
  const planned = store.state.steps.filter((step) => step.state === "planned");
  const asking = planned.filter((step) => step.needs_approval);
  const shown = [...asking, ...planned.filter((step) => !step.needs_approval).slice(0, STARTS_SHOWN)];
  return [
    heading("Next starts", asking.length > 0 && h("span.tag.asking", `${asking.length} to approve`)),
    shown.length ? list("Next starts", shown.map(start)) : empty("Nothing is planned to start."),
  ];
}

function start(step) {
  const { now } = store.state,
    disabled = !mayOperate(),
    due = step.start - now < MINUTE;
  const name = `${step.order} ${step.step}`;
  return h(
    "li.start",
    { key: keyOf(step), class: step.needs_approval && "asking" },
    h("time", due ? "Now" : near(step.start, now)),
    h("span.text", orderButton(step.order, step.step), ` ${step.step} on `, h("b", step.units.join("+"))),
    step.needs_approval
      ? h(
          "span.answers",
          button("Refuse", () => refuse(step), { disabled, "aria-label": `Refuse ${name}` }),
          button("Approve", () => approve(step), { disabled, "aria-label": `Approve ${name}`, class: "primary" }),
        )
      : [
          h("span.quiet", { key: "wait" }, due ? "" : duration(step.start - now)),
          step.waiting && h("small", `Waits: ${step.waiting}`),
        ],
  );
}

export function reasonsPanel() {
  const item = ({ number, at, text }) =>
    h("li.reason", { key: number }, h("time", near(at, store.state.now)), h("span.text", text));
  return [
    heading("Why the plan changed"),
    store.reasons.length ? list("Reasons", store.reasons.map(item)) : empty("It has not changed."),
  ];
}
