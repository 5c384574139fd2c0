// What can happen to a batch that has begun: a move, a repeat, a split, a blend and a dump. And undoing any of them.

import { call, path } from "./api.js";
import { AMOUNT, act, choice, field, note, openForm, pastField } from "./dialog.js";
import { h } from "./dom.js";
import { unitsFor } from "./step_forms.js";
import { asShown, recipeOf, specOf, stepsOf, store, unitsWith } from "./store.js";
import { near } from "./time.js";
import { offer } from "./widgets.js";

/** A form's action, which sends its values as they are. */
const post = (order, what) => (values) =>
  call("POST", path`orders/${order.id}/${what}`, values, { "If-Unchanged": order.revision });
const whenField = () => pastField("When", "at");
const begunSteps = (order) => stepsOf(order.id).filter((step) => step.state !== "planned");
const pick = (label, name, options) => choice(label, name, [["", "Choose"], ...options], "", { required: true });

/** The other units that can run the step which the batch is in, or is filling a unit for. */
function otherUnits(order) {
  const own = unitsWith(order),
    steps = stepsOf(order.id).filter((step) => step.units.some((unit) => own.includes(unit)) && !step.left);
  const able = (steps.length ? steps : begunSteps(order).slice(-1)).flatMap(unitsFor);
  return store.state.units.filter((unit) => able.includes(unit.name) && !own.includes(unit.name));
}

function move(order) {
  const full = new Map(otherUnits(order).map((unit) => [unit.name, unit.order]));
  const options = [...full].map(([name, other]) => [name, other ? `${name}, swapping with ${other}` : name]);
  openForm(`Where has ${order.id} gone?`, [pick("Moved to", "to", options), whenField()], {
    "Save the move": (values) => post(order, "moves")({ ...values, swap: Boolean(full.get(values.to)) }),
  });
}

function repeat(order) {
  const names = new Set(begunSteps(order).flatMap((step) => specOf(step)?.name ?? []));
  const hint = note("It goes through this step and all that follow it, and draws their materials again.");
  openForm(`Take ${order.id} through steps again`, [hint, pick("From", "from", names)], {
    "Repeat the steps": post(order, "repeats"),
  });
}

function split(order) {
  const recipes = store.plant.recipes.map(({ name }) => name),
    own = stepsOf(order.id).filter((step) => step.units.length),
    present = own.findLast((step) => step.state !== "planned"),
    next = present?.state === "running" ? undefined : own.find((step) => step.state === "planned");
  // The part may go on as another recipe that has the same step.
  const alike = store.plant.recipes.flatMap(({ steps }) => steps.filter(({ name }) => name === present?.step));
  const able = [
    ...otherUnits(order).map(({ name }) => name),
    ...(next ? unitsFor(next) : []),
    ...alike.flatMap((step) => step.units),
  ];
  const units = store.state.units
    .filter((unit) => able.includes(unit.name) && (!unit.order || store.orders.get(unit.order)?.found))
    .map(({ name }) => name);
  openForm(
    `Split a part off ${order.id}`,
    [
      field("New order", "order", { required: true, maxlength: 80 }),
      field("Quantity", "quantity", { ...AMOUNT, required: true }, `Of ${order.quantity}`),
      pick("Into", "to", units),
      choice("Recipe", "recipe", recipes, recipeOf(order.id)?.name),
      whenField(),
    ],
    { "Save the split": post(order, "splits") },
  );
}

function blend(order) {
  const others = store.state.orders.filter(
    (each) => each.state === "open" && each.id !== order.id && unitsWith(each).length,
  );
  const options = others.map((each) => [each.id, `${each.id} (${each.recipe}) in ${unitsWith(each).join("+")}`]);
  openForm(
    `Blend ${order.id} into another batch`,
    [
      note(`All ${order.quantity} of it goes in. To blend a part, split that off first.`),
      pick("Into", "into", options),
      whenField(),
    ],
    { "Save the blend": post(order, "blends") },
  );
}

function dump(order) {
  openForm(
    `Has ${order.id} been dumped?`,
    [note("The batch is gone and makes nothing. Its unit is empty and dirty."), whenField()],
    { "It was dumped": post(order, "dump") },
    { enter: null },
  );
}

export const confirmBatch = (name) =>
  act("PUT", path`orders/${name}/link`, { order: name }, { headers: asShown(name) });

export function batchButtons(order) {
  const isOpen = order.state === "open",
    begun = begunSteps(order).length > 0 && !order.maintains;
  return [
    isOpen && begun && otherUnits(order).length > 0 && offer("Move…", () => move(order)),
    begun && (isOpen || order.state === "finished") && offer("Repeat…", () => repeat(order)),
    isOpen && begun && order.quantity > 0 && offer("Split…", () => split(order)),
    isOpen && begun && offer("Blend…", () => blend(order)),
    begun && (isOpen || unitsWith(order).length > 0) && offer("Dump…", () => dump(order)),
  ].filter(Boolean);
}

/** What the agent has assumed, and what people have changed. */
export function history(order) {
  const headers = asShown(order.id);
  const undo = (number) => () => act("DELETE", path`orders/${order.id}/changes/${number}`, undefined, { headers });
  const change = ({ number, at, who, text }) =>
    h(
      "li",
      { key: number },
      `${text}, by ${who}, ${near(at)} `,
      offer("Undo", undo(number), { "aria-label": `Undo: ${text}` }),
    );
  return [
    order.deviations.length > 0 &&
      h(
        "p.caution",
        { key: order.deviations.join() },
        `${order.deviations.join(". ")}. `,
        offer("Confirm", () => confirmBatch(order.id)),
      ),
    order.changes.length > 0 && h("ul.samples", { "aria-label": "Changes" }, order.changes.map(change)),
  ];
}
