// Alarms, the reasons for changes to the plan, and what all panels share.

import { path } from "./api.js";
import { confirmBatch } from "./batch_forms.js";
import { act } from "./dialog.js";
import { button, h } from "./dom.js";
import { erpButtons } from "./erp.js";
import { refitButton } from "./refits.js";
import { choose, colourOf, mayOperate, store } from "./store.js";
import { receiveDelivery } from "./supplies.js";
import { near } from "./time.js";

export const heading = (title, ...extras) => h("div.heading", { key: "heading" }, h("h2", title), extras);
export const empty = (text) => h("p.empty", text);
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** An order's name in its colour, which follows the order when it is pressed. */
export function orderButton(order, step = null) {
  return h("button.order", { type: "button", class: colourOf(order), onclick: () => choose(order, step) }, order);
}

/** The alarms that ask something, each with its button. */
const ANSWERS = {
  deviation: ["Confirm", (order) => confirmBatch(order)],
  delivery: ["It has come…", (material) => receiveDelivery(material)],
  plant: ["Reload", () => act("POST", path`plant/reload`)],
};

const list = (label, items) => h("ul.scrolls", { tabindex: 0, "aria-label": label }, items);

export function alarmsPanel() {
  const { alarms, now } = store.state;
  const sorted = [...alarms].sort((a, b) => b.urgent - a.urgent || b.since - a.since);
  const item = ({ kind, subject, text, since, urgent, topic }) =>
    h(
      "li.alarm",
      { key: `${kind} ${subject} ${topic}`, class: urgent ? "urgent" : "warning" },
      h("i.sign", { role: "img", "aria-label": urgent ? "Urgent" : "Warning" }),
      h("span.text", text),
      h("time", near(since, now)),
      kind === "drift" && refitButton(subject),
      kind === "erp" && erpButtons({ subject, topic }),
      kind in ANSWERS && button(ANSWERS[kind][0], () => ANSWERS[kind][1](subject), { disabled: !mayOperate() }),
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

export function reasonsPanel() {
  const item = ({ number, at, text }) =>
    h("li.reason", { key: number }, h("time", near(at, store.state.now)), h("span.text", text));
  return [
    heading("Why the plan changed"),
    store.reasons.length ? list("Reasons", store.reasons.map(item)) : empty("It has not changed."),
  ];
}
