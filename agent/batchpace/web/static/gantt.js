// The schedule: a row for each unit, its tools and its keys.

import { button, h, remembered } from "./dom.js";
import { axis, grid, nowLine } from "./gantt_axis.js";
import { NO_UNIT, backdrop, bars, describe, patterns, pauses, thread } from "./gantt_bars.js";
import { cancelDrag, dragShadow, wasDropped, withDragging } from "./gantt_drag.js";
import { serviceUnit } from "./plant_forms.js";
import { choose, mayOperate, stepInFocus, store } from "./store.js";
import { supplyRows } from "./supplies.js";
import { gestures, pan, reveal, settle, show, viewport, wasDragged, zoom } from "./viewport.js";
import { legend, switches } from "./widgets.js";

const LEGEND = {
  done: "Done",
  running: "Running",
  interval: "90% of ends",
  planned: "Planned",
  held: "Waits in unit",
  cleaning: "Cleaning",
};
const KEYS =
  "Arrow keys go from step to step, and with Shift they pan. Plus and minus zoom, 0 goes to now, Escape lets go.";
const SETTLING_MS = 4000;
let revealed;

export function ganttPanel(element) {
  const { windows } = store.state,
    units = rowsOf(store.state),
    step = chosenStep();
  // The solver may move a new order once more, just after it was added.
  const moved =
    revealed?.start !== step?.start && step?.state === "planned" && Date.now() - store.chosen.at < SETTLING_MS;
  if (step && (store.chosen !== revealed?.chosen || moved)) {
    revealed = { chosen: store.chosen, start: step.start };
    reveal(step);
    showRow(element, units, step.units[0] ?? NO_UNIT);
  }
  const rowHeight = units.length <= 8 ? 48 : matchMedia("(pointer: coarse)").matches ? 34 : 27;
  element.style.setProperty("--row", `${rowHeight}px`);
  const labelWidth = parseFloat(getComputedStyle(element).getPropertyValue("--labels"));
  const width = Math.max((element.querySelector(".rows")?.clientWidth ?? element.clientWidth) - labelWidth, 100);
  const { from, span } = settle(),
    rows = new Map(units.map((unit, index) => [unit.name, index * rowHeight]));
  const frame = {
    from,
    to: from + span,
    width,
    rowHeight,
    height: units.length * rowHeight,
    // Kept near the chart, since a browser draws far-off shapes badly.
    x: (at) => Math.round(Math.min(Math.max(((at - from) / span) * width, -20), width + 20) * 2) / 2,
    y: (unit) => rows.get(unit),
  };
  const mixed = store.state.units.some((unit) => unit.mode !== units[0].mode);
  const has = (kind) => windows.some((window) => window.kind === kind);
  const outages = has("downtime") || has("maintenance") || units.some((unit) => unit.fault);
  const marks = { closed: has("shift") && "No starts", pause: has("pause") && "Paused" };
  const labels = units.map((unit) => remembered(unit, [mayOperate()], () => unitLabel(unit, mixed)));
  return [
    tools(),
    h(
      "div.rows",
      { key: "rows" },
      h("div.corner"),
      h("div.ruler", axis(frame)),
      h("div.units", labels),
      h(
        "svg.chart",
        {
          width,
          height: frame.height,
          tabindex: 0,
          role: "application",
          "aria-label": `Schedule. ${KEYS}`,
          class: step && "following",
          ...withDragging(frame, gestures),
          onkeydown,
          onclick,
        },
        patterns(),
        remembered(store.state, [from, span, width, rowHeight], () => backdrop(frame)),
        grid(frame),
        bars(frame, step),
        pauses(frame),
        thread(frame),
        nowLine(frame),
        dragShadow(frame),
      ),
      supplyRows(frame),
    ),
    legend({ ...LEGEND, ...marks, downtime: outages && "Unavailable" }),
    h("p.spoken", { "aria-live": "polite" }, step && `${describe(step)[0]}, ${step.state}`),
  ];
}

/** Steps that need no unit, such as lab tests, share a row of their own. */
const rowsOf = ({ units }) =>
  store.plant.recipes.some(({ steps }) => steps.some((step) => !step.units.length))
    ? [...units, { name: NO_UNIT }]
    : units;

function showRow(element, units, unit) {
  const rows = element.querySelector(".rows"),
    row = element.querySelectorAll(".unit")[units.findIndex(({ name }) => name === unit)];
  const top = row && row.getBoundingClientRect().top - rows.getBoundingClientRect().top;
  if (row && (top < 40 || top > rows.clientHeight - 20)) rows.scrollTop += top - rows.clientHeight / 2;
}

function tools() {
  const tool = (sign, label, action) => button(sign, action, { "aria-label": label, title: label, repeats: true });
  const step = chosenStep();
  return h(
    "div.heading",
    { key: "heading" },
    h("h2", "Schedule"),
    h("span.count", step ? describe(step)[0] : `${store.state.open_orders} open orders`),
    step && button("Show all batches", () => choose(null)),
    h("div.segments", { key: "modes" }, switches({ follow: "Now", all: "Whole plan" }, viewport.mode, show)),
    h(
      "div.segments",
      { key: "moves" },
      tool("‹", "Earlier", () => pan(-0.4)),
      tool("−", "Zoom out", () => zoom(1.6)),
      tool("+", "Zoom in", () => zoom(1 / 1.6)),
      tool("›", "Later", () => pan(0.4)),
    ),
  );
}

function unitLabel(unit, mixed) {
  if (unit.name === NO_UNIT) return h("button.unit", { type: "button", disabled: true }, h("b.quiet", "No unit"));
  const state = unit.out_of_service ? "out of service" : unit.manual ? "manual" : unit.state;
  return h(
    "button.unit",
    {
      type: "button",
      key: unit.name,
      title: unit.fault ?? `${unit.name}, in ${unit.mode} mode`,
      disabled: !mayOperate(),
      class: unit.fault && !unit.out_of_service && "warning",
      onclick: () => serviceUnit(unit),
    },
    h("b", unit.name),
    " ",
    h("span", mixed && !unit.fault && unit.mode !== "auto" ? unit.mode : state),
  );
}

const chosenStep = () => stepInFocus(store.chosen?.order);

function onclick(event) {
  if (wasDragged() || wasDropped()) return;
  const bar = event.target.closest(".bar");
  choose(bar?.dataset.order, bar?.dataset.step);
}

function onkeydown(event) {
  const sideways = { ArrowLeft: -1, ArrowRight: 1 }[event.key],
    vertical = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  const actions = {
    "+": () => zoom(1 / 1.6),
    "=": () => zoom(1 / 1.6),
    "-": () => zoom(1.6),
    0: () => show("follow"),
    Escape: () => cancelDrag() || choose(null),
  };
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (sideways && event.shiftKey) pan(0.2 * sideways);
  else if (sideways || vertical) {
    const next = neighbour(chosenStep(), sideways, vertical);
    if (next) choose(next.order, next.step);
  } else if (actions[event.key]) actions[event.key]();
  else return;
  event.preventDefault();
}

function neighbour(step, sideways, vertical) {
  const { steps, units } = store.state;
  if (!step) return steps.find(({ state }) => state !== "done") ?? steps.at(-1);
  const on = (unit) => steps.filter((each) => each.units[0] === unit);
  if (sideways) return on(step.units[0])[on(step.units[0]).indexOf(step) + sideways];
  const off = (each) => Math.abs(each.start + each.end - step.start - step.end);
  for (let row = units.findIndex(({ name }) => name === step.units[0]) + vertical; units[row]; row += vertical) {
    const [nearest] = on(units[row].name).sort((a, b) => off(a) - off(b));
    if (nearest) return nearest;
  }
}
