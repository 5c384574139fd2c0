"""Which outputs of a product whole lots can add up to, and why a demand is not among them."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

from batchpace.lots.problem import Demand, LotProblem
from batchpace.model.errors import InputError, InputErrors
from batchpace.model.recipes import Step

MAX_LOTS = 2000
_ROUNDING = 1e-10
_MOST_SPANS = 200

Span = tuple[float, float]


def inputs_per_output(steps: Sequence[Step]) -> list[float]:
    """What each step takes in for one unit of finished product."""
    return [math.prod(1 / step.yield_ for step in steps[index:]) for index in range(len(steps))]


def usable_loads(problem: LotProblem, recipe: str, step: str) -> dict[str, Span]:
    """Unit → its least and greatest lot, for the step's units that are not worn out."""
    loads = {unit: problem.loads(unit) for unit in problem.plant.placements(recipe, step)}
    return {unit: (least, most) for unit, (least, most) in loads.items() if most > 0 and most >= least}


def possible_outputs(problem: LotProblem) -> dict[str, list[Span]]:
    """Recipe → the outputs that meet its demand and suit every step. A demand that 0 meets is left out."""
    found, faults, fewest = {}, [], 0.0
    for demand in problem.demands:
        if demand.at(problem.confidence)[0] > 0:
            try:
                found[demand.recipe], count = _outputs(problem, demand)
                fewest += count
            except InputError as fault:
                faults.append(fault)
    if faults:
        raise InputErrors(faults)
    if not found:
        raise InputError("there is nothing to plan: every demand is met by making nothing")
    if fewest > MAX_LOTS:
        raise InputError(f"the demand takes at least {fewest:,.0f} lots, and the limit is {MAX_LOTS:,}")
    return found


def _outputs(problem: LotProblem, demand: Demand) -> tuple[list[Span], int]:
    steps = problem.plant.recipes[demand.recipe].steps
    low, high = demand.at(problem.confidence)
    outputs, fewest = [(low, high)], 0
    for step, ratio in zip(steps, inputs_per_output(steps), strict=True):
        where, loads = f"{demand.recipe}, step {step.name}", usable_loads(problem, demand.recipe, step.name)
        if not loads:
            raise InputError(f"{where}: {_worn_out(problem, demand.recipe, step.name)}")
        need = f"a demand of {_spell(low, high)} takes an input of {_spell(low * ratio, high * ratio)}"
        largest = max(most for _, most in loads.values())
        if not 0 < low * ratio / MAX_LOTS <= min(largest, 1e15):
            raise InputError(f"{where}: {need}, which is more than {MAX_LOTS:,} lots of {largest:.6g}")
        fewest += max(1, math.ceil(low * ratio / largest - _ROUNDING))
        sums = [(a / ratio, b / ratio) for a, b in _sums(list(loads.values()), high * ratio)]
        if not _common(sums, [(low, high)]):
            raise InputError(f"{where}: {need}, {_misfit(loads, sums, low)}")
        if not (outputs := _common(outputs, sums)):
            raise InputError(f"{where}: {need}, but no amount in that range makes whole lots both here and earlier")
    for step, following in pairwise(steps):
        if cause := _bottleneck(problem, demand.recipe, step, following):
            raise InputError(f"{demand.recipe}, step {step.name}: {cause}")
    return outputs, fewest


def _bottleneck(problem: LotProblem, recipe: str, step: Step, following: Step) -> str | None:
    """Why no lot can pass through the buffer, even if all of one step's units work in the same instant."""
    given = [(a * step.yield_, b * step.yield_) for a, b in usable_loads(problem, recipe, step.name).values()]
    taken, limit = list(usable_loads(problem, recipe, following.name).values()), step.storage.limit
    if (least := min(given)[0]) > (limit + (most := sum(b for _, b in taken))) * (1 + _ROUNDING):
        return (
            f"its smallest lot gives {least:.6g}, but the buffer holds {limit:g} and {following.name} takes {most:.6g}"
        )
    if (least := min(taken)[0]) > (limit + (most := sum(b for _, b in given))) * (1 + _ROUNDING):
        return (
            f"{following.name} needs {least:.6g} at once, but the buffer holds {limit:g} and this step gives {most:.6g}"
        )
    return None


def _sums(loads: Sequence[Span], up_to: float) -> list[Span]:
    """The totals of one or more lots, as far as the first ones past `up_to`."""
    found = latest = _merged(loads)
    for _ in range(MAX_LOTS):
        latest = [(a, b) for a, b in latest if a <= up_to]
        if not latest or any(a <= latest[0][0] and b >= up_to for a, b in found):
            break
        latest = _merged((a + least, b + most) for a, b in latest for least, most in loads)
        found = _merged([*found, *latest])
    return found


def _merged(spans: Iterable[Span]) -> list[Span]:
    merged: list[Span] = []
    for a, b in sorted(spans):
        if merged and a <= merged[-1][1] * (1 + _ROUNDING):
            merged[-1] = merged[-1][0], max(b, merged[-1][1])
        else:
            merged.append((a, b))
    # Joining the smallest totals lets through more than is possible, which the search for a first plan then finds out.
    return (
        merged if len(merged) <= _MOST_SPANS else [(merged[0][0], merged[-_MOST_SPANS][1]), *merged[1 - _MOST_SPANS :]]
    )


def _common(first: Sequence[Span], second: Sequence[Span]) -> list[Span]:
    overlaps = ((max(a, c), min(b, d)) for a, b in first for c, d in second)
    return [(min(a, b), b) for a, b in overlaps if a <= b * (1 + _ROUNDING)]


def _misfit(loads: dict[str, Span], sums: Sequence[Span], low: float) -> str:
    above = next(a for a, _ in [*sums, (math.inf, 0)] if a > low)
    if not (below := [b for _, b in sums if b < low]):
        unit = min(loads, key=loads.__getitem__)
        return f"less than the smallest lot ({loads[unit][0]:.6g} on {unit}); the least it can make is {above:.6g}"
    sizes = ", ".join(f"{_spell(*span)} on {unit}" for unit, span in list(loads.items())[:6])
    return f"which no number of lots adds up to ({sizes}); it can make {below[-1]:.6g} or {above:.6g}"


def _worn_out(problem: LotProblem, recipe: str, step: str) -> str:
    loads = [(unit, *problem.loads(unit)) for unit in problem.plant.placements(recipe, step)]
    units = "; ".join(f"{unit} holds {most:.6g} and its least load is {least:.6g}" for unit, least, most in loads[:6])
    return f"no unit can take a lot in period {problem.period}: {units}"


def _spell(low: float, high: float) -> str:
    return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"
