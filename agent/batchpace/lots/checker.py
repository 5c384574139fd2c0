"""Checks a plan's sizes, buffers, figures and times, and notes the rules and inputs that have no effect on it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from batchpace.lots.as_schedule import timing_faults
from batchpace.lots.plan import INSTANT_S, LotPlan
from batchpace.lots.problem import LotProblem
from batchpace.model.recipes import Step, Storage
from batchpace.model.wording import listing

_LONGEST_S = 200 * 366 * 86400.0
_UNPLANNED: dict[str, Callable[[Step], bool]] = {
    "a lot comes from its buffer, so in spite of `same_unit` it may wait or change units": lambda step: step.same_unit,
    "each lot runs on one unit, so `pool` shares none": lambda step: step.pool,
}


def check(problem: LotProblem, plan: LotPlan, strict: bool = True) -> list[str]:
    """The rules that the plan breaks, and the figures that it misreports. Waits and `needs` count only if `strict`."""
    plant = problem.plant
    steps = {(d.recipe, step.name): step for d in problem.demands for step in plant.recipes[d.recipe].steps}
    for lot in plan.lots:
        if (lot.recipe, lot.step) not in steps or lot.unit not in plant.placements(lot.recipe, lot.step):
            return [f"{lot.recipe}/{lot.step} is not in the demand, or cannot run on {lot.unit}"]
        if not (0 <= lot.start_s <= lot.end_s <= _LONGEST_S):
            return [f"{lot.recipe}/{lot.step} on {lot.unit}: its times are wrong"]
    faults, changeover_cost = timing_faults(problem, plan, strict)
    faults += _size_faults(problem, plan)
    figures = {
        "makespan_s": max((lot.end_s for lot in plan.lots), default=0.0),
        "changeover_cost": changeover_cost,
        "storage_cost": _check_material(problem, plan, faults),
    }
    for name, value in figures.items():
        if not math.isclose(getattr(plan, name), value, rel_tol=1e-4, abs_tol=1e-4):
            faults.append(f"{name} is given as {getattr(plan, name):g} but is {value:g}")
    return faults


def _slack(quantity: float) -> float:
    return min(1e-6 * quantity, 5e-4)


def _loads(problem: LotProblem, name: str) -> tuple[float, float]:
    unit = problem.plant.units[name]
    least, most = unit.min_load, unit.capacity
    if wear := problem.wear.get(name, unit.wear):
        with np.errstate(over="ignore"):
            most *= 1 - wear.factor * (1 - math.exp(-np.power(problem.period / wear.scale, wear.shape)))
    band = unit.limits.get("lot_size")
    return (max(least, band.min), min(most, band.max)) if band else (least, most)


def _size_faults(problem: LotProblem, plan: LotPlan) -> Iterator[str]:
    for lot in plan.lots:
        least, most = _loads(problem, lot.unit)
        if not (lot.input > 0 and least - _slack(lot.input) <= lot.input <= most + _slack(lot.input)):
            yield f"{lot.recipe}/{lot.step} at {lot.start_s:.0f} s: an input of {lot.input:g} does not fit {lot.unit}"


def _check_material(problem: LotProblem, plan: LotPlan, faults: list[str]) -> float:
    rows: dict[tuple[str, str], list[tuple[float, float, float]]] = defaultdict(list)
    for lot in plan.lots:
        rows[lot.recipe, lot.step].append((lot.input, lot.start_s, lot.end_s))
    cost = 0.0
    for demand in problem.demands:
        steps = problem.plant.recipes[demand.recipe].steps
        columns = [np.array(rows[demand.recipe, step.name]).reshape(-1, 3).T for step in steps]
        level = problem.confidence
        low, high = (level * demand.quantity + (1 - level) * end for end in (demand.low, demand.high))
        output = columns[-1][0].sum() * steps[-1].yield_
        if not low - _slack(low) <= output <= high + _slack(high):
            faults.append(f"{demand.recipe}: an output of {output:g} misses the demand")
        for step, ((inputs, _, ends), (draws, starts, _)) in zip(steps, pairwise(columns), strict=False):
            changes, instants = np.r_[inputs * step.yield_, -draws], np.r_[ends, starts]
            stocks = [0.0, *(changes[instants <= at + INSTANT_S].sum() for at in instants)]
            slack = _slack(draws.sum())
            if min(stocks) < -slack or abs(changes.sum()) > slack:
                faults.append(f"{demand.recipe}/{step.name}: the stock falls below 0, or does not end at 0")
            if max(stocks) > step.storage.limit + slack:
                faults.append(f"{demand.recipe}/{step.name}: a stock of {max(stocks):g} is over the limit")
            cost += step.storage.cost * max(stocks)
    return cost


def unplanned_rules(problem: LotProblem) -> Iterator[str]:
    """The plant file's rules that do not bind lots, each with the steps of the wanted products that have it."""
    recipes = {d.recipe: problem.plant.recipes[d.recipe].steps for d in problem.demands if d.at(problem.confidence)[0]}
    for caveat, has_rule in _UNPLANNED.items():
        if found := [f"{recipe}/{step.name}" for recipe, steps in recipes.items() for step in steps if has_rule(step)]:
            yield f"{caveat}: {listing(found)}"
    if found := [f"{recipe}/{steps[-1].name}" for recipe, steps in recipes.items() if steps[-1].storage != Storage()]:
        yield f"finished product leaves the line, so a last step's `storage` is not limited or priced: {listing(found)}"


def unkept_rules(problem: LotProblem, plan: LotPlan) -> Iterator[str]:
    """Of a plan for which no way was found to keep the waits, or one that was made before lots kept them."""
    if faults := timing_faults(problem, plan)[0]:
        yield f"the plan does not keep every `holds`, wait and `needs`; on the line lots wait for `needs`: {faults[0]}"


def ineffective_inputs(problem: LotProblem, previous: LotPlan | None) -> Iterator[str]:
    """Where the demand or the previous plan has less effect than it seems to."""
    if unmade := [d.recipe for d in problem.demands if d.quantity and not d.at(problem.confidence)[0]]:
        yield f"at confidence {problem.confidence:g} an output of 0 will do, so there are no lots of {listing(unmade)}"
    if problem.confidence < 1 and all(d.low == d.high for d in problem.demands):
        yield "--confidence changes nothing, since the demand has no range from low to high"
    if previous and not {lot.recipe for lot in previous.lots} & {d.recipe for d in problem.demands}:
        yield "the previous plan has none of these products, so the distance from it says little"
