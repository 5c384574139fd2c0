// A running step's signal: readings, the estimate, the forecast fan and the usual band.

import { h } from "./dom.js";
import { DAY, clock, date, full, roundStep, ticks } from "./time.js";
import { legend } from "./widgets.js";

const HEIGHT = 196,
  LEFT = 40,
  TOP = 18,
  BOTTOM = 20;

export function trendChart(trend, step, now, width) {
  const { readings, estimates, samples, forecast, done_at: doneAt } = trend,
    { p05, p50, p95 } = step.prediction ?? { p05: step.end, p50: step.end, p95: step.end };
  now = step.prediction ? now : Math.max(step.end, ...samples.map(({ at }) => at));
  const values = [
    doneAt,
    ...[...estimates, ...samples].map((point) => point.value),
    ...forecast.flatMap((point) => [point.p05, point.p95]),
  ];
  // Readings set the range only when nothing else can, so that one wild value does not flatten the curve.
  if (values.length === 1) values.push(...readings.map((point) => point.value));
  const room = 0.08 * (Math.max(...values) - Math.min(...values) || 1);
  const low = Math.min(...values) - room,
    high = Math.max(...values) + room;
  const from = step.start,
    to = Math.max(p95, now) + 0.03 * (p95 - from) + 1,
    base = HEIGHT - BOTTOM;
  const x = (at) => +(LEFT + ((at - from) / (to - from)) * (width - LEFT)).toFixed(1);
  const y = (value) =>
    +(TOP + ((high - Math.min(Math.max(value, low), high)) / (high - low)) * (base - TOP)).toFixed(1);
  const points = (list, name) => list.map((point) => `${x(point.at)},${y(point[name])}`).join(" ");
  const least = ((to - from) * 64) / (width - LEFT),
    timeStep = Math.min(roundStep(least), DAY),
    every = Math.ceil(least / timeStep);

  const own = trend.bands.find((band) => band.signal === trend.signal);

  return [
    h(
      "svg.trend",
      {
        width,
        height: HEIGHT,
        role: "img",
        "aria-label": `${trend.signal}: the step ${step.prediction ? "is forecast to end" : "ended"} on ${full(p50)}`,
      },
      h(
        "g.axis",
        levels(low, high).map((value) => [
          h("line.grid", { x1: LEFT, x2: width, y1: y(value), y2: y(value) }),
          h("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, String(value)),
        ]),
        ticks(from, to, timeStep)
          .filter((at, index) => index % every === 0 && at >= from && x(at) < width - 20)
          .map((at) =>
            h(
              "text",
              { x: x(at), y: HEIGHT - 5, "text-anchor": "middle" },
              timeStep < DAY && clock(at) !== "00:00" ? clock(at) : date(at),
            ),
          ),
        h("text", { x: 0, y: 10 }, trend.signal),
        h("text", { x: LEFT + 4, y: y(doneAt) + (y(doneAt) < TOP + 24 ? 13 : -5) }, `done at ${doneAt}`),
      ),
      own && bandShape(own, x, y, to),
      h("polygon.fan", { points: `${points(forecast, "p95")} ${points([...forecast].reverse(), "p05")}` }),
      h("line.target", { x1: LEFT, x2: width, y1: y(doneAt), y2: y(doneAt) }),
      h("path.readings", { d: readings.map((point) => `M${x(point.at)},${y(point.value)}h0`).join("") }),
      h("polyline.estimate", { points: points(estimates, "value") }),
      h("polyline.forecast", { points: points(forecast, "p50") }),
      h("line.now", { x1: x(now), x2: x(now), y1: TOP, y2: base }),
      h("path.interval", { d: `M${x(p05)},${y(doneAt) - 4}v8m0,-4H${x(p95)}m0,-4v8` }),
      h("circle.end", { cx: x(p50), cy: y(doneAt), r: 3.5 }),
      h("path.samples", {
        d: samples.map((point) => `M${x(point.at)},${y(point.value) - 5}l5,5l-5,5l-5,-5z`).join(""),
      }),
    ),
    legend({
      readings: "Readings",
      estimate: "Estimate",
      fan: forecast.length > 0 && "Forecast, 5% to 95%",
      usual: trend.bands.length > 0 && "Usual band",
      samples: samples.length > 0 && "Lab samples",
    }),
    trend.bands
      .filter((band) => band !== own && band.readings.length)
      .sort((one, other) => other.outside - one.outside)
      .map((band) => bandChart(band, x, to, width)),
  ];
}

function bandShape({ points }, x, y, to) {
  const shown = points.filter((point) => point.at < to);
  const side = (name) =>
    shown.flatMap((point, n) => [point.at, shown[n + 1]?.at ?? to].map((at) => `${x(at)},${y(point[name])}`));
  return h("polygon.usual", { points: [...side("high"), ...side("low").reverse()].join(" ") });
}

/** A further signal in its band, on the time axis of the chart above. */
function bandChart(band, x, to, width) {
  const values = [...band.points.flatMap(({ low, high }) => [low, high]), ...band.readings.map(({ value }) => value)];
  const low = Math.min(...values),
    high = Math.max(...values),
    height = band.outside ? 110 : 64;
  const y = (value) => +(TOP + ((high - value) / (high - low || 1)) * (height - TOP - 8)).toFixed(1);
  const title = band.outside ? `${band.signal} has left its usual band` : band.signal;
  return h(
    "svg.trend",
    { key: band.signal, class: band.outside ? "outside" : "", width, height, role: "img", "aria-label": title },
    h(
      "g.axis",
      h("text", { x: LEFT, y: 10 }, title),
      [low, high].map((value) =>
        h("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, String(Number(value.toPrecision(3)))),
      ),
    ),
    bandShape(band, x, y, to),
    h("path.readings", { d: band.readings.map((point) => `M${x(point.at)},${y(point.value)}h0`).join("") }),
  );
}

function levels(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 7));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= 7);
  const found = [];
  for (let count = Math.ceil(low / step); count * step <= high; count++)
    found.push(Number((count * step).toPrecision(10)));
  return found;
}
