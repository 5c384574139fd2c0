// What a new order or a pin would do to the plan.

import { h } from "./dom.js";
import { percent, promised } from "./promises.js";
import { placeOf } from "./store.js";
import { MINUTE, duration, full, near } from "./time.js";
import { paragraphs, plural, rowHeading, scrolling, table, tableRow } from "./widgets.js";

const WORTH_NAMING = 0.01;
const RULES = { max_wait: "overrun its hold limit", pin: "miss its pin", unavailable: "run into downtime" };
const becomesLate = ({ due, end_before: before, end_after: after }) => due != null && before <= due && due < after;

export function trial({ end, due, unplanned, steps, moves, breaches, promise, chances }) {
  if (unplanned) return h("p.error", `It could not be planned: ${unplanned}`);
  const late = (at, by) => by != null && at > by && h("span.tag.warning", `${duration(at - by)} late`);
  const shift = (by) => (Math.abs(by) < MINUTE ? "same time" : `${duration(by)} ${by > 0 ? "later" : "sooner"}`);
  const newlyLate = moves.filter(becomesLate).length;
  const row = (move) =>
    tableRow([
      rowHeading(move.order),
      [
        shift(move.end_after - move.end_before),
        " ",
        becomesLate(move) && "and becomes ",
        late(move.end_after, move.due),
      ],
      h("td.quiet.wraps", move.rerouted.map((step) => `${step.step} to ${placeOf(step)}`).join(", ")),
    ]);
  const breach = ({ order, step, rule, by_s: byS }) =>
    `${order} ${step} would ${RULES[rule] ?? "break a rule"}${byS ? ` by ${duration(byS * 1000)}` : ""}`;
  return [
    promise && h("p.promise", promised(promise, due)),
    h("p", "Finished ", h("strong", full(end)), " if all goes as expected ", late(end, due)),
    h("p.note", steps.map((step) => `${step.step}${placeOf(step, " on ")} ${near(step.start)}`).join(" → ")),
    paragraphs("p.error", breaches.map(breach)),
    h(
      "h3",
      moves.length ? `${plural(moves.length, "other order")} would move` : "No other order would move",
      newlyLate > 0 && `, and ${newlyLate} would become late`,
    ),
    moves.length > 0 && scrolling("Orders that would move", table([], moves.map(row))),
    changedChances(chances),
    h("p.note", "Nothing has been changed yet."),
  ];
}

function changedChances(chances) {
  const dated = chances.filter(({ due }) => due != null);
  const changed = dated.filter(({ before, after }) => Math.abs(after.on_time - before.on_time) >= WORTH_NAMING);
  const row = ({ order, before, after }) =>
    tableRow([rowHeading(order), `${percent(before.on_time)} → ${percent(after.on_time)}`]);
  return [
    dated.length > 0 &&
      h("h3", changed.length ? "Chances of being on time" : "No other order's chance of being on time would change"),
    changed.length > 0 && scrolling("Chances of being on time", table([], changed.map(row))),
  ];
}
