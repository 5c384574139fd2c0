// The three things that people look for first.

import { button, h } from "./dom.js";
import { change, choose, isOfOpenOrder, placeOf, store } from "./store.js";
import { near } from "./time.js";
import { brief, duties, when } from "./todo.js";

export function glance() {
  const { steps, late_orders: late } = store.state;
  const [ending] = steps
    .filter((step) => step.state === "running" && isOfOpenOrder(step))
    .sort((a, b) => a.end - b.end);
  const [duty] = duties();
  const tile = (label, text, onclick, props = {}) =>
    button([h("small", label), " ", h("b", text)], onclick, { key: label, disabled: !onclick, ...props });
  const follow = (step) => step && (() => choose(step.order, step.step));
  const showLate = () => {
    change({ onlyLate: !store.onlyLate, tab: "orders" });
    document.getElementById("book").scrollIntoView({ block: "nearest" });
  };
  return [
    tile("Do next", duty ? `${when(duty)}: ${brief(duty)}` : "Nothing", follow(duty?.step)),
    tile(
      "Ends next",
      ending ? `${near(ending.end)}: ${ending.order} ${ending.step}${placeOf(ending, " in ")}` : "Nothing is running",
      follow(ending),
    ),
    tile("Late orders", `${late || "None"} of ${store.state.open_orders} open`, showLate, {
      class: late > 0 && "warning",
      "aria-pressed": store.onlyLate,
    }),
  ];
}
