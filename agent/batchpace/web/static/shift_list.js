// The page as it is printed: what to start and what will end in the coming hours.

import { table } from "./book.js";
import { choice, openForm } from "./dialog.js";
import { h } from "./dom.js";
import { keyOf, store } from "./store.js";
import { HOUR, full, near } from "./time.js";

let hours = 12;

export function printShiftList() {
  const spans = [
    ["8", "8 hours"],
    ["12", "12 hours"],
    ["24", "24 hours"],
    ["72", "3 days"],
    ["168", "7 days"],
  ];
  openForm("Print a shift list", choice("For the next", "hours", spans, String(hours)), {
    Print: async (data) => {
      hours = Number(data.get("hours"));
      print();
      return { done: "The shift list went to the browser's print window" };
    },
  });
}

export function shiftList() {
  const {
      plant,
      state: { now, steps, alarms, units, windows },
    } = store,
    until = now + hours * HOUR;
  const cells = (step) => [
    h("td", step.units.join("+")),
    h("th", step.order),
    h("td", store.orders.get(step.order).recipe),
    h("td", step.step),
  ];
  const limit = (step) =>
    step.hold_limit != null && `Next step within ${Math.round((step.hold_limit - step.end) / 60e3)} min of its end`;
  const starts = steps
    .filter((step) => step.state === "planned" && step.start <= until)
    .map((step) =>
      h(
        "tr",
        h("td", near(step.start, now)),
        cells(step),
        h("td", near(step.end, now)),
        h(
          "td.wraps",
          [
            step.pin && "Pinned",
            store.tasks.get(keyOf(step))?.advice === "wait" && "Wait for the console's word",
            limit(step),
          ]
            .filter(Boolean)
            .join(". "),
        ),
        h("td", h("i.box")),
      ),
    );
  const running = steps
    .filter((step) => step.prediction)
    .sort((a, b) => a.end - b.end)
    .map(({ prediction, ...step }) =>
      h(
        "tr",
        h("td", near(step.end, now)),
        cells(step),
        h("td", prediction.p95 > prediction.p05 && `${near(prediction.p05, now)} – ${near(prediction.p95, now)}`),
      ),
    );
  const cleaning = windows
    .filter(({ kind, start, end }) => kind === "cleaning" && end > now && start <= until)
    .sort((a, b) => a.start - b.start)
    .map(({ subject, start, end }) =>
      h("tr", h("td", near(start, now)), h("td", subject), h("td", near(end, now)), h("td", h("i.box"))),
    );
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
    notes.length > 0 && [
      h("h2", "Alarms and outages"),
      h(
        "ul",
        notes.map((text) => h("li", text)),
      ),
    ],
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
