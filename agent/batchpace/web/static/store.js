// What the page knows, and how it keeps that fresh.

import { call, path } from "./api.js";
import { setPresent, setZone } from "./time.js";

const POLL_MS = 1000,
  DEMO_POLL_MS = 400,
  COLOURS = 9,
  MOST_AUDIT_LINES = 5000;

export const store = {
  plant: null,
  state: null,
  orders: new Map(),
  units: new Map(),
  tasks: new Map(),
  stepsByOrder: new Map(),
  reasons: [],
  audit: [],
  auditLines: 100,
  trend: null,
  supplies: null,
  demo: null,
  /** When the agent last answered, on the browser's clock, if it has stopped. */
  lostSince: null,
  needsToken: false,
  /** The order that the user follows, and the step of it that they chose. */
  chosen: null,
  page: matchMedia("(max-width: 640px)").matches ? "units" : "schedule",
  tab: "orders",
  onlyLate: false,
  search: "",
  rowsShown: 100,
};

let draw,
  frame,
  heardAt = Date.now(),
  asked = 0,
  shown = 0,
  watched;

export function redraw() {
  // A hidden tab gets no frames, and its title should still count the alarms.
  if (document.hidden) return draw();
  frame ??= requestAnimationFrame(() => {
    frame = null;
    draw();
  });
}

export function change(values) {
  Object.assign(store, values);
  redraw();
}

export function choose(order, step = null) {
  change({ page: "schedule", chosen: order == null ? null : { order, step, at: Date.now() } });
  refresh();
}

export function showOlderAudit() {
  store.auditLines = Math.min(store.auditLines + 400, MOST_AUDIT_LINES);
  refresh();
}

export const mayOperate = () => store.plant.role !== "viewer" && !store.lostSince;
export const colourOf = (order) => `c${(store.orders.get(order)?.number ?? 0) % COLOURS}`;
export const keyOf = (step) => JSON.stringify([step.order, step.step]);
export const stepsOf = (order) => store.stepsByOrder.get(order) ?? [];
export const unitsWith = (order) => store.state.units.filter((unit) => unit.order === order.id).map(({ name }) => name);
export const isOfOpenOrder = (step) => store.orders.get(step.order).state === "open";
export const recipeOf = (order) => store.plant.recipes.find(({ name }) => name === store.orders.get(order)?.recipe);
export const specOf = (step) =>
  recipeOf(step.order)?.steps.find(({ name }) => name === step.step.replace(/(#\d+)?(~\d+)?$/, ""));
/** As in "pale 20". */
export function productOf(order, step) {
  const { recipe = "", quantity } = store.orders.get(order) ?? {};
  return `${recipe} ${Number((step?.quantity || quantity || 0).toFixed(2)) || ""}`.trim();
}

/** Whether the unit takes this quantity. 0 fits any. */
export function fits(name, quantity) {
  const { capacity, min_load: least } = store.units.get(name) ?? {};
  return !quantity || (quantity >= least - 1e-6 && quantity <= (capacity ?? Infinity) + 1e-6);
}

/** The header by which a change is refused if a colleague has changed the order since it was shown. */
export const asShown = (order) => ({ "If-Unchanged": store.orders.get(order)?.revision ?? "" });
export const placeOf = (step, lead = "") => (step.units.length ? lead + step.units.join("+") : "");

const follows = (step) => step.units.map((unit) => store.units.get(unit)?.follow);
/** Whether the agent cannot start the step. */
export const isByHand = (step) =>
  !step.units.length || step.load?.length > 0 || follows(step).some((way) => way !== "handshake");
/** The steps of its load that are as far on as it is, itself among them. */
export const loadOf = (step) =>
  step.load?.length > 0
    ? step.load
        .flatMap(stepsOf)
        .filter(
          (each) => each.state === step.state && String([each.units, each.load]) === String([step.units, step.load]),
        )
        .filter((each) => each.start < step.end && step.start < each.end)
    : [step];
/** Whether the agent hears of the step from people alone. */
export const isReported = (step) => follows(step).every((way) => way === "operator");

/** The present on the plant's clock, also between two answers. */
export const plantTime = () => store.state.now + Date.now() - heardAt;

/** The order's step that was chosen, or else the first that is not done. */
export function stepInFocus(order) {
  const steps = stepsOf(order),
    chosen = steps.find(({ step }) => store.chosen?.order === order && step === store.chosen.step);
  return chosen ?? steps.find(({ state }) => state !== "done") ?? steps.at(-1);
}

/** The order in the batch panel: the chosen one, or else one that a sensor is following. */
export function featured() {
  if (store.orders.has(store.chosen?.order)) return store.chosen.order;
  const running = store.state.steps.filter((step) => step.state === "running");
  const sensed = running.filter((step) => step.prediction?.source === "sensor");
  if (!sensed.some((step) => step.order === watched)) watched = sensed.at(-Math.min(2, sensed.length))?.order;
  return watched ?? running[0]?.order;
}

export async function refresh() {
  const mine = ++asked;
  try {
    const news = await fetchAll();
    if (mine < shown) return;
    shown = mine;
    heardAt = Date.now();
    setPresent(news.state.now);
    change({ ...news, ...indexed(news.state), lostSince: null, needsToken: false });
  } catch (error) {
    if (mine < shown || (error.status === 429 && Date.now() - heardAt < 5000)) return;
    change(error.status === 401 ? { needsToken: true } : { lostSince: heardAt });
  }
}

function indexed({ orders, units, tasks, steps }) {
  const stepsByOrder = new Map(orders.map((order) => [order.id, []]));
  for (const step of steps) stepsByOrder.get(step.order).push(step);
  return {
    orders: new Map(orders.map((order) => [order.id, order])),
    units: new Map(units.map((unit) => [unit.name, unit])),
    tasks: new Map(tasks.map((task) => [keyOf(task), task])),
    stepsByOrder,
  };
}

async function fetchAll() {
  const get = (url) => call("GET", url);
  // An agent that was away may be back with another plant file.
  const anew = !store.plant || store.lostSince || store.needsToken;
  let plant = anew ? await get(path`plant`) : store.plant;
  const order = store.state && featured();
  const sensed = stepsOf(order).filter((step) => step.state !== "planned" && specOf(step)?.signal);
  const modelled = sensed.find(({ step }) => step === store.chosen?.step) ?? sensed.at(-1);
  const [state, reasons, audit, demo, trend, supplies] = await Promise.all([
    get(path`state`),
    get(path`audit?kind=plan&limit=20`),
    store.tab === "audit" ? get(path`audit?limit=${store.auditLines}`) : null,
    anew || store.demo ? get("demo") : null,
    modelled ? get(path`orders/${order}/trend?step=${modelled.step}`).catch(() => null) : null,
    plant.has_supplies ? get(path`supplies`) : null,
  ]);
  if (!anew && state.reloads !== store.state.reloads) plant = await get(path`plant`);
  if (plant !== store.plant) setZone(plant.timezone);
  const lines = { reasons: reasons.lines, audit: audit?.lines ?? store.audit };
  return { plant, state, ...lines, demo: demo?.pace ? demo : null, trend, supplies };
}

export async function keepFresh(drawPage) {
  draw = drawPage;
  for (;;) {
    if (!store.needsToken) await refresh();
    await new Promise((wake) => setTimeout(wake, store.demo && !store.lostSince ? DEMO_POLL_MS : POLL_MS));
  }
}
