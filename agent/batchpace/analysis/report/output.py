"""What was made, packaged and lost, and whether the dates that were given were kept."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from batchpace.analysis.report.facts import Facts, PastOrder
from batchpace.control.facts import Resize, Transfer
from batchpace.control.ledger.routes import plain_name
from batchpace.model.orders import packages, recipe_of


@dataclass(slots=True)
class ProductOutput:
    recipe: str
    batches: int = 0
    made: float = 0.0
    """The quantity of those batches, which finished in the period."""
    packaged: dict[str, float] = field(default_factory=dict)
    lost: float = 0.0


@dataclass(frozen=True, slots=True)
class DateGiven:
    """Times count from the period's start."""

    order: str
    given_s: float
    """The first that was given, by which it is judged."""
    moved_to_s: float | None
    end_s: float | None
    kept: bool


def product_outputs(facts: Facts, since: float, until: float) -> Iterator[ProductOutput]:
    found: dict[str, ProductOutput] = {}
    for past in (past for past in facts.orders.values() if past.runs):
        record, total = past.record, found.setdefault(past.order.recipe, ProductOutput(past.order.recipe))
        filled = list(_filled(facts, past))
        for package, at, quantity in filled:
            if since <= at <= until:
                total.packaged[package] = total.packaged.get(package, 0.0) + quantity
        total.lost += sum(quantity for at, quantity in _reductions(past) if since <= at <= until)
        if record.state in ("open", "blended") or not since <= (past.finished or record.closed or 0.0) <= until:
            continue
        if past.finished:
            total.batches, total.made = total.batches + 1, total.made + record.order.quantity
        if not past.finished or filled:
            total.lost += max(0.0, round(record.order.quantity - sum(quantity for *_, quantity in filled), 6))
    return (each for _, each in sorted(found.items()) if each.batches or each.packaged or each.lost)


def _filled(facts: Facts, past: PastOrder) -> Iterator[tuple[str, float, float]]:
    """The package, end and quantity of each packaging run that went through."""
    own = packages(recipe_of(facts.plant, past.order)) if past.operations else {}
    for name, run in past.runs.items() if own else ():
        operation, is_cut_off = past.operations[name], not past.finished and run.ended == past.record.closed
        if operation.step.name in own and name == plain_name(name) and run.ended is not None and not is_cut_off:
            yield operation.step.name, run.ended, operation.quantity


def _reductions(past: PastOrder) -> Iterator[tuple[float, float]]:
    """When, and by how much, people made the batch smaller. What a split takes away is not lost."""
    quantity = past.record.begun_with[0] if past.record.begun_with else past.record.order.quantity
    for fact in sorted(past.changes, key=lambda fact: (fact.at, fact.number)):
        if isinstance(fact, Transfer):
            quantity += fact.quantity
        elif isinstance(fact, Resize):
            yield fact.at, max(0.0, quantity - fact.quantity)
            quantity = fact.quantity


def dates_given(facts: Facts, since: float, until: float) -> Iterator[DateGiven]:
    """Of the orders that finished in the period, or whose date passed in it unmet. A cancelled one does not count."""
    for past in facts.orders.values():
        record, ended = past.record, past.finished if past.finished and past.finished <= until else None
        if (given := record.first_date) is None or record.state in ("cancelled", "closed", "blended"):
            continue
        if (ended >= since) if ended else (since <= given < until):
            moved = record.commitment.date - since if record.commitment and record.commitment.date != given else None
            yield DateGiven(
                past.order.id, given - since, moved, ended and ended - since, bool(ended and ended <= given + 1)
            )
