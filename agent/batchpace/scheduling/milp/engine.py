"""Runs HiGHS from the best plan so far: on the whole problem for a proof, on windows, on its times, or for its pins.

What the model leaves out only loosens it. So its bound holds, and the kernel gives its plans their true times.
"""

import math
import random
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from batchpace.highs import LinearProgram
from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.tables import NEVER
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.milp import scope, step_rules
from batchpace.scheduling.milp.symmetry import rank_identical_orders, rank_identical_units
from batchpace.scheduling.milp.unit_rules import unit_rules
from batchpace.scheduling.milp.variables import TooLarge, Variables
from batchpace.scheduling.plan import Plan, Source, breach_s

_LEAST_S, _WORK_PER_WINDOW = 0.01, 0.03
_NODES_PER_WORK = 500
WORK_PER_CONFLICT = 1.5e-5
"""To build a model with no changeover costs."""
_WINDOW_S, _FIRST_WINDOW = 0.5, 12
_PIN_WINDOW, _MOST_FAILURES = (16, 36), 12
_FIRST_ROOM, _MOST_ROOM = 0.5, 4.0
# The search has already done better than HiGHS's own heuristics would.
_OPTIONS: dict[str, float | int] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


def conflicts(work: OpenWork) -> int:
    """How many pairs of tasks may meet on a unit or a resource: the size of the whole model."""
    tasks, users = work.tasks[work.open], dict[object, int]()
    for index, need, need_end in zip(
        work.open.tolist(), tasks["need"].tolist(), tasks["need_end"].tolist(), strict=True
    ):
        units = {unit for units in work.unit_sets(index) for unit in units}
        for name in (*units, *(work.refs["index"][need:need_end].tolist() if need < need_end else ())):
            users[name] = users.get(name, 0) + 1
    return sum(count * (count - 1) // 2 for count in users.values())


def can_model(work: OpenWork) -> bool:
    """A batch that will never leave its unit has no place in the model."""
    return not any(work.obstacles.kept.values())


def solve_whole(incumbent: Incumbent, allowance: Allowance, seed: int) -> None:
    """Improves the plan and raises the bound."""
    with incumbent.lock:
        plan, everything = incumbent.plan, scope.whole(incumbent, incumbent.plan)
    outcome = _run(incumbent, everything, plan, allowance, seed, "milp")
    is_exhaustive = all(route.lists_every_mode for route in incumbent.work.graph.distinct)
    if outcome and everything.complete and is_exhaustive:
        if not incumbent.penalises_changes:
            incumbent.raise_bound(outcome.bound)
        elif outcome.proven and incumbent.value <= outcome.bound + 1e-6 and not breach_s(incumbent.plan):
            # No change is worth its price. That says nothing about the least cost.
            incumbent.stopped = True


def solve_windows(incumbent: Incumbent, allowance: Allowance, seed: int) -> None:
    """Re-solves one stretch of the plan after another. Windows grow while HiGHS finishes them, and else shrink."""
    tasks, count, centres = len(incumbent.work.open), float(_FIRST_WINDOW), _centres(incumbent, seed)
    while allowance.left > _LEAST_S and not incumbent.finished:
        plan, size = incumbent.plan, min(tasks, int(count))
        outcome = _run_window(incumbent, plan, next(centres) - size // 2, size, allowance, seed)
        if outcome and outcome.proven and size == tasks and plan is incumbent.plan:
            return
        count = count * 1.1 if outcome and outcome.proven else max(4.0, count * 0.7)


def solve_times(incumbent: Incumbent, allowance: Allowance, seed: int) -> None:
    """Keeps the units and turns. Unlike the kernel, it can make one order late so that others are less early."""
    _run(incumbent, scope.window(incumbent, incumbent.plan, 0, 0), incumbent.plan, allowance, seed, "milp window")


def solve_pins(incumbent: Incumbent, allowance: Allowance, seed: int) -> None:
    """Looks for a plan that keeps the pinned starts: in windows around those that are missed, and in turn as a whole.

    The model leaves some rules out, so the kernel may miss a pin that HiGHS has kept. Another seed gives another plan.
    """
    work, rng, room, failures = incumbent.work, random.Random(seed), _FIRST_ROOM, 0
    # Where nearly every start is pinned, the whole is only a choice of units, and so it goes first.
    is_quick = bool(np.mean(work.tasks["pinned"][work.open] < NEVER) > 0.75)
    for is_whole in cycle((is_quick, False, not is_quick)):
        plan, missed_s, seed = incumbent.plan, incumbent.missed_pins_s, seed + 1
        if not missed_s or failures == _MOST_FAILURES or allowance.left <= _LEAST_S or incumbent.finished:
            return
        if is_whole and room <= _MOST_ROOM:
            allowance.spend(conflicts(work) * WORK_PER_CONFLICT)
            if not _run(incumbent, scope.pinned(incumbent, room), plan, allowance, seed, "milp window"):
                room *= 2
        else:
            size = min(len(work.open), rng.randint(*_PIN_WINDOW))
            rank = int(np.count_nonzero(incumbent.timetable.starts[work.open] < rng.choice(missed_s)))
            _run_window(incumbent, plan, rank - rng.randrange(size), size, allowance, seed)
        failures = 0 if breach_s(incumbent.plan) < breach_s(plan) else failures + 1


def _run_window(
    incumbent: Incumbent, plan: Plan, first: int, size: int, allowance: Allowance, seed: int
) -> LinearProgram | None:
    tasks = len(incumbent.work.open)
    window = scope.window(incumbent, plan, min(max(0, first), tasks - size), size)
    outcome = _run(incumbent, window, plan, allowance.part(most=_WINDOW_S), seed, "milp window")
    allowance.spend(_WORK_PER_WINDOW + tasks * 2e-4)
    return outcome


def _centres(incumbent: Incumbent, seed: int) -> Iterator[int]:
    """Ranks by start. Every other window, from the first on, lies where the plan differs from the one last seen."""
    rng, members = random.Random(seed), incumbent.work.open
    starts = incumbent.first_timetable.starts[members]
    moved = (np.abs(starts - incumbent.seen_starts[members]) > 1.0)[np.argsort(starts)]
    disturbed = np.flatnonzero(moved).tolist() if incumbent.penalises_changes else []
    while True:
        if disturbed:
            yield disturbed[0] + _FIRST_WINDOW // 3
            del disturbed[: _FIRST_WINDOW // 2]
        yield rng.randrange(len(members))


def _model(incumbent: Incumbent, where: scope.Scope, plan: Plan, is_whole: bool) -> Variables:
    v = Variables(incumbent, where, plan)
    if is_whole and not incumbent.penalises_changes:
        rank_identical_orders(v)
        rank_identical_units(v)
    step_rules.lags(v)
    step_rules.calendars(v)
    claims = unit_rules(v)
    for number in range(len(v.t.resources)):
        step_rules.resource(v, number, claims[number])
    for number, store in enumerate(v.t.stores):
        step_rules.stock(v, number, store)
    step_rules.order_costs(v)
    if incumbent.penalises_changes:
        step_rules.change_price(v)
    return v


def _run(
    incumbent: Incumbent, where: scope.Scope, plan: Plan, allowance: Allowance, seed: int, source: Source
) -> LinearProgram | None:
    try:
        variables = _model(incumbent, where, plan, source == "milp")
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
    started_at, offered = math.inf if where.mends else program.objective.at(program.start), set()

    def found(values: list[float]) -> None:
        if (value := program.objective.at(values)) < started_at - 1e-7 and value not in offered:
            offered.add(value)
            incumbent.offer_order(variables.read(values), source)

    incumbent.runs["milp"] += 1
    options = {"mip_max_improving_sols": 1} if where.mends else _OPTIONS
    is_sound = program.solve({**options, **limit, "random_seed": seed % 2**31}, found, lambda: incumbent.finished)
    allowance.spend(program.model.nodes / nodes_per_work)
    return program.model if is_sound else None
