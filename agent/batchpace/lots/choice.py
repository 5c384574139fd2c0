"""Picks one plan from a front, and says how it differs from the previous period's."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from batchpace.lots.plan import LotPlan, by_step
from batchpace.model.errors import InputError

PICKS = ("fastest", "cheapest", "nearest")


@dataclass(frozen=True, slots=True)
class LotChange:
    """The input of the nth lot of a step, in the two periods. A lot that one period lacks has 0 there."""

    recipe: str
    step: str
    lot: int
    previous: float
    input: float

    @property
    def change(self) -> float:
        return self.input - self.previous


def changes(previous: LotPlan, plan: LotPlan) -> list[LotChange]:
    before, after = by_step(previous.lots), by_step(plan.lots)
    recipes = list(dict.fromkeys(recipe for recipe, _ in after | before))
    return [
        LotChange(*key, number, old.input if old else 0.0, new.input if new else 0.0)
        for key in sorted(after | before, key=lambda key: recipes.index(key[0]))
        for number, (old, new) in enumerate(zip_longest(before.get(key, ()), after.get(key, ())), 1)
    ]


def distance(previous: LotPlan, plan: LotPlan) -> float:
    """The root of the summed squares of the lots' changes: the control increment of a predictive controller."""
    return float(sum(change.change**2 for change in changes(previous, plan)) ** 0.5)


def choose(front: Sequence[LotPlan], pick: str, previous: LotPlan | None) -> int:
    """The number, from 1, of the plan that `pick` names: one of PICKS, or a number."""
    if pick == "nearest" and previous:
        return 1 + min(range(len(front)), key=lambda index: round(distance(previous, front[index]), 6))
    number = {"fastest": 1, "cheapest": len(front)}.get(pick) or int(pick)
    if number > len(front):
        raise InputError(f"--pick {number}: the front has only {len(front)} plan{'s' * (len(front) > 1)}")
    return number
