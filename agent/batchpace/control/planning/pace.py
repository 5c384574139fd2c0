"""The settings whose defaults follow from how fast a plant moves."""

from statistics import fmean

from batchpace.model.plant import Plant

UNTOLD_SHARE = 0.25
"""Of the price of a change, for a step that lies beyond the `notice`."""
_SLOW_PRICE_H = 2.0


def solve_interval_s(plant: Plant) -> float:
    return plant.control.solve_every or max(10.0, plant.shortest_step_s)


def rest_s(plant: Plant, drift_s: float, fruitless: int) -> float:
    """How long the solver is left alone. A plan that solve after solve fails to better is looked at less often."""
    interval_s = solve_interval_s(plant)
    longest_s = max(32 * interval_s, 8 * drift_s)
    return plant.control.solve_every or min(max(interval_s, drift_s) * 2.0 ** min(fruitless, 5), longest_s)


def frozen_s(plant: Plant) -> float:
    given = plant.control.frozen
    return min(900.0, plant.shortest_step_s / 4) if given is None else given


def drift_s(plant: Plant) -> float:
    """How far a step's end may move before the solver is asked again."""
    return max(solve_interval_s(plant) / 4, _mean_step_s(plant) / 12 if _is_slow(plant) else 0.0)


def change_price(plant: Plant) -> float:
    """What one change to a step that people have been told of costs, in the objective's units."""
    hours = plant.control.change_price
    if hours is None:
        hours = _SLOW_PRICE_H if _is_slow(plant) else min(1.0, plant.shortest_step_s / 3600)
    return cost_per_hour(plant) * hours


def _is_slow(plant: Plant) -> bool:
    """Where steps take days, their ends are uncertain by hours, and so is what a change seems to gain."""
    return _mean_step_s(plant) > 12 * 3600


def _mean_step_s(plant: Plant) -> float:
    steps = [step for recipe in plant.recipes.values() for step in recipe.steps]
    return fmean(min((c.duration for c in s.units.values()), default=s.duration or 0.0) for s in steps)


def cost_per_hour(plant: Plant) -> float:
    """What an hour's delay to a late order of weight 1 can cost."""
    weights = plant.objective
    return weights.completion + weights.tardiness + weights.makespan + weights.lead_time or weights.earliness


def first_safety(plant: Plant) -> dict[str, float] | None:
    """`Problem.safety_s`, before any future has been played."""
    is_fresh = any(recipe.fresh_for for recipe in plant.recipes.values())
    return {} if plant.objective.earliness or plant.objective.lead_time or is_fresh else None


def hold_margins(plant: Plant) -> dict[tuple[str, str], float]:
    """A step that is planned to wait right up to its limit would breach it by the time a handshake takes."""
    return {
        (name, step.name): min(step.max_wait / 2, 2 * plant.control.command_deadline)
        for name, recipe in plant.recipes.items()
        for step in recipe.steps
        if step.max_wait is not None
    }
