// One batch: its steps, and the signal and predicted end of the one that is running.

import { batchButtons, history } from "./batch_forms.js";
import { lateness } from "./book.js";
import { button, h } from "./dom.js";
import { cancelOrder, changeOrder, commitTo } from "./order_forms.js";
import { committed, promised } from "./promises.js";
import { editReport, linkBatch, reportFailure, reportNow } from "./report_forms.js";
import { approve, enterSample, pin, refuse, withdrawSample } from "./step_forms.js";
import {
  choose,
  colourOf,
  featured,
  isByHand,
  keyOf,
  placeOf,
  recipeOf,
  specOf,
  stepInFocus,
  stepsOf,
  store,
  unitsWith,
} from "./store.js";
import { duration, full, near } from "./time.js";
import { approval } from "./todo.js";
import { trendChart } from "./trend.js";
import { answer, empty, heading, offer, orderButton, sentence, table, tableRow } from "./widgets.js";

export function batchPanel(element) {
  const order = store.orders.get(featured());
  if (!order) return [heading("Batch"), empty("Choose a batch in the schedule to follow it.")];
  const steps = stepsOf(order.id),
    step = stepInFocus(order.id);
  const stepButton = (each) => {
    const props = { key: each.step, class: each.state, "aria-pressed": each === step };
    return button([h("b", each.step), h("span", placeOf(each))], () => choose(order.id, each.step), props);
  };
  return [
    h(
      "div.heading",
      { key: "heading" },
      h("h2.order", { class: colourOf(order.id) }, order.id),
      h("span.count", order.recipe, order.state !== "open" && ` · ${order.state}`, " ", lateness(order)),
      order.state === "open" && [
        !order.maintains && [offer("Change", () => changeOrder(order)), offer("Commit…", () => commitTo(order))],
        offer("Cancel order", () => cancelOrder(order)),
      ],
      order.state === "cancelled" && unitsWith(order).length > 0 && offer("Empty at…", () => cancelOrder(order)),
    ),
    h("div.route", { key: "route", class: colourOf(order.id) }, steps.map(stepButton)),
    history(order),
    leftOut(order, steps),
    order.unplanned && empty(`It has no planned end: ${order.unplanned}.`),
    order.commitment && empty(committed(order.commitment)),
    order.latest_end != null && empty(`It must end by ${full(order.latest_end)}.`),
    order.promise?.p50 != null && !order.maintains && empty(promised(order.promise, order.due)),
    order.why_late && empty(`Why it is late: ${order.why_late}.`),
    step &&
      h(
        "div.step",
        { key: keyOf(step), class: colourOf(order.id) },
        details(step, Math.max(element.clientWidth - 28, 200)),
        step.load.length > 0 &&
          h(
            "p",
            "In one load: ",
            step.load.map((id) => [orderButton(id), " "]),
          ),
        doubts(step),
        h("div.buttons", { key: "reporting" }, isByHand(step) && reporting(step, order), batchButtons(order)),
      ),
    step && !trendOf(step) && itinerary(steps),
  ];
}

/** The recipe's steps that have no place in the plan or the past. */
function leftOut(order, steps) {
  const names = (recipeOf(order.id)?.steps ?? []).map(({ name }) => name),
    places = steps.map((step) => [names.indexOf(specOf(step)?.name), step.state]);
  const reached = Math.max(-1, ...places.filter(([, state]) => state !== "planned").map(([place]) => place));
  const absent = names.filter(
    (name, index) => order.step_quantities[name] !== 0 && places.every(([place]) => place !== index),
  );
  const [skipped, ahead] = [true, false].map((past) => absent.filter((name) => names.indexOf(name) < reached === past));
  const list = (label, some) => some.length > 0 && empty(`${label}: ${some.join(", ")}.`);
  return [list("Skipped, or not seen", skipped), list(order.state === "open" ? "Not in the plan" : "Never run", ahead)];
}

const trendOf = (step) => step.state !== "planned" && store.trend && keyOf(store.trend) === keyOf(step) && store.trend;

function doubts({ assumed, report, moved_from: earlier, overheld_s: overheld }) {
  return [
    earlier.length > 0 && h("p.tag", `Moved here from ${earlier.map(({ unit }) => unit).join(", then ")}`),
    report?.failed && h("p.tag.urgent", "It has failed"),
    assumed.length > 0 && h("p.tag", `Assumed, as nothing showed it: its ${assumed.join(" and ")}`),
    overheld != null && h("p.tag.urgent", `It waited ${duration(overheld * 1000)} past its hold limit`),
  ];
}

function reporting(step, order) {
  const [label, moment] = { planned: ["Start", "started"], running: ["Done", "ended"], done: ["Emptied", "left"] }[
    step.state
  ];
  const possible =
    step.state === "planned" ? store.tasks.has(keyOf(step)) : !step.left && !(step.state === "done" && step.stays_on);
  return [
    possible && offer(label, () => reportNow(step, moment)),
    step.state !== "planned" &&
      !step.report?.failed &&
      order.state === "open" &&
      offer("Failed", () => reportFailure(step)),
    offer(step.state === "planned" ? "Report times…" : "Correct times…", () => editReport(step)),
    step.state !== "planned" &&
      (order.found || step.assumed.includes("batch")) &&
      offer("Link to an order…", () => linkBatch(step)),
  ];
}

function samples(trend, isRunning) {
  const item = (sample) =>
    h(
      "li",
      { key: sample.number },
      `${sample.value} at ${near(sample.at)} `,
      isRunning && !sample.used && h("span.tag.warning", "set aside"),
      " ",
      answer("Withdraw", `the sample ${sample.value}`, () => withdrawSample(trend, sample)),
    );
  return trend.samples.length > 0 && h("ul.samples", { "aria-label": "Lab samples" }, trend.samples.map(item));
}

function itinerary(steps) {
  const name = (step) => [step.step, " ", step.pin && h("span.tag", "pinned")];
  const row = (step) =>
    tableRow([name(step), placeOf(step), near(step.start), near(step.end)], {
      class: step.state === "done" && "quiet",
    });
  return table(["Step", "Unit", "Start", "End"], steps.map(row));
}

const fact = (label, value, extra) => h("div", h("dt", label), h("dd", value, extra && h("small", extra)));

function details(step, width) {
  const { now } = store.state,
    { prediction } = step;
  const trend = trendOf(step);
  const held =
    step.leaves > step.end + 1000 &&
    fact("Leaves the unit", near(step.leaves), `${duration(step.leaves - step.end)} after its end`);
  const limit = step.hold_limit != null && fact("Next step by", near(step.hold_limit), "hold limit");
  const course = trend && [
    trendChart(trend, step, now, width),
    h(
      "div.buttons",
      { key: "sample" },
      offer("Lab sample", () => enterSample(trend)),
      samples(trend, Boolean(prediction)),
    ),
  ];
  if (prediction) {
    return [
      h(
        "dl.facts",
        fact("Predicted end", near(prediction.p50), `in ${duration(prediction.p50 - now)}`),
        prediction.p95 > prediction.p05 &&
          fact(
            "90% between",
            `${near(prediction.p05)} – ${near(prediction.p95, prediction.p05)}`,
            `from its ${prediction.source}`,
          ),
        prediction.source === "sensor"
          ? fact("Rate", `${Math.round(100 * prediction.rate)}%`, "of nominal")
          : fact("Started", near(step.start)),
        limit,
      ),
      prediction.stalled && h("p.tag.warning", "The batch has stalled"),
      prediction.sensor_fault &&
        hasSensor(step) &&
        h("p.tag.warning", `The sensor is not used: ${prediction.sensor_fault}`),
      course,
    ];
  }
  const coming = step.state === "planned";
  return [
    h(
      "dl.facts",
      fact(coming ? "Starts" : "Started", near(step.start), step.pin?.start != null && "pinned"),
      fact(coming ? "Ends" : "Ended", near(step.end), `after ${duration(step.end - step.start)}`),
      held,
      limit,
    ),
    course,
    step.waiting && h("p.note", `${sentence(step.waiting)}.`),
    step.approved_until && h("p.note", `${approval(step)}.`),
    coming &&
      h(
        "div.buttons",
        offer(step.pin ? "Change the pin" : "Pin", () => pin(step), { key: "pin" }),
        offer("Refuse", () => refuse(step)),
        (step.refused_until || needsApproval(step)) && !isByHand(step) && offer("Approve", () => approve(step)),
      ),
  ];
}

const hasSensor = (step) =>
  store.state.sensors.some(({ home, unit, order }) =>
    order ? order === step.order : step.units.includes(unit ?? home),
  );

const needsApproval = (step) =>
  store.state.units.some((unit) => unit.mode === "advise" && step.units.includes(unit.name));
