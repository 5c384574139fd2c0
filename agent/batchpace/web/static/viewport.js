// The stretch of time that the schedule shows, and the gestures that move it.

import { redraw, store } from "./store.js";
import { DAY, HOUR } from "./time.js";

const SHORTEST = 2 * HOUR,
  LONGEST = 400 * DAY,
  PAST_SHARE = 0.25,
  DRAG_PX = 5;

/** `follow` keeps the present in place, `all` fits every step, and `free` stays where the user left it. */
export const viewport = { mode: "follow", from: 0, span: null };

const clamp = (span) => Math.min(Math.max(span, SHORTEST), LONGEST);

export function settle() {
  const { now, steps } = store.state;
  if (viewport.mode === "all") {
    const first = Math.min(now, ...steps.map((step) => step.start)),
      last = Math.max(now + HOUR, ...steps.map((step) => step.end));
    viewport.span = clamp(1.04 * (last - first));
    viewport.from = first - 0.02 * viewport.span;
    return viewport;
  }
  if (viewport.span == null && steps.length) {
    // Room for a few of the longest steps, so that bars carry their labels from the start.
    const lengths = steps.map((step) => step.end - step.start).sort((a, b) => a - b);
    viewport.span = clamp(5 * lengths[Math.floor(0.9 * lengths.length)]);
  }
  const span = viewport.span ?? 2 * DAY;
  if (viewport.mode === "follow") viewport.from = now - PAST_SHARE * span;
  return { from: viewport.from, span };
}

export function show(mode) {
  viewport.mode = mode;
  redraw();
}

/** Around a share of the chart's width, or else around the present. */
export function zoom(factor, around = null) {
  const before = settle().span;
  viewport.span = clamp(before * factor);
  if (around == null && viewport.mode === "follow") return redraw();
  viewport.from += (around ?? 0.5) * (before - viewport.span);
  show("free");
}

export function pan(share) {
  const { span } = settle(),
    { now } = store.state;
  viewport.from = Math.min(Math.max(viewport.from + share * span, now - LONGEST), now + 10 * LONGEST);
  show("free");
}

export function reveal(step) {
  const { from, span } = settle();
  if (step.end < from || step.start > from + 0.95 * span) pan((step.start - from) / span - PAST_SHARE);
}

const pointers = new Map();
let dragged = false;

export const wasDragged = () => dragged;

function place(event, clientX) {
  const box = event.currentTarget.getBoundingClientRect();
  return (clientX - box.left) / box.width;
}

function lift(event) {
  pointers.delete(event.pointerId);
}

export const gestures = {
  onpointerdown(event) {
    if (event.isPrimary) pointers.clear();
    pointers.set(event.pointerId, event.clientX);
    dragged = false;
  },
  onpointermove(event) {
    const before = pointers.get(event.pointerId);
    if (before == null || !event.buttons || (!dragged && Math.abs(event.clientX - before) < DRAG_PX)) return;
    dragged = true;
    event.currentTarget.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event.clientX);
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    const apart = (at) => Math.max(Math.abs(at - other), 20);
    if (other == null) pan(place(event, before) - place(event, event.clientX));
    else zoom(apart(before) / apart(event.clientX), place(event, other));
  },
  onpointerup: lift,
  onpointercancel: lift,
  // A plain turn of the wheel is left to scroll the page.
  onwheel(event) {
    const sideways = event.shiftKey
      ? event.deltaX || event.deltaY
      : Math.abs(event.deltaX) > Math.abs(event.deltaY) && event.deltaX;
    if (event.ctrlKey) zoom(Math.exp(Math.min(Math.max(event.deltaY, -40), 40) / 150), place(event, event.clientX));
    else if (sideways) pan(sideways / event.currentTarget.clientWidth);
    else return;
    event.preventDefault();
  },
};
