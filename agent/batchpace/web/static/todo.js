// What people have to do: approve, start, finish and empty. After that come the starts that are not due yet.

import { h } from "./dom.js";
import { editReport, linkBatch, reportNow } from "./report_forms.js";
import { steadyList } from "./steady_list.js";
import { approve, refuse } from "./step_forms.js";
import { isByHand, isOfOpenOrder, isReported, keyOf, loadOf, placeOf, productOf, store } from "./store.js";
import { editCleaning, reportCleaningNow } from "./supplies.js";
import { MINUTE, duration, near } from "./time.js";
import { answer, empty, heading, orderButton } from "./widgets.js";

const STARTS_SHOWN = 12;
const list = steadyList("Next starts and tasks");

/** Each is `{kind, step}`, the most pressing first. */
export function duties() {
  const { steps, now } = store.state,
    leads = (step) => loadOf(step)[0] === step,
    each = (kind, test) => steps.filter(test).map((step) => ({ kind, step })),
    of = (kind, test) => each(kind, (step) => test(step) && leads(step));
  const advice = (step) => store.tasks.get(keyOf(step))?.advice;
  const planned = (step) => step.state === "planned";
  const inside = (step) => step.state !== "planned" && !step.left;
  const doubted = (step) => store.orders.get(step.order).found || step.assumed.includes("batch");
  const due = [...of("approve", (step) => step.needs_approval), ...of("start", (step) => advice(step) === "now")];
  const finishes = of("finish", (step) => step.state === "running" && isReported(step) && isOfOpenOrder(step));
  const toCome = of("coming", (step) => planned(step) && !step.needs_approval && advice(step) !== "now");
  const at = ({ kind, step }) => (kind === "finish" ? step.end : (store.tasks.get(keyOf(step))?.at ?? step.start));
  const toEmpty = (step) =>
    isReported(step) && !step.stays_on && (!isOfOpenOrder(step) || (step.leaves != null && step.leaves <= now));
  const cleanings = (test) => store.state.cleanings.filter((one) => one.by_hand && test(one)).map(cleaningDuty);
  return [
    ...due,
    ...cleanings((each) => each.due || each.state === "running"),
    ...each(
      "empty",
      (step) => inside(step) && step.units.length && toEmpty(step) && !(isOfOpenOrder(step) && step.prediction),
    ),
    ...[...finishes, ...toCome.filter((duty, index) => index < STARTS_SHOWN || advice(duty.step) === "wait")].sort(
      (a, b) => at(a) - at(b),
    ),
    ...each("link", (step) => inside(step) && isOfOpenOrder(step) && doubted(step)),
  ];
}

/** A cleaning in the shape of a step. */
const cleaningDuty = (cleaning) => ({
  kind: "clean",
  cleaning,
  step: { order: cleaning.before, step: "cleaning", units: [cleaning.unit], start: cleaning.start, end: cleaning.end },
});

/** One duty starts or finishes a whole load. */
const ordersIn = ({ kind, step }) =>
  (["empty", "link"].includes(kind) ? [step] : loadOf(step)).map((each) => each.order).filter(Boolean);

const isWatched = (step) => step.units.some((unit) => store.units.get(unit).mode === "shadow");

/** In a few words, as in "Start B2 boil on K". */
export function brief({ kind, step }) {
  const name = `${ordersIn({ kind, step }).join(" + ")} ${step.step}${placeOf(step, " on ")}`;
  const starter = isByHand(step) ? `Start ${name}` : `${name} ${isWatched(step) ? "is planned" : "starts"}`;
  return {
    approve: `Approve ${name}`,
    start: `Start ${name}`,
    coming: starter,
    finish: `Finish ${name}`,
    clean: `Clean ${placeOf(step)}`,
    empty: `Empty ${placeOf(step)}`,
    link: `Say which order is in ${placeOf(step)}`,
  }[kind];
}

export function when({ kind, step, cleaning }) {
  const { now } = store.state,
    task = store.tasks.get(keyOf(step));
  if (kind === "finish" || cleaning?.state === "running") return near(step.end);
  if (kind !== "coming") return "Now";
  if (task?.advice === "wait" && task.at == null) return "Unknown";
  const at = task?.at ?? step.start;
  return at - now < MINUTE ? "Now" : near(at);
}

export function todoPanel() {
  const all = duties(),
    count = (kind) => all.filter((duty) => duty.kind === kind).length;
  const byHand =
    store.state.units.some((unit) => unit.follow !== "handshake") ||
    all.some(({ step, cleaning }) => cleaning || isByHand(step));
  return [
    heading(
      byHand ? "To do" : "Next starts",
      count("approve") > 0 && h("span.tag.asking", `${count("approve")} to approve`),
      count("start") > 0 && h("span.tag.asking", `${count("start")} to start`),
    ),
    list(all.map(row), empty("Nothing is planned to start.")),
  ];
}

function row(duty) {
  const { kind, step } = duty,
    { now } = store.state;
  const buttons = answers(duty),
    ahead = kind === "coming" && step.start - now >= MINUTE;
  return h(
    "li.start",
    // A row whose buttons would do something else is another row.
    {
      key: `${kind} ${keyOf(step)} ${step.units} ${step.load} ${buttons.length}`,
      class: when(duty) === "Now" && buttons.length > 0 && "asking",
    },
    h("time", when(duty)),
    h(
      "span.text",
      ordersIn(duty).map((order, index) => [index > 0 && " + ", orderButton(order, step.step)]),
      ` ${step.step}`,
      step.units.length > 0 && [" on ", h("b", placeOf(step))],
      !duty.cleaning && !(ordersIn(duty).length > 1) && h("span.product", ` · ${productOf(step.order, step)}`),
    ),
    h("span.quiet", { key: "wait" }, ahead && duration(step.start - now)),
    remark(duty) && h("small", remark(duty)),
    buttons.length > 0 && h("span.answers", buttons),
  );
}

function remark({ kind, step, cleaning }) {
  const task = store.tasks.get(keyOf(step));
  if (cleaning) return cleaning.due ? "Clean it now" : "Being cleaned. Say when it is done";
  if (kind === "start") return "Start now";
  if (kind === "finish") return "Running. Say when it is done";
  if (kind === "empty") return "Say when the batch is out";
  if (kind === "link") return store.orders.get(step.order).found ? "No order has this batch" : "The batch is assumed";
  if (kind === "approve") return null;
  if (task?.advice === "wait") return `Wait${task.at == null ? "" : ` until about ${near(task.at)}`}: ${task.reason}`;
  if (step.approved_until) return approval(step);
  const waiting = loadOf(step).find((each) => each.waiting);
  return waiting && `${waiting === step ? "Waits" : `${waiting.order} waits`}: ${waiting.waiting}`;
}

export function approval({ approved_until: until, start }) {
  return `Approved until ${near(until)}${until < start ? ", which is before its start" : ""}`;
}

function cleaningAnswers(cleaning) {
  const [label, moment] = cleaning.due ? ["Start", "started"] : ["Done", "ended"];
  return [
    answer("Earlier…", `cleaning ${cleaning.unit}`, () => editCleaning(cleaning)),
    answer(label, `cleaning ${cleaning.unit}`, () => reportCleaningNow(cleaning, moment), true),
  ];
}

function answers({ kind, step, cleaning }) {
  if (cleaning) return cleaningAnswers(cleaning);
  const offer = (label, action, main) => answer(label, `${step.order} ${step.step}`, () => action(step), main);
  const report = (label, moment, main) => [
    offer("Earlier…", editReport),
    offer(label, () => reportNow(step, moment), main),
  ];
  if (kind === "approve") return [offer("Refuse", refuse), offer("Approve", approve, true)];
  if (kind === "finish") return report("Done", "ended", step.end - store.state.now < MINUTE);
  if (kind === "empty") return report("Emptied", "left", true);
  if (kind === "link") return [offer("Link…", linkBatch)];
  const isNext = loadOf(step).every((each) => store.tasks.has(keyOf(each)));
  return isNext && isReported(step) ? report("Start", "started", kind === "start") : [];
}
