// The answers to what an import leaves to a person.

import { path } from "./api.js";
import { act } from "./dialog.js";
import { button, h } from "./dom.js";
import { cancelOrder, changeOrder } from "./order_forms.js";
import { mayOperate, store } from "./store.js";

export function erpButtons({ subject, topic }) {
  const offer = (label, action) =>
    button(label, action, { disabled: !mayOperate(), "aria-label": `${label.replace("…", "")} ${subject}` });
  const order = store.orders.get(subject);
  if (!topic) return null;
  return h(
    "span.answers",
    topic === "confirm" && offer("Confirm", () => act("POST", path`erp/confirm`)),
    topic === "question" && [
      order && [offer("Change…", () => changeOrder(order)), offer("Cancel…", () => cancelOrder(order))],
      offer("Keep", () => act("POST", path`orders/${subject}/keep`)),
    ],
  );
}
