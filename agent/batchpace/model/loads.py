"""Batches that go into a unit together, and the changeovers between one load and the next."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from batchpace.model.changeovers import Changeover
from batchpace.model.operations import operations, placements_of
from batchpace.model.orders import QUANTITY_SLACK, Order
from batchpace.model.plant import Plant
from batchpace.model.wording import listing

_TOUCHING_S = 1.0
"""Times go out in whole seconds, so a load may seem to enter just before the last has left."""


class Visit(NamedTuple):
    """A batch's time in a unit."""

    enters: float
    leaves: float
    order: str
    recipe: str


class Load(NamedTuple):
    """All that was in a unit between two changeovers."""

    visits: list[Visit]
    batches: int
    """The count towards a major cleaning, with this one."""

    @property
    def recipes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(visit.recipe for visit in self.visits))

    @property
    def leaves(self) -> float:
        return max(visit.leaves for visit in self.visits)


def load_of(plant: Plant, order: Order, name: str) -> str | None:
    """The operation's `load`, unless it has to go into its unit alone."""
    operation = operations(plant, order)[name]
    is_alone = operation.step.load is None or operation.host or why_alone(plant, order, name)
    return None if is_alone else operation.step.load


def why_alone(plant: Plant, order: Order, name: str) -> str | None:
    """Why an operation that has a `load` can share none, if that is so."""
    chain = operations(plant, order)
    operation, units = chain[name], plant.shared_units.intersection(placements_of(plant, order, name))
    if operation.step.pool or len(operation.turns) > 1:
        return "it is pooled" if operation.step.pool else "it is done in several turns"
    if any(chain[other].empties_early for other in operation.after):
        return "turns fill its unit before it starts"
    stay = [each for each in chain.values() if each.origin == operation.origin]
    handovers = [(chain[other], operation) for other in operation.after]
    handovers += [(each, chain[other]) for each in stay for other in each.followers]
    for held, then in handovers:
        # Each batch of the load would wait for the others to leave.
        again = units.intersection(placements_of(plant, order, held.name), placements_of(plant, order, then.name))
        if held.holds and again and not then.host:
            return f"a batch may be held in {min(again)} for {then.step.name} in that same unit; use `same_unit`"
    return None


def why_not_together(plant: Plant, unit: str, members: list[tuple[Order, str]]) -> str | None:
    """Why these operations cannot be one load of the unit, if they cannot."""
    spec = plant.units[unit]
    loads = {load_of(plant, order, _entered_for(plant, order, name)) for order, name in members}
    total = sum(operations(plant, order)[name].quantity for order, name in members)
    if len(members) > spec.batches:
        return f"{unit} takes {spec.batches} at once"
    if len(members) > 1 and (None in loads or len(loads) > 1):
        return f"{listing(f'{order.id}/{name}' for order, name in members)} do not have the same `load`"
    if len(members) > 1 and total > spec.capacity * (1 + QUANTITY_SLACK):
        return f"{unit} takes {spec.capacity:g}, and together they have {total:g}"
    return None


def _entered_for(plant: Plant, order: Order, name: str) -> str:
    host = operations(plant, order)[name].host
    return _entered_for(plant, order, host) if host else name


def loads_in(plant: Plant, unit: str, visits: Iterable[Visit], earlier: Load | None = None) -> list[Load]:
    """In order of time, from an `earlier` one on. A batch that comes back before any other is still the same load."""
    groups = [list(earlier.visits)] if earlier else []
    for visit in sorted(visits):
        last = groups[-1] if groups else []
        is_shared = unit in plant.shared_units and any(_is_with(each, visit) for each in last)
        if is_shared or {each.order for each in last} == {visit.order}:
            last.append(visit)
        else:
            groups.append([visit])
    loads = [Load(groups.pop(0), earlier.batches)] if earlier else []
    for group in groups:
        before, batches = (loads[-1].recipes, loads[-1].batches) if loads else ((), 0)
        loads.append(Load(group, plant.count_after(unit, before, Load(group, 0).recipes, batches)))
    return loads


def _is_with(earlier: Visit, visit: Visit) -> bool:
    """A batch that goes on to its next step in the unit has not left."""
    return earlier.leaves - visit.enters > (-_TOUCHING_S if earlier.order == visit.order else _TOUCHING_S)


def changeovers_on(plant: Plant, unit: str, visits: Iterable[Visit]) -> Iterator[tuple[Load, Load, Changeover]]:
    """What lies between each load and the next."""
    for load, then in pairwise(loads_in(plant, unit, visits)):
        yield load, then, plant.changeover(unit, load.recipes, then.recipes, load.batches)
