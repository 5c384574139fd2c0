// Saying what has happened on a unit without the handshake, and which order a batch is for.

import { call, path, stepPath } from "./api.js";
import { TIME, act, choice, field, note, openForm } from "./dialog.js";
import { unitFields } from "./step_forms.js";
import { plantTime, stepsOf, store } from "./store.js";
import { forInput } from "./time.js";

const MOMENTS = { started: "Started", ended: "Done", left: "Emptied" };

/** One press, for what has just happened. */
export function reportNow(step, moment) {
  const url = stepPath(step, "report");
  const undo = () => (step.report ? act("PUT", url, { [moment]: null }) : act("DELETE", url));
  act("PUT", url, { units: step.units, [moment]: new Date(plantTime()) }, { undo });
}

export function reportFailure(step) {
  const url = stepPath(step, "report"),
    before = { result: "passed", ...(step.state === "running" && { ended: null }) };
  act("PUT", url, { result: "failed" }, { undo: () => (step.report ? act("PUT", url, before) : act("DELETE", url)) });
}

export function editReport(step) {
  const url = stepPath(step, "report"),
    max = forInput(plantTime() + 60e3);
  const before = (moment) => forInput(step.report?.[moment]);
  // A field shows whole minutes, so one that was left alone is not sent.
  const changed = (data) =>
    Object.keys(MOMENTS)
      .filter((moment) => data.get(moment) !== before(moment))
      .map((moment) => [moment, data.get(moment) || null]);
  const units = (data) => (data.has("units") ? data.getAll("units") : step.units);
  openForm(
    `Report ${step.order} ${step.step}`,
    [
      note("Fill in what has happened. A time that you clear is taken back, and the audit trail keeps both."),
      unitFields(step, step.units),
      Object.entries(MOMENTS).map(([moment, label]) => field(label, moment, { ...TIME, max, value: before(moment) })),
    ],
    {
      ...(step.report && { "Withdraw the report": () => call("DELETE", url) }),
      ...(step.report?.failed && { "It passed": () => call("PUT", url, { result: "passed" }) }),
      "Save the report": (data) => call("PUT", url, { units: units(data), ...Object.fromEntries(changed(data)) }),
    },
  );
}

export function linkBatch(step) {
  const batch = store.orders.get(step.order);
  const hasHadIt = (order) =>
    stepsOf(order.id).some(
      (each) => each.step === step.step && each.state !== "planned" && !each.assumed.includes("batch"),
    );
  const others = store.state.orders
    .filter((order) => order.state === "open" && !order.found && order !== batch && !hasHadIt(order))
    .sort((a, b) => (b.recipe === batch.recipe) - (a.recipe === batch.recipe));
  const options = [
    ["", "Choose an order"],
    [batch.id, `${batch.id} (${batch.recipe}), as it is shown`],
    ...others.map((order) => [order.id, `${order.id} (${order.recipe})`]),
  ];
  openForm(
    `Which order is in ${step.units.join("+")}?`,
    choice("Order", "order", options, "", { class: "wide", required: true }),
    { "Link the batch": (data) => call("PUT", path`orders/${batch.id}/link`, { order: data.get("order") }) },
  );
}
