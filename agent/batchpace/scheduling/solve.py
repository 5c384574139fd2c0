"""Finds the best plan that a budget allows, by sharing the budget out among the engines."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from time import perf_counter

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.compiled import compiling_aside
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.milp.engine import (
    WORK_PER_CONFLICT,
    can_model,
    conflicts,
    solve_pins,
    solve_times,
    solve_whole,
    solve_windows,
)
from batchpace.scheduling.plan import Budget, ChangePrice, Method, Plan, Result
from batchpace.scheduling.pricing.lagrangian_bound import gains_from_prices, raise_by_prices
from batchpace.scheduling.pricing.relaxation import compiled_plan_orders
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.search.adaptive import Search
from batchpace.scheduling.search.decoder import compiled_walk
from batchpace.scheduling.search.precedence import compiled_graph_walk
from batchpace.scheduling.search.swarm import search_by_swarm
from batchpace.scheduling.timing.retime import repair_plan
from batchpace.scheduling.timing.runner import use_compiled
from batchpace.scheduling.timing.timetable import early_start_can_harm

_FREE = ChangePrice()
_SMALL_MODEL, _MORE_PER_SECOND, _MEDIUM_MODEL = 400, 50, 900
"""The most `conflicts` for which HiGHS has a chance of a proof, which grows with the budget."""
_LARGEST_WHOLE_MODEL = 2_500
_LEAST_FOR_HIGHS, _LEAST_FOR_PROOFS = 0.025, 0.2
_LEAST_FOR_PRICES, _LEAST_FOR_REPAIR = 0.3, 0.02
_LEAST_FOR_WINDOWS = 3.0
_LEAST_FOR_TIMING, _TIMING_PER_TASK, _MOST_FOR_TIMING = 0.035, 5e-4, 0.125
_WRAP_UP_S_PER_TASK = 1e-4
"""To time, check and send the last plan. Cleanings and materials double it."""

Job = Callable[[], object]
Engine = Callable[[Incumbent, Allowance, int], None]


def solve(
    problem: Problem,
    budget: Budget,
    *,
    seed: int = 0,
    method: Method = "auto",
    start: Plan | None = None,
    price: ChangePrice = _FREE,
    report: Callable[[Result], None] = lambda result: None,
) -> Result:
    """Least breach first, then least cost plus the price of changes from `start`. Never worse than `start` re-timed.

    A budget in seconds is spent on two threads, and one in work on one, with the same result every time. HiGHS can
    overrun its time, so only `SolverWorker` is sure to keep to a budget. `report` gets each better result.
    """
    use_compiled(with_futures=False)
    began, allowance = perf_counter(), Allowance.of(budget)
    seen = start or Plan()
    work = OpenWork(problem, reach_s=seen.cost.makespan_s)
    work, first = repair_plan(work, seen, max(allowance.size, _LEAST_FOR_REPAIR))
    incumbent = Incumbent(work, first, seen, price, report, began, allowance.size)
    if not allowance.counted:
        wrap_up_s = len(work.open) * _WRAP_UP_S_PER_TASK * (1 + early_start_can_harm(work))
        allowance = allowance.part(most=max(0.0, allowance.left * 0.99 - wrap_up_s))
    if allowance.left and not incumbent.finished:
        incumbent.runs["search"] += method != "milp"
        _METHODS[method](incumbent, allowance, seed)
    return incumbent.result()


def prepare() -> None:
    """Compiles the kernels that a solve needs, or loads them, so that no budget pays for that."""
    with compiling_aside(_prepare_half):
        compiled_walk()
        compiled_plan_orders()
    _prepare_half()


def _prepare_half() -> None:
    use_compiled(with_futures=False)
    compiled_graph_walk()


def warm_up() -> None:
    """As `prepare`, and also what a live agent's own process will load."""
    prepare()
    use_compiled()


def _search(incumbent: Incumbent, allowance: Allowance, seed: int, with_highs: bool = False) -> None:
    search = Search(incumbent, allowance, seed)
    is_priced = allowance.size >= _LEAST_FOR_PRICES and not incumbent.penalises_changes

    def search_and_bound() -> None:
        share = 0.85 if is_priced and gains_from_prices(incumbent.work) else 1.0
        search.run(allowance.part(share), 1, with_highs)
        if share < 1 and not incumbent.finished:
            search.offer()
            raise_by_prices(incumbent, allowance.part(0.9))

    if allowance.counted:
        search.run(allowance, 0, with_highs)
    else:
        _side_by_side(incumbent, allowance, lambda: search.run(allowance.part(), 0), search_and_bound)
    search.offer()


def _milp(incumbent: Incumbent, allowance: Allowance, seed: int) -> None:
    if can_model(incumbent.work):
        fits = conflicts(incumbent.work) <= _LARGEST_WHOLE_MODEL
        (solve_whole if fits else solve_windows)(incumbent, _for_highs(allowance), seed)


def _auto(incumbent: Incumbent, allowance: Allowance, seed: int) -> None:
    """HiGHS takes a small problem whole, for a proof. On a larger one its windows are among the search's moves.

    Where orders are held back, it has the last word on their times.
    """
    work, left = incumbent.work, allowance.left
    if left < _LEAST_FOR_HIGHS or not can_model(work):
        _search(incumbent, allowance, seed)
        return
    timing = max(_LEAST_FOR_TIMING, _TIMING_PER_TASK * len(work.open))
    is_timed = work.graph.totals.holds_back and timing <= _MOST_FOR_TIMING * left
    rest = allowance.part(most=left - timing * is_timed)
    size = conflicts(work) if left >= _LEAST_FOR_PROOFS else math.inf
    if size <= min(_SMALL_MODEL + _MORE_PER_SECOND * left, _MEDIUM_MODEL):
        _with_highs_beside(incumbent, rest, rest.part(0.1, most=0.05), seed, solve_whole)
    elif size * WORK_PER_CONFLICT < left / 2 and incumbent.missed_pins_s:
        _with_highs_beside(incumbent, rest, rest.part(0.4), seed, solve_pins)
    else:
        _search(incumbent, rest, seed, incumbent.penalises_changes or left >= _LEAST_FOR_WINDOWS)
    if is_timed and not incumbent.finished:
        solve_times(incumbent, Allowance(timing, counted=True) if allowance.counted else allowance.part(0.7), seed)


def _with_highs_beside(incumbent: Incumbent, allowance: Allowance, first: Allowance, seed: int, highs: Engine) -> None:
    """HiGHS starts from what a first, short search has found. Should it end early, its thread searches too."""
    _search(incumbent, first, seed)
    if not incumbent.finished:
        search = Search(incumbent, allowance, seed + 1)
        own = allowance.part(0.6) if allowance.counted else _for_highs(allowance)

        def solve_and_search() -> None:
            highs(incumbent, own, seed)
            search.run(allowance, 1)

        _side_by_side(incumbent, own, solve_and_search, partial(search.run, allowance, 0))
        search.offer()


def _for_highs(allowance: Allowance) -> Allowance:
    """HiGHS overruns its time limit, so it gets 0.3 s less."""
    return allowance if allowance.counted else allowance.part(most=max(allowance.left * 0.7, allowance.left - 0.3))


def _side_by_side(incumbent: Incumbent, allowance: Allowance, here: Job, beside: Job) -> None:
    """Counted work is done in turn, so that it has one result."""
    if allowance.counted:
        here()
        beside()
        return
    with ThreadPoolExecutor(1, thread_name_prefix="search") as pool:
        other = pool.submit(beside)
        try:
            here()
        except BaseException:
            incumbent.stopped = True
            raise
        other.result()


_METHODS: dict[Method, Engine] = {
    "auto": _auto,
    "milp": _milp,
    "search": _search,
    "pso": search_by_swarm,
}
