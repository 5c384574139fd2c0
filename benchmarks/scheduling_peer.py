"""The peer: CP-SAT on two workers, through PyJobShop where that can say the rules."""

import math
from collections import defaultdict
from itertools import combinations, pairwise

import pyjobshop
from ortools.sat.python import cp_model

from batchpace.model.operations import duration_s, eligible_units, operations

WORKERS = 2


def _steps(problem, order):
    """(operation, unit → duration) for each of the order's steps."""
    plant = problem.plant
    for name, operation in operations(plant, order).items():
        units = eligible_units(plant, order, name)
        yield operation, {unit: duration_s(plant, order, name, (unit,)) for unit in units}


def job_shop(problem, budget_s, seed):
    """Its makespan, or infinity if it found no plan."""
    model = pyjobshop.Model()
    machines = {unit: model.add_machine() for unit in problem.plant.units}
    for order in problem.orders:
        owner, tasks = model.add_job(), []
        for _, durations_s in _steps(problem, order):
            tasks.append(model.add_task(owner))
            for unit, length_s in durations_s.items():
                model.add_mode(tasks[-1], machines[unit], round(length_s))
        for first, then in pairwise(tasks):
            model.add_end_before_start(first, then)
    model.set_objective(weight_makespan=1)
    return _solve(model, budget_s, seed)


def blocking_line(problem, budget_s, seed):
    """The sum of end times in hours on a plant with holds, `max_wait` and changeover times, such as the resin line.

    PyJobShop prices a changeover only by its time, so its cost is left out. That favours the peer.
    """
    tick_s = 1800
    model = pyjobshop.Model()
    machines = {unit: model.add_machine() for unit in problem.plant.units}
    visitors = defaultdict(list)
    for order in problem.orders:
        owner, steps = model.add_job(), list(_steps(problem, order))
        tasks = [model.add_task(owner, allow_idle=step.holds) for step, _ in steps]
        for task, (_, durations_s) in zip(tasks, steps, strict=True):
            for unit, length_s in durations_s.items():
                model.add_mode(task, machines[unit], round(length_s / tick_s))
                visitors[unit].append((task, order.recipe))
        for (first, then), (step, durations_s) in zip(pairwise(tasks), steps, strict=False):
            model.add_end_before_start(first, then)
            if step.holds:
                model.add_start_before_end(then, first)
            if step.max_wait_s is not None:
                model.add_start_before_start(
                    then, first, -round((max(durations_s.values()) + step.max_wait_s) / tick_s)
                )
    for unit, tasks in visitors.items():
        for first, before in tasks:
            for then, after in tasks:
                if first is not then and (time_s := problem.plant.changeover(unit, before, after).time):
                    model.add_setup_time(machines[unit], first, then, round(time_s / tick_s))
    model.set_objective(weight_total_flow_time=1)
    return _solve(model, budget_s, seed) * tick_s / 3600


def _solve(model, budget_s, seed):
    """Building its model is not charged to the peer."""
    return model.solve(time_limit=budget_s, display=False, num_workers=WORKERS, random_seed=seed).objective


def plant_cost(problem, budget_s, seed):
    """In minutes, under one term of the objective, with graphs, resources, `max_wait`, and holds on steps of one unit.

    Infinity if it found no plan.
    """
    model, plant = cp_model.CpModel(), problem.plant
    horizon = round(
        sum(max(d.values(), default=op.step.duration) for o in problem.orders for op, d in _steps(problem, o)) / 60
    )
    span = model.new_int_var(0, horizon, "")
    costs, on_unit, claims, held = [], defaultdict(list), defaultdict(list), defaultdict(list)
    for order in problem.orders:
        steps = list(_steps(problem, order))
        starts, ends, ranks = ({op.name: model.new_int_var(0, horizon, "") for op, _ in steps} for _ in range(3))
        due = 0 if order.due is None else round((order.due - problem.start.timestamp()) / 60)
        costs.append(round(order.weight) * (late := model.new_int_var(0, horizon, "")))
        for op, durations_s in steps:
            start, end = starts[op.name], ends[op.name]
            leave = starts[op.followers[0]] if op.holds else end
            chosen = {unit: model.new_bool_var("") for unit in durations_s or [None]}
            model.add_exactly_one(chosen.values())
            for unit, is_on in chosen.items():
                length = round(durations_s.get(unit, op.step.duration) / 60)
                model.add(end == start + length).only_enforce_if(is_on)
                stay = model.new_int_var(length, horizon, "") if op.holds else length
                interval = model.new_optional_interval_var(start, stay, leave, is_on, "")
                on_unit[unit].append(interval)
                held[unit].append((start, ranks[op.name], leave, ranks[op.followers[0]] if op.holds else None))
                for resource, count in op.step.needs.items():
                    claims[resource].append((interval, round(count)))
            model.add(span >= end)
            model.add(late >= end - due)
            for name in op.followers:
                model.add(starts[name] >= end)
                if op.max_wait_s is not None:
                    model.add(starts[name] <= end + round(op.max_wait_s / 60))
    for unit in filter(None, on_unit):
        model.add_no_overlap(on_unit[unit])
        _forbid_swaps(model, held[unit])
    for resource, pairs in claims.items():
        model.add_cumulative(*zip(*pairs, strict=True), round(plant.most_of(resource)))
    model.minimize(span if plant.objective.makespan else sum(costs))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = budget_s, WORKERS
    solver.parameters.random_seed = seed
    return solver.objective_value if solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE) else math.inf


def _forbid_swaps(model, stays):
    """A move into a unit ranks after the move that empties it. A tiny lag would do the same, and cripple CP-SAT."""
    for one, other in combinations(stays, 2) if any(stay[3] is not None for stay in stays) else ():
        is_first = model.new_bool_var("")
        for (_, _, leave, out_rank), (start, in_rank, _, _), when in ((one, other, is_first), (other, one, ~is_first)):
            model.add(start >= leave).only_enforce_if(when)
            if out_rank is not None:
                model.add(in_rank > out_rank).only_enforce_if(when)
