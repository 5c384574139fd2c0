"""Finds the best plan that a budget allows."""

from collections.abc import Callable
from time import perf_counter

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.backlog import Backlog
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.plan import Budget, Calm, Method, Plan, Result
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.search.annealing import Annealing
from batchpace.scheduling.timing import bring_up

_NO_CALM = Calm()


def solve(
    problem: Problem,
    budget: Budget,
    *,
    seed: int = 0,
    method: Method = "auto",
    start: Plan | None = None,
    calm: Calm = _NO_CALM,
    report: Callable[[Result], None] = lambda result: None,
) -> Result:
    """Least breach first, then least cost plus the price of changes from `start`. Never worse than `start` re-timed."""
    began, allowance = perf_counter(), Allowance.of(budget)
    seen = start or Plan()
    backlog, first = bring_up(Backlog(problem, reach_s=seen.cost.makespan_s), seen)
    incumbent = Incumbent(backlog, first, seen, calm, report, began)
    if backlog.size and not incumbent.finished:
        Annealing(incumbent, seed).run(allowance.part(0.95))
    return incumbent.result()


def warm_up() -> None:
    """Compiles the kernels, or loads them."""
    from batchpace.scheduling.fjsplib import parse_fjsplib

    solve(parse_fjsplib("3 2\n2 1 1 3 1 2 2\n2 1 2 1 1 1 4\n2 1 1 2 1 2 7", ""), Budget(work=0.001))
