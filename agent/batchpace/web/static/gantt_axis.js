// The schedule's time axis, grid and line at the present.

import { h, textWidth } from "./dom.js";
import { store } from "./store.js";
import { DAY, clock, date, day, dayOfMonth, month, roundStep, ticks, weekday } from "./time.js";

const HEIGHT = 40;

/** The small ticks with their labels, and the large ones: hours within days, or days within weeks or months. */
function scale({ from, to, width }) {
  const perPixel = (to - from) / width,
    label = (list, name) => list.map((at) => ({ at, text: name(at) }));
  const step = roundStep((DAY / perPixel < 90 ? 19 : 44) * perPixel);
  if (DAY / perPixel >= 90) return [label(ticks(from, to, step), clock), label(ticks(from, to, DAY), day)];
  if (step <= DAY) {
    const name = DAY / perPixel > 50 ? (at) => `${weekday(at)} ${dayOfMonth(at)}` : dayOfMonth;
    return [label(ticks(from, to, DAY), name), label(ticks(from, to, 7 * DAY), day)];
  }
  const firsts = ticks(from - 31 * DAY, to, DAY).filter((at) => dayOfMonth(at) === "1");
  return [label(ticks(from, to, roundStep(50 * perPixel)), date), label(firsts, month)];
}

export function axis(frame) {
  const { x, width } = frame,
    [small, large] = scale(frame),
    now = x(store.state.now);
  const largeLabel = ({ at, text }, index) => {
    const left = Math.max(x(at), 0) + 5,
      right = large[index + 1] ? x(large[index + 1].at) : width;
    return left + textWidth(text) + 4 < right && h("text.large", { x: left, y: 15 }, text);
  };
  const fits = ({ at, text }) => x(at) >= 0 && x(at) + textWidth(text) + 4 < width;
  return h(
    "svg.axis",
    { width, height: HEIGHT, "aria-hidden": true },
    h("path.grid", { d: small.map(({ at }) => `M${x(at)},24V${HEIGHT}`).join("") }),
    h("path.grid.large", { d: large.map(({ at }) => `M${x(at)},4V${HEIGHT}`).join("") }),
    large.map(largeLabel),
    small.filter(fits).map(({ at, text }) => h("text", { x: x(at) + 4, y: 33 }, text)),
    h("path.marker", { d: `M${now - 5},${HEIGHT - 6}h10l-5,6z` }),
  );
}

export function grid(frame) {
  const lines = (list) => list.map(({ at }) => `M${frame.x(at)},0V${frame.height}`).join(""),
    [small, large] = scale(frame);
  const rows = store.state.units
    .map(({ name }) => `M0,${frame.y(name) + frame.rowHeight - 0.5}H${frame.width}`)
    .join("");
  return h("g", { key: "grid" }, h("path.grid", { d: lines(small) + rows }), h("path.grid.large", { d: lines(large) }));
}

export function nowLine({ x, height }) {
  return h("line.now", { x1: x(store.state.now), x2: x(store.state.now), y1: 0, y2: height });
}
