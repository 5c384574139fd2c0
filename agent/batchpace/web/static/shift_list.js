// The page as it is printed: what to start and what will end in the coming hours.

import { choice, openForm } from "./dialog.js";
import { h } from "./dom.js";
import { keyOf, placeOf, store } from "./store.js";
import { HOUR, full, near } from "./time.js";
import { paragraphs, table, tableRow } from "./widgets.js";

const SPANS = { 8: "8 hours", 12: "12 hours", 24: "24 hours", 72: "3 days", 168: "7 days" };
let hours = 12;

export function printShiftList() {
  openForm("Print a shift list", choice("For the next", "hours", Object.entries(SPANS), String(hours)), {
    Print: async (data) => {
      hours = Number(data.hours);
      print();
      return { done: "The shift list went to the browser's print window" };
    },
  });
}

export function shiftList() {
  const { plant } = store,
    { now, steps, alarms, units, windows } = store.state,
    until = now + hours * HOUR;
  const cells = (step) => [placeOf(step), h("th", step.order), store.orders.get(step.order).recipe, step.step];
  const remarks = (step) => [
    step.pin && "Pinned",
    store.tasks.get(keyOf(step))?.advice === "wait" && "Wait for the console's word",
    step.hold_limit != null && `Next step within ${Math.round((step.hold_limit - step.end) / 60e3)} min of its end`,
  ];
  const remark = (step) => h("td.wraps", remarks(step).filter(Boolean).join(". "));
  const spread = ({ p05, p95 }) => p95 > p05 && `${near(p05)} – ${near(p95)}`;
  const starts = steps
    .filter((step) => step.state === "planned" && step.start <= until)
    .map((step) => tableRow([near(step.start), ...cells(step), near(step.end), remark(step), h("i.box")]));
  const running = steps
    .filter((step) => step.prediction)
    .sort((a, b) => a.end - b.end)
    .map((step) => tableRow([near(step.end), ...cells(step), spread(step.prediction)]));
  const cleaning = windows
    .filter(({ kind, start, end }) => kind === "cleaning" && end > now && start <= until)
    .sort((a, b) => a.start - b.start)
    .map(({ subject, start, end }) => tableRow([near(start), subject, near(end), h("i.box")]));
  const notes = [
    ...alarms.map((alarm) => alarm.text),
    ...units.filter((unit) => unit.out_of_service).map((unit) => unit.fault),
  ];
  return [
    h("h1", `${plant.name}: shift list`),
    (store.lostSince || store.needsToken || !store.state.ticking) &&
      h(
        "p.stale",
        `NOT LIVE. The page had no news from the agent when this was printed. It shows the plan as of ${full(now)}.`,
      ),
    h(
      "p",
      `${full(now)} to ${full(until)}, ${plant.timezone} time. The plan moves as batches do, so check the console before a start.`,
    ),
    notes.length > 0 && [h("h2", "Alarms and outages"), h("ul", paragraphs("li", notes))],
    h("h2", "To start"),
    starts.length
      ? table(["Start", "Unit", "Order", "Recipe", "Step", "End", "Notes", "Done"], starts)
      : h("p", "Nothing."),
    running.length > 0 && [
      h("h2", "Running"),
      table(["Predicted end", "Unit", "Order", "Recipe", "Step", "90% between"], running),
    ],
    cleaning.length > 0 && [h("h2", "To clean"), table(["From", "Unit", "Ready by", "Done"], cleaning)],
  ];
}
