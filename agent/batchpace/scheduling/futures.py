"""When each order ends if steps take other times than planned: the timing kernel, once for each draw.

The agent plans again as it learns. So a future keeps the plan's units and turns only if that costs no more than to keep
its sequence alone, with each step on whichever unit serves it best there.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.packing import pack
from batchpace.scheduling.graph.tables import NEVER
from batchpace.scheduling.plan import Key, Plan
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.records import Packed
from batchpace.scheduling.timing.construction import by_urgency
from batchpace.scheduling.timing.run_kernel import lay_out
from batchpace.scheduling.timing.runner import run
from batchpace.scheduling.timing.timetable import in_turn_tables, timetable_of

Times = NDArray[np.float64]
Draw = Callable[[Key], Times]
"""A step's value in each future."""

_USED_UP = ("tasks", "edges", "units", "sequence", "runs", "totals")
_SAME_COST = 1e-6
_THREADS, _WORTH_THREADS = 2, 50_000
"""For fewer draws, a second thread's own tables cost more than it saves."""
_TRIES, _MOST_KEPT = 8, 1_000
"""Turns that lose in the first futures are not tried in the rest. With more tasks, keeping them takes too long."""


def order_ends(problem: Problem, plans: Sequence[Plan], stretch: Draw, end: Draw, futures: int) -> dict[str, Times]:
    """Each planned order's end in each future, or NEVER where it finds no place. The plans take turns.

    `stretch` draws a step's real over its nominal duration, and `end` the end of one that runs.
    """
    plan = plans[0]
    work = _work_of(problem, plan)
    running_ends = {index: end(work.keys[index]) for index, fact in work.facts.items() if not fact.done}
    draws = [*(stretch(work.keys[index]) for index in work.open), *running_ends.values()]
    rows, ends = np.reshape(draws, (-1, futures)).T, np.empty((futures, len(problem.orders)))
    takers = [*plans] * _THREADS if len(plans) == 1 and rows.size >= _WORTH_THREADS else plans

    def fill(number: int) -> None:
        share = slice(number, None, len(takers))
        ends[share] = _ends(work, takers[number], np.fromiter(running_ends, np.intp), rows[share])

    with ThreadPoolExecutor(_THREADS, thread_name_prefix="futures") as pool:
        list(pool.map(fill, range(min(len(takers), futures))))
    return {order.id: ends[:, n] for n, order in enumerate(problem.orders) if order.id not in plan.unplanned}


def soonest_ends(problem: Problem, plan: Plan) -> dict[str, float]:
    """When each planned order would end in its present turns, if none were held back. Empty if they cannot be kept."""
    work = _work_of(problem, plan)
    is_whole = run(lay_out, t := in_turn_tables(work, timetable_of(work, plan)))
    ends = zip(problem.orders, t.orders["end"].tolist(), strict=True) if is_whole else ()
    return {order.id: end_s for order, end_s in ends if order.id not in plan.unplanned}


def unpinned_in(plan: Plan) -> set[str]:
    """The orders that it runs on other units than they are pinned to."""
    return {breach.order for breach in plan.breaches if breach.rule == "pin" and not breach.by_s}


def _work_of(problem: Problem, plan: Plan) -> OpenWork:
    return OpenWork(problem, plan.unplanned, unpinned_in(plan), 2 * plan.cost.makespan_s)


def _ends(work: OpenWork, plan: Plan, running: NDArray[np.intp], draws: Times) -> Times:
    """A row of `draws` has the stretch of each open task, and then the end of each that is `running`."""
    timetable = timetable_of(work, plan)
    runs = by_urgency(work, work.runs, timetable.starts)
    held = [work.graph.numbers[key] for key in plan.held]

    @cache
    def layout(keeps_turns: bool, is_lenient: bool) -> _Layout:
        t = in_turn_tables(work, timetable) if keeps_turns else pack(work, runs)
        if work.waits:
            t.tasks["earliest"][held] = timetable.starts[held]
        return _Layout(_lenient(t) if is_lenient else t, work.open, running)

    ends, may_keep, has_won = np.empty((len(draws), len(work.problem.orders))), len(work.open) <= _MOST_KEPT, False
    for future, row in enumerate(draws):
        best = _Outcome(NEVER, NEVER, ends[future])
        for is_lenient in (False, True):
            best = min(best, layout(False, is_lenient).of(row), key=lambda each: each[:2])
            if may_keep and (has_won or future < _TRIES or best.left_out):
                kept = layout(True, is_lenient).of(row)
                if (kept.left_out, kept.cost - _SAME_COST) <= best[:2] and kept.left_out < len(kept.ends):
                    best, has_won = kept, has_won or not best.left_out
            if not best.left_out:
                break
        ends[future] = best.ends
    return ends


def _lenient(t: Packed) -> Packed:
    """A batch that overruns a limit or a shift is still finished. Only a lack of material stops it."""
    t.edges["most"], t.units["within"], t.stores["limit"] = NEVER, NEVER, NEVER
    t.tasks["starts_in"] = np.where(t.tasks["starts_in"] < 0, t.tasks["fits_in"], t.tasks["starts_in"])
    t.tasks["fits_in"] = -1
    return t


class _Outcome(NamedTuple):
    left_out: float
    cost: float
    ends: Times


class _Layout:
    """Tables that are used for one future after another."""

    def __init__(self, t: Packed, stretched: NDArray[np.intp], running: NDArray[np.intp]) -> None:
        self._t, self._stretched, self._running = t, stretched, running
        self._fresh = [(rows, rows.copy()) for rows in (getattr(t, name).view(np.uint8) for name in _USED_UP)]

    def of(self, draws: Times) -> _Outcome:
        t, count = self._t, len(self._stretched)
        for rows, first in self._fresh:
            rows[:] = first
        t.tasks["stretch"][self._stretched], t.tasks["end"][self._running] = draws[:count], draws[count:]
        is_whole, ends, totals = run(lay_out, t) == len(t.runs), t.orders["end"].copy(), t.totals[0]
        if not is_whole:
            members = t.sequence["index"]
            ends[t.tasks["order"][members[~t.tasks["placed"][members]]]] = NEVER
        return _Outcome(np.isinf(ends).sum(), totals["cost"] + totals["makespan"] * totals["span"], ends)
