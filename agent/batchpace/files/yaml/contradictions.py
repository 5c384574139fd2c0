"""Finds the rules of a plant file that are each well formed, but cannot hold together."""

import math
from collections import Counter
from collections.abc import Iterator

from batchpace.files.yaml.inheritance import MAX_STEPS
from batchpace.files.yaml.recipe_faults import graph_faults
from batchpace.files.yaml.shaping import Fault
from batchpace.files.yaml.yaml_tree import Place
from batchpace.model.calendars import next_shift
from batchpace.model.plant import Material, Plant
from batchpace.model.recipes import Step
from batchpace.model.times import parse_time, spell_duration
from batchpace.model.units import Downtime, Maintenance, Unit
from batchpace.model.wording import listing, unknown

MAX_PLACEMENTS = 100_000


def size_faults(plant: Plant) -> Iterator[Fault]:
    """Counts that grow as products, and so are not bounded by the size of the file."""
    sizes = Counter(unit.kind for unit in plant.units.values()) + Counter(plant.units.keys())
    steps = placements = 0
    for recipe in plant.recipes.values():
        widths: dict[str, int] = {}
        for step in recipe.steps:
            hosts = recipe.before[step.name][:1] if step.same_unit else ()
            widths[step.name] = sum(widths.get(host, 0) for host in hosts) + sum(sizes[name] for name in step.units)
            steps, placements = steps + 1, placements + widths[step.name]
    if steps > MAX_STEPS:
        yield ("recipes",), f"the recipes have more than the limit of {MAX_STEPS:,} steps in all"
    elif placements > MAX_PLACEMENTS:
        yield ("recipes",), f"there are more than the limit of {MAX_PLACEMENTS:,} pairs of a step and a unit for it"


def contradictions(plant: Plant) -> Iterator[Fault]:
    for name, unit in plant.units.items():
        for place, cause in _unit_faults(plant, unit):
            yield ("units", name, *place), cause
    for name, table in plant.changeovers.items():
        for place, cause in _need_faults(plant, table.needs, "a cleaning"):
            yield ("changeovers", name, *place), cause
    for name, material in plant.materials.items():
        for place, cause in _material_faults(plant, name, material):
            yield ("materials", name, *place), cause
    for name, recipe in plant.recipes.items():
        units_of: dict[str, list[str]] = {}
        unitless = {step.name for step in recipe.steps if step.duration and not step.units and not step.same_unit}
        for index, step in enumerate(recipe.steps):
            host = next(iter(recipe.before[step.name]), "")
            units = units_of[step.name] = units_of.get(host, []) if step.same_unit else list(plant.choices(step))
            faults = (
                *_route_faults(step, has_host=bool(host) and host not in unitless),
                *graph_faults(plant, recipe, step),
                *_need_faults(plant, step.needs, "the step"),
                *_model_faults(step),
                *_setpoint_faults(plant, step, units),
            )
            for place, cause in faults:
                yield ("recipes", name, "steps", index, *place), cause


def _unit_faults(plant: Plant, unit: Unit) -> Iterator[Fault]:
    if unit.min_load > unit.capacity:
        yield ("min_load",), f"{unit.min_load:g} is above the unit's capacity of {unit.capacity:g}"
    if unit.wear and math.isinf(unit.capacity):
        yield ("wear",), "wear reduces the capacity, so the unit needs a `capacity`"
    for index, window in enumerate(unit.unavailable):
        yield from _span_faults(plant, ("unavailable", index), window, 0.0)
    seen = set()
    for index, work in enumerate(unit.maintenance):
        yield from _span_faults(plant, ("maintenance", index), work, work.duration)
        yield from ((("maintenance", index, *at), why) for at, why in _need_faults(plant, work.needs, "it"))
        if not work.name.strip() or not work.name.isprintable():
            yield ("maintenance", index, "name"), "the name is empty, or holds an invisible character"
        if work.name in plant.recipes:
            yield ("maintenance", index, "name"), "a recipe has this name"
        if (work.name, work.begins.date()) in seen:
            yield ("maintenance", index, "name"), "the unit has maintenance of this name from this day already"
        seen.add((work.name, work.begins.date()))


def _span_faults(plant: Plant, place: Place, window: Downtime | Maintenance, least_s: float) -> Iterator[Fault]:
    ends = []
    for key, moment in (("from", window.begins), ("to", window.ends)):
        try:
            ends.append(parse_time(moment.isoformat(" "), plant.zone).timestamp())
        except ValueError as error:
            yield (*place, key), str(error)
    if len(ends) < 2:
        return
    shift = window.starts_in if isinstance(window, Maintenance) else None
    if (length_s := ends[1] - ends[0]) <= 0:
        yield (*place, "to"), "the window must end after it begins; a bare date means 00:00"
    elif length_s < least_s:
        yield (*place, "duration"), f"it does not fit in the {spell_duration(length_s)} between `from` and `to`"
    elif shift and shift in plant.calendars and next_shift(plant, shift, ends[0])[0] > ends[1] - least_s:
        yield (*place, "starts_in"), f"{shift} is not open in time for it to end by `to`"


def _route_faults(step: Step, has_host: bool) -> Iterator[Fault]:
    if step.load is not None and not (step.units and step.load.strip()):
        yield ("load",), "`load` takes a name, and belongs on the step whose `units` the batches go into"
    if step.same_unit:
        if not has_host:
            yield ("same_unit",), "the step has no previous unit; give it `units`"
        elif step.units:
            yield ("units",), "a step with `same_unit` stays where it is, so it takes a `duration` and no `units`"
        elif step.duration is None:
            yield ("same_unit",), "a step with `same_unit` needs a `duration`"
    elif not step.units:
        if step.duration is None:
            yield (), "the step needs `units`, like {R1: 4h}, or else a `duration`, alone or with `same_unit`"
        for key in ("holds", "pool", "model", "setpoints") if step.duration else ():
            if getattr(step, key):
                yield (key,), f"`{key}` takes a unit, and this step has none; give it `units` or `same_unit`"
    elif step.duration is not None:
        yield ("duration",), "`duration` goes with `same_unit` or no unit; here each entry of `units` gives its own"
    shortest_s = min((choice.duration for choice in step.units.values()), default=step.duration or math.inf)
    grows = step.per_quantity or any(choice.per_quantity for choice in step.units.values())
    if shortest_s < step.transfer < math.inf and not grows:
        lengths = f"{spell_duration(step.transfer)} is longer than the step's {spell_duration(shortest_s)}"
        yield ("transfer",), f"{lengths}; the transfer is the first part of the step's duration"


def _need_faults(plant: Plant, needs: dict[str, float], who: str) -> Iterator[Fault]:
    for resource, count in needs.items():
        if resource in plant.resources and count > (most := plant.most_of(resource)):
            yield ("needs", resource), f"{who} needs {count:g}, but the plant has {most:g}"


def _material_faults(plant: Plant, name: str, material: Material) -> Iterator[Fault]:
    for index, delivery in enumerate(material.deliveries):
        try:
            parse_time(delivery.at.isoformat(" "), plant.zone)
        except ValueError as error:
            yield ("deliveries", index, "at"), str(error)
    steps = [step for recipe in plant.recipes.values() for step in recipe.steps]
    comes = material.stock or material.deliveries or any(step.makes.get(name) for step in steps)
    if not comes and (users := [step.name for step in steps if step.uses.get(name)]):
        yield (), f"{users[0]} uses it, but it has no `stock` and no `deliveries`, and no step makes it"


def _model_faults(step: Step) -> Iterator[Fault]:
    if step.model is not None:
        if step.spread:
            yield ("spread",), "`spread` is for a step without a model; use the model's `batch_spread`"
        if step.request_finish and step.model.kind == "profile" and not step.model.curve:
            unfitted = [name for name, choice in step.units.items() if not choice.model.get("curve")]
            if unfitted or step.same_unit:
                where = f" on {listing(unfitted)}" if unfitted else ""
                cause = f"a `profile` with no curve cannot see the step's end{where}"
                yield ("request_finish",), f"{cause}; run `batchpace fit` first, and add `request_finish` afterwards"
        return
    for name, choice in step.units.items():
        if choice.model:
            yield ("units", name, "model"), "this overrides the step's `model`, but the step has none"
    if step.request_finish:
        yield ("request_finish",), "the agent sees a step's end through its `model`, and this step has none"


def _setpoint_faults(plant: Plant, step: Step, units: list[str]) -> Iterator[Fault]:
    for unit in units:
        for name, band in plant.units[unit].limits.items():
            if name in step.setpoints and not band.holds(value := step.setpoints[name]):
                yield ("setpoints", name), f"{value:g} is outside the limits of {unit}, {band.min:g} to {band.max:g}"
    if not (steer := step.steer):
        return
    if steer.setpoint not in step.setpoints:
        yield ("steer", "setpoint"), unknown("setpoint of this step", steer.setpoint, step.setpoints)
    elif not steer.holds(value := step.setpoints[steer.setpoint]):
        yield ("steer",), f"the band {steer.min:g} to {steer.max:g} leaves out the step's own value of {value:g}"
