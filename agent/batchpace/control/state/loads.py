"""The batches that are, or were, in a shared unit together."""

import math
import re
from collections.abc import Iterable

from batchpace.control.records import Stay, StepRun
from batchpace.control.state.book import Book
from batchpace.model.loads import Load, Visit, load_of, loads_in, why_not_together
from batchpace.model.operations import duration_s
from batchpace.model.orders import Order
from batchpace.scheduling.plan import Key

LOADING_S = 900.0
"""For how long after its first batch a load may still take the others."""


def visit_of(stay: Stay) -> Visit:
    return Visit(stay.entered, math.inf if stay.left is None else stay.left, stay.order, stay.recipe)


def last_load(book: Book, unit: str) -> Load | None:
    """The one that is in a shared unit, or else the last that was."""
    stays = book.holdings.all_in(unit) if unit in book.plant.shared_units else ()
    return next(reversed(loads_in(book.plant, unit, map(visit_of, stays))), None)


def has_mates(book: Book, run: StepRun) -> bool:
    """Whether another batch was in its unit while it ran."""
    stays = (stay for unit in book.plant.shared_units.intersection(run.units) for stay in book.holdings.all_in(unit))
    others = (visit_of(stay) for stay in stays if stay.order != run.order)
    return any(min(each.leaves, run.ended or math.inf) - max(each.enters, run.started) > 1.0 for each in others)


def load_times_s(book: Book) -> dict[Key, float]:
    """Each step in a shared unit that has a `load` → the longest time there. A cancelled batch is still in it."""
    found: dict[Key, float] = {}
    for unit in book.plant.shared_units:
        times_s = {
            (order.id, stay.step): duration_s(book.plant, order, stay.step, (unit,))
            for stay in book.holdings.inside(unit)
            if (order := book.order(stay.order)) and stay.step in book.tasks(order).steps
            if load_of(book.plant, order, stay.step)
        }
        found |= dict.fromkeys(times_s, max(times_s.values(), default=0.0))
    return found


def goes_on(book: Book, unit: str) -> bool:
    """Whether a shared unit holds a batch of an open order."""
    return unit in book.plant.shared_units and any(stay.order in book.open for stay in book.holdings.inside(unit))


def listed_in(book: Book, unit: str, shown: str) -> list[str]:
    """The ids in the `batch` tag of a unit."""
    if unit not in book.plant.shared_units or book.named(shown) in book.memory.orders:
        return [shown]
    return list(dict.fromkeys(filter(None, (part.strip() for part in re.split("[+,;]", shown))))) or [shown]


def why_no_room(book: Book, order: Order, step: str, unit: str, others: Iterable[Stay]) -> str | None:
    """Why the step cannot be in one load with those stays, if it cannot."""
    members = {order.id: (order, step)}
    for stay in others:
        if (other := book.order(stay.order)) is None or stay.step not in book.tasks(other).steps:
            return f"the step of {stay.order} is not known"
        members.setdefault(stay.order, (other, stay.step))
    return why_not_together(book.plant, unit, list(members.values()))
