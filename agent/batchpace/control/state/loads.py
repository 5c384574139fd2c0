"""The batches that are, or were, in a shared unit together."""

import math
import re
from collections.abc import Iterable

from batchpace.control.records import Stay, StepRun
from batchpace.control.state.book import Book
from batchpace.model.loads import Load, Visit, loads_in, why_not_together
from batchpace.model.orders import Order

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
    entering = []
    for each, name in members.values():
        while host := book.tasks(each).operations[name].host:
            name = host
        entering.append((each, name))
    return why_not_together(book.plant, unit, entering)
