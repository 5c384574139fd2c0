"""Lots as a problem of the scheduler, whose kernel times them and whose checker checks them.

Each product becomes one order, with a step for each of its lots, and each buffer a material.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from batchpace.lots.plan import Lot, LotPlan, by_step, priced, sources
from batchpace.lots.problem import LotProblem
from batchpace.model.orders import Order
from batchpace.model.plant import Material, Plant
from batchpace.model.recipes import Step, Storage, UnitChoice
from batchpace.scheduling.check.checker import rule_faults
from batchpace.scheduling.check.reading import PlanReading
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.plan import Key, Plan, Slot
from batchpace.scheduling.problem import Problem, build_problem
from batchpace.scheduling.timing.reading import read_plan
from batchpace.scheduling.timing.run_kernel import lay_out
from batchpace.scheduling.timing.runner import run
from batchpace.scheduling.timing.timetable import in_turn_tables, is_complete, timetable_of

_OF_BATCHES = {"pool": False, "same_unit": False, "duration": None, "per_quantity": 0.0, "model": None}
_ANY_LOAD = {"capacity": math.inf, "min_load": 0.0}
_WAITS: dict[str, Any] = {"holds": False, "max_wait": None, "min_wait": 0.0}


def timed(problem: LotProblem, plan: LotPlan, waits: bool = True) -> LotPlan | None:
    """The plan with each lot put off as far as every rule asks, or None if its order on the units does not allow that.

    Without `waits`, a lot may lie in its buffer for any time, whatever its step says.
    """
    if not _has_rules_for_the_kernel(problem.plant):
        return plan
    schedule, keys = _problem(problem, plan.lots, {} if waits else _WAITS, buffers=True)
    work = OpenWork(schedule, reach_s=4 * plan.makespan_s)
    timetable = timetable_of(work, _plan(plan, keys))
    run(lay_out, t := in_turn_tables(work, timetable, kept=()))
    if work.obstacles.reasons or not is_complete(t):
        return None
    found = read_plan(work, t)
    slots = (found.slots[key] for key in keys)
    lots = (replace(lot, start_s=s.start_s, end_s=s.end_s) for lot, s in zip(plan.lots, slots, strict=True))
    return replace(priced(problem.plant, lots), changeover_cost=found.cost.changeover_cost, cleanings=found.cleanings)


def timing_faults(problem: LotProblem, plan: LotPlan, strict: bool = True) -> tuple[list[str], float]:
    """The rules of time that the plan breaks, and its changeover cost. Only if `strict` do waits and `needs` count."""
    schedule, keys = _problem(problem, plan.lots, {} if strict else {**_WAITS, "needs": {}}, buffers=False)
    bare = PlanReading(schedule, _plan(plan, keys))
    slots = {key: replace(slot, leaves_s=bare.leaves_s(slot)) for key, slot in bare.slots.items()}
    reading = PlanReading(schedule, Plan(slots, cleanings=plan.cleanings))
    return rule_faults(reading), reading.changeover_cost


def passing_straight_on(problem: LotProblem) -> LotProblem:
    """The problem with no buffer after a step that `holds`, so that lots are sized to go straight into the next."""
    recipes = {}
    for name, recipe in problem.plant.recipes.items():
        *steps, last = recipe.steps
        steps = [step.model_copy(update={"storage": Storage(limit=0)}) if step.holds else step for step in steps]
        recipes[name] = recipe.model_copy(update={"steps": (*steps, last)})
    return replace(problem, plant=problem.plant.with_fields(recipes=recipes))


def _has_rules_for_the_kernel(plant: Plant) -> bool:
    """Those that the methods do not know. A plan that has none to keep is at its earliest times already."""
    steps = [step for recipe in plant.recipes.values() for step in recipe.steps]
    return any(unit.works_in or plant.cleaning_table(name) for name, unit in plant.units.items()) or any(
        step.needs or step.holds or step.max_wait is not None or step.min_wait or step.fits_in or step.works_in
        for step in steps
    )


def _plan(plan: LotPlan, keys: list[Key]) -> Plan:
    lots = zip(keys, plan.lots, strict=True)
    return Plan({key: Slot(*key, (lot.unit,), lot.start_s, lot.end_s, lot.end_s) for key, lot in lots})


def _problem(
    problem: LotProblem, lots: Sequence[Lot], dropped: dict[str, Any], buffers: bool
) -> tuple[Problem, list[Key]]:
    plant, groups = problem.plant, by_step(lots)
    names = {id(lot): f"{lot.step} lot {n}" for group in groups.values() for n, lot in enumerate(group, 1)}
    recipes, materials = dict(plant.recipes), dict[str, Material]()
    products = list(dict.fromkeys(lot.recipe for lot in lots))
    for product in products:
        steps = [step.model_copy(update=_OF_BATCHES | dropped) for step in plant.recipes[product].steps]
        if buffers:
            materials |= {f"{product}/{s.name}": Material.model_construct(limit=s.storage.limit) for s in steps[:-1]}
        own = _steps(plant, product, steps, groups, names, buffers)
        recipes[product] = plant.recipes[product].model_copy(update={"steps": tuple(own)})
    # What a worn unit takes is the lots' own rule.
    units = {name: unit.model_copy(update=_ANY_LOAD) for name, unit in plant.units.items()}
    plant = plant.with_fields(units=units, recipes=recipes, materials=materials)
    schedule = build_problem(plant, [Order(name, name, 1.0) for name in products], problem.start, of_lots=True)
    return schedule, [(lot.recipe, names[id(lot)]) for lot in lots]


def _steps(
    plant: Plant,
    product: str,
    steps: list[Step],
    groups: dict[tuple[str, str], list[Lot]],
    names: dict[int, str],
    buffers: bool,
) -> Iterator[Step]:
    """A lot comes after those whose output it draws, oldest first, where their step limits the wait."""
    for before, step in zip([None, *steps], steps, strict=False):
        lots, own = groups.get((product, step.name), []), plant.step(product, step.name)
        givers = sorted(groups.get((product, before.name), []), key=lambda lot: lot.end_s) if before else []
        is_bound = before and (before.holds or before.max_wait is not None or before.min_wait)
        drawn = sources([lot.input * before.yield_ for lot in givers] if before else [], [lot.input for lot in lots])
        for lot, places in zip(lots, drawn, strict=True):
            placement = plant.placements(product, own.name)[lot.unit]
            choice = UnitChoice.model_construct(duration=placement.duration_s + placement.per_quantity_s * lot.input)
            keys: dict[str, Any] = {"name": names[id(lot)], "units": {lot.unit: choice}, "share": lot.input}
            keys["after"] = tuple(names[id(givers[place])] for place in places) if is_bound else ()
            if buffers:
                keys["uses"] = {f"{product}/{before.name}": 1.0} if before else {}
                keys["makes"] = {f"{product}/{step.name}": step.yield_} if step is not steps[-1] else {}
            yield step.model_copy(update=keys)
