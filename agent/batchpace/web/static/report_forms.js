// Saying what has happened on a unit without the handshake, and which order a batch is for.

import { call, path, stepPath } from "./api.js";
import { AMOUNT, TIME, act, choice, field, note, openForm, pastField, toast } from "./dialog.js";
import { unitFields, unitsFor } from "./step_forms.js";
import { asShown, isReported, keyOf, loadOf, plantTime, productOf, refresh, specOf, stepsOf, store } from "./store.js";
import { forInput } from "./time.js";

const MOMENTS = { started: "Started", ended: "Done", left: "Emptied" };

const undoing = (step, moment) =>
  step.report ? ["PUT", stepPath(step, "report"), { [moment]: null }] : ["DELETE", stepPath(step, "report")];

/** One press, for what has just happened. The first turn of a brew asks for its tank. */
export function reportNow(step, moment) {
  const url = stepPath(step, "report"),
    body = { units: step.units, [moment]: new Date(plantTime()) };
  if (moment !== "left" && loadOf(step).length > 1) return reportLoad(loadOf(step), moment, body);
  const undo = undoing(step, moment);
  const filled = moment === "ended" && /#1$/.test(step.step) && stepsOf(step.order).find(isFilledBy(step));
  const tanks = filled
    ? unitsFor(filled).filter((unit) => [null, step.order].includes(store.units.get(unit).order))
    : [];
  if (tanks.length < 2) return act("PUT", url, body, { undo, headers: asShown(step.order) });
  openForm(`Which unit does ${step.order} go into?`, choice("Unit", "unit", tanks, filled.units[0]), {
    Done: async ({ unit }) => {
      await call("PUT", stepPath(filled, "pin"), { units: [unit] }, asShown(step.order));
      return { ...(await call("PUT", url, body)), undo };
    },
  });
}

/** Its batches start and end together. Each leaves by itself. */
async function reportLoad(steps, moment, body) {
  const told = [];
  const undo = async () => {
    for (const step of told) await act(...undoing(step, moment));
  };
  const done = () => `${told.map((step) => step.order).join(", ")}: ${moment} in ${steps[0].units[0]}`;
  try {
    for (const step of steps) {
      await call("PUT", stepPath(step, "report"), body, asShown(step.order));
      told.push(step);
    }
    toast({ done: done(), undo });
  } catch (error) {
    toast({ error: error.message, ...(told.length > 0 && { warnings: [`Only ${done()}`], undo }) });
  }
  refresh();
}

const isFilledBy = (turn) => (step) =>
  step.state === "planned" && step.enters != null && step.after.includes(turn.step) && isReported(step);

export function reportFailure(step) {
  const url = stepPath(step, "report"),
    before = { result: "passed", ...(step.state === "running" && { ended: null }) };
  act("PUT", url, { result: "failed" }, { undo: step.report ? ["PUT", url, before] : ["DELETE", url] });
}

/** A planned step that the unit can run, or a batch that was there before anybody entered its order. */
export function startHere(unit, next) {
  const NEW = "new";
  const able = store.state.steps.filter(
    (step) => step.state === "planned" && !specOf(step)?.same_unit && unitsFor(step).includes(unit.name),
  );
  const steps = [...new Set([...able.filter((step) => next && keyOf(step) === keyOf(next)), ...able.slice(0, 200)])];
  const label = (step) => `${step.order} ${step.step}: ${productOf(step.order, step)}`;
  const options = [...steps.map((step, index) => [String(index), label(step)]), [NEW, "One that has no order yet"]];
  const fields = [choice("Batch", "step", options, "0", { class: "wide" }), pastField("Started", "started")];
  openForm(`Start in ${unit.name}`, fields, {
    Start: async ({ step, started }) =>
      step === NEW ? startUnordered(unit, started) : start(steps[step], unit, started),
  });
}

const start = (step, unit, started) =>
  call("PUT", stepPath(step, "report"), { units: [unit.name], started: started ?? new Date(plantTime()) });

function startUnordered(unit, started) {
  const options = store.plant.recipes.flatMap(({ name, steps }) =>
    steps
      .filter((step) => step.units.includes(unit.name))
      .map((step) => [JSON.stringify([name, step.name]), `${name}, in ${step.name}`]),
  );
  const added = new Set();
  openForm(
    `What is in ${unit.name}?`,
    [
      field("Order", "id", { required: true, maxlength: 80 }),
      choice("Product", "step", options),
      field("Quantity", "quantity", { ...AMOUNT, value: unit.capacity }),
      pastField("Started", "started", started),
    ],
    {
      Start: async (data) => {
        const [recipe, step] = JSON.parse(data.step),
          order = data.id ?? "";
        const wanted = { recipe, quantity: data.quantity ?? 0 };
        // A second try corrects the order that the first has added.
        if (added.has(order)) await call("PUT", path`orders/${order}`, wanted);
        else await call("POST", path`orders`, { orders: [{ id: order, ...wanted }] });
        added.add(order);
        return start({ order, step }, unit, data.started).catch((error) => {
          throw new Error(`${order} is in the book now, but not in ${unit.name}: ${error.message}`);
        });
      },
    },
  );
}

export function editReport(step) {
  const url = stepPath(step, "report"),
    shown = asShown(step.order),
    max = forInput(plantTime() + 60e3);
  const before = (moment) => forInput(step.report?.[moment]);
  // A field shows whole minutes, so one that was left alone is not sent.
  const changed = (values) =>
    Object.fromEntries(Object.entries(values).filter(([name, at]) => name in MOMENTS && (at ?? "") !== before(name)));
  openForm(
    `Report ${step.order} ${step.step}`,
    [
      note("Fill in what has happened. A time that you clear is taken back, and the audit trail keeps both."),
      unitFields(step, step.units),
      Object.entries(MOMENTS).map(([moment, label]) => field(label, moment, { ...TIME, max, value: before(moment) })),
    ],
    {
      ...(step.report && { "Withdraw the report": () => call("DELETE", url, undefined, shown) }),
      ...(step.report?.failed && { "It passed": () => call("PUT", url, { result: "passed" }) }),
      "Save the report": (data) =>
        call("PUT", url, { units: [data.units ?? step.units].flat(), ...changed(data) }, shown),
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
    { "Link the batch": (values) => call("PUT", path`orders/${batch.id}/link`, values) },
  );
}
