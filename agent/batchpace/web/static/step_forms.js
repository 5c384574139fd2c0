// Overruling the agent on one step: approvals, refusals, pins and lab samples.

import { call, path, stepPath } from "./api.js";
import { TIME, act, choice, field, note, openForm, pastField } from "./dialog.js";
import { h } from "./dom.js";
import { asShown, fits, placeOf, specOf, stepsOf } from "./store.js";
import { forInput, full, near } from "./time.js";
import { trial } from "./what_if.js";

const SPANS = { 900: "15 min", 3600: "1 h", 14400: "4 h", 28800: "8 h", 86400: "24 h" };

export const approve = (step) => act("PUT", stepPath(step, "approval"), { units: step.units });

export function refuse(step) {
  const limits = stepsOf(step.order).filter(
    (each) => each.hold_limit != null && each.state !== "planned" && step.after.includes(each.step),
  );
  const [limit] = limits.map((each) => each.hold_limit).sort((a, b) => a - b);
  const scopes = [
    ["step", `${step.order} ${step.step} alone. Another batch may take its place`],
    ...(step.units.length ? [["unit", `Every start on ${placeOf(step)}`]] : []),
  ];
  openForm(
    `Refuse the start of ${step.order} ${step.step}`,
    [
      limit != null && h("p.wide.caution", `Its batch passes its hold limit unless it starts by ${near(limit)}.`),
      choice("Refuse", "scope", scopes, "step", { class: "wide" }),
      choice("Keep it from starting for", "for_s", Object.entries(SPANS), "3600"),
    ],
    {
      "Refuse the start": ({ for_s: span, scope }) =>
        call("PUT", stepPath(step, "refusal"), { for_s: Number(span), units: scope === "unit" ? step.units : [] }),
    },
  );
}

/** Those that can run the step, and take its quantity. */
export function unitsFor(step) {
  const spec = specOf(step);
  return (spec?.units ?? []).filter((unit) => spec.pool || step.units.includes(unit) || fits(unit, step.quantity));
}

/** The fields called `units`, if the step has a choice. `extra` options go first. */
export function unitFields(step, current, extra = []) {
  const spec = specOf(step);
  if (!spec || spec.same_unit || !spec.units.length) return null;
  if (!spec.pool) return choice("Unit", "units", [...extra, ...unitsFor(step)], current[0] ?? "");
  return spec.units.map((unit) =>
    field(unit, "units", { type: "checkbox", value: unit, checked: current.includes(unit), class: "tick" }),
  );
}

/** `dropped` is where the step was dragged to, and is tried at once. */
export function pin(step, dropped = null) {
  const kept = dropped && { ...dropped, start: dropped.start ?? step.pin?.start };
  const wanted = kept ?? step.pin ?? { units: specOf(step)?.pool ? [] : step.units };
  const shown = asShown(step.order);
  const read = ({ units, start }) => ({ units: [units ?? []].flat(), start });
  openForm(
    `Pin ${step.order} ${step.step}`,
    [
      note(`It is planned${placeOf(step, " on ")} for ${full(step.start)}. The plan goes around what you fix here.`),
      unitFields(step, wanted.units ?? [], [["", "The solver's choice"]]),
      field("Start", "start", { ...TIME, value: forInput(wanted.start) }, "Leave it empty for the solver's choice"),
    ],
    {
      ...(step.pin && { Unpin: () => call("DELETE", stepPath(step, "pin"), undefined, shown) }),
      "What if?": async (data) => trial(await call("POST", stepPath(step, "what-if"), read(data))),
      "Pin the step": (data) => call("PUT", stepPath(step, "pin"), read(data), shown),
    },
    dropped ? { first: "What if?", dismiss: "Drop it" } : {},
  );
}

/** A step's trend says more about the sample than the step itself does. */
export function enterSample(trend) {
  const { signal = specOf(trend).signal, scale, lowest, highest, step } = trend;
  const range = `${scale ? `On the ${scale} scale, from` : "From"} ${lowest} to ${highest}`;
  const hint = lowest != null && `${range}. ${step} is done at ${trend.done_at}`;
  openForm(
    `Lab sample of ${trend.order}`,
    [field(signal, "value", { type: "number", step: "any", required: true }, hint), pastField("Taken at", "at")],
    { "Enter the sample": (values) => call("POST", path`orders/${trend.order}/samples`, { ...values, step }) },
  );
}

export function withdrawSample({ order, step }, { number, value, at }) {
  const url = path`orders/${order}/samples/${number}?step=${step}`;
  openForm("Withdraw the sample?", note(`${value}, taken at ${full(at)}`), {
    "Withdraw it": () => call("DELETE", url),
  });
}
