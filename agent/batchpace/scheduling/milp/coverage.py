"""The rules that the model leaves out."""

from batchpace.model.operations import pause_calendars
from batchpace.model.plant import Plant


def left_out(plant: Plant) -> list[str]:
    """Those that the plant has. Plans still keep them, but HiGHS may miss the best one."""
    paused = [
        step
        for name, recipe in plant.recipes.items()
        for step in recipe.steps
        if pause_calendars(plant, step, plant.placements(name, step.name))
    ]
    rules = {
        "`shelf_life`": any(material.shelf_life for material in plant.materials.values()),
        "`major`": any(map(plant.major_cleaning, plant.units)),
        "the cost and the cleanings of changeovers between loads": any(
            plant.units[unit].changeover for unit in plant.shared_units
        ),
        "the `needs` of a step that pauses": any(step.needs for step in paused),
        "pauses within a `transfer`": any(0 < step.transfer < float("inf") for step in paused),
    }
    return [rule for rule, is_used in rules.items() if is_used]
