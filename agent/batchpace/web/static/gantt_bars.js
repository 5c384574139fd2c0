// What lies on the schedule's rows: steps, holds, cleaning, outages and the hours in which nothing may start.

import { h, remembered, textWidth } from "./dom.js";
import { colourOf, keyOf, placeOf, specOf, stepsOf, store } from "./store.js";
import { duration, full } from "./time.js";

export const NO_UNIT = "";
const rowsOf = (step) => (step.units.length ? step.units : [NO_UNIT]);

export function patterns() {
  const stripes = (id, size) =>
    h(
      "pattern",
      { id, width: size, height: size, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" },
      h("line", { x1: 1, x2: 1, y1: 0, y2: size }),
    );
  return h("defs", stripes("cleaning", 4), stripes("downtime", 8));
}

/** A rectangle over a stretch of a unit's row, `inset` from its edges, if any of it is in view. */
function box(frame, name, unit, start, end, inset, ...children) {
  if (end < frame.from || start > frame.to || end < start || frame.y(unit) == null) return null;
  const x = frame.x(start),
    width = Math.max(frame.x(end) - x, 1.5);
  return h(`rect.${name}`, { x, width, y: frame.y(unit) + inset, height: frame.rowHeight - 1 - 2 * inset }, children);
}

const barInset = (frame) => (frame.rowHeight > 40 ? 9 : 4);

export function backdrop(frame) {
  const { windows, units, now } = store.state;
  const titled = (name, unit, start, end, inset, text) => box(frame, name, unit, start, end, inset, h("title", text));
  const of = (kind) =>
    windows.filter((window) => window.kind === kind && window.end > frame.from && window.start < frame.to);
  return h(
    "g",
    { key: "backdrop" },
    units.map(({ name }) => closedHours(name).map(([start, end]) => box(frame, "closed", name, start, end, 0))),
    of("downtime").map(({ subject, start, end }) =>
      titled("downtime", subject, start, end, 0, `Down from ${full(start)} to ${full(end)}`),
    ),
    of("maintenance").map(({ subject, start, end }) =>
      titled("downtime", subject, start, end, 0, `Maintenance from ${full(start)} to ${full(end)}`),
    ),
    units
      .filter((unit) => unit.fault)
      .map((unit) => titled("downtime", unit.name, now, unit.out_until ?? Infinity, 0, unit.fault)),
    of("cleaning").map(({ subject, start, end }) =>
      titled("cleaning", subject, start, end, barInset(frame) + 2, `Cleaning, ${duration(end - start)}`),
    ),
  );
}

/** Over the bars of the steps that stand still in them. */
export function pauses(frame) {
  const pause = ({ subject, start, end }) => box(frame, "pause", subject, start, end, barInset(frame) + 1);
  return h("g", { key: "pauses" }, store.state.windows.filter(({ kind }) => kind === "pause").map(pause));
}

/** The gaps between shifts, on a unit all of whose steps must start in one. */
function closedHours(unit) {
  if (!store.state.windows.some(({ kind }) => kind === "shift")) return [];
  const steps = store.plant.recipes
    .flatMap((recipe) => recipe.steps)
    .filter((step) => !step.same_unit && step.units.includes(unit));
  if (!steps.every((step) => step.calendar)) return [];
  const calendars = new Set(steps.map((step) => step.calendar));
  const shifts = store.state.windows
    .filter(({ kind, subject }) => kind === "shift" && calendars.has(subject))
    .sort((a, b) => a.start - b.start);
  const gaps = [];
  let closes = shifts[0]?.end;
  for (const { start, end } of shifts) {
    if (start > closes) gaps.push([closes, start]);
    closes = Math.max(closes, end);
  }
  return gaps;
}

export function bars(frame, chosen) {
  const { steps, breaches, now } = store.state,
    breached = new Set(breaches.map(keyOf));
  const inView = steps.filter(
    (step) =>
      (step.enters ?? step.start) <= frame.to && Math.max(leaves(step), step.prediction?.p95 ?? 0) >= frame.from,
  );
  const each = (draw) =>
    inView.flatMap((step) =>
      rowsOf(step)
        .filter((unit) => frame.y(unit) != null)
        .map((unit) => draw(step, unit)),
    );
  const byUnit = new Map([[NO_UNIT, []], ...store.state.units.map(({ name }) => [name, []])]);
  for (const step of inView) for (const unit of rowsOf(step)) byUnit.get(unit)?.push(step);
  const nextStart = (step, unit) => byUnit.get(unit).find((other) => other.start > step.start)?.start ?? frame.to;
  const scale = [frame.from, frame.to, frame.width, frame.rowHeight];
  const looks = (step) => [...scale, step.order === chosen?.order, step === chosen];
  const group = (step, unit, kind, ...children) =>
    h(
      `g.${kind}`,
      {
        key: keyOf(step) + unit,
        "data-order": step.order,
        "data-step": step.step,
        class: [
          step.state,
          colourOf(step.order),
          step.state === "done" && leaves(step) < now && "gone",
          step.order === chosen?.order && "followed",
          step === chosen && "chosen",
          (breached.has(keyOf(step)) || step.overheld_s != null) && "breached",
          step.assumed.length > 0 && "assumed",
        ],
      },
      children,
    );
  const body = (step, unit) =>
    remembered(step, [unit, ...looks(step)], () =>
      group(step, unit, "bar", bar(frame, step, unit, nextStart(step, unit))),
    );
  const ends = (step, unit) => step.prediction && group(step, unit, "ends", interval(frame, step, unit));
  // The ends lie above every bar, since an interval reaches over what is planned next.
  return [h("g", { key: "bars" }, each(body)), h("g", { key: "ends" }, each(ends))];
}

/** A batch with no known way out is shown in its unit up to the present. */
const leaves = (step) => Math.max(step.end, step.leaves ?? store.state.now);

function bar(frame, step, unit, nextStart) {
  const inset = barInset(frame),
    { now } = store.state,
    middle = frame.y(unit) + frame.rowHeight / 2 - 0.5;
  const left = Math.max(frame.x(step.start), 0),
    room = Math.min(frame.x(step.end), frame.width) - left - (step.pin ? 8 : 0);
  // The bars of a load lie on each other, so each has the names of all.
  const name =
    [step.load.join("+"), `${step.load[0]}+${step.load.length - 1}`]
      .filter(() => step.load.length > 0)
      .find((text, isShort) => isShort || textWidth(text) + 4 <= room) ?? step.order;
  const label = [`${name} ${step.step}`, name].find((text) => textWidth(text) + (text === name ? 4 : 12) <= room);
  const narrow = label && room < textWidth(label) + 12;
  // A bar too short for its name has it beside it, where the row is free.
  const stays = specOf(step)?.same_unit;
  const right = frame.x(step.end),
    beside = !label && !stays && right > 0 && textWidth(name) + 10 < frame.x(nextStart) - right;
  return [
    h("title", describe(step).join("\n")),
    leaves(step) > step.end + 1000 && box(frame, "held", unit, step.end, leaves(step), frame.rowHeight / 2 - 3),
    step.enters != null && box(frame, "held", unit, step.enters, step.start, frame.rowHeight / 2 - 3),
    box(frame, "body", unit, step.start, step.end, inset),
    step.state === "running" && box(frame, "elapsed", unit, step.start, Math.min(now, step.end), inset),
    step.pin && h("circle.pin", { cx: frame.x(step.start) + 5, cy: middle, r: 2.5 }),
    label &&
      h(
        "text",
        { x: left + (step.pin ? 8 : 0) + (narrow ? (room - textWidth(label)) / 2 : 6), y: middle + 4 },
        name,
        label !== name && h("tspan", ` ${step.step}`),
      ),
    beside && h("text.beside", { x: right + 3, y: middle + (leaves(step) > step.end + 1000 ? -4 : 4) }, name),
  ];
}

function interval(frame, { prediction }, unit) {
  const left = frame.x(prediction.p05),
    right = frame.x(prediction.p95);
  const y = frame.y(unit) + frame.rowHeight - 1 - barInset(frame) + (frame.rowHeight > 40 ? 4 : 1);
  return right - left > 2 && h("path.interval", { d: `M${left},${y - 3}v6m0,-3H${right}m0,-3v6` });
}

/** Joins each of the followed batch's steps to those that it comes after. */
export function thread(frame) {
  const shown = (step) => frame.y(rowsOf(step)[0]) != null;
  const steps = store.chosen ? stepsOf(store.chosen.order).filter(shown) : [];
  const middle = (step) => frame.y(rowsOf(step)[0]) + frame.rowHeight / 2;
  const link = (before, step) => {
    const edge = Math.sign(middle(step) - middle(before)) * (frame.rowHeight / 2 - barInset(frame));
    // A turn that has left before the step starts has gone into its unit then.
    const at = step.enters != null && leaves(before) < step.start ? before.end : step.start;
    return edge
      ? `M${frame.x(Math.min(leaves(before), at))},${middle(before)}H${frame.x(at)}V${middle(step) - edge}`
      : "";
  };
  const links = steps.flatMap((step) =>
    steps.filter((each) => step.after.includes(each.step)).map((each) => link(each, step)),
  );
  return h("path.thread", { class: store.chosen && colourOf(store.chosen.order), d: links.join("") });
}

export function describe(step) {
  const { prediction } = step;
  return [
    `${step.order} ${step.step}${placeOf(step, " on ")}`,
    `${full(step.start)} to ${full(step.end)}`,
    prediction?.p95 > prediction?.p05 && `90% of ends: ${full(prediction.p05)} to ${full(prediction.p95)}`,
    leaves(step) > step.end + 1000 && `Waits in the unit for ${duration(leaves(step) - step.end)}`,
    step.overheld_s != null && `${duration(step.overheld_s * 1000)} past its hold limit`,
    step.assumed.length > 0 && `Assumed: its ${step.assumed.join(" and ")}`,
    step.enters != null && `Filled from ${full(step.enters)}`,
    step.pin && "Pinned",
    step.waiting && `Waits: ${step.waiting}`,
  ].filter(Boolean);
}
