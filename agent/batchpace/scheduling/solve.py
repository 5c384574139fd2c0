"""Finds the best plan that a budget allows, by sharing the budget out among the engines."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from time import perf_counter
from typing import Any

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.fjsplib import parse_fjsplib
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.milp.engine import can_model, conflicts, solve_whole, solve_windows
from batchpace.scheduling.plan import Budget, ChangePrice, Method, Plan, Result
from batchpace.scheduling.pricing.market import compiled_cheapest, gains_from_prices, raise_by_prices
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.search.annealing import Annealing, compiled_anneal
from batchpace.scheduling.search.reordering import compiled_reorder, reorder
from batchpace.scheduling.search.shops.blocking import compiled_reinsert, is_held_shop, search_held_shop
from batchpace.scheduling.search.shops.justifying import compiled_breed, is_reversible, search_both_ways
from batchpace.scheduling.search.shops.no_wait import compiled_shuffle, is_rigid_shop, search_rigid_shop
from batchpace.scheduling.search.shops.tabu import Breeding, is_plain_shop
from batchpace.scheduling.search.swarm import search_by_swarm
from batchpace.scheduling.timing.retime import bring_up
from batchpace.scheduling.timing.runner import use_compiled
from batchpace.scheduling.timing.timetable import is_touchy

_FREE = ChangePrice()
_SMALL_MODEL, _MORE_PER_SECOND, _MEDIUM_MODEL = 400, 50, 900
"""The most `conflicts` for which HiGHS has a chance of a proof, which grows with the budget."""
_LARGEST_WHOLE_MODEL = 2_500
_LEAST_FOR_HIGHS, _LEAST_FOR_PROOFS = 0.025, 0.2
_LEAST_FOR_PRICES = 0.3
_MOST_REORDERED = 100
_LEAST_FOR_RESTARTS = 0.025
"""Simulations make thousands of solves with less, and one walk is enough to mend a plan."""
_FEW_TASKS = 20
_WORK_PER_ATTEMPT = 0.003
_LEAST_FOR_WINDOWS = 3.0
_WRAP_UP_S_PER_TASK = 1e-4
"""To time, check and send the last plan. Cleanings and materials double it."""

_KERNELS = {search_held_shop: compiled_reinsert, search_both_ways: compiled_breed, search_rigid_shop: compiled_shuffle}

Search = Callable[[Allowance, int], None]
Engine = Callable[[Incumbent, Allowance, int], object]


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
    use_compiled()
    began, allowance = perf_counter(), Allowance.of(budget)
    seen = start or Plan()
    work, first = bring_up(OpenWork(problem, reach_s=seen.cost.makespan_s), seen, thorough=True)
    incumbent = Incumbent(work, first, seen, price, report, began, allowance.size)
    if not allowance.counted:
        wrap_up_s = len(work.open) * _WRAP_UP_S_PER_TASK * (1 + is_touchy(work))
        allowance = allowance.part(most=max(0.0, allowance.left * 0.99 - wrap_up_s))
    if allowance.left and not incumbent.finished:
        incumbent.runs["search"] += method != "milp"
        _METHODS[method](incumbent, allowance, seed)
    return incumbent.result()


def prepare(problem: Problem, method: Method) -> None:
    """Compiles, or loads, only the kernels that this problem needs."""
    use_compiled()
    work = OpenWork(problem)
    special = None if method == "pso" else _special_search(work)
    if special is Breeding:
        _warm_up_tabu()
    elif special:
        _KERNELS[special]()
    if special in (None, search_both_ways) and method != "milp":
        compiled_anneal()
        if len(work.open) <= _MOST_REORDERED:
            compiled_reorder()
    if method in ("auto", "search") and gains_from_prices(work):
        compiled_cheapest()


def warm_up() -> None:
    """Compiles the kernels, or loads them, so that no budget pays for that."""
    for compile_one in (compiled_anneal, compiled_reorder, compiled_cheapest, *_KERNELS.values()):
        compile_one()
    _warm_up_tabu()


def _warm_up_tabu() -> None:
    use_compiled()
    shop = parse_fjsplib("2 2\n2 1 1 3 1 2 3\n2 1 1 3 1 2 1\n", "")
    work, first = bring_up(OpenWork(shop), Plan())
    incumbent = Incumbent(work, first, Plan(), _FREE, lambda result: None, 0.0)
    incumbent.bound = 0.0
    Breeding(incumbent, 0).run(Allowance(1e-4, counted=True))
    solve_whole(incumbent, Allowance(1.0, counted=True), 0)


def _search(incumbent: Incumbent, allowance: Allowance, seed: int) -> None:
    search = _search_for(incumbent, seed)

    def search_and_bound() -> None:
        is_priced = allowance.size >= _LEAST_FOR_PRICES and not incumbent.is_calm and gains_from_prices(incumbent.work)
        search(allowance.part(0.85 if is_priced else 1.0), 1)
        if is_priced and not incumbent.finished:
            raise_by_prices(incumbent, allowance.part(0.9))

    if allowance.counted:
        search(allowance, 0)
    else:
        _side_by_side(incumbent, lambda: search(allowance.part(), 0), search_and_bound)


def _milp(incumbent: Incumbent, allowance: Allowance, seed: int) -> None:
    if can_model(incumbent.work):
        fits = conflicts(incumbent.work) <= _LARGEST_WHOLE_MODEL
        (solve_whole if fits else solve_windows)(incumbent, _for_highs(allowance), seed)


def _auto(incumbent: Incumbent, allowance: Allowance, seed: int) -> None:
    """In a live solve HiGHS always has its turn: on the whole problem if that is small, and else on windows."""
    work = incumbent.work
    if allowance.left < _LEAST_FOR_HIGHS or not can_model(work):
        _search(incumbent, allowance, seed)
    elif allowance.left >= _LEAST_FOR_PROOFS and conflicts(work) <= min(
        _SMALL_MODEL + _MORE_PER_SECOND * allowance.left, _MEDIUM_MODEL
    ):
        _beside_highs(incumbent, allowance, seed, solve_whole, allowance.part(0.1, most=0.05), 0.6)
    elif incumbent.is_calm:
        _beside_highs(incumbent, allowance, seed, solve_windows, allowance.part(0.4), 0.8)
    elif allowance.left < _LEAST_FOR_WINDOWS or _special_search(work):
        _search(incumbent, allowance, seed)
    else:
        _beside_highs(incumbent, allowance, seed, solve_windows, allowance.part(0.85), 0.5)


def _beside_highs(
    incumbent: Incumbent, allowance: Allowance, seed: int, highs: Engine, first: Allowance, share: float
) -> None:
    """The `first` search gives HiGHS its start, and another goes on beside it."""
    _search(incumbent, first, seed)
    if not incumbent.finished:
        search, own = (
            _search_for(incumbent, seed + 1),
            allowance.part(share) if allowance.counted else _for_highs(allowance),
        )
        _share(incumbent, allowance, lambda: highs(incumbent, own, seed), lambda: search(allowance.part(), 0))


def _search_for(incumbent: Incumbent, seed: int) -> Search:
    special = None if incumbent.is_calm else _special_search(incumbent.work)
    if special is Breeding:
        return Breeding(incumbent, seed).run
    if special is search_both_ways and len(incumbent.work.runs) < len(incumbent.work.open):
        # Where waits tie many steps together, annealing does as well, and better on large problems.
        return lambda allowance, stream: (_anneal if stream % 2 else special)(incumbent, allowance, seed, stream)
    return lambda allowance, stream: (special or _anneal)(incumbent, allowance, seed, stream)


def _special_search(work: OpenWork) -> Any:
    """Where the rules allow a stronger search than the general one. On a few steps that one is the surer."""
    if is_plain_shop(work):
        return Breeding
    if len(work.open) > _FEW_TASKS and is_held_shop(work):
        return search_held_shop
    if len(work.open) > _FEW_TASKS and is_rigid_shop(work):
        return search_rigid_shop
    return search_both_ways if len(work.open) > _FEW_TASKS and is_reversible(work) else None


def _anneal(incumbent: Incumbent, allowance: Allowance, seed: int, stream: int) -> None:
    """On the order of whole runs and then of single tasks, again and again while there is time."""
    size = len(incumbent.work.open)
    is_ample = allowance.size >= _LEAST_FOR_RESTARTS
    reorders = is_ample and size <= _MOST_REORDERED and not incumbent.is_calm
    for attempt in count(stream, 2):
        left = allowance.left
        if not incumbent.finished:
            Annealing(incumbent, seed, attempt).run(allowance.part(0.9 if reorders else 1.0))
        if reorders and not incumbent.finished:
            reorder(incumbent, allowance.part(most=max(left - allowance.left, size * size * 1e-5)), seed, attempt)
        allowance.spend(_WORK_PER_ATTEMPT)
        if incumbent.finished or not is_ample or allowance.left < _WORK_PER_ATTEMPT:
            return


def _for_highs(allowance: Allowance) -> Allowance:
    """It stops a little after it is told to."""
    return allowance if allowance.counted else allowance.part(most=max(allowance.left * 0.7, allowance.left - 0.3))


def _share(incumbent: Incumbent, allowance: Allowance, first: Callable[[], object], second: Callable[[], None]) -> None:
    if allowance.counted:
        first()
        second()
    else:
        _side_by_side(incumbent, first, second)


def _side_by_side(incumbent: Incumbent, here: Callable[[], object], beside: Callable[[], None]) -> None:
    with ThreadPoolExecutor(1, thread_name_prefix="search") as pool:
        other = pool.submit(beside)
        try:
            here()
        except BaseException:
            incumbent.stopped = True
            raise
        other.result()


_METHODS: dict[Method, Callable[[Incumbent, Allowance, int], None]] = {
    "auto": _auto,
    "milp": _milp,
    "search": _search,
    "pso": search_by_swarm,
}
