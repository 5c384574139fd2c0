// Alarms, and the reasons for changes to the plan.

import { path } from "./api.js";
import { confirmBatch } from "./batch_forms.js";
import { act } from "./dialog.js";
import { h } from "./dom.js";
import { cancelOrder, changeOrder } from "./order_forms.js";
import { refitButton } from "./refits.js";
import { store } from "./store.js";
import { receiveDelivery } from "./supplies.js";
import { near } from "./time.js";
import { answer, empty, heading, offer, scrollingList } from "./widgets.js";

/** The alarms that ask something, each with its button. */
const ANSWERS = {
  deviation: ["Confirm", (order) => confirmBatch(order)],
  delivery: ["It has come…", (material) => receiveDelivery(material)],
  plant: ["Reload", () => act("POST", path`plant/reload`)],
};

export function alarmsPanel() {
  const { alarms } = store.state;
  const sorted = [...alarms].sort((a, b) => b.urgent - a.urgent || b.since - a.since);
  const item = ({ kind, subject, text, since, urgent, topic }) =>
    h(
      "li.alarm",
      { key: `${kind} ${subject} ${topic}`, class: urgent ? "urgent" : "warning" },
      h("i.sign", { role: "img", "aria-label": urgent ? "Urgent" : "Warning" }),
      h("span.text", text),
      h("time", near(since)),
      kind === "drift" && refitButton(subject),
      kind === "erp" && topic && h("span.answers", erpButtons(subject, topic)),
      kind in ANSWERS && offer(ANSWERS[kind][0], () => ANSWERS[kind][1](subject)),
    );
  return [
    heading("Alarms", h("span.count", alarms.length || "None")),
    h(
      "div.announced",
      { "aria-live": "polite", "aria-relevant": "additions" },
      alarms.length > 0 && scrollingList("Alarms", sorted.map(item)),
    ),
  ];
}

/** The answers to what an import leaves to a person. */
function erpButtons(subject, topic) {
  const order = store.orders.get(subject);
  if (topic === "confirm") return answer("Confirm", subject, () => act("POST", path`erp/confirm`));
  return [
    order && answer("Change…", subject, () => changeOrder(order)),
    order && answer("Cancel…", subject, () => cancelOrder(order)),
    answer("Keep", subject, () => act("POST", path`orders/${subject}/keep`)),
  ];
}

export function reasonsPanel() {
  const item = ({ number, at, text }) => h("li.reason", { key: number }, h("time", near(at)), h("span.text", text));
  return [
    heading("Why the plan changed"),
    store.reasons.length ? scrollingList("Reasons", store.reasons.map(item)) : empty("It has not changed."),
  ];
}
