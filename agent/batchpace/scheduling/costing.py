"""Reads a plan, its cost and its breaches off timed tasks."""

from collections.abc import Iterator

from batchpace.scheduling.backlog import Backlog
from batchpace.scheduling.decoder import cost_between
from batchpace.scheduling.plan import Breach, Cost, Key, Plan, Slot
from batchpace.scheduling.tables import NEVER

_SMALLEST_BREACH_S = 1e-3


def read_plan(backlog: Backlog) -> Plan:
    """The plan in a backlog whose open tasks are all timed."""
    tasks, modes = backlog.tables.tasks, backlog.modes
    slots = dict(backlog.facts)
    for key, task in zip(backlog.keys, tasks, strict=False):
        slots[key] = Slot(key[0], key[1], modes[task.mode].units, task.start, task.end, task.leave)
    for route, first in zip(backlog.routes, backlog.first_tasks, strict=True):
        if route.first and route.modes and (before := tasks[tasks[first].before]).holds:
            fact = slots[route.job.id, route.job.operations[route.first - 1].step]
            slots[fact.order, fact.step] = Slot(
                fact.order, fact.step, fact.units, before.start, before.end, before.leave
            )
    found = [*_late_starts(backlog, slots), *_in_downtime(backlog, slots)]
    breaches = [breach for breach in found if breach.by_s > _SMALLEST_BREACH_S]
    breaches += [breach for route in backlog.routes for breach in route.broken_pins]
    unplanned = {route.job.id: route.obstacle for route in backlog.routes if route.obstacle}
    return Plan(slots, _cost(backlog, slots), tuple(breaches), unplanned)


def breach_s(plan: Plan) -> float:
    """The seconds by which the plan breaks rules."""
    return sum(breach.by_s for breach in plan.breaches)


def _cost(backlog: Backlog, slots: dict[Key, Slot]) -> Cost:
    makespan_s = completion_s = tardiness_s = 0.0
    for route in backlog.routes:
        if not route.obstacle:
            job = route.job
            end_s = slots[job.id, job.operations[-1].step].end_s
            makespan_s = max(makespan_s, end_s)
            completion_s += job.weight * end_s
            tardiness_s += job.weight * max(0.0, end_s - job.due_s)
    weights, changeover_cost = backlog.problem.objective, _changeover_cost(backlog)
    hourly = weights.makespan * makespan_s + weights.completion * completion_s + weights.tardiness * tardiness_s
    total = hourly / 3600 + weights.changeover * changeover_cost
    return Cost(total, makespan_s, completion_s, tardiness_s, changeover_cost)


def _changeover_cost(backlog: Backlog) -> float:
    """Of the changeovers ahead of steps that have not started."""
    t = backlog.tables
    last = {unit: t.tasks[backlog.past[unit][0]] for unit in backlog.unit_numbers.values() if t.lines[unit].changes}
    cost = 0.0
    for task in sorted(t.tasks[: backlog.size], key=lambda task: task.start) if last else ():
        way = t.ways[task.mode]
        for ref in t.refs[way.unit : way.unit_end]:
            if ref.index in last:
                cost += cost_between(t, t.lines[ref.index], last[ref.index], task)
                last[ref.index] = task
    return cost


def _late_starts(backlog: Backlog, slots: dict[Key, Slot]) -> Iterator[Breach]:
    for route, first in zip(backlog.routes, backlog.first_tasks, strict=True):
        if route.last and route.modes:
            step = route.job.operations[route.first - 1]
            if step.max_wait_s < NEVER:
                waited_s = backlog.tables.tasks[first].start - route.last.end_s
                yield Breach("max_wait", route.job.id, step.step, waited_s - step.max_wait_s)
    for key, pin in backlog.problem.situation.pins.items():
        if pin.start_s is not None and key in slots and key not in backlog.facts:
            yield Breach("pin", *key, slots[key].start_s - pin.start_s)


def _in_downtime(backlog: Backlog, slots: dict[Key, Slot]) -> Iterator[Breach]:
    """Only a batch that is in the plant, or one that can never leave, may be in a unit during its downtime."""
    problem = backlog.problem
    stranded = (
        first + len(r.modes) - 1
        for r, first in zip(backlog.routes, backlog.first_tasks, strict=True)
        if r.obstacle and r.modes
    )
    for key in (*backlog.facts, *(backlog.keys[index] for index in stranded)):
        slot = slots[key]
        since_s = max(slot.start_s, problem.situation.now_s)
        overlap_s = 0.0
        for unit in slot.units:
            for down in problem.units[unit].downtime:
                overlap_s += max(0.0, min(slot.leaves_s, down.closes) - max(since_s, down.opens))
        if overlap_s:
            yield Breach("unavailable", *key, overlap_s)
