// The three things that people look for first.

import { h } from "./dom.js";
import { change, choose, placeOf, store } from "./store.js";
import { near } from "./time.js";
import { brief, duties, when } from "./todo.js";

export function glance() {
  const { steps, late_orders: late, now } = store.state;
  const isOpen = (step) => store.orders.get(step.order).state === "open";
  const [ending] = steps.filter((step) => step.state === "running" && isOpen(step)).sort((a, b) => a.end - b.end);
  const [duty] = duties();
  const tile = (label, text, onclick, props = {}) =>
    h(
      "button",
      { type: "button", key: label, onclick, disabled: !onclick, ...props },
      h("small", label),
      " ",
      h("b", text),
    );
  const follow = (step) => step && (() => choose(step.order, step.step));
  const showLate = () => {
    change({ onlyLate: !store.onlyLate, tab: "orders" });
    document.getElementById("book").scrollIntoView({ block: "nearest" });
  };
  return [
    tile("Do next", duty ? `${when(duty)}: ${brief(duty)}` : "Nothing", follow(duty?.step)),
    tile(
      "Ends next",
      ending
        ? `${near(ending.end, now)}: ${ending.order} ${ending.step}${placeOf(ending, " in ")}`
        : "Nothing is running",
      follow(ending),
    ),
    tile("Late orders", `${late || "None"} of ${store.state.open_orders} open`, showLate, {
      class: late > 0 && "warning",
      "aria-pressed": store.onlyLate,
    }),
  ];
}
