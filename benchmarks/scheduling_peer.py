"""The peer: CP-SAT on two workers, through PyJobShop."""

import math
from itertools import pairwise

import pyjobshop

from batchpace.scheduling.problem import Problem

WORKERS = 2


def job_shop(problem: Problem, budget_s: float, seed: int) -> float:
    """Its makespan, or infinity if it found no plan."""
    model = pyjobshop.Model()
    machines = {unit: model.add_machine() for unit in problem.units}
    for job in problem.jobs:
        owner = model.add_job()
        tasks = [model.add_task(owner) for _ in job.operations]
        for task, step in zip(tasks, job.operations, strict=True):
            for mode in step.modes:
                model.add_mode(task, machines[mode.units[0]], round(mode.duration_s))
        for first, then in pairwise(tasks):
            model.add_end_before_start(first, then)
    model.set_objective(weight_makespan=1)
    return _solve(model, budget_s, seed)


def blocking_line(problem: Problem, budget_s: float, seed: int) -> float:
    """The sum of end times in hours on a plant with holds, `max_wait` and changeover times, such as the resin line.

    PyJobShop prices a changeover only by its time, so its cost is left out. That favours the peer.
    """
    tick_s = 1800
    model = pyjobshop.Model()
    machines = {unit: model.add_machine() for unit in problem.units}
    visitors = {unit: [] for unit in problem.units}
    for job in problem.jobs:
        owner = model.add_job()
        tasks = [model.add_task(owner, allow_idle=step.holds) for step in job.operations]
        for task, step in zip(tasks, job.operations, strict=True):
            for mode in step.modes:
                model.add_mode(task, machines[mode.units[0]], round(mode.duration_s / tick_s))
                visitors[mode.units[0]].append((task, job.recipe))
        for (first, then), step in zip(pairwise(tasks), job.operations, strict=False):
            model.add_end_before_start(first, then)
            if step.holds:
                model.add_start_before_end(then, first)
            if step.max_wait_s < math.inf:
                latest = round((step.modes[0].duration_s + step.max_wait_s) / tick_s)
                model.add_start_before_start(then, first, -latest)
    for unit, tasks in visitors.items():
        for first, before in tasks:
            for then, after in tasks:
                if first is not then and (time_s := problem.changeover(unit, before, after).time):
                    model.add_setup_time(machines[unit], first, then, round(time_s / tick_s))
    model.set_objective(weight_total_flow_time=1)
    return _solve(model, budget_s, seed) * tick_s / 3600


def _solve(model: pyjobshop.Model, budget_s: float, seed: int) -> float:
    """Building its model is not charged to the peer."""
    return model.solve(time_limit=budget_s, display=False, num_workers=WORKERS, random_seed=seed).objective
