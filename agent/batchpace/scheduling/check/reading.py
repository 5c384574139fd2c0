"""A plan laid beside the orders' operations, with what the rules say follows from it."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from batchpace.model.calendars import finish
from batchpace.model.operations import Operation, operations, pause_calendars
from batchpace.model.orders import Order
from batchpace.scheduling.plan import Key, Plan, Slot, Started
from batchpace.scheduling.problem import Problem

SLACK_S = 0.01


@dataclass(eq=False, slots=True)
class Occupancy:
    """A batch in some units, through one step or several."""

    order: Order
    slots: list[Slot]
    enters_s: float
    leaves_s: float
    is_fact: bool
    """It has begun."""
    is_settled: bool
    """Started steps alone decide when it ends."""
    mates: list["Occupancy"] = field(default_factory=list)
    """The other batches of its load, whose times it then stands for."""

    @property
    def batches(self) -> list["Occupancy"]:
        return [self, *self.mates]

    @property
    def recipes(self) -> tuple[str, ...]:
        return tuple(each.order.recipe for each in self.batches)


class PlanReading:
    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan, self.plant, self.situation = problem, plan, problem.plant, problem.situation
        self.origin, self.slots = problem.start.timestamp(), plan.slots
        self.started: Mapping[Key, Started] = problem.situation.started
        self.orders = {order.id: order for order in problem.orders}
        self.chains = {order.id: operations(self.plant, order) for order in problem.orders}
        self.begun = {order for order, _ in self.started if order in self.orders}
        self.passed: set[Key] = set()
        """The steps that ran unseen, since one after them has started."""
        for order in self.begun:
            for name, operation in reversed(list(self.chains[order].items())):
                if (order, name) in self.started or (order, name) in self.passed:
                    self.passed.update(key for other in operation.after if (key := (order, other)) not in self.started)
        self._admitted: dict[tuple[str, str, str], float] = {}
        for breach in plan.breaches:
            name3 = (breach.rule, breach.order, breach.step)
            self._admitted[name3] = max(breach.by_s, self._admitted.get(name3, 0.0))
        self.changeover_cost = 0.0
        self._loads: dict[object, list[Slot]] = defaultdict(list)
        for slot in plan.slots.values() if self.plant.shared_units else ():
            if not self.is_started(slot) and self.plant.shared_units.intersection(slot.units):
                self._loads[slot.units, slot.start_s].append(slot)

    def load_of(self, slot: Slot) -> list[Slot]:
        """The planned steps that start in the same shared unit at the same instant, with this one."""
        return [slot] if self.operation(slot).host else self._loads.get((slot.units, slot.start_s), [slot])

    def operation(self, slot: Slot) -> Operation:
        return self.chains[slot.order][slot.step]

    def is_started(self, slot: Slot) -> bool:
        return (slot.order, slot.step) in self.started

    def admits(self, rule: str, slot: Slot, by_s: float | None = None) -> bool:
        """Whether the plan owns up to this much of a breach, or to any."""
        admitted_s = self._admitted.get((rule, slot.order, slot.step))
        return admitted_s is not None if by_s is None else by_s <= (admitted_s or 0.0) + SLACK_S

    def finish_s(self, slot: Slot, work_s: float) -> float:
        """When the step has worked for so long."""
        calendars = pause_calendars(self.plant, self.operation(slot).step, slot.units)
        if not calendars:
            return slot.start_s + work_s
        return finish(self.plant, calendars, self.origin + slot.start_s, work_s) - self.origin

    def holds(self, slot: Slot) -> bool:
        """Whether the batch waits in the step's units for the steps after it."""
        operation, fact = self.operation(slot), self.started.get((slot.order, slot.step))
        is_gone = fact is not None and (fact.left_s is not None or not fact.units)
        return operation.holds and not operation.empties_early and not is_gone

    def leaves_s(self, slot: Slot) -> float:
        operation, fact = self.operation(slot), self.started.get((slot.order, slot.step))
        if fact and (fact.left_s is not None or not fact.units):
            return max(slot.end_s, fact.left_s if fact.left_s is not None else -math.inf)
        if operation.empties_early:
            return slot.end_s + self.chains[slot.order][operation.followers[0]].step.transfer
        leaves_s = slot.end_s
        for name in operation.followers if operation.holds else ():
            if then := self.slots.get((slot.order, name)):
                leaves_s = max(leaves_s, self._drawn_s(slot, then))
            elif (slot.order, name) not in self.passed:
                return math.inf
        return leaves_s

    def _drawn_s(self, held: Slot, then: Slot) -> float:
        operation = self.operation(then)
        transfer_s = 0.0 if operation.host == held.step else operation.step.transfer
        drawn_s = then.end_s if transfer_s == math.inf else self.finish_s(then, transfer_s)
        return min(drawn_s, then.end_s) if self.is_started(then) else drawn_s

    def stays(self) -> dict[str, list[Occupancy]]:
        """Unit → the batches in it, in no order."""
        found: dict[str, list[Occupancy]] = defaultdict(list)
        for order, chain in self.chains.items():
            own: dict[str, Occupancy] = {}
            for name, operation in chain.items():
                if not (slot := self.slots.get((order, name))) or not slot.units:
                    continue
                host = self.slots.get((order, operation.host)) if operation.host else None
                if host and self.holds(host) and set(host.units) == set(slot.units):
                    stay = own[name] = own[host.step]
                else:
                    enters_s = slot.start_s if slot.enters_s is None else slot.enters_s
                    stay = own[name] = Occupancy(
                        self.orders[order], [], enters_s, -math.inf, self.is_started(slot), True
                    )
                    for unit in slot.units:
                        found[unit].append(stay)
                stay.slots.append(slot)
                stay.leaves_s = max(stay.leaves_s, slot.leaves_s)
                if stay.is_settled:
                    later = [(order, other) for other in operation.followers] if self.holds(slot) else []
                    stay.is_settled = stay.is_fact and all(key in self.started or key in self.passed for key in later)
        return found
