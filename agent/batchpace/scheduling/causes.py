"""What a planner asks of a plan: how busy each unit is, and what a late order waited for."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from batchpace.model.timeline import Period, UnitStep, timeline, unit_times
from batchpace.model.times import spell_duration
from batchpace.model.wording import listing
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.lateness.chain import Cause, Chains
from batchpace.scheduling.lateness.experiments import Experiments, Removal
from batchpace.scheduling.plan import Plan, Slot
from batchpace.scheduling.problem import Problem

_WAITED_FOR = {
    "order": "order {}",
    "pin": "the pinned start of {}",
    "held": "{} to be let start",
    "unit": "{} to come free",
    "changeover": "changeovers on {}",
    "downtime": "the downtime of {}",
    "maintenance": "the maintenance of {}",
    "load": "{} to join its load",
    "resource": "{}",
    "material": "{}",
    "shift": "{} to open",
    "turn": "its turn on {}",
}
_CHANGES = {
    "order": "if it need not come after {}",
    "pin": "without the pin on {}",
    "held": "if {} were not held back",
    "unit": "with more units like {}",
    "changeover": "without changeovers on {}",
    "downtime": "without the downtime of {}",
    "maintenance": "without the maintenance of {}",
    "load": "if its load did not wait for {}",
    "resource": "with enough {}",
    "material": "with enough {} in stock",
    "shift": "if {} were always open",
}
_WAITS_NAMED = 3
_MOST_EXPERIMENTS, _TASKS_IN_ALL_EXPERIMENTS = 40, 200_000


@dataclass(frozen=True, slots=True)
class UnitUse:
    """A unit's time from now until the plan ends."""

    unit: str
    running_s: float
    held_s: float
    changeover_s: float
    utilisation: float
    """The share of that time in which it runs a step."""
    occupancy: float
    """The share of its available time in which it has a batch, as in a report."""


@dataclass(frozen=True, slots=True)
class Wait:
    """Time for which a step could not start. `turn` is time in gaps that were too short or went to other orders."""

    step: str
    cause: Cause
    name: str
    """Of the order, unit, material, resource or calendar."""
    wait_s: float
    through: tuple[str, ...] = ()
    """The batches ahead of it that met this cause, and passed the delay on."""
    gain_s: float | None = None
    """How much sooner the order ends with the cause taken away. None if that was not tried."""


@dataclass(frozen=True, slots=True)
class Remedy:
    """The one cause whose removal helps an order most."""

    cause: Cause
    name: str
    gain_s: float


@dataclass(frozen=True, slots=True)
class LateOrder:
    order: str
    late_s: float
    waits: tuple[Wait, ...]
    """Longest first. They add up to all the waiting on its chain."""
    remedy: Remedy | None = None

    def reason(self, length: Callable[[float], str] = spell_duration) -> str:
        """It leads with the longest wait, and leaves out no wait that is longer than one which it names."""
        waits = self.waits[:_WAITS_NAMED]
        parts = [
            f"{length(wait.wait_s)} before {wait.step} for {_WAITED_FOR[wait.cause].format(wait.name)}"
            + (f" (which holds up {listing(wait.through, 2)})" if wait.through else "")
            for wait in waits
        ]
        if (rest_s := sum(wait.wait_s for wait in self.waits if wait not in waits)) >= 1:
            parts.append(f"{length(rest_s)} for other causes")
        if (anyway_s := self.late_s - sum(wait.wait_s for wait in self.waits)) >= 1:
            parts.append(f"it would be {length(anyway_s)} late with no wait at all")
        if remedy := self.remedy:
            change = _CHANGES[remedy.cause].format(remedy.name)
            in_time = ", and on time," if remedy.gain_s > self.late_s - 1 else ""
            parts.append(f"it would end {length(remedy.gain_s)} sooner{in_time} {change}")
        elif waits and all(wait.gain_s == 0 for wait in self.waits):
            parts.append("no one change would bring it forward")
        return "; ".join(parts)


def unit_uses(problem: Problem, plan: Plan) -> list[UnitUse]:
    plant, now_s, origin = problem.plant, problem.situation.now_s, problem.start.timestamp()
    until_s = max([now_s, plan.cost.makespan_s, *(slot.end_s for slot in plan.slots.values() if slot.units)])
    recipes, stays, uses = {order.id: order.recipe for order in problem.orders}, defaultdict(list), []
    for slot in plan.slots.values():
        for unit in slot.units:
            stays[unit].append(UnitStep.of(slot, recipes[slot.order], origin))
    for unit in plant.units:
        cleanings = [Period("cleaning", origin + c.start_s, origin + c.end_s) for c in plan.cleanings if c.unit == unit]
        periods = timeline(plant, unit, stays[unit]) + cleanings
        (time,) = unit_times(plant, unit, periods, [origin + now_s, origin + until_s])
        running_s, held_s, changeover_s = (round(s, 3) for s in (time.running_s, time.held_s, time.cleaning_s))
        share = running_s and running_s / (until_s - now_s)
        uses.append(UnitUse(unit, running_s, held_s, changeover_s, min(share, 1.0), time.occupancy))
    return uses


def late_orders(problem: Problem, plan: Plan) -> list[LateOrder]:
    """Latest first."""
    origin, lasts = problem.start.timestamp(), dict[str, Slot]()
    for slot in sorted(plan.slots.values(), key=lambda slot: slot.end_s):
        lasts[slot.order] = slot
    dated = (order for order in problem.orders if order.due is not None and order.id not in plan.unplanned)
    late = {order.id: by_s for order in dated if (by_s := lasts[order.id].end_s + origin - (order.due or 0.0)) >= 1}
    if not late:
        return []
    work = OpenWork(problem, plan.unplanned, {order for order, _ in problem.situation.pins}, plan.cost.makespan_s)
    for index in work.open.tolist():
        if work.place_of(index, units := plan.slots[work.keys[index]].units) < 0:
            work.narrow(index, units)
    chains, experiments = Chains(work, plan), Experiments(work, plan)
    shares = {order: _shares(work, chains, experiments, lasts[order]) for order in late}
    gains = _gains(work, experiments, shares, lasts)
    found = [_late_order(order, late_s, shares[order], gains[order]) for order, late_s in late.items()]
    return sorted(found, key=lambda order: -order.late_s)


_Shares = list[tuple[Wait, Removal]]


def _shares(work: OpenWork, chains: Chains, experiments: Experiments, last: Slot) -> _Shares:
    """The links of the order's chain, summed by step and cause."""
    hours: dict[tuple[str, Cause, str], float] = defaultdict(float)
    through, removals = defaultdict[object, set[str]](set), {}
    for waiter, link in chains.of(work.graph.numbers[last.order, last.step]):
        why = work.keys[waiter][1], link.cause, link.name
        hours[why] += link.until - link.since
        if link.until > link.since and link.cause not in ("unit", "turn"):
            through[why].update({work.keys[link.task][0]} - {last.order})
        if why not in removals:
            removals[why] = experiments.removal_for(link)
    return [(Wait(*why, s, tuple(sorted(through[why]))), removals[why]) for why, s in hours.items() if s >= 1]


def _gains(
    work: OpenWork, experiments: Experiments, shares: Mapping[str, _Shares], lasts: Mapping[str, Slot]
) -> dict[str, dict[Removal, float]]:
    """One experiment serves all orders. In a large plan, only the causes that cost most in all are tried."""
    costs = Counter[Removal]()
    for own in shares.values():
        for wait, removal in own:
            costs[removal] += round(wait.wait_s)
    planned = np.array([lasts[order.id].end_s if order.id in lasts else 0.0 for order in work.problem.orders])
    most = min(_MOST_EXPERIMENTS, _TASKS_IN_ALL_EXPERIMENTS // max(1, len(work.open)))
    found = {removal: experiments.gains(removal, planned).round().tolist() for removal, _ in costs.most_common(most)}
    numbers = work.graph.order_numbers
    return {order: {removal: gains[numbers[order]] for removal, gains in found.items()} for order in shares}


def _late_order(order: str, late_s: float, shares: _Shares, gains: Mapping[Removal, float]) -> LateOrder:
    tried = (replace(wait, gain_s=gains.get(removal)) for wait, removal in shares)
    waits = tuple(sorted(tried, key=lambda wait: -wait.wait_s))
    best = max(waits, key=lambda wait: wait.gain_s or 0.0, default=None)
    if best is None or not best.gain_s:
        return LateOrder(order, late_s, waits)
    return LateOrder(
        order, late_s, waits, Remedy("unit" if best.cause == "turn" else best.cause, best.name, best.gain_s)
    )
