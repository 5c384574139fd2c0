"""The loads that are facts: those that have begun, and the last that has left each unit."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from batchpace.scheduling.graph.tables import Task
from batchpace.scheduling.graph.task_graph import PAST, TaskGraph
from batchpace.scheduling.plan import Started
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.records import stacked


def with_past_loads(problem: Problem, graph: TaskGraph) -> Any:
    """A copy of the tasks, with a further stand-in for each further recipe of a unit's last load."""
    pasts, recipes = problem.situation.units, graph.catalogue.recipes
    mates = [(unit, recipes[name]) for unit, past in pasts.items() for name in past.mates if name in recipes]
    tasks = stacked(Task, [graph.tasks, *[PAST] * len(mates)])
    for index, (unit, recipe) in enumerate(mates, len(graph.tasks)):
        leader = tasks[len(graph.keys) + graph.catalogue.units[unit]]
        tasks["recipe"][index], tasks["mate"][index], leader["mate"] = recipe, leader["mate"], index
    return tasks


def link_loads(problem: Problem, facts: Mapping[int, Started], tasks: Any) -> None:
    """Batches that have run in a shared unit at the same time are one load. Its leader is the first task of them."""
    shared, inside = problem.plant.shared_units, defaultdict[str, list[int]](list)
    for index, fact in facts.items() if shared else ():
        if len(fact.units) == 1 and fact.units[0] in shared and not tasks["stays"][index]:
            inside[fact.units[0]].append(index)
    for members in inside.values():
        loads: list[list[int]] = []
        for index in sorted(members, key=lambda index: facts[index].start_s):
            if loads and any(facts[index].runs_with(facts[other]) for other in loads[-1]):
                loads[-1].append(index)
            else:
                loads.append([index])
        for leader, *mates in map(sorted, loads):
            tasks["leader"][mates] = leader
