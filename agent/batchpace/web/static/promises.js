// The date to promise, and the chance of being on time.

import { h } from "./dom.js";
import { full } from "./time.js";

/** Rounding must not make a certainty. */
export function percent(chance) {
  if (chance == null) return "unknown";
  if (chance > 0 && chance < 0.01) return "<1%";
  return chance > 0.99 && chance < 1 ? ">99%" : `${Math.round(100 * chance)}%`;
}

export function promised(promise, due) {
  if (!promise) return null;
  if (promise.p90 == null) return `No date can be promised: ${promise.reason}.`;
  return [
    "Can be promised for ",
    h("strong", full(promise.p90)),
    " at 90%.",
    due != null && ` Its chance of being on time is ${percent(promise.on_time)}.`,
  ];
}

export function committed({ date, who, chance }) {
  return [`${who} has given the date `, h("strong", full(date)), chance != null && `, at ${percent(chance)}`, "."];
}
