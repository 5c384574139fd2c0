"""Runs HiGHS from the best plan so far: on the whole problem for a proof, or on windows for a better plan."""

import random
from collections import Counter

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.backlog import Backlog
from batchpace.scheduling.incumbent import Incumbent, Timetable
from batchpace.scheduling.milp import scope
from batchpace.scheduling.milp.linear import Outcome
from batchpace.scheduling.milp.rules import TooLarge, add_rules
from batchpace.scheduling.milp.symmetry import rank_identical_orders, rank_identical_units
from batchpace.scheduling.milp.variables import Variables
from batchpace.scheduling.plan import Source

_LEAST_S = 0.03
_NODES_PER_WORK = 500
_WINDOW_S, _FIRST_WINDOW = 0.5, 12
# The search has already done better than HiGHS's own heuristics would.
_OPTIONS: dict[str, float | int] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


def conflicts(backlog: Backlog) -> int:
    """How many pairs of tasks may meet on a unit: the size of the whole model."""
    counts = Counter((task.way, task.way_end) for task in backlog.tables.tasks[: backlog.size])
    users: Counter[int] = Counter()
    for (first, end), count in counts.items():
        users.update(dict.fromkeys((unit for way in range(first, end) for unit in backlog.units_of(way)), count))
    return sum(count * (count - 1) // 2 for count in users.values())


def can_model(backlog: Backlog) -> bool:
    """A batch that will never leave its unit has no place in the model."""
    return not any(route.obstacle and route.modes for route in backlog.routes)


def solve_whole(incumbent: Incumbent, allowance: Allowance, seed: int) -> None:
    """Improves the plan and raises the bound."""
    backlog, bounds = incumbent.backlog, incumbent.bounds
    with incumbent.lock:
        best, plan = incumbent.timetable, incumbent.plan
    everything = scope.whole(backlog, bounds, best, plan.cost.total)
    variables = Variables(backlog, everything, best)
    rank_identical_orders(variables)
    rank_identical_units(variables)
    outcome = _run(incumbent, variables, allowance, seed, "milp")
    if outcome and everything.complete and backlog.every_mode_listed:
        incumbent.raise_bound(outcome.bound + bounds.settled_cost)


def solve_windows(incumbent: Incumbent, allowance: Allowance, seed: int) -> None:
    """Re-solves one stretch of the plan after another. Windows grow while HiGHS finishes them, and else shrink."""
    backlog, rng, count = incumbent.backlog, random.Random(seed), float(_FIRST_WINDOW)
    while allowance.left > _LEAST_S and not incumbent.finished:
        best, size = incumbent.timetable, min(backlog.size, int(count))
        first = min(max(0, rng.randrange(-size // 2, backlog.size - size // 2)), backlog.size - size)
        variables = Variables(backlog, scope.window(backlog, incumbent.bounds, best, first, size), best)
        outcome = _run(incumbent, variables, allowance.part(most=_WINDOW_S), seed, "milp window")
        allowance.spend(_LEAST_S + backlog.size * 2e-4)
        if outcome and outcome.complete and size == backlog.size and best is incumbent.timetable:
            return
        count = count * 1.1 if outcome and outcome.complete else max(4.0, count * 0.7)


def _run(incumbent: Incumbent, variables: Variables, allowance: Allowance, seed: int, source: Source) -> Outcome | None:
    try:
        add_rules(variables, incumbent.bounds)
    except TooLarge:
        return None
    program = variables.program
    if allowance.left < _LEAST_S or not program.start:
        return None
    nodes_per_work = _NODES_PER_WORK * min(1.0, 200 / (1 + program.binaries))
    limit = (
        {"mip_max_nodes": 1 + int(allowance.left * nodes_per_work)}
        if allowance.counted
        else {"time_limit": allowance.left}
    )
    started_at = program.objective.at(program.start)
    offered: list[Timetable] = []

    def found(values: list[float]) -> None:
        if program.objective.at(values) < started_at - 1e-7 and (timetable := variables.read(values)) not in offered:
            offered.append(timetable)
            incumbent.offer(timetable, source)

    outcome = program.solve({**_OPTIONS, **limit, "random_seed": seed % 2**31}, found, lambda: incumbent.finished)
    allowance.spend(outcome.nodes / nodes_per_work)
    return outcome
