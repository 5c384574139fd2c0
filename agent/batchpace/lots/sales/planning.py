"""Sizes batches, keeps those that the scheduler fits in, and sizes again for what is then lacking."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

from batchpace.lots.sales.demand import Sale
from batchpace.lots.sales.limits import Limit
from batchpace.lots.sales.problem import MOST_BATCHES, SalesProblem
from batchpace.lots.sales.proving import Proof, Prover, Solver
from batchpace.lots.sales.rules import RULES
from batchpace.lots.sales.sizing import SizingHints, size_batches
from batchpace.model.times import spell_time
from batchpace.scheduling.check.checker import check

_MOST_ROUNDS = 30
_FOR_SIZING, _FOR_ROUNDS, _FOR_RELEASES, _FOR_RULES = 0.3, 0.42, 0.5, 0.72
"""The shares of the budget after which no more is begun."""


@dataclass(frozen=True, slots=True)
class Unmet:
    sale: Sale
    quantity: float
    reason: str


@dataclass(frozen=True, slots=True)
class SalesPlan:
    proof: Proof
    unmet: list[Unmet]
    rules: dict[str, Proof]
    """What each rule of thumb gives, under the same scheduler."""
    was_cut_short: bool


def plan_sales(problem: SalesProblem, solver: Solver, budget_s: float) -> SalesPlan:
    """Every batch of the result is on time in a schedule that has passed the checker."""
    began, prover = time.monotonic(), Prover(problem, solver)

    def past(share: float) -> Callable[[], bool]:
        return lambda: time.monotonic() - began > share * budget_s

    learnt = {
        name: SizingHints(margin_s=max((1.1 * size.lead_s - size.shortest_s for size in making.sizes), default=0.0))
        for name, making in problem.makings.items()
    }
    empty, failures, scarce = prover.timed([]), list[Proof](), list[Limit]()
    best, was_cut_short = empty, False
    for _ in range(_MOST_ROUNDS):
        sized, lacking = size_batches(best, learnt, past(_FOR_SIZING))
        was_cut_short |= past(_FOR_SIZING)()
        sized.sort(key=lambda each: each.order.due or 0.0)
        fresh = (replace(each.order, release=prover.fresh_from(each.order, each.last_sale)) for each in sized)
        batches = list(problem.named(fresh, best.batches))
        before, (best, failed) = best, prover.fitted(best, batches, past(_FOR_RELEASES))
        _learn(failed, {order.id: each.last_sale for order, each in zip(batches, sized, strict=True)}, learnt)
        failures, scarce = failures + failed, scarce + lacking
        if not (failed or 0 < best.short < before.short) or past(_FOR_ROUNDS)():
            break
    was_cut_short |= past(_FOR_ROUNDS)()
    best, rules = prover.put_off(prover.pruned(best, past(_FOR_RELEASES)), past(_FOR_RELEASES)), dict[str, Proof]()
    for name, rule in RULES.items():
        batches = list(islice(rule(problem), MOST_BATCHES + 1))
        if len(batches) <= MOST_BATCHES and not past(_FOR_RULES)():
            fresh = (replace(o, release=o.release or prover.fresh_from(o, o.due or 0.0)) for o in batches)
            fitting = prover.fitted(empty, list(problem.named(fresh, ())), past(_FOR_RULES))[0]
            fitting = prover.put_off(fitting, past(_FOR_RULES))
            rules |= {} if past(_FOR_RULES)() else {name: fitting}  # One that was cut short would look too poor.
    better = (prover.due_when_needed(each) for each in rules.values() if each.rank < best.rank and not problem.previous)
    best = min([best, *(each for each in better if each.is_sound)], key=lambda each: each.rank)
    if faults := check(best.problem, best.plan):
        raise ChildProcessError(f"the schedule of the batches failed its check: {faults[0]}")
    shorts = sorted((each for course in best.courses.values() for each in course.short), key=lambda each: each[0].at)
    unmet = [Unmet(sale, lacking, _why(problem, sale, failures, scarce, past(0.8)())) for sale, lacking in shorts]
    return SalesPlan(best, unmet, rules, was_cut_short)


def _learn(failures: list[Proof], last_sales: dict[str, float], learnt: dict[str, SizingHints]) -> None:
    """A batch that had to wait, to be fresh for later sales, is given fewer. Any other rules its size and date out."""
    margins = {name: each.margin_s for name, each in learnt.items()}
    for proof in failures:
        order, problem = proof.batches[-1], proof.sales
        making, own, due = problem.makings[order.recipe], learnt[order.recipe], order.due or 0.0
        size, is_held_back = making.size_of(order.quantity), (order.release or 0.0) > problem.now
        if is_held_back and last_sales[order.id] > due and margins[order.recipe] < making.fresh_s:
            own.margin_s = margins[order.recipe] + making.fresh_s / 3
        else:
            own.full.append((size, due if is_held_back else problem.now, due))


def _why(problem: SalesProblem, sale: Sale, failures: list[Proof], scarce: list[Limit], is_hurried: bool) -> str:
    making = problem.makings[sale.product.recipe]
    if not making.sizes:
        sizes = " in any of its batch_sizes" if making.recipe.batch_sizes else ""
        return f"no batch of {making.name} fits the units{sizes}"
    if sale.at < making.earliest:
        return f"no batch can end before {spell_time(making.earliest, problem.plant.zone)}"
    own = [each for each in failures if each.batches[-1].recipe == making.name]
    nearest = min(own, key=lambda each: abs((each.batches[-1].due or 0.0) - sale.at), default=None)
    lacking = [each.reason for each in scarce if any(any(each.use(making.name, s, sale.at)) for s in making.sizes)]
    if nearest and (nearest.batches[-1].due == sale.at or not lacking):
        return "its batch does not fit in time" if is_hurried else nearest.reason
    return "; ".join(list(dict.fromkeys(reversed(lacking)))[:2]) or "no batch was found that is in time and fresh"
