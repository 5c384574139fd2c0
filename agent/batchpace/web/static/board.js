// One card a unit: what is in it, whether it is clean, what comes next, and what people can say of it.

import { batchButtons } from "./batch_forms.js";
import { button, h } from "./dom.js";
import { serviceUnit } from "./plant_forms.js";
import { reportNow, startHere } from "./report_forms.js";
import { enterSample } from "./step_forms.js";
import { colourOf, mayOperate, productOf, redraw, specOf, stepsOf, store } from "./store.js";
import { editCleaning, reportCleaningNow } from "./supplies.js";
import { near } from "./time.js";
import { orderButton, sentence } from "./widgets.js";

const CLEANLINESS = { clean: "Clean", dirty: "Dirty", cleaning: "Being cleaned" };
/** The unit whose card shows all of its buttons. */
let unfolded = null;

export function board() {
  const next = new Map();
  for (const step of store.state.steps)
    for (const unit of step.state === "planned" ? step.units : []) if (!next.has(unit)) next.set(unit, step);
  const cards = store.state.units.map((unit) => card(unit, next.get(unit.name)));
  return h("ul.cards", cards);
}

function card(unit, next) {
  const order = store.orders.get(unit.order),
    step = stepsOf(unit.order).find((each) => each.step === unit.step);
  const mates = unit.batches.filter((id) => id !== unit.order && store.orders.has(id));
  const progress =
    step?.state === "running"
      ? `${step.step}, ${unit.fault ? "with no known end" : `until about ${near(step.end)}`}`
      : step
        ? `${step.step} done at ${near(step.end)}`
        : "Being filled";
  return h(
    "li.card",
    { key: unit.name, class: order && [colourOf(order.id), "full"].join(" "), "aria-label": unit.name },
    h(
      "div.heading",
      h("h2", unit.name),
      h("span.count", unit.capacity != null && `up to ${unit.capacity}`),
      unit.cleanliness &&
        h("span.tag", { class: unit.cleanliness === "dirty" && "warning" }, CLEANLINESS[unit.cleanliness]),
      step?.assumed.length > 0 && h("span.tag", "assumed"),
    ),
    unit.order
      ? [
          h("p.content", order ? [orderButton(order.id, unit.step), ` ${productOf(order.id, step)}`] : unit.order),
          mates.map((id) => h("p.content", { key: id }, orderButton(id), ` ${productOf(id)}`)),
          order && h("p", sentence(progress)),
        ]
      : h("p.content", unit.state === "idle" || unit.cleanliness ? "Empty" : sentence(unit.state)),
    unit.major_every != null &&
      h("p.quiet", `Batches since its major cleaning: ${unit.batches_since_major} of ${unit.major_every}`),
    unit.maintenance && h("p.caution", "Being maintained: ", orderButton(unit.maintenance)),
    unit.fault && h("p.caution", sentence(unit.fault)),
    h(
      "p.quiet",
      next
        ? `Next: ${next.load.join(" + ") || next.order} ${next.step}, ${productOf(next.order, next)}, ${near(next.start)}`
        : "Nothing is planned next",
    ),
    mayOperate() && actions(unit, order, step, next),
  );
}

function actions(unit, order, step, next) {
  const reported = unit.follow === "operator",
    running = step?.state === "running";
  const cleaning = {
    unit: unit.name,
    state: "planned",
    ...store.state.cleanings.findLast((each) => each.unit === unit.name && each.state === "running"),
  };
  const staysFor = step?.stays_on && !running && next?.order === unit.order && next;
  const first = [
    reported && running && button("Done", () => reportNow(step, "ended"), { class: "primary" }),
    reported &&
      (staysFor || (order && !step && next?.order === unit.order)) &&
      button(`Start ${next.step}`, () => reportNow(next, "started"), { class: "primary" }),
    unit.follow !== "handshake" && !unit.order && button("Start here…", () => startHere(unit, next)),
    unit.cleanliness === "dirty" && button("Clean…", () => editCleaning(cleaning)),
    cleaning.state === "running" && cleaning.by_hand && button("Cleaned", () => reportCleaningNow(cleaning, "ended")),
    running && specOf(step)?.signal && button("Sample…", () => enterSample(step)),
  ];
  const isUnfolded = unfolded === unit.name;
  const fold = () => {
    unfolded = isUnfolded ? null : unit.name;
    redraw();
  };
  return h(
    "div.buttons",
    // Buttons that would do something else are other buttons.
    { key: `${unit.order} ${unit.step} ${step?.state}` },
    first,
    button(isUnfolded ? "Less" : "More", fold, { key: "fold", "aria-expanded": isUnfolded }),
    isUnfolded && [
      reported && step && !running && !step.stays_on && button("Emptied", () => reportNow(step, "left")),
      order && batchButtons(order),
      button("Service…", () => serviceUnit(unit)),
    ],
  );
}
