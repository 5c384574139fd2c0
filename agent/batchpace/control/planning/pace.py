"""The settings whose defaults follow from how fast a plant moves."""

from statistics import fmean

from batchpace.model.plant import Plant


def solve_interval_s(plant: Plant) -> float:
    return plant.control.solve_every or max(10.0, plant.shortest_step_s)


def rest_s(plant: Plant, fruitless: int) -> float:
    """How long the solver is left alone. A plan that solve after solve fails to better is looked at less often."""
    doublings = 0 if plant.control.solve_every else min(max(fruitless - 3, 0), 5)
    return solve_interval_s(plant) * 2.0**doublings


def frozen_s(plant: Plant) -> float:
    given = plant.control.frozen
    return min(900.0, plant.shortest_step_s / 4) if given is None else given


def change_price(plant: Plant) -> float:
    """What one change to the published plan costs, in the objective's units."""
    hours = plant.control.change_price
    if hours is None:
        # Where steps take days, their ends are uncertain by hours, and so is what a change seems to gain.
        steps = [step for recipe in plant.recipes.values() for step in recipe.steps]
        mean_h = fmean(min((c.duration for c in s.units.values()), default=s.duration or 0.0) for s in steps) / 3600
        hours = 2.0 if mean_h > 12 else min(1.0, plant.shortest_step_s / 3600)
    return cost_per_hour(plant) * hours


def cost_per_hour(plant: Plant) -> float:
    """What an hour's delay to a late order of weight 1 can cost."""
    return plant.objective.completion + plant.objective.tardiness + plant.objective.makespan


def hold_margins(plant: Plant) -> dict[tuple[str, str], float]:
    """A step that is planned to wait right up to its limit would breach it by the time a handshake takes."""
    return {
        (name, step.name): min(step.max_wait / 2, 2 * plant.control.command_deadline)
        for name, recipe in plant.recipes.items()
        for step in recipe.steps
        if step.max_wait is not None
    }
