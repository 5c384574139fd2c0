"""Checks that a plan is whole, keeps every rule, and costs what it says."""

import math
from collections.abc import Iterator

from batchpace.scheduling.check.reading import PlanReading
from batchpace.scheduling.check.steps import end_of, step_faults
from batchpace.scheduling.check.supplies import material_faults, resource_faults
from batchpace.scheduling.check.units import unit_faults
from batchpace.scheduling.plan import Plan, Slot, Started, spans
from batchpace.scheduling.problem import RISK_SHARE, Problem


def check(problem: Problem, plan: Plan) -> list[str]:
    """The rules that the plan breaks without owning up to it. What has already happened breaks none."""
    r = PlanReading(problem, plan)
    if malformed := list(_shape(r)):
        return malformed
    return [*rule_faults(r), *_cost(r)]


def rule_faults(r: PlanReading) -> list[str]:
    """Of a plan that is whole. This also adds up the reading's changeover cost."""
    planned = (slot for slot in r.slots.values() if not r.is_started(slot))
    faults = [f"{slot.order}/{slot.step}: {fault}" for slot in planned for fault in step_faults(r, slot)]
    return [*faults, *unit_faults(r), *resource_faults(r), *material_faults(r)]


def _placing(step: Started | Slot | None) -> object:
    return step and (step.units, step.start_s, step.end_s)


def _shape(r: PlanReading) -> Iterator[str]:
    units = r.plant.units.keys()
    for key, slot in r.slots.items():
        if key[1] not in r.chains.get(key[0], ()) or key != (slot.order, slot.step):
            yield f"{'/'.join(key)}: is not a step of any order"
        elif not math.isfinite(slot.start_s + slot.end_s) or not units >= set(slot.units):
            yield f"{'/'.join(key)}: has no real time or unit"
    for cleaning in r.plan.cleanings:
        if cleaning.unit not in units or not math.isfinite(cleaning.start_s + cleaning.end_s):
            yield f"the cleaning before {cleaning.before}: has no real time or unit"
    for order, chain in r.chains.items():
        for name, operation in chain.items():
            key = order, name
            if key in r.started or key in r.passed:
                if _placing(r.started.get(key)) != _placing(r.slots.get(key)):
                    yield f"{order}/{name}: differs from what has happened"
            elif key not in r.slots:
                has_follower = any((order, other) in r.slots for other in operation.followers)
                if has_follower or order not in r.plan.unplanned:
                    yield f"{order}/{name}: is missing"


def _cost(r: PlanReading) -> Iterator[str]:
    ends = [(order, end_s) for order in r.problem.orders if (end_s := end_of(r, order.id)) < math.inf]
    weights, firsts = r.plant.objective, spans(r.plan)
    dated = [(o.weight, end_s, r.problem.due_s(o), r.problem.wanted_s(o)) for o, end_s in ends if o.due is not None]
    figures = {
        "makespan_s": max([0.0, *(end_s for order, end_s in ends if not order.maintains)]),
        "completion_s": sum(order.weight * end_s for order, end_s in ends),
        "tardiness_s": sum(weight * max(0.0, end_s - due_s) for weight, end_s, due_s, _ in dated),
        "earliness_s": sum(weight * max(0.0, wanted_s - end_s) for weight, end_s, _, wanted_s in dated),
        "lead_time_s": sum(order.weight * (end_s - firsts[order.id][0]) for order, end_s in ends),
    }
    hours = sum(getattr(weights, name.removesuffix("_s")) * value for name, value in figures.items()) / 3600
    at_risk_s = sum(weight * max(0.0, end_s - wanted_s) for weight, end_s, due_s, wanted_s in dated if wanted_s < due_s)
    hours += RISK_SHARE * weights.tardiness * at_risk_s / 3600
    figures |= {"changeover_cost": r.changeover_cost, "total": hours + weights.changeover * r.changeover_cost}
    for name, value in figures.items():
        stated = getattr(r.plan.cost, name)
        if not math.isclose(stated, value, rel_tol=1e-6, abs_tol=1e-4):
            yield f"the cost's {name} is given as {stated:g} but is {value:g}"
