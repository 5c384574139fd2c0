"""Amends an order's route."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

from batchpace.control.facts import Quantities
from batchpace.control.ledger.tasks import Tasks
from batchpace.model.operations import Operation, placements_of
from batchpace.model.orders import QUANTITY_SLACK, Order, Route, recipe_of, route_of
from batchpace.model.phases import phases_of
from batchpace.model.plant import Placement, Plant
from batchpace.model.recipes import Recipe, Step, UnitChoice

PASS_MARK = "~"
"""Once `react` is repeated, its first pass is called `react~1`. The pass that counts keeps the recipe's name."""


def plain_name(task: str) -> str:
    """The name by which the recipe and the PLC know a step or turn of any pass."""
    name, mark, number = task.rpartition(PASS_MARK)
    return name if mark and number.isdigit() else task


def scaled(order: Order, quantity: float) -> Quantities:
    """The order's own quantities for steps, in proportion to another quantity of the whole."""
    factor = quantity / order.quantity if order.quantity and quantity else 1.0
    return tuple((name, each * factor) for name, each in order.step_quantities)


def resized(
    plant: Plant,
    order: Order,
    quantity: float,
    step_quantities: Quantities,
    begun: Collection[str],
    over: Collection[str],
) -> Order:
    """The steps that are `over` keep their quantity. Turns that have `begun` keep their size, and may become fewer."""
    route, tasks = route_of(plant, order), Tasks.of(plant, order)
    kept = dict(route.quantities)
    turns_begun = max((tasks.operations[name].turn or 0 for name in begun), default=0)
    for name, operation in tasks.operations.items():
        step, count = operation.step, len(operation.turns) or 1
        if operation.turn and turns_begun:
            wanted = dict(step_quantities).get(step.name, quantity * step.share)
            needed = math.ceil(wanted / operation.quantity - QUANTITY_SLACK) if operation.quantity else count
            kept[step.name] = operation.quantity * min(count, max(turns_begun, needed))
        elif name in over:
            kept[step.name] = operation.quantity * count
    route = replace(route, quantities=tuple(kept.items()))
    return replace(order, quantity=quantity, step_quantities=step_quantities, route=route)


def repeated(
    plant: Plant, order: Order, begun: Order, first: str, ran_on: Mapping[str, tuple[str, ...]], inside: tuple[str, ...]
) -> tuple[Order, dict[str, str]]:
    """The order that goes through the step `first` and what follows again, and the new names of the tasks that ran.

    `begun` is the order before any repeat. `ran_on` has the units of each task that has begun.
    The batch waits in the units `inside`.
    """
    tasks, recipe = Tasks.of(plant, order), recipe_of(plant, order)
    again = {first}
    for step in recipe.steps:
        follows = again.intersection(recipe.before[step.name]) or (step.during and step.during.step in again)
        again |= {step.name} if follows else set()
    number = 1 + max(
        (int(name.rpartition(PASS_MARK)[2]) for name in recipe.named if plain_name(name) != name), default=0
    )
    past = {
        name: f"{name}{PASS_MARK}{number}" if plain_name(name) == name else name
        for name in tasks.steps
        if name in ran_on and tasks.steps[name].name in again
    }
    quantities = {name: each for name, each in (order.route.quantities if order.route else ()) if name not in again}
    steps = [_placed_after(recipe, step) for step in recipe.steps if step.name not in again]
    anew = {name for name in again if plain_name(name) == name}
    for name, renamed in past.items():
        after = [past.get(each) or tasks.steps[each].name for each in tasks.earlier[name]]
        # What led to a step that was passed over must stay passed.
        unseen = (each for each in tasks.earlier[name] if each not in past and tasks.steps[each].name in again)
        leads = {each for other in unseen for each in tasks.before[other]}
        pairs = zip(after, tasks.earlier[name], strict=True)
        direct = [each for each, old in pairs if old in leads or _is_direct(tasks, old, name, past)]
        steps.append(_past_step(plant, order, tasks.operations[name], renamed, ran_on[name], direct, anew))
        quantities[renamed] = tasks.operations[name].quantity
    waiting = [past[name] for name in past if _still_waits(tasks, name, ran_on)]
    has_run = {step.name for name, step in tasks.steps.items() if name in past or tasks.is_passed(name, ran_on)}
    original = recipe_of(plant, begun)
    for step in (step for step in original.steps if step.name in anew):
        after = [name for name in original.before[step.name] if name in again or step.name not in has_run]
        host = tasks.operations[step.name].host if step.name in past else None
        if step.name == first or (host and tasks.steps[host].name not in again):
            step, after = _where_it_is(plant, begun, step, inside), [*waiting, *after]
            holder = next((past[name] for name in past if past[name] in waiting and ran_on[name] == inside), None)
            if holder and tuple(step.units) == inside and plant.shared_units.issuperset(inside) and not step.pool:
                step = _in_its_load(step, placements_of(plant, begun, step.name)[inside[0]])
                after = list(dict.fromkeys([holder, *after]))
        steps.append(step.model_copy(update={"after": tuple(after)}))
    route = Route(recipe.model_copy(update={"steps": tuple(steps), "like": None}), tuple(quantities.items()))
    return replace(order, route=route), past


def with_head_starts(plant: Plant, order: Order, run_for_s: Mapping[str, float]) -> Order:
    """The order as it is planned when steps count from a move, before which they had run for these times."""
    route, steps = route_of(plant, order), []
    for step in route.recipe.steps:
        if (during := step.during) and during.step in run_for_s:
            during = during.model_copy(update={"at": max(0.0, during.at - run_for_s[during.step])})
        steps.append(step.model_copy(update={"during": during}))
    recipe = route.recipe.model_copy(update={"steps": tuple(steps), "like": None})
    return replace(order, route=replace(route, recipe=recipe))


def _placed_after(recipe: Recipe, step: Step) -> Step:
    """It no longer depends on which step stands above it."""
    return step.model_copy(update={"after": recipe.before[step.name]})


def _is_direct(tasks: Tasks, earlier: str, name: str, past: Collection[str]) -> bool:
    return earlier in tasks.before[name] or (earlier in past and not any(each in past for each in tasks.after[earlier]))


def _still_waits(tasks: Tasks, name: str, begun: Collection[str]) -> bool:
    followers = [each in begun for each in tasks.after[name]]
    return not any(each in begun for each in tasks.later[name]) or (tasks.holds(name) and not all(followers))


def _past_step(
    plant: Plant,
    order: Order,
    operation: Operation,
    name: str,
    units: tuple[str, ...],
    after: list[str],
    again: set[str],
) -> Step:
    """What it makes is counted once, in the pass that counts."""
    changes: dict[str, object] = {
        "name": name,
        "after": tuple(dict.fromkeys(each for each in after if each not in again)),
        "phases": phases_of(operation.step),
        "holds": operation.holds and not operation.empties_early,
        "makes": {},
        **dict.fromkeys(("turn_size", "fill_within", "max_wait", "during")),
        "min_wait": 0.0,
    }
    return _on_units(plant, order, operation.step, units).model_copy(update=changes)


def _where_it_is(plant: Plant, order: Order, step: Step, inside: tuple[str, ...]) -> Step:
    """A batch is reworked in the units that hold it, if those can run the step."""
    able = tuple(placements_of(plant, order, step.name))
    in_place = bool(inside) and set(inside) <= set(able) and not step.turn_size
    placed = _on_units(plant, order, step, inside if in_place else able)
    return placed.model_copy(update={"transfer": 0.0}) if in_place else placed


def _in_its_load(step: Step, own: Placement) -> Step:
    """The batch stays where it is, so it need not wait for the others of its load to leave."""
    kept = {"duration": own.duration_s, "per_quantity": own.per_quantity_s, "model": own.model}
    return step.model_copy(update={"units": {}, "same_unit": True, "load": None, **kept})


def _on_units(plant: Plant, order: Order, step: Step, units: tuple[str, ...]) -> Step:
    """The step with units of its own. On one that the recipe does not list, it is taken to be as slow as on any."""
    if not (able := placements_of(plant, order, step.name)):
        return step
    own, slowest = plant.choices(step), max(able, key=lambda unit: able[unit].duration_s)
    stay = UnitChoice.model_construct(duration=step.duration or 0.0, per_quantity=None, model={})
    choices = {unit: own.get(unit if unit in able else slowest, stay) for unit in units or able}
    pool = step.pool or (step.same_unit and len(units) > 1 and len(units) < len(able))
    return step.model_copy(update={"units": choices, "same_unit": False, "pool": pool})
