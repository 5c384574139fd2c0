"""Charts of lot plans: the front, and one plan's lots above its stocks."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from batchpace.charts.svg import (
    ALARM,
    DOWN,
    INK,
    LEAST_WIDTH,
    MOST_WIDTH,
    MUTED,
    PALETTE,
    Markup,
    Scale,
    drawing,
    element,
    line,
    number_ticks,
    points,
    rect,
    text,
    time_ticks,
)
from batchpace.lots.plan import Lot, LotPlan, stock_levels
from batchpace.lots.plan_file import output_of
from batchpace.lots.problem import Cost, LotProblem
from batchpace.model.calendars import downtime
from batchpace.model.times import spell_duration, spell_time

_ROW, _BAR, _TOP, _LETTER = 42, 32, 30, 5.6
_LABEL_WIDTH = 82


def front_chart(front: Sequence[LotPlan], cost: Cost, chosen: int) -> Markup:
    """Makespan against cost, with each plan's number. `chosen` counts from 1."""
    hours, costs = [plan.makespan_s / 3600 for plan in front], [plan.cost(cost) for plan in front]
    x, y = Scale(*_padded(hours), 70, 690), Scale(*_padded(costs), 320, 20)
    parts = [
        text(380, 360, "makespan (h)", "middle"),
        text(0, 0, f"{cost} cost", "middle", transform="translate(14 170) rotate(-90)"),
    ]
    for at in number_ticks(x.low, x.high):
        parts += [line(x(at), y.left, x(at), y.right), text(x(at), 338, f"{at:g}", "middle", fill=MUTED)]
    for at in number_ticks(y.low, y.high):
        parts += [line(x.left, y(at), x.right, y(at)), text(62, y(at) + 4, f"{at:g}", "end", fill=MUTED)]
    places = [(x(hour), y(amount)) for hour, amount in zip(hours, costs, strict=True)]
    parts.append(element("polyline", points=points(_stairs(places)), fill="none", stroke=MUTED))
    for number, (across, down) in enumerate(places, 1):
        tip = element("title", f"plan {number}: {hours[number - 1]:.2f} h, cost {costs[number - 1]:,.1f}")
        size, colour = (6, ALARM) if number == chosen else (4, PALETTE[0])
        parts.append(element("circle", tip, cx=across, cy=down, r=size, fill=colour))
        parts.append(
            text(across + 7, down - 5, f"{number} (chosen)" if number == chosen else str(number), font_size=10)
        )
    return drawing(760, 372, "Makespan against cost", parts)


def lots_chart(problem: LotProblem, plan: LotPlan) -> Markup:
    """A row for each unit, with each lot's input and output, and below on the same axis a row for each buffer."""
    plant, origin = problem.plant, problem.start.timestamp()
    on_unit = {unit: lots for unit in plant.units if (lots := [lot for lot in plan.lots if lot.unit == unit])}
    stocks = stock_levels(plant, plan.lots)
    names = [*on_unit, *(f"{recipe} after {step}" for recipe, step in stocks)]
    shortest_s = max(min(lot.end_s - lot.start_s for lot in plan.lots), 1.0)
    width = min(max(LEAST_WIDTH, _LABEL_WIDTH * plan.makespan_s / shortest_s), MOST_WIDTH)
    left = 20 + 1.2 * _LETTER * max(map(len, names))
    x, bottom = Scale(0, plan.makespan_s, left, left + width), _TOP + _ROW * len(names)
    colours = {recipe: PALETTE[number % len(PALETTE)] for number, recipe in enumerate(plant.recipes)}
    parts = []
    for at, label in time_ticks(origin, origin + plan.makespan_s, plant.zone, int(width // 80)):
        across = x(at - origin)
        parts += [line(across, _TOP - 6, across, bottom), text(across, _TOP - 11, label, "middle", fill=MUTED)]
    tops = [_TOP + _ROW * row for row in range(len(names))]
    for name, top in zip(names, tops, strict=True):
        parts += [text(left - 8, top + _ROW / 2 + 4, name, "end"), line(left, top + _ROW, x.right, top + _ROW)]
    for (unit, lots), top in zip(on_unit.items(), tops, strict=False):
        parts += _idle_times(problem, unit, lots, x, top)
        parts += [_lot(problem, lot, x, top, colours[lot.recipe]) for lot in lots]
    for ((recipe, step), levels), top in zip(stocks.items(), tops[len(on_unit) :], strict=True):
        parts += _stock(levels, plant.step(recipe, step).storage.limit, x, top, colours[recipe])
    return drawing(x.right + 130, bottom + 16, f"{plant.name}: lots and stocks", parts)


def _lot(problem: LotProblem, lot: Lot, x: Scale, top: float, colour: str) -> Markup:
    origin, zone = problem.start.timestamp(), problem.plant.zone
    flow = f"{amount(lot.input)} → {amount(output_of(problem.plant, lot))}"
    times = " to ".join(spell_time(origin + at_s, zone) for at_s in (lot.start_s, lot.end_s))
    width, middle = max(x(lot.end_s) - x(lot.start_s), 1.0), (x(lot.start_s) + x(lot.end_s)) / 2
    tip = f"{lot.recipe} {lot.step}: {flow}, {times}"
    bar = rect(x(lot.start_s), top + (_ROW - _BAR) / 2, width, _BAR, tip, fill=colour, stroke="white")
    labels = (
        text(middle, top + down, words, "middle", fill="white", font_size=10, pointer_events="none")
        for words, down in ((lot.recipe, 18), (flow, 31))
        if _LETTER * len(words) < width
    )
    return element("g", bar, labels)


def _idle_times(problem: LotProblem, unit: str, lots: Sequence[Lot], x: Scale, top: float) -> Iterator[Markup]:
    for window in downtime(problem.plant, unit):
        begins, ends = (x.clipped(at - problem.start.timestamp()) for at in window)
        if ends > begins:
            yield rect(begins, top, ends - begins, _ROW, f"{unit} is unavailable", fill=DOWN)
    for first, second in pairwise(lots):
        if time_s := problem.plant.changeover(unit, first.recipe, second.recipe).time:
            tip = f"changeover from {first.recipe} to {second.recipe}: {spell_duration(time_s)}"
            yield rect(x(first.end_s), top + _ROW / 2 - 4, x(time_s) - x(0), 8, tip, fill=INK)


def _stock(levels: Sequence[tuple[float, float]], limit: float, x: Scale, top: float, colour: str) -> Iterator[Markup]:
    peak, is_limited = max(level for _, level in levels), limit < float("inf")
    y = Scale(0, (limit if is_limited else peak) or 1.0, top + _ROW, top + 8)
    outline = _stairs([(x(at_s), y(level)) for at_s, level in ((0.0, 0.0), *levels)])
    yield element("polygon", points=points(outline), fill=colour, fill_opacity=0.45, stroke=colour)
    if is_limited:
        yield line(x.left, y(limit), x.right, y(limit), MUTED, stroke_dasharray="2 4")
    yield text(x.right + 8, top + _ROW / 2 + 4, f"peak {amount(peak)}" + f" of {limit:g}" * is_limited, fill=MUTED)


def amount(quantity: float) -> str:
    """A quantity in few digits."""
    return f"{quantity:,.0f}" if quantity >= 1000 else f"{round(quantity, 6):.4g}"


def _stairs(places: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    return [places[0], *(corner for (_, was), (x, y) in pairwise(places) for corner in ((x, was), (x, y)))]


def _padded(values: Sequence[float]) -> tuple[float, float]:
    margin = 0.08 * (max(values) - min(values)) or 0.05 * max(values) or 1.0
    return min(values) - margin, max(values) + margin
