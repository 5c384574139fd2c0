"""Compares plans, and moves them between the scheduler's times and the plant's."""

import math
from dataclasses import replace

from batchpace.control.records import PlannedStep
from batchpace.model.plant import Plant
from batchpace.scheduling.plan import Key, Plan, Slot, breach_s

_BREACH_TOLERANCE_S = 1.0


def improves(candidate: Plan, current: Plan, price: float) -> bool:
    """Whether the candidate plans more orders, or else breaches less, or else gains more than `price`."""
    if len(candidate.unplanned) != len(current.unplanned):
        return len(candidate.unplanned) < len(current.unplanned)
    if abs(breach_s(candidate) - breach_s(current)) > _BREACH_TOLERANCE_S:
        return breach_s(candidate) < breach_s(current)
    return current.cost.total - candidate.cost.total > price + 1e-6


def is_sound(plan: Plan) -> bool:
    return not plan.unplanned and breach_s(plan) <= _BREACH_TOLERANCE_S


def loads_of(plant: Plant, plan: Plan) -> dict[Key, tuple[Key, ...]]:
    """Each step that starts in a shared unit together with others → all of them."""
    together: dict[object, list[Key]] = {}
    for key, slot in plan.slots.items() if plant.shared_units else ():
        if not plant.shared_units.isdisjoint(slot.units):
            together.setdefault((slot.units, slot.start_s), []).append(key)
    return {key: tuple(keys) for keys in together.values() if keys[1:] for key in keys}


def planned_steps(plan: Plan, origin: float) -> tuple[PlannedStep, ...]:
    """A plan in Unix times, in order of start."""
    return tuple(
        PlannedStep(
            slot.order,
            slot.step,
            slot.units,
            origin + slot.start_s,
            origin + slot.end_s,
            origin + slot.leaves_s if math.isfinite(slot.leaves_s) else None,
            None if slot.enters_s is None else origin + slot.enters_s,
        )
        for slot in sorted(plan.slots.values(), key=lambda slot: slot.start_s)
        if slot.units or slot.end_s > slot.start_s  # A step that ran unseen has no place or time to show.
    )


def restored(steps: tuple[PlannedStep, ...], origin: float) -> Plan:
    slots: dict[Key, Slot] = {
        (s.order, s.step): Slot(s.order, s.step, s.units, s.start, s.end, s.leaves or math.inf) for s in steps
    }
    return shifted(Plan(slots), -origin)


def shifted(plan: Plan, by_s: float) -> Plan:
    if not by_s:
        return plan
    slots = {
        key: Slot(*key, s.units, s.start_s + by_s, s.end_s + by_s, s.leaves_s + by_s, s.enters_s and s.enters_s + by_s)
        for key, s in plan.slots.items()
    }
    cleanings = (replace(each, start_s=each.start_s + by_s, end_s=each.end_s + by_s) for each in plan.cleanings)
    return replace(plan, slots=slots, cleanings=tuple(cleanings))
