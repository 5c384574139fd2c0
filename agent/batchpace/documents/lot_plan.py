"""A front and its chosen plan, for people to read."""

from collections.abc import Iterator
from functools import partial

from batchpace.charts.lots import amount, front_chart, lots_chart
from batchpace.documents.document import Document, Passage, Rows
from batchpace.lots.choice import changes, distance
from batchpace.lots.plan_file import Decision, output_of
from batchpace.model.times import spell_time


def lots_document(decision: Decision) -> Document:
    problem = decision.problem
    front = partial(front_chart, decision.front, problem.cost, decision.chosen)

    def charts() -> Iterator[Passage]:
        """The chosen plan's first."""
        for number, plan in sorted(enumerate(decision.front, 1), key=lambda pair: pair[0] != decision.chosen):
            title = f"Lots and stocks of plan {number}" + " (chosen)" * (number == decision.chosen)
            yield Passage(title, figure=partial(lots_chart, problem, plan))

    sections = [Passage("", _front(decision), figure=front, text_columns=0), *_chosen(decision)]
    return Document(_title(decision), sections, details=charts)


def _title(decision: Decision) -> str:
    problem = decision.problem
    costs = "changeover cost" if problem.cost == "changeover" else "changeover and storage cost"
    return f"{problem.plant.name}, period {problem.period}, confidence {problem.confidence:g}: makespan against {costs}"


def _front(decision: Decision) -> Rows:
    previous = decision.previous
    rows: Rows = [
        ["plan", "makespan (h)", "changeovers", "storage", "total", "lots", *["distance"] * bool(previous), ""]
    ]
    for number, plan in enumerate(decision.front, 1):
        costs = [f"{cost:,.1f}" for cost in (plan.changeover_cost, plan.storage_cost, plan.cost("total"))]
        far = [amount(distance(previous, plan))] if previous else []
        mark = "chosen" * (number == decision.chosen)
        rows.append([str(number), f"{plan.makespan_s / 3600:,.2f}", *costs, str(len(plan.lots)), *far, mark])
    return rows


def _chosen(decision: Decision) -> Iterator[Passage]:
    plant, origin = decision.problem.plant, decision.problem.start.timestamp()
    rows, units = [["unit", "recipe", "step", "input", "output", "start", "end"]], list(plant.units)
    for lot in sorted(decision.plan.lots, key=lambda lot: units.index(lot.unit)):
        times = (spell_time(origin + at_s, plant.zone) for at_s in (lot.start_s, lot.end_s))
        rows.append([lot.unit, lot.recipe, lot.step, amount(lot.input), amount(output_of(plant, lot)), *times])
    yield Passage(f"Lots of plan {decision.chosen}", rows, text_columns=3)
    if decision.previous:
        rows = [["recipe", "step", "lot", "previous", "input", "change"]]
        for c in changes(decision.previous, decision.plan):
            size = amount(abs(c.change))
            change = size if size == "0" else "-+"[c.change > 0] + size
            rows.append([c.recipe, c.step, str(c.lot), amount(c.previous), amount(c.input), change])
        yield Passage("Changes from the previous period", rows, text_columns=2)
