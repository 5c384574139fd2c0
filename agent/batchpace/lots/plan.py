"""A plan of lots, and the figures that follow from it. Instants count seconds from the problem's start."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from batchpace.lots.problem import Cost
from batchpace.model.changeovers import Changeover
from batchpace.model.plant import Plant
from batchpace.scheduling.plan import Cleaning

INSTANT_S = 1.0
"""Draws and deliveries this close together happen at one instant: a PLC's beat cannot tell them apart."""


@dataclass(frozen=True, slots=True)
class Lot:
    """One filling of a unit, for one step of a recipe."""

    recipe: str
    step: str
    unit: str
    input: float
    start_s: float
    end_s: float


@dataclass(frozen=True, slots=True)
class LotPlan:
    """Lots in the order of their starts."""

    lots: tuple[Lot, ...]
    makespan_s: float
    changeover_cost: float
    storage_cost: float
    cleanings: tuple[Cleaning, ...] = ()
    """Each is `before` a lot of a product."""

    def cost(self, kind: Cost) -> float:
        return self.changeover_cost * (kind != "storage") + self.storage_cost * (kind != "changeover")


def priced(
    plant: Plant, lots: Iterable[Lot], changeover: Callable[[str, str, str], Changeover] | None = None
) -> LotPlan:
    """The plan that these lots make. `changeover` may be a cached `plant.changeover`."""
    changeover = changeover or plant.changeover
    ordered = tuple(sorted(lots, key=lambda lot: (lot.start_s, lot.end_s)))
    queues: dict[str, list[str]] = defaultdict(list)
    for lot in ordered:
        queues[lot.unit].append(lot.recipe)
    changeovers = sum(changeover(unit, *pair).cost for unit, queue in queues.items() for pair in pairwise(queue))
    storage = sum(
        plant.step(*key).storage.cost * max(level for _, level in levels)
        for key, levels in stock_levels(plant, ordered).items()
    )
    return LotPlan(ordered, max(lot.end_s for lot in ordered), round(changeovers, 9), round(storage, 9))


def by_step(lots: Iterable[Lot]) -> dict[tuple[str, str], list[Lot]]:
    """(recipe, step) → its lots, in the order given."""
    groups: dict[tuple[str, str], list[Lot]] = {}
    for lot in lots:
        groups.setdefault((lot.recipe, lot.step), []).append(lot)
    return groups


def sources(outputs: Sequence[float], draws: Sequence[float]) -> list[range]:
    """For each draw from a buffer, the deliveries that it takes some of. The oldest go first."""
    given, drawn = list(accumulate(outputs)), list(accumulate(draws, initial=0.0))
    crumb = 1e-6 * drawn[-1]
    return [
        range(bisect_right(given, before + crumb), min(len(given), bisect_right(given, after - crumb) + 1))
        for before, after in pairwise(drawn)
    ]


def stock_levels(plant: Plant, lots: Sequence[Lot]) -> dict[tuple[str, str], list[tuple[float, float]]]:
    """(recipe, step) → (instant, stock after it) for each draw from and delivery to the buffer after the step."""
    groups, found = by_step(lots), {}
    for recipe in dict.fromkeys(lot.recipe for lot in lots):
        for step, following in pairwise(plant.recipes[recipe].steps):
            flows = [(lot.end_s, lot.input * step.yield_) for lot in groups[recipe, step.name]]
            flows += [(lot.start_s, -lot.input) for lot in groups[recipe, following.name]]
            instants, changes = zip(*sorted(flows), strict=True)
            totals = list(accumulate(changes))
            found[recipe, step.name] = [
                (at, max(0.0, totals[bisect_right(instants, at + INSTANT_S) - 1])) for at in dict.fromkeys(instants)
            ]
    return found
