"""A front and its chosen plan, as text and as a page."""

from collections.abc import Iterator

from batchpace.charts import svg
from batchpace.charts.lots import amount, front_chart, lots_chart
from batchpace.cli.output.text import aligned
from batchpace.lots.choice import changes, distance
from batchpace.lots.plan_file import Decision, output_of
from batchpace.model.times import spell_time

Rows = list[list[str]]
"""The headings, and then the cells."""


def as_text(decision: Decision) -> str:
    sections = [f"{_title(decision)}\n{aligned(_front(decision), 0)}"]
    sections += [f"{title}\n{aligned(rows, texts)}" for title, rows, texts in _details(decision)]
    return "\n\n".join(sections)


def as_page(decision: Decision) -> str:
    """The front and the chosen plan. The other plans' charts are folded away."""
    problem = decision.problem
    parts = [svg.element("figure", front_chart(decision.front, problem.cost, decision.chosen))]
    rows = _front(decision)
    parts += [svg.table(rows[0], rows[1:]), svg.element("h2", "Lots and stocks")]
    for number, plan in enumerate(decision.front, 1):
        chosen, chart = number == decision.chosen, svg.element("figure", lots_chart(problem, plan))
        summary = svg.element("summary", f"Plan {number}" + " (chosen)" * chosen)
        parts.append(svg.element("details", summary, chart, open="" if chosen else None))
    for title, rows, _ in _details(decision):
        parts += [svg.element("h2", title), svg.table(rows[0], rows[1:])]
    return svg.page(_title(decision), parts)


def _title(decision: Decision) -> str:
    problem = decision.problem
    costs = "changeover cost" if problem.cost == "changeover" else "changeover and storage cost"
    return f"{problem.plant.name}, period {problem.period}, confidence {problem.confidence:g}: makespan against {costs}"


def _front(decision: Decision) -> Rows:
    previous = decision.previous
    rows = [["plan", "makespan (h)", "changeovers", "storage", "total", "lots", *["distance"] * bool(previous), ""]]
    for number, plan in enumerate(decision.front, 1):
        costs = [f"{cost:,.1f}" for cost in (plan.changeover_cost, plan.storage_cost, plan.cost("total"))]
        far = [amount(distance(previous, plan))] if previous else []
        mark = "chosen" * (number == decision.chosen)
        rows.append([str(number), f"{plan.makespan_s / 3600:,.2f}", *costs, str(len(plan.lots)), *far, mark])
    return rows


def _details(decision: Decision) -> Iterator[tuple[str, Rows, int]]:
    plant, origin = decision.problem.plant, decision.problem.start.timestamp()
    rows, units = [["unit", "recipe", "step", "input", "output", "start", "end"]], list(plant.units)
    for lot in sorted(decision.plan.lots, key=lambda lot: units.index(lot.unit)):
        times = (spell_time(origin + at_s, plant.zone) for at_s in (lot.start_s, lot.end_s))
        rows.append([lot.unit, lot.recipe, lot.step, amount(lot.input), amount(output_of(plant, lot)), *times])
    yield f"Lots of plan {decision.chosen}", rows, 3
    if decision.previous:
        rows = [["recipe", "step", "lot", "previous", "input", "change"]]
        for c in changes(decision.previous, decision.plan):
            size = amount(abs(c.change))
            change = size if size == "0" else "-+"[c.change > 0] + size
            rows.append([c.recipe, c.step, str(c.lot), amount(c.previous), amount(c.input), change])
        yield "Changes from the previous period", rows, 2
