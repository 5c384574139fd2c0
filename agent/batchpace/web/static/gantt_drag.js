// Dragging a planned step to another unit or time. Letting go only asks what that would do.

import { h } from "./dom.js";
import { pin, unitsFor } from "./step_forms.js";
import { mayOperate, redraw, specOf, stepsOf, store } from "./store.js";
import { MINUTE, near } from "./time.js";

const DRAG_PX = 6,
  SNAP = 5 * MINUTE;
let drag,
  justDropped = false;

export const wasDropped = () => justDropped;

/** The chart's pointer handlers. What is no drag of a step goes to `others`, which pan and zoom. */
export function withDragging(frame, others) {
  const end = (event) => {
    const { step, to } = drag ?? {};
    justDropped = Boolean(to);
    cancelDrag();
    if (to && event.type === "pointerup" && (to.start != null || to.unit !== step.units[0]))
      pin(step, { units: specOf(step).pool ? [] : [to.unit], start: to.start });
    others.onpointerup(event);
  };
  return {
    ...others,
    onpointerdown(event) {
      const bar = event.target.closest(".bar.planned");
      // A finger lands on a bar by chance, so it drags only the one that was chosen.
      const meant = bar && event.isPrimary && mayOperate() && (event.pointerType !== "touch" || bar.matches(".chosen"));
      const step = meant && stepsOf(bar.dataset.order).find(({ step }) => step === bar.dataset.step);
      [drag, justDropped] = [step ? { step, x: event.clientX, y: event.clientY } : null, false];
      others.onpointerdown(event);
    },
    onpointermove(event) {
      if (!drag) return others.onpointermove(event);
      if (!event.buttons) return cancelDrag();
      if (!drag.to && Math.hypot(event.clientX - drag.x, event.clientY - drag.y) < DRAG_PX) return;
      event.currentTarget.setPointerCapture(event.pointerId);
      drag.to = target(frame, event);
      redraw();
    },
    onpointerup: end,
    onpointercancel: end,
  };
}

/** Gives whether there was a drag to call off. */
export function cancelDrag() {
  const was = Boolean(drag?.to);
  drag = null;
  if (was) redraw();
  return was;
}

function target(frame, event) {
  const { step, x } = drag,
    spec = specOf(step);
  const row = Math.floor((event.clientY - event.currentTarget.getBoundingClientRect().top) / frame.rowHeight);
  const under = store.state.units[row]?.name;
  const movable = !spec?.same_unit && !spec?.pool && unitsFor(step).includes(under);
  const at = step.start + ((event.clientX - x) / frame.width) * (frame.to - frame.from);
  const earliest = Math.ceil((store.state.now + MINUTE) / SNAP) * SNAP;
  const start = Math.abs(event.clientX - x) < 2 * DRAG_PX ? null : Math.max(Math.round(at / SNAP) * SNAP, earliest);
  return { unit: movable ? under : step.units[0], start };
}

export function dragShadow(frame) {
  if (!drag?.to) return null;
  const { step, to } = drag,
    start = to.start ?? step.start;
  const x = frame.x(start),
    y = frame.y(to.unit);
  return h(
    "g.shadow",
    { key: "shadow" },
    h("rect", {
      x,
      y: y + 3,
      width: Math.max(frame.x(start + step.end - step.start) - x, 3),
      height: frame.rowHeight - 7,
    }),
    h("text", { x: x + 4, y: y + frame.rowHeight / 2 + 4 }, to.start == null ? to.unit : near(start)),
  );
}
