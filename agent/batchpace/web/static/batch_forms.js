// What can happen to a batch that has begun: a move, a repeat, a split, a blend and a dump. And undoing any of them.

import { call, path } from "./api.js";
import { TIME, act, choice, field, note, openForm } from "./dialog.js";
import { button, h } from "./dom.js";
import { unitsFor } from "./step_forms.js";
import { asShown, mayOperate, plantTime, recipeOf, specOf, stepsOf, store } from "./store.js";
import { forInput, near } from "./time.js";

const post = (order, what, body) =>
  call("POST", path`orders/${order.id}/${what}`, body, { "If-Unchanged": order.revision });
const whenField = () => field("When", "at", { ...TIME, max: forInput(plantTime() + 60e3) }, "Leave it empty for now");
const when = (data) => data.get("at") || null;
const begunSteps = (order) => stepsOf(order.id).filter((step) => step.state !== "planned");
const unitsWith = (order) => store.state.units.filter((unit) => unit.order === order.id).map((unit) => unit.name);
const pick = (label, name, options) => choice(label, name, [["", "Choose"], ...options], "", { required: true });

/** The other units that can run the step which the batch is in, or is filling a unit for. */
function otherUnits(order) {
  const own = unitsWith(order),
    steps = stepsOf(order.id).filter((step) => step.units.some((unit) => own.includes(unit)) && !step.left);
  const able = (steps.length ? steps : begunSteps(order).slice(-1)).flatMap(unitsFor);
  return store.state.units.filter((unit) => able.includes(unit.name) && !own.includes(unit.name));
}

function move(order) {
  const options = otherUnits(order).map(({ name, order: other }) => [
    name,
    other ? `${name}, swapping with ${other}` : name,
  ]);
  const swaps = new Set(otherUnits(order).flatMap((unit) => (unit.order ? [unit.name] : [])));
  openForm(`Where has ${order.id} gone?`, [pick("Moved to", "to", options), whenField()], {
    "Save the move": (data) =>
      post(order, "moves", { to: data.get("to"), swap: swaps.has(data.get("to")), at: when(data) }),
  });
}

function repeat(order) {
  const names = new Set(begunSteps(order).flatMap((step) => specOf(step)?.name ?? []));
  openForm(
    `Take ${order.id} through steps again`,
    [
      note("It goes through this step and all that follow it, and draws their materials again."),
      pick(
        "From",
        "from",
        [...names].map((name) => [name]),
      ),
    ],
    { "Repeat the steps": (data) => post(order, "repeats", { from: data.get("from") }) },
  );
}

function split(order) {
  const recipes = store.plant.recipes.map(({ name }) => [name]),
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
    .map(({ name }) => [name]);
  openForm(
    `Split a part off ${order.id}`,
    [
      field("New order", "order", { required: true, maxlength: 80 }),
      field("Quantity", "quantity", { type: "number", min: 0, step: "any", required: true }, `Of ${order.quantity}`),
      pick("Into", "to", units),
      choice("Recipe", "recipe", recipes, recipeOf(order.id)?.name),
      whenField(),
    ],
    {
      "Save the split": (data) =>
        post(order, "splits", {
          ...Object.fromEntries(data),
          order: data.get("order").trim(),
          quantity: Number(data.get("quantity")),
          at: when(data),
        }),
    },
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
    { "Save the blend": (data) => post(order, "blends", { into: data.get("into"), at: when(data) }) },
  );
}

function dump(order) {
  openForm(
    `Has ${order.id} been dumped?`,
    [note("The batch is gone and makes nothing. Its unit is empty and dirty."), whenField()],
    { "It was dumped": (data) => post(order, "dump", { at: when(data) }) },
    { enter: null },
  );
}

export const confirmBatch = (name) =>
  act("PUT", path`orders/${name}/link`, { order: name }, { headers: asShown(name) });

export function batchButtons(order) {
  const isOpen = order.state === "open",
    begun = begunSteps(order).length > 0;
  const offer = (label, action) => button(label, () => action(order), { disabled: !mayOperate() });
  return [
    isOpen && begun && otherUnits(order).length > 0 && offer("Move…", move),
    begun && (isOpen || order.state === "finished") && offer("Repeat…", repeat),
    isOpen && begun && order.quantity > 0 && offer("Split…", split),
    isOpen && begun && offer("Blend…", blend),
    begun && (isOpen || unitsWith(order).length > 0) && offer("Dump…", dump),
  ].filter(Boolean);
}

/** What the agent has assumed, and what people have changed. */
export function history(order) {
  const disabled = !mayOperate(),
    headers = asShown(order.id);
  const change = ({ number, at, who, text }) =>
    h(
      "li",
      { key: number },
      `${text}, by ${who}, ${near(at, store.state.now)} `,
      button("Undo", () => act("DELETE", path`orders/${order.id}/changes/${number}`, undefined, { headers }), {
        disabled,
        "aria-label": `Undo: ${text}`,
      }),
    );
  return [
    order.deviations.length > 0 &&
      h(
        "p.caution",
        { key: order.deviations.join() },
        `${order.deviations.join(". ")}. `,
        button("Confirm", () => confirmBatch(order.id), { disabled }),
      ),
    order.changes.length > 0 && h("ul.samples", { "aria-label": "Changes" }, order.changes.map(change)),
  ];
}
