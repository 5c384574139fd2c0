// Adding, trying, importing, changing and cancelling orders.

import { call, path } from "./api.js";
import { choice, field, note, openForm } from "./dialog.js";
import { h } from "./dom.js";
import { choose, stepsOf, store } from "./store.js";
import { MINUTE, duration, forInput, full, near } from "./time.js";

const MOVES_SHOWN = 8;
const plural = (count, word) => `${count} ${word}${count === 1 ? "" : "s"}`;

function orderFields(order, begun = false) {
  const recipes = (begun ? [{ name: order.recipe }] : store.plant.recipes).map(({ name }) => [name]);
  const amount = { type: "number", min: 0, step: "any" },
    time = { type: "datetime-local" };
  return [
    choice("Recipe", "recipe", recipes, order.recipe),
    field("Quantity", "quantity", {
      ...amount,
      value: order.quantity || "",
      placeholder: "Fits any unit",
      readonly: begun,
    }),
    field("Weight", "weight", { ...amount, value: order.weight, required: true }, "Above 1 for a rush order"),
    field("Not before", "release", { ...time, value: forInput(order.release), readonly: begun }),
    field("Due", "due", { ...time, value: forInput(order.due) }, `${store.plant.timezone} time`),
    field("After orders", "after", { value: order.after.join(", "), readonly: begun, class: "wide" }),
  ];
}

function orderValues(data, old) {
  // A field shows less than the order may hold, so one that was left alone keeps its exact value.
  const time = (name) =>
    old[name] != null && data.get(name) === forInput(old[name]) ? new Date(old[name]) : data.get(name) || null;
  const after = data.get("after");
  return {
    recipe: data.get("recipe"),
    quantity: Number(data.get("quantity")),
    weight: Number(data.get("weight")),
    release: time("release"),
    due: time("due"),
    after:
      after === old.after.join(", ")
        ? old.after
        : after
            .split(",")
            .map((id) => id.trim())
            .filter(Boolean),
  };
}

export function addOrder() {
  const blank = { weight: 1, after: [] };
  const read = (data) => ({ id: data.get("id").trim(), ...orderValues(data, blank) });
  openForm("Add an order", [field("Order", "id", { required: true, maxlength: 80 }), orderFields(blank)], {
    "What if?": async (data) => trial(await call("POST", path`what-if`, read(data))),
    "Add to the plan": async (data) => {
      const order = read(data),
        receipt = await call("POST", path`orders`, { orders: [order] });
      choose(order.id);
      return receipt.added.length ? `${order.id} was added` : `${order.id} was in the book already`;
    },
  });
}

function trial({ end, due, unplanned, steps, moves, breaches }) {
  if (unplanned) return h("p.error", `It could not be planned: ${unplanned}`);
  const late = (at, by) => by != null && at > by && h("span.tag.warning", `${duration(at - by)} late`);
  const shift = (by) => (Math.abs(by) < MINUTE ? "same time" : `${duration(by)} ${by > 0 ? "later" : "sooner"}`);
  return [
    h("p.promise", "Finished ", h("strong", full(end)), " ", late(end, due)),
    h(
      "p.note",
      steps.map((step) => `${step.step} on ${step.units.join("+")} ${near(step.start, store.state.now)}`).join(" → "),
    ),
    breaches.map((breach) =>
      h("p.error", `${breach.order} ${breach.step} would miss a limit by ${duration(breach.by_s * 1000)}`),
    ),
    h("h3", moves.length ? `${plural(moves.length, "other order")} would move` : "No other order would move"),
    h(
      "table",
      h(
        "tbody",
        moves
          .slice(0, MOVES_SHOWN)
          .map((move) =>
            h(
              "tr",
              h("th", move.order),
              h("td", shift(move.end_after - move.end_before), " ", late(move.end_after, move.due)),
              h("td.quiet.wraps", move.rerouted.map((step) => `${step.step} to ${step.units.join("+")}`).join(", ")),
            ),
          ),
      ),
    ),
    h(
      "p.note",
      moves.length > MOVES_SHOWN && `These are the ${MOVES_SHOWN} most delayed. `,
      "Nothing has been changed yet.",
    ),
  ];
}

export function changeOrder(order) {
  const begun = stepsOf(order.id).some((step) => step.state !== "planned");
  const fields = [
    begun && note("It has begun, so only its due date and weight can change."),
    orderFields(order, begun),
  ];
  openForm(`Change ${order.id}`, fields, {
    Save: async (data) => {
      await call("PUT", path`orders/${order.id}`, orderValues(data, order));
      return `${order.id} was changed`;
    },
  });
}

export function cancelOrder(order) {
  const unit = store.state.units.find((each) => each.order === order.id);
  const text = unit
    ? `Its batch stays in ${unit.name} until an operator empties it.`
    : "None of its steps will be started.";
  openForm(
    `Cancel ${order.id}?`,
    note(text, " This cannot be undone."),
    {
      "Cancel the order": async () => {
        await call("DELETE", path`orders/${order.id}`);
        return `${order.id} was cancelled`;
      },
    },
    { dismiss: "Keep it" },
  );
}

export function importOrders() {
  const auto = ["", "As the file shows"];
  openForm(
    "Import orders",
    [
      field(
        "CSV file or workbook",
        "file",
        { type: "file", required: true, class: "wide" },
        "Columns: order and recipe, and any of quantity, release, due, weight and after.",
      ),
      choice("Dates", "dates", [
        auto,
        ["day-first", "Day first"],
        ["month-first", "Month first"],
        ["year-first", "Year first"],
      ]),
      choice("Decimal mark", "decimal", [auto, ["point", "Point"], ["comma", "Comma"]]),
      choice("Known orders that differ", "known", [
        ["refuse", "Refuse the file"],
        ["keep", "Keep the book's values"],
      ]),
      field("Sheet", "sheet", { placeholder: "If there are several" }),
    ],
    {
      "Import the file": async (data) => {
        const file = data.get("file"),
          options = [...data].filter(([name, value]) => name !== "file" && value);
        const query = new URLSearchParams([["name", file.name.slice(-200)], ...options]);
        const { added, known, notes } = await call("POST", `${path`order-files`}?${query}`, file);
        const done = `${plural(added.length, "order")} added${known.length ? `, ${known.length} known already` : ""}`;
        return notes.length ? [h("h3", done), notes.map((text) => h("p.note", text))] : done;
      },
    },
  );
}
