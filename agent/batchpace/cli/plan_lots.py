"""Finds a front of lot plans in a solver process, has the scheduler time them, and checks them."""

import sys
from collections.abc import Callable, Sequence
from functools import partial

import typer

from batchpace.diagnostics import warn
from batchpace.lots.as_schedule import passing_straight_on, timed
from batchpace.lots.checker import check
from batchpace.lots.plan import LotPlan
from batchpace.lots.problem import LotProblem, Method
from batchpace.lots.totals import possible_outputs
from batchpace.model.errors import InputError
from batchpace.runtime.worker import SolverFailed, Worker
from batchpace.scheduling.plan import Budget

_USUAL_START_S = 5.0
_FIRST_PLAN_GRACE_S = 5.0
_MOST_YEARS = 10
_YEAR_S = 365.25 * 86400


def checked_fronts(problems: Sequence[LotProblem], budget: Budget, seed: int, method: Method) -> list[list[LotPlan]]:
    """Solves each problem in a worker, and gives the plans that pass the checker."""
    for problem in problems:
        possible_outputs(problem)  # Most demands that cannot be met show here, before anything is compiled.
    with Worker("batchpace.lots.solve") as worker:
        if not worker.wait_ready(_USUAL_START_S):
            print("Waiting for the lot planner, which compiles on its first run after installation.", file=sys.stderr)
        solve = partial(worker.run, budget=budget, grace_s=_FIRST_PLAN_GRACE_S, seed=seed, method=method)
        try:
            found = [_sized(problem, solve) for problem in problems]
        except SolverFailed as failure:
            print(f"error: {failure}", file=sys.stderr)
            raise typer.Exit(1) from None
    return [_checked(problem, plans) for problem, plans in zip(problems, found, strict=True)]


def _sized(
    problem: LotProblem, solve: Callable[[LotProblem], list[LotPlan] | InputError]
) -> list[LotPlan] | InputError:
    """Lots that their step `holds` are sized to pass straight on, if the units' loads allow it."""
    if any(step.holds for recipe in problem.plant.recipes.values() for step in recipe.steps[:-1]):
        found = solve(passing_straight_on(problem))
        if not isinstance(found, InputError):
            return found
    return solve(problem)


def _timed(problem: LotProblem, found: list[LotPlan]) -> tuple[list[LotPlan], bool]:
    """The plans that are still on the front once the kernel has timed them, and whether they keep the waits."""
    for waits in (True, False):
        plans = [plan for plan in (timed(problem, each, waits) for each in found) if plan]
        front: list[LotPlan] = []
        for plan in sorted(plans, key=lambda plan: (plan.makespan_s, plan.cost(problem.cost))):
            front += [plan] if not front or plan.cost(problem.cost) < front[-1].cost(problem.cost) else []
        if front:
            return front, waits
    raise InputError("no times were found for these lots that keep the calendars, `needs` and cleanings")


def _checked(problem: LotProblem, found: list[LotPlan] | InputError) -> list[LotPlan]:
    if isinstance(found, InputError):
        raise found
    front, (plans, strict) = [], _timed(problem, _soon_enough(found))
    for candidate in plans:
        if faults := check(problem, candidate, strict):
            warn([f"a plan failed its check, and is left out: {faults[0]}"])
        else:
            front.append(candidate)
    if not front:
        raise typer.Exit(1)
    return front


def _soon_enough(front: list[LotPlan]) -> list[LotPlan]:
    """Leaves out plans that wait for a unit which is down for good, or that no calendar could show."""
    if soon := [plan for plan in front if plan.makespan_s <= _MOST_YEARS * _YEAR_S]:
        return soon
    lot = next(lot for lot in front[0].lots if lot.end_s > _MOST_YEARS * _YEAR_S)
    raise InputError(
        f"{lot.recipe}, step {lot.step}: a lot on {lot.unit} would end after {lot.end_s / _YEAR_S:,.0f} years, and a "
        f"plan spans at most {_MOST_YEARS}; look at the demand, the step's times and the unit's `unavailable`"
    )
