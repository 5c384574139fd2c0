"""The sets of units on which an operation is worth trying."""

import math
from collections.abc import Iterator
from itertools import combinations

from batchpace.model.operations import fits, is_pooled, operations, placements_of
from batchpace.model.orders import Order, portions
from batchpace.scheduling.problem import Problem

Units = tuple[str, ...]
"""In the plant file's order."""

_LARGEST_LISTED_POOL = 8
_LARGEST_UNPRUNED_POOL = 3


def unit_sets(problem: Problem, order: Order, name: str) -> tuple[list[Units], bool]:
    """The sets, and whether they include every one that could be the best."""
    plant = problem.plant
    operation = operations(plant, order)[name]
    listed = list(placements_of(plant, order, operation.origin))
    if not listed:
        return [()], True
    if not is_pooled(plant, order, name):
        return [(unit,) for unit in listed if fits(plant, order, name, (unit,))], True
    is_small = len(listed) <= _LARGEST_LISTED_POOL
    sets = _all_sets(listed) if is_small else _runs_of_alike(problem, order, name, listed)
    fitting = [units for units in dict.fromkeys(sets) if fits(plant, order, name, units)]
    # With changeovers even a unit that saves no time may be worth taking, as a batch in between can spare it one.
    has_changeovers = any(plant.units[unit].changeover for unit in listed)
    if has_changeovers and len(listed) <= _LARGEST_UNPRUNED_POOL:
        return fitting, True

    def needs_every_unit(units: Units) -> bool:
        smaller = (units[:place] + units[place + 1 :] for place in range(len(units)))
        length_s = problem.duration_s(order, name, units)
        return not any(
            fits(plant, order, name, rest) and problem.duration_s(order, name, rest) <= length_s for rest in smaller
        )

    is_full = is_small or operation.quantity <= min(plant.units[unit].capacity for unit in listed)
    return [units for units in fitting if needs_every_unit(units)], is_full and not has_changeovers


def _all_sets(listed: list[str]) -> Iterator[Units]:
    for size in range(1, len(listed) + 1):
        yield from combinations(listed, size)


def _runs_of_alike(problem: Problem, order: Order, name: str, listed: list[str]) -> Iterator[Units]:
    """Of a large pool, only runs of units that are alike in size or in speed."""
    plant = problem.plant
    quantity, placements = operations(plant, order)[name].quantity, placements_of(plant, order, name)
    for ranks in ([plant.units[u].capacity for u in listed], [placements[u].duration_s for u in listed]):
        ranked = sorted(range(len(listed)), key=ranks.__getitem__)
        for first in range(len(ranked)):
            room, fewest_rounds = 0.0, math.inf
            for last in range(first, len(ranked)):
                room += plant.units[listed[ranked[last]]].capacity
                if (rounds := portions(quantity, room)) < fewest_rounds:
                    fewest_rounds = rounds
                    yield tuple(listed[place] for place in sorted(ranked[first : last + 1]))
