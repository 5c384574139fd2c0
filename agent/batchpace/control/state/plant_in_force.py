"""The plant as it is planned, and whether a plant file can serve the orders that are open."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime

from batchpace.control.ledger.batch import Batch
from batchpace.control.ledger.tasks import Tasks
from batchpace.control.state.memory import Memory
from batchpace.model.operations import placements_of
from batchpace.model.orders import Order, recipe_fault, step_fault
from batchpace.model.plant import Plant
from batchpace.model.recipes import Recipe
from batchpace.model.refits import refitted, summed_times_s
from batchpace.model.units import Downtime

UNDATED_S = 400 * 86400.0
"""The scheduler needs a time for what has no date. It is given one this far ahead, which nobody is shown."""


def plant_in_force(filed: Plant, memory: Memory, retired: Mapping[str, Recipe]) -> Plant:
    """With the re-fits that people have adopted, the outages to come, and the recipes that only open orders have."""
    refits = {name: refit for name, refit in memory.refits.items() if refit.of_s == times_s(filed, name)}
    plant = refitted(filed, refits)
    if retired:
        plant = plant.with_fields(recipes={**plant.recipes, **retired})
    units = {}
    for name, record in memory.units.items():
        if record.out_of_service and record.out_from is not None and name in plant.units:
            times = (record.out_from, record.out_until or record.out_from + UNDATED_S)
            begins, ends = (datetime.fromtimestamp(at, plant.zone) for at in times)
            down = (*plant.units[name].unavailable, Downtime.model_construct(begins=begins, ends=ends))
            units[name] = plant.units[name].model_copy(update={"unavailable": down})
    return plant.with_fields(units={**plant.units, **units}) if units else plant


def times_s(plant: Plant, name: tuple[str, str]) -> float:
    recipe = plant.recipes.get(name[0])
    return summed_times_s(recipe.named[name[1]]) if recipe and name[1] in recipe.named else 0.0


def misfits(plant: Plant, orders: Iterable[Order], batch_of: Callable[[str], Batch]) -> Iterator[str]:
    """Says of each open order that cannot go on in this plant why not."""
    for order in orders:
        if order.maintains and not batch_of(order.id).runs:
            continue  # It follows the plant file.
        if fault := next(_misfits(plant, order, batch_of(order.id)), None):
            yield f"open order {order.id} does not fit this plant file: {fault}"


def _misfits(plant: Plant, order: Order, batch: Batch) -> Iterator[str]:
    if batch.order is None:
        yield recipe_fault(plant, order) or "its recipe is gone"
        return
    tasks = Tasks.of(plant, batch.order)
    if not batch.runs and (fault := step_fault(plant, order)):
        yield fault
    for stay in batch.stays:
        if stay.left is None and stay.unit not in plant.units:
            yield f"it is in {stay.unit}, which is no longer a unit"
    for name in tasks.remaining(batch.runs):
        if tasks.steps[name].units and not placements_of(plant, batch.order, name):
            yield f"no unit is left for its step {name}"
    for step in tasks.steps.values() if batch.order.route else ():
        named = (
            ("calendar", plant.calendars, filter(None, (step.starts_in, step.fits_in, step.works_in))),
            ("resource", plant.resources, step.needs),
            ("material", plant.materials, (*step.uses, *step.makes)),
        )
        for kind, known, names in named:
            yield from (f"its step {step.name} needs the {kind} {each}" for each in names if each not in known)
