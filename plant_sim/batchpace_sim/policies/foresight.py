"""Tells a controller what only a simulation knows."""

import math
from collections.abc import Iterable, Mapping

from batchpace.model.orders import Order
from batchpace.scheduling.plan import Plan
from batchpace_sim.plant import SimulatedPlant
from batchpace_sim.vessels import Job, Run


class Announcements:
    """Knows the end of the steps that a scenario calls known, from when they start."""

    def __init__(self, sim: SimulatedPlant, known: set[tuple[str, int]]) -> None:
        self._sim, self._known = sim, known

    def end(self, order: str, step: str) -> float | None:
        run = next((run for run in self._sim.floor.batches.get(order, ()) if run.job.step == step), None)
        return run.due if run and run.due < math.inf and self._knows(run) else None

    def durations(self, plan: Plan) -> Mapping[tuple[str, str, str], float]:
        return {}

    def _knows(self, run: Run) -> bool:
        return run.place in self._known


class Clairvoyance(Announcements):
    """Knows how long each order's steps take on each unit. It learns of a scenario's faults as they happen."""

    def __init__(self, sim: SimulatedPlant, orders: Iterable[Order]) -> None:
        super().__init__(sim, set())
        # With no quantity a pooled step takes one round, which is what the scheduler multiplies.
        self._durations_s = {
            (order.id, step.name, unit): sim.true_duration_s(Job((unit,), order.id, order.recipe, step.name))
            for order in orders
            for step in sim.plant.recipes[order.recipe].steps
            for unit in sim.plant.placements(order.recipe, step.name)
        }

    def durations(self, plan: Plan) -> Mapping[tuple[str, str, str], float]:
        return self._durations_s

    def _knows(self, run: Run) -> bool:
        return True
