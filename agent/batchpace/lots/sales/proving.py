"""Schedules proposed batches beside the open orders, to prove that they fit."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

from batchpace.lots.sales.problem import SalesProblem
from batchpace.lots.sales.products import DAY_S, Product
from batchpace.lots.sales.stock import SLACK_S, StockCourse
from batchpace.model.operations import shortest_lead_s
from batchpace.model.orders import Order
from batchpace.model.plant import Objective
from batchpace.model.times import spell_duration
from batchpace.scheduling.causes import late_orders
from batchpace.scheduling.plan import Budget, Plan, spans
from batchpace.scheduling.problem import Problem, build_problem
from batchpace.scheduling.timing.retime import retime

Solver = Callable[[Problem, Plan], Plan]
"""Improves a plan."""
ROOM = 1.25
"""A batch is released this many lead times before it is due, if that will do."""
_ROOMS = (ROOM, 1.6, 2.5, 4.0, 8.0, 1e9)
PROOF_BUDGET = Budget(work=0.15)
_OPEN_WEIGHT, _FEW = 100.0, 0.25


@dataclass(frozen=True)
class Proof:
    """New batches, and a schedule of them and the open orders."""

    sales: SalesProblem
    batches: tuple[Order, ...]
    problem: Problem
    plan: Plan

    @cached_property
    def ends(self) -> dict[str, float]:
        """Of the orders that are planned with no breach that the open orders' own plan lacks."""
        known = {breach.order for breach in self.sales.plan.breaches}
        broken = {breach.order for breach in self.plan.breaches} - known
        return {name: end for name, end in self.sales.ends(self.plan).items() if name not in broken}

    @cached_property
    def starts(self) -> dict[str, float]:
        return {name: self.sales.origin + start_s for name, (start_s, _) in spans(self.plan).items()}

    def misses(self, order: Order) -> bool:
        return order.id not in self.ends or self.ends[order.id] > (order.due or 0.0) + SLACK_S

    @cached_property
    def failed(self) -> list[Order]:
        return [order for order in self.batches if self.misses(order)]

    @cached_property
    def is_sound(self) -> bool:
        """Whether every batch is on time, and so is every open order."""
        return not any(order.due and self.misses(order) for order in self.problem.orders)

    @cached_property
    def courses(self) -> dict[Product, StockCourse]:
        return self.sales.courses(self.batches, self.ends)

    @property
    def short(self) -> float:
        return sum(lacking for course in self.courses.values() for _, lacking in course.short)

    @property
    def cost(self) -> float:
        makings = self.sales.makings
        holding = sum(makings[product.recipe].holding * course.held for product, course in self.courses.items())
        return holding + sum(makings[order.recipe].recipe.batch_cost for order in self.batches)

    @cached_property
    def rank(self) -> tuple[float, float, float]:
        """Sales come first, then minimum stocks, then the cost."""
        minimum, below = self.sales.sales.minimum, 0.0
        for product in minimum:
            levels = [*self.courses[product].levels, (self.sales.until + DAY_S, 0.0)]
            below += sum(max(0.0, minimum[product] - level) * (to - at) for (at, level), (to, _) in pairwise(levels))
        return round(self.short, 3), round(below / DAY_S), self.cost

    @cached_property
    def reason(self) -> str:
        """Why the last batch fails."""
        name, plan = self.batches[-1].id, self.plan
        if name in plan.unplanned:
            return f"its batch cannot be planned: {plan.unplanned[name]}"
        for breach in (breach for breach in plan.breaches if breach.order == name):
            return f"its batch would break the {breach.rule} of {breach.step}"
        for late in (late for late in late_orders(self.problem, plan) if late.order == name):
            return f"its batch would be {spell_duration(late.late_s)} late: {late.reason()}"
        return "its batch would hold up another order"


class Prover:
    """Only lateness counts here. An open order must end by the time from which it is counted on."""

    def __init__(self, sales: SalesProblem, solver: Solver) -> None:
        self._sales, self._solver = sales, solver
        self._latest: Problem | None = None
        self._plant = sales.plant.with_fields(objective=Objective(tardiness=1))
        self._open = [
            replace(order, due=sales.sure_by.get(order.id), weight=_OPEN_WEIGHT) for order in sales.base.orders
        ]

    def timed(self, batches: Iterable[Order], plan: Plan | None = None) -> Proof:
        """With no search. What the plan lacks goes into its gaps."""
        base, batches, plan = self._sales.base, tuple(batches), plan or self._sales.plan
        orders = [*self._open, *batches]
        problem = build_problem(self._plant, orders, base.start, margins=base.margins, earlier=self._latest)
        self._latest = problem = problem.at(base.situation)
        return Proof(self._sales, batches, problem, retime(problem, plan))

    def fitted(self, kept: Proof, batches: list[Order], stop: Callable[[], bool]) -> tuple[Proof, list[Proof]]:
        """`kept` with as many of the batches as are on time, and for each other a schedule that it fails in, last.

        They are tried just in time, then ever earlier, then with a search, and then one by one.
        """
        for room in _ROOMS:
            timely = (replace(order, release=self.just_in_time(order, room)) for order in batches)
            if (whole := self.timed([*kept.batches, *timely], kept.plan)).is_sound:
                return whole, []
        whole = replace(whole, plan=self._solver(whole.problem, whole.plan))
        if whole.is_sound:
            return whole, []
        # A few late batches are better sized again. If many are, the plant is full, and each serves later sales.
        is_full = len(whole.failed) > _FEW * len(batches)
        rest = [*self._redated(whole)] if is_full else [order for order in whole.batches if not whole.misses(order)]
        if (found := self.timed(rest, whole.plan)).is_sound and found.short < kept.short:
            kept = found
        failures, done = dict[object, Proof](), {order.id for order in kept.batches}
        for order in sorted((order for order in batches if order.id not in done), key=self.just_in_time):
            kind = order.recipe, order.due, self._sales.makings[order.recipe].size_of(order.quantity)
            if kind in failures or stop():
                continue
            if (tried := self.timed([*kept.batches, order], kept.plan)).is_sound:
                kept = tried
            else:
                failures[kind] = tried
        return kept, list(failures.values())

    def _redated(self, proof: Proof) -> Iterator[Order]:
        for order in proof.batches:
            if not proof.misses(order):
                yield order
            elif (due := self._next_sale(proof, order)) and self.fresh_from(order, due) <= proof.starts[order.id]:
                yield replace(order, due=due, release=max(order.release or 0.0, self.fresh_from(order, due)))

    def _next_sale(self, proof: Proof, order: Order) -> float | None:
        sales = (row.at for row in self._sales.sales.rows if row.product.recipe == order.recipe)
        return next((at for at in sales if at + SLACK_S >= proof.ends.get(order.id, math.inf)), None)

    def due_when_needed(self, proof: Proof) -> Proof:
        """For batches that were made by a rule, whatever their due times."""
        batches = (replace(order, due=self._next_sale(proof, order) or order.due) for order in proof.batches)
        return self.timed(batches, proof.plan)

    def pruned(self, proof: Proof, stop: Callable[[], bool]) -> Proof:
        """Without the batches that neither a sale nor a minimum stock needs."""
        for order in sorted(proof.batches, key=lambda order: -proof.ends[order.id]):
            if stop():
                break
            others = tuple(each for each in proof.batches if each is not order)
            if (
                replace(proof, batches=others).rank[:2] <= proof.rank[:2]
                and (rest := self.timed(others, proof.plan)).is_sound
            ):
                proof = min(proof, rest, key=lambda each: each.rank)
        return proof

    def fresh_from(self, order: Order, last_sale: float) -> float:
        """The earliest release after which the batch is sure to be fresh at that sale."""
        making = self._sales.makings[order.recipe]
        lead_s, least_s = making.size_of(order.quantity).lead_s, shortest_lead_s(self._plant, order)
        # Where calendars stretch a batch by as much as it keeps, no release is sure, and the schedule must show it.
        return max(
            self._sales.now, last_sale - making.fresh_s - (least_s if lead_s - least_s < making.fresh_s else lead_s)
        )

    def just_in_time(self, order: Order, room: float = ROOM) -> float:
        lead_s = self._sales.makings[order.recipe].size_of(order.quantity).lead_s
        return max(order.release or 0.0, ((order.due or 0.0) - room * lead_s) // 3600 * 3600)

    def put_off(self, proof: Proof, stop: Callable[[], bool]) -> Proof:
        """Releases each batch as late as leaves all on time, the last one first."""
        for order in sorted(proof.batches, key=lambda order: -proof.starts[order.id]):
            earliest, latest = proof.starts[order.id], self.just_in_time(order)
            for share in (1.0, 0.6, 0.3) if latest > (order.release or 0.0) else ():
                if stop():
                    return proof
                release = min(latest, (earliest + share * (latest - earliest)) // 3600 * 3600)
                moved = replace(order, release=max(release, order.release or 0.0))
                tried = self.timed((moved if each is order else each for each in proof.batches), proof.plan)
                if tried.is_sound and tried.rank[:2] <= proof.rank[:2]:
                    proof = tried
                    break
        return proof
