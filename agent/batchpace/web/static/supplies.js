// Stock and shared resources over time, under the schedule and on its axis. And the forms that correct them.

import { call, path } from "./api.js";
import { AMOUNT, TIME, act, choice, field, note, openForm, pastField } from "./dialog.js";
import { h } from "./dom.js";
import { nowLine } from "./gantt_axis.js";
import { mayOperate, plantTime, store } from "./store.js";
import { forInput, full } from "./time.js";

const HEIGHT = 36;
const figure = (value) => String(Math.abs(value) < 1000 ? Number(value.toPrecision(4)) : Math.round(value));
const valueAt = (points, at) => points.findLast((point) => point.at <= at)?.value ?? 0;

/** Two cells of the schedule's grid for each: a label and a chart. */
export function supplyRows(frame) {
  const { materials = [], resources = [] } = store.supplies ?? {},
    { now } = store.state;
  const label = (name, text, onclick) =>
    h(
      "button.unit.supply",
      { type: "button", key: `label ${name} ${Boolean(onclick)}`, onclick, disabled: !onclick || !mayOperate() },
      h("b", name),
      " ",
      h("span", text),
    );
  const limitOf = ({ limit }) => (limit == null ? [] : [{ at: -Infinity, value: limit }]);
  return [
    materials.map((each) => [
      label(each.name, figure(each.quantity), () => changeStock(each)),
      chart(frame, `Stock of ${each.name}`, each.levels, limitOf(each)),
    ]),
    resources.map(({ name, used, available }) => [
      label(name, `${figure(valueAt(used, now))} of ${figure(valueAt(available, now))}`),
      chart(frame, `Use of ${name}`, used, available),
    ]),
  ];
}

function chart(frame, title, levels, bounds) {
  const top = Math.max(...[...levels, ...bounds].map(({ value }) => value), 1e-9),
    y = (value) => (HEIGHT - 1 - (Math.max(value, 0) / top) * (HEIGHT - 6)).toFixed(1);
  const stairs = (points) =>
    `M-20,${y(valueAt(points, frame.from))}` +
    points
      .filter(({ at }) => at > frame.from && at < frame.to)
      .map(({ at, value }) => `H${frame.x(at)}V${y(value)}`)
      .join("") +
    `H${frame.width + 20}`;
  return h(
    "svg.level",
    { key: title, width: frame.width, height: HEIGHT, role: "img", "aria-label": `${title}, from 0 to ${figure(top)}` },
    h("path.amount", { d: `${stairs(levels)}V${HEIGHT}H-20z` }),
    bounds.length > 0 && h("path.bound", { d: stairs(bounds) }),
    nowLine({ x: frame.x, height: HEIGHT }),
    h("text", { x: frame.width - 4, y: 13, "text-anchor": "end" }, `top: ${figure(top)}`),
  );
}

const quantityField = (label, value) => field(label, "quantity", { ...AMOUNT, required: true, value });

const spell = (delivery) => `The delivery of ${delivery.quantity} on ${full(delivery.at)}`;

export function receiveDelivery(material) {
  const { deliveries } = store.supplies.materials.find(({ name }) => name === material);
  deliver(material, deliveries.filter((each) => !each.received).sort((a, b) => a.at - b.at)[0]);
}

function changeStock(material) {
  const { name, quantity, deliveries } = material;
  const options = [
    ["count", "The count"],
    ["new", "A new delivery"],
    ...deliveries.map((each, index) => [String(index), `${spell(each)}${each.received ? ", received" : ""}`]),
  ];
  openForm(
    name,
    [note(`There is ${figure(quantity)} in stock.`), choice("Change", "what", options, "count", { class: "wide" })],
    { Continue: async ({ what }) => (what === "count" ? count(name) : deliver(name, deliveries[what])) },
  );
}

function count(name) {
  openForm(`Count of ${name}`, [quantityField("In stock"), pastField("Counted at", "at")], {
    "Save the count": (values) => call("PUT", path`materials/${name}/count`, values),
  });
}

function deliver(name, known) {
  const url = path`materials/${name}/deliveries/${known?.name ?? `added-${Date.now()}`}`;
  openForm(
    `Delivery of ${name}`,
    [
      quantityField("Quantity", known?.quantity),
      field(
        "Arrives, or arrived",
        "at",
        { ...TIME, required: true, value: forInput(known?.at) },
        "It is in stock once you save it with a time that has passed",
      ),
    ],
    {
      ...(known && { "Remove it": () => call("DELETE", url) }),
      ...(!known?.received && { "It has just come": ({ quantity }) => call("PUT", url, { quantity }) }),
      "Save the delivery": (values) => call("PUT", url, values),
    },
  );
}

const cleaningPath = ({ unit }) => path`units/${unit}/cleaning`;

export function reportCleaningNow(cleaning, moment) {
  const undo =
    moment === "started" ? ["DELETE", cleaningPath(cleaning)] : ["PUT", cleaningPath(cleaning), { ended: null }];
  act("PUT", cleaningPath(cleaning), { [moment]: new Date(plantTime()) }, { undo });
}

export function editCleaning(cleaning) {
  const begun = cleaning.state !== "planned",
    started = begun ? forInput(cleaning.start) : "";
  const read = (data) =>
    Object.fromEntries(Object.entries(data).filter(([name, at]) => at && (name === "ended" || at !== started)));
  openForm(
    `Cleaning of ${cleaning.unit}`,
    [field("Started", "started", { ...TIME, value: started }), field("Done", "ended", TIME)],
    {
      ...(begun && { "Withdraw it": () => call("DELETE", cleaningPath(cleaning)) }),
      "Save the report": (data) => call("PUT", cleaningPath(cleaning), read(data)),
    },
  );
}
