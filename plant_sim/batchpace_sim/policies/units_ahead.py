"""What an operator knows without sensors: which units can run a step, when each is sure to be free for it, and
whether the batches that hold their units can all still get out.
"""

import math
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from batchpace.model.calendars import downtime, next_shift
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace_sim import interlocks
from batchpace_sim.floor import Floor
from batchpace_sim.routes import BatchRoute, split
from batchpace_sim.vessels import Job, nominal_duration_s, recipes_of

_WEEKEND_S = 3 * 86400


class Opening(NamedTuple):
    """A way to run a step. `starts` is sure, and `ends` is by the recipe."""

    job: Job
    starts: float
    ends: float


def doubt(plant: Plant, job: Job) -> float:
    """The share by which the job's duration may well be off: two standard deviations, and a tenth for any model."""
    model = plant.placements(job.recipe, job.step)[job.units[0]].model if job.units else None
    if model is None:
        return 2 * plant.step(job.recipe, job.step).spread
    return max(0.1, 2 * max(model.batch_spread, model.drift.sd if model.drift else 0.0))


class UnitsAhead:
    def __init__(self, floor: Floor) -> None:
        self._floor, self._plant = floor, floor.plant
        self.fitting = cache(self._fitting)

    def route(self, order: Order) -> BatchRoute:
        return self._floor.route(order.id, order.recipe)

    def job(self, order: Order, name: str, *units: str) -> Job:
        return Job(units, order.id, order.recipe, name, self.route(order).quantity(name))

    def _fitting(self, order: Order, name: str) -> list[str]:
        """The units that could ever run the step."""
        units = self._plant.placements(order.recipe, name)
        return [unit for unit in units if interlocks.is_valid(self._plant, self.job(order, name, unit))]

    def length_s(self, order: Order, name: str) -> float:
        jobs = [self.job(order, name, unit) for unit in self.fitting(order, name)] or [self.job(order, name)]
        return min(nominal_duration_s(self._plant, job) for job in jobs)

    def openings(self, order: Order, name: str, ready: float, taken: Set[str]) -> list[Opening]:
        """The one that ends first comes first. A pool is filled with the units that come free first."""
        spec, plant = self.route(order).spec(name), self._plant
        found = [self.opening(order, name, (unit,), ready) for unit in self.fitting(order, name) if unit not in taken]
        if spec.pool:
            found.sort(key=lambda each: (each.starts, -plant.units[each.job.units[0]].capacity))
            units = [each.job.units[0] for each in found]
            found += [self.opening(order, name, units[:count], ready) for count in range(2, len(units) + 1)]

        def merit(each: Opening) -> tuple[float, float, float]:
            lasts = ((unit, run.job.recipe) for unit in each.job.units if (run := self._floor.vessels[unit].run))
            cost = sum(plant.changeover(unit, recipe, order.recipe).cost for unit, recipe in lasts)
            return each.ends, sum(plant.units[unit].capacity for unit in each.job.units), cost

        found = found if spec.units else [self.opening(order, name, (), ready)]
        return sorted((each for each in found if each.starts < math.inf), key=merit)

    def opening(
        self, order: Order, name: str, units: Sequence[str], ready: float, is_reserved: bool = False
    ) -> Opening:
        """A batch stays clear of downtime by a margin, unless it is on its way to the units already."""
        job, spec = self.job(order, name, *units), self.route(order).spec(name)
        starts = max([ready, *(self._free_at(unit, job) for unit in units)])
        for begins, ends in () if spec.same_unit else sorted(w for unit in units for w in downtime(self._plant, unit)):
            if starts < ends and begins <= starts + (0 if is_reserved else self._longest_stay_s(order, job)):
                starts = ends
        if spec.starts_in and starts < math.inf:
            starts = max(starts, next_shift(self._plant, spec.starts_in, starts)[0])
        return Opening(job, starts, starts + math.ceil(nominal_duration_s(self._plant, job)))

    def _free_at(self, unit: str, job: Job) -> float:
        """A cleaning does not count, since the operator starts that once the unit is reserved."""
        floor, vessel = self._floor, self._floor.vessels[unit]
        run, is_cleaned = vessel.occupant or vessel.filling, self._plant.cleaning_table(unit)
        if vessel.broken or vessel.manual:
            return math.inf
        if vessel.is_empty:
            last, left = vessel.soiled_by or ([job], floor.now)
        elif run is None or any(each.job.batch == job.batch for each in (run, *vessel.occupants)):
            return floor.now
        elif is_cleaned or (run.ended is None and (run.holds or run.calendars or doubt(self._plant, run.job))):
            return math.inf
        else:
            sure_end = run.started + max(math.ceil(nominal_duration_s(self._plant, r.job)) for r in run.load or [run])
            last, left = [each.job for each in vessel.runs], run.empties if run.ended is not None else sure_end
            left = left if left > floor.now else math.inf
        is_ready = is_cleaned or all(each.batch == job.batch for each in last)
        change = self._plant.changeover(unit, recipes_of(last), job.recipe, vessel.since_major)
        repaired = (repair.ends for repair in floor.repairs if repair.order.maintains == unit)
        return max([left + (0 if is_ready else math.ceil(change.time)), *repaired])

    def _longest_stay_s(self, order: Order, job: Job) -> float:
        """A cautious guess at how long the batch will be in these units."""
        route, stay_s = self.route(order), nominal_duration_s(self._plant, job) * (1 + doubt(self._plant, job))
        for step in (route.steps[name] for name in route.after[split(job.step)[0]]):
            if step.same_unit and route.before[step.name][0] == split(job.step)[0]:
                return stay_s + self._longest_stay_s(order, self.job(order, route.names(step.name)[0], *job.units))
            if route.spec(job.step).holds:
                transfer_s = min(step.transfer, self.length_s(order, route.names(step.name)[0]))
                return stay_s + transfer_s + _WEEKEND_S * bool(step.starts_in)
        return stay_s


@dataclass(frozen=True, slots=True, eq=False)
class Holder:
    """A batch that will keep these units until it can move on."""

    units: Set[str]
    way_out: Sequence[Set[str]]
    """The units that can run each of its next steps, up to the first after which it may wait in storage."""


def is_safe(holders: Iterable[Holder], lost: Set[str]) -> bool:
    """Whether the batches can leave one after another, by the banker's algorithm.

    A `lost` unit counts only for a step that has no other.
    """

    def is_stuck(holder: Holder) -> bool:
        taken = {unit for other in waiting if other is not holder for unit in other.units}
        return any((units - lost or units) <= taken for units in holder.way_out)

    waiting = list(holders)
    while len(stuck := list(filter(is_stuck, waiting))) < len(waiting):
        waiting = stuck
    return not waiting
