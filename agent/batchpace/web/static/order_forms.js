// Adding, trying, changing and cancelling orders.

import { call, path } from "./api.js";
import { AMOUNT, TIME, choice, field, note, openForm } from "./dialog.js";
import { h } from "./dom.js";
import { promised } from "./promises.js";
import { asShown, choose, stepsOf, store, unitsWith } from "./store.js";
import { forInput, full } from "./time.js";
import { trial } from "./what_if.js";
import { rowHeading, splitList, table, tableRow } from "./widgets.js";

const LABELS = {
  recipe: "Recipe",
  quantity: "Quantity",
  weight: "Weight",
  release: "Not before",
  due: "Due",
  latest_end: "Latest end",
  after: "After orders",
  batch: "Batch id",
};

const TIMES = ["release", "due", "latest_end"];
const OWN = "quantity.";
/** The steps that take a part of a batch, as packages do. */
const shared = () => [
  ...new Set(
    store.plant.recipes.flatMap(({ steps }) => steps.filter(({ share }) => share < 1).map(({ name }) => name)),
  ),
];

function orderFields(order, begun = false) {
  const recipes = (begun && !order.found ? [{ name: order.recipe }] : store.plant.recipes).map(({ name }) => name);
  return [
    choice("Recipe", "recipe", recipes, order.recipe),
    field("Quantity", "quantity", { ...AMOUNT, value: order.quantity || "", placeholder: "Fits any unit" }),
    field("Weight", "weight", { ...AMOUNT, value: order.weight, required: true }, "Above 1 for a rush order"),
    field("Not before", "release", { ...TIME, value: inField(order, "release"), readonly: begun }),
    field("Due", "due", { ...TIME, value: inField(order, "due") }, `${store.plant.timezone} time`),
    field("Latest end", "latest_end", { ...TIME, value: inField(order, "latest_end") }, "It comes before any cost"),
    field("After orders", "after", { value: order.after.join(", "), readonly: begun }),
    field("Batch id", "batch", { value: order.batch, readonly: begun }, "If the plant shows another"),
    shared().map((name) =>
      field(`Quantity for ${name}`, OWN + name, {
        ...AMOUNT,
        value: order.step_quantities?.[name],
        placeholder: "Its usual share",
      }),
    ),
  ];
}

function orderValues(values, old) {
  // A field shows less than the order may hold, so one that was left alone keeps its exact value.
  const time = (name) =>
    typeof old[name] === "number" && values[name] === forInput(old[name]) ? new Date(old[name]) : values[name];
  const { recipe, quantity, weight, batch, after } = values,
    before = old.step_quantities ?? {};
  const own = shared().map((name) => [name, values[OWN + name] ?? undefined]);
  return {
    // Left out, they follow the order's quantity.
    ...(own.some(([name, value]) => before[name] !== value) && {
      step_quantities: { ...before, ...Object.fromEntries(own) },
    }),
    ...Object.fromEntries(TIMES.map((name) => [name, time(name)])),
    recipe,
    quantity: quantity ?? 0,
    weight,
    batch,
    after: after === old.after.join(", ") ? old.after : splitList(after ?? ""),
  };
}

export function addOrder() {
  const blank = { weight: 1, after: [] };
  const read = (data) => ({ id: data.id ?? "", ...orderValues(data, blank) });
  openForm("Add an order", [field("Order", "id", { required: true, maxlength: 80 }), orderFields(blank)], {
    "What if?": async (data) => trial(await call("POST", path`what-if`, read(data))),
    "Add to the plan": async (data) => {
      const order = read(data),
        receipt = await call("POST", path`orders`, { orders: [order] }).catch((error) => {
          if (!error.problem?.what_if) throw error;
          return error.problem;
        });
      if (receipt.what_if)
        return [
          h("p.caution", { role: "alert" }, "Not added: the plant has changed, and this is the new answer."),
          trial(receipt.what_if),
        ];
      if (!receipt.added.length) throw new Error(receipt.notes[0] ?? `${order.id} is in the book already`);
      choose(order.id);
      return { done: `${order.id} was added`, warnings: receipt.notes };
    },
  });
}

export function commitTo(order) {
  const url = path`orders/${order.id}/commitment`,
    safe = order.promise?.p90;
  // The field has no seconds, and rounding down would lose a promise that ends on one.
  const date = order.commitment?.date ?? (safe && Math.max(Math.ceil(safe / 60e3) * 60e3, order.due ?? 0));
  openForm(
    `Commit to a date for ${order.id}`,
    [
      note(
        promised(order.promise, order.due),
        " The agent protects the date, and raises an alarm if its chance falls.",
      ),
      field("Finished by", "date", { ...TIME, value: forInput(date), required: true, class: "wide" }),
    ],
    {
      ...(order.commitment && { "Withdraw the date": () => call("DELETE", url) }),
      Commit: (values) => call("PUT", url, values),
    },
  );
}

/** `kept` holds the values that the user had typed when a colleague's change got in the way. */
export function changeOrder(order, kept = {}, clash = null) {
  const begun = stepsOf(order.id).some((step) => step.state !== "planned"),
    shown = { ...order, ...kept };
  const url = path`orders/${order.id}`;
  const fields = [
    clash,
    begun &&
      !order.found &&
      note(
        "It has begun, so only its due date, weight and quantity can change. A new quantity is for the work still ahead.",
      ),
    orderFields(shown, begun),
  ];
  async function save(data) {
    const mine = orderValues(data, shown);
    try {
      return await call("PUT", url, mine, { "If-Match": `"${order.etag}"` });
    } catch (error) {
      if (error.status !== 412) throw error;
      const theirs = await call("GET", url);
      const typed = Object.entries(mine).filter(
        ([name]) => !(name in data) || `${data[name] ?? ""}` !== inField(order, name),
      );
      changeOrder(theirs, Object.fromEntries(typed), differences(order, theirs));
      return null;
    }
  }
  openForm(`Change ${order.id}`, fields, { Save: save });
}

function inField(order, name) {
  const value = order[name];
  if (TIMES.includes(name)) return typeof value === "string" ? value : forInput(value);
  return name === "after" ? value.join(", ") : String(name === "weight" ? value : value || "");
}

function differences(before, after) {
  const spell = (order, name) =>
    TIMES.includes(name) && order[name] ? full(order[name]) : inField(order, name) || "none";
  const rows = Object.keys(LABELS)
    .filter((name) => spell(before, name) !== spell(after, name))
    .map((name) => tableRow([rowHeading(LABELS[name]), spell(before, name), spell(after, name)]));
  return h(
    "div.wide.caution",
    { role: "alert" },
    h("p", "Not saved: somebody has changed this order meanwhile. The form now has their values, and what you typed."),
    table(["Field", "Was", "Is now"], rows),
  );
}

/** For an order that is cancelled already, it only asks when its unit will be empty. */
export function cancelOrder(order) {
  const units = unitsWith(order).join("+");
  const again = order.state === "cancelled";
  const text = units
    ? `Its batch stays in ${units} until an operator empties it.`
    : "None of its steps will be started.";
  const hint = "Without it, the orders that need the unit have no date.";
  const shown = asShown(order.id);
  const url = path`orders/${order.id}`;
  const cancel = ({ empty: at }) => call("DELETE", at ? `${url}?empty_at=${at}` : url, undefined, shown);
  openForm(
    again ? `When will ${units} be empty?` : `Cancel ${order.id}?`,
    [
      !again && note(text, " This cannot be undone, and its id cannot be used again."),
      units && field(`${units} will be empty at`, "empty", { ...TIME, class: "wide", required: again }, hint),
    ],
    { [again ? "Save" : "Cancel the order"]: cancel },
    again ? {} : { dismiss: "Keep it", enter: null },
  );
}
