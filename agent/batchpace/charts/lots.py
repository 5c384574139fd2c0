"""Charts of lot plans: the front, and one plan's lots above its stocks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import cycle, pairwise

from batchpace.charts import svg
from batchpace.charts.gantt import add_cleanings, add_timelines
from batchpace.charts.svg import ALARM, MUTED, PALETTE, Markup, Scale, element, line, points, text
from batchpace.charts.time_chart import ROW, Bar, TimeChart
from batchpace.lots.plan import LotPlan, stock_levels
from batchpace.lots.plan_file import output_of
from batchpace.lots.problem import Cost, LotProblem
from batchpace.lots.sales.proving import Proof
from batchpace.model.timeline import UnitStep

_LABEL_WIDTH = 120


def front_chart(front: Sequence[LotPlan], cost: Cost, chosen: int) -> Markup:
    """Makespan against cost, with each plan's number. `chosen` counts from 1."""
    hours, costs = [plan.makespan_s / 3600 for plan in front], [plan.cost(cost) for plan in front]
    x, y = Scale(*svg.padded(hours, 0.08), 70, 690), Scale(*svg.padded(costs, 0.08), 320, 20)
    parts = [
        text(380, 360, "makespan (h)", "middle"),
        text(0, 0, f"{cost} cost", "middle", transform="translate(14 170) rotate(-90)"),
    ]
    for at in svg.number_ticks(x.low, x.high):
        parts += [line(x(at), y.left, x(at), y.right), text(x(at), 338, f"{at:g}", "middle", fill=MUTED)]
    for at in svg.number_ticks(y.low, y.high):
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
    return svg.drawing(760, 372, "Makespan against cost", parts)


def lots_chart(problem: LotProblem, plan: LotPlan) -> Markup:
    """A row for each unit, with each lot's input and output, and below on the same axis a row for each buffer."""
    plant, origin = problem.plant, problem.start.timestamp()
    stocks = {
        f"{recipe} after {step}": (recipe, step, levels)
        for (recipe, step), levels in stock_levels(plant, plan.lots).items()
    }
    colours = svg.colours_of(plant.recipes)
    chart = TimeChart([*plant.units, *stocks], origin, origin + plan.makespan_s, plant.zone, _LABEL_WIDTH)
    stays, marks = defaultdict[str, list[UnitStep]](list), list[Markup]()
    for lot in plan.lots:
        flow = f"{amount(lot.input)} → {amount(output_of(plant, lot))}"
        start, end = origin + lot.start_s, origin + lot.end_s
        stays[lot.unit].append(UnitStep(repr(lot), lot.recipe, lot.step, start, start, end, end, label=flow))
    add_timelines(chart, plant, stays)
    add_cleanings(chart, plant, plan.cleanings, origin)
    for row, (recipe, step, levels) in stocks.items():
        dated = [(origin + at_s, level) for at_s, level in levels]
        marks += _stock(dated, plant.step(recipe, step).storage.limit, chart.scale, chart.top(row), colours[recipe])
    return chart.draw(f"{plant.name}: lots and stocks", marks, margin=130)


def stock_chart(proof: Proof) -> Markup:
    """A row for each product's stock over time, with a mark at each sale that is not met."""
    sales, marks = proof.sales, list[Markup]()
    chart = TimeChart(
        map(str, proof.courses), sales.now, sales.now + (sales.until - sales.now) * 1.02, sales.plant.zone
    )
    for (product, course), colour in zip(proof.courses.items(), cycle(PALETTE)):
        levels = [*course.levels, (chart.until, course.last), (chart.until, 0.0)]
        marks += _stock(levels, float("inf"), chart.scale, chart.top(str(product)), colour)
        for sale, lacking in course.short:
            at, tip = max(sale.at, sales.now), f"{amount(lacking)} short"
            chart.add(str(product), "not met", Bar(at, at + (chart.until - chart.since) / 150, ALARM, tip))
    return chart.draw(f"{sales.plant.name}: stock of each product", marks, margin=130)


def _stock(levels: Sequence[tuple[float, float]], limit: float, x: Scale, top: float, colour: str) -> Iterator[Markup]:
    peak, is_limited = max(level for _, level in levels), limit < float("inf")
    y = Scale(0, (limit if is_limited else peak) or 1.0, top + ROW, top + 4)
    outline = _stairs([(x(at), y(level)) for at, level in ((x.low, 0.0), *levels)])
    yield element("polygon", points=points(outline), fill=colour, fill_opacity=0.45, stroke=colour)
    if is_limited:
        yield line(x.left, y(limit), x.right, y(limit), MUTED, stroke_dasharray="2 4")
    yield text(x.right + 8, top + ROW / 2 + 4, f"peak {amount(peak)}" + f" of {limit:g}" * is_limited, fill=MUTED)


def amount(quantity: float) -> str:
    """A quantity in few digits."""
    return f"{quantity:,.0f}" if quantity >= 1000 else f"{round(quantity, 6):.4g}"


def _stairs(places: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    return [places[0], *(corner for (_, was), (x, y) in pairwise(places) for corner in ((x, was), (x, y)))]
