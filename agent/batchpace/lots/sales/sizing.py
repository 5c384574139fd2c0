"""Chooses how many batches to make, how large and for when, with HiGHS.

Each part of the demand is assigned to a date on which batches end. That form of lot sizing has a tight relaxation, and
freshness only leaves assignments out.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise

from batchpace.lots.sales.limits import Limit, limits
from batchpace.lots.sales.problem import SalesProblem
from batchpace.lots.sales.products import DAY_S, Product, ProductRecipe, SizeRange
from batchpace.lots.sales.proving import Proof
from batchpace.lots.sales.stock import CRUMB, SLACK_S, Supply
from batchpace.model.orders import Order
from batchpace.scheduling.milp.linear import Program, Sum, total

_MOST_DATES = 26
_SHORT, _BELOW_MINIMUM = 1000.0, 50.0
"""What it costs to miss a usual row of the demand, or to lack as much of the minimum stock, in batches."""
_CHANGE = 0.9
"""What it costs to drop a batch of the previous plan, in batches. At 1, one that nobody needs would stay."""
_LEFT_OVER_S = 14 * DAY_S
_OPTIONS: dict[str, float | int] = {
    "mip_abs_gap": 0.05,
    "mip_max_nodes": 50,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}


@dataclass(frozen=True, slots=True)
class Need:
    """A quantity that is `sold` at one Unix time, and must be there `by` another, to keep the minimum stock."""

    product: Product
    by: float
    sold: float
    quantity: float
    price: float
    """Of going without it."""


@dataclass(slots=True)
class SizingHints:
    """What the schedules that were tried have shown of a recipe, for the next round of sizing."""

    full: list[tuple[SizeRange, float, float]] = field(default_factory=list)
    """No more batches of this size fit that are due from the one Unix time to the other."""
    margin_s: float = 0.0
    """The part of `fresh_for` that is left to the scheduler."""


@dataclass(frozen=True, slots=True)
class Sized:
    order: Order
    last_sale: float
    """It must still be fresh then."""


def size_batches(
    kept: Proof, learnt: dict[str, SizingHints], stop: Callable[[], bool]
) -> tuple[list[Sized], list[Limit]]:
    """The batches to make besides those that are `kept`, and the limits that they would have passed.

    Recipes are sized apart, which is far quicker, unless they compete.
    """
    makings, every = kept.sales.makings, limits(kept)
    batches = [each for name in makings for each in _solve(kept, [name], learnt, (), stop)]
    orders = [(each.order, makings[each.order.recipe].size_of(each.order.quantity)) for each in batches]

    def is_passed(limit: Limit) -> bool:
        uses = ((order, *limit.use(order.recipe, size, order.due or 0.0)) for order, size in orders)
        return sum(each + per_unit * order.quantity for order, each, per_unit in uses) > limit.left + CRUMB

    if not (passed := list(filter(is_passed, every))):
        return batches, []
    rivals = sorted({recipe for limit in passed for recipe, _ in limit.takes})
    others = [each for each in batches if each.order.recipe not in rivals]
    return others + _solve(kept, rivals, learnt, every, stop), passed


def _solve(
    kept: Proof, recipes: list[str], learnt: dict[str, SizingHints], bounds: Collection[Limit], stop: Callable[[], bool]
) -> list[Sized]:
    program = Program()
    parts = [_RecipeModel(program, kept, kept.sales.makings[name], learnt[name]) for name in recipes]
    program.objective = total(cost for part in parts for cost in part.costs)
    for limit in bounds:
        uses = (
            variable * use
            for part in parts
            for (date, size), variables in part.slots.items()
            for variable, use in zip(variables, limit.use(part.making.name, size, date), strict=True)
            if use
        )
        program.require(limit.left - total(uses))
    if not bounds:
        parts[0].start_greedily()
    solutions = [program.start]
    if program.binaries and (bounds or not stop()):
        # With limits it starts from making nothing, which is no answer to stop at.
        program.solve(_OPTIONS, solutions.append, lambda: stop() and program.objective.at(solutions[-1]) < 0)
    return [each for part in parts for each in part.batches(solutions[-1])]


class _RecipeModel:
    def __init__(self, program: Program, kept: Proof, making: ProductRecipe, learnt: SizingHints) -> None:
        self.making, self._program, self.costs = making, program, list[Sum]()
        problem, made = kept.sales, kept.sales.made_by(kept.batches, kept.ends)
        needs = [need for product in making.yields for need in _needs(problem, making, product, made[product])]
        previous = [order for order in problem.previous if order.recipe == making.name and not kept.batches]
        self._dates = _dates(making, needs, [order.due or 0.0 for order in previous])
        self.slots: dict[tuple[float, SizeRange], tuple[Sum, Sum]] = {}
        """The number of batches that end by a date, and their quantity together."""
        self._flows = defaultdict[float, list[tuple[Need, Sum]]](list)
        wanted = sum(need.quantity / making.yields[need.product] for need in needs) / making.packed
        for date, size in ((date, size) for date in self._dates for size in making.sizes if size.earliest <= date):
            if any(size == full and since <= date <= until for full, since, until in learnt.full):
                continue
            most = math.ceil(wanted / size.most + 1e-9) if wanted else 0
            number, volume = program.variable(0, most, 0, whole=True), program.variable(0, most * size.most, 0)
            program.require(volume - number * size.least)
            program.require(number * size.most - volume)
            self.slots[date, size] = number, volume
            left_s = problem.until - date + _LEFT_OVER_S
            self.costs += [number * making.recipe.batch_cost, volume * (making.holding * left_s)]
        self._numbers = {date: self._total(date, 0) for date in self._dates}
        self._options = [(need, self._serve(need, problem, learnt)) for need in needs]
        for date, flows in self._flows.items():
            used = total(flow * (1 / making.yields[need.product]) for need, flow in flows)
            program.require(self._total(date, 1) * making.packed - used)
        self._stay_close(previous)

    def _total(self, date: float, which: int) -> Sum:
        return total(self.slots[date, size][which] for size in self.making.sizes if (date, size) in self.slots)

    def _serve(self, need: Need, problem: SalesProblem, learnt: SizingHints) -> dict[float, Sum]:
        """Every unit that is made is priced as if it were left over. One that is sold earns part of that back."""
        making, program, flows = self.making, self._program, {}
        window_s = max(0.0, making.fresh_s - learnt.margin_s)
        dates = [date for date in self._dates if date <= need.sold]
        for date in dates:
            if need.sold - date <= window_s or (date == dates[-1] and need.sold - date <= making.fresh_s):
                flow = flows[date] = program.variable(0, need.quantity, 0)
                program.require(self._numbers[date] * need.quantity - flow)
                self._flows[date].append((need, flow))
                delay = (date - need.by) / (need.sold - need.by) if date > need.by else 0.0
                saved = making.holding * (problem.until - need.sold + _LEFT_OVER_S) / making.yields[need.product]
                self.costs.append(flow * (need.price * (delay * _BELOW_MINIMUM / _SHORT - 1) - saved))
        program.require(need.quantity - total(flows.values()))
        return flows

    def start_greedily(self) -> None:
        """Each need joins the latest batch, if that has room and keeping it costs less than another batch would."""
        making, volumes = self.making, dict[float, float]()

        def start(variable: Sum, value: float) -> None:
            for column in variable.terms:
                self._program.start[column] = value

        for need, flows in sorted(self._options, key=lambda option: option[0].by):
            if need.price and (dates := [date for date in flows if self._numbers[date].terms]):
                quantity, last = need.quantity / making.yields[need.product] / making.packed, max(volumes, default=0.0)
                is_cheap = (volumes.get(last, 0.0) + quantity) * making.holding * (
                    need.by - last
                ) < making.recipe.batch_cost
                joins = last in dates and is_cheap and -volumes[last] % making.largest >= quantity
                date = last if joins else max((date for date in dates if date <= need.by), default=dates[0])
                volumes[date] = volumes.get(date, 0.0) + quantity
                start(flows[date], need.quantity)
        for date, volume in volumes.items():
            sizes = (size for size in making.sizes if (date, size) in self.slots)
            number, size = min(((math.ceil(volume / size.most), size) for size in sizes), key=lambda pair: pair[0])
            start(self.slots[date, size][0], number)
            start(self.slots[date, size][1], max(volume, number * size.least))

    def _stay_close(self, previous: list[Order]) -> None:
        for date in {order.due for order in previous}.intersection(self._dates):
            own = [order.quantity for order in previous if order.due == date]
            lacking = self._program.variable(0, sum(own), sum(own))
            self._program.require(lacking + self._total(date or 0.0, 1) - sum(own))
            if sum(own):
                self.costs.append(lacking * (_CHANGE * self.making.recipe.batch_cost * len(own) / sum(own)))

    def batches(self, values: list[float]) -> Iterator[Sized]:
        """A date's batches are filled one package after another, so that few need two packaging runs."""
        making = self.making
        for date, flows in self._flows.items():
            served = [(need, amount) for need, flow in flows if (amount := flow.at(values)) > CRUMB]
            left = dict.fromkeys(making.yields, 0.0)
            for need, amount in served:
                left[need.product] += amount / making.yields[need.product]
            for size in (size for size in reversed(making.sizes) if served and (date, size) in self.slots):
                number, volume = (each.at(values) for each in self.slots[date, size])
                for _ in range(round(number)):
                    quantity, filled = _rounded(volume / round(number), size), dict[Product, float]()
                    for product in left:
                        filled[product] = max(0.0, min(left[product], quantity * making.packed - sum(filled.values())))
                        left[product] -= filled[product]
                    yield Sized(making.order(quantity, filled, date), max(need.sold for need, _ in served))


def _rounded(quantity: float, size: SizeRange) -> float:
    """Up, to three digits of the largest."""
    digits = 3 - math.ceil(math.log10(size.most))
    return min(size.most, max(size.least, round(math.ceil(quantity * 10**digits - 1e-4) / 10**digits, digits)))


def _dates(making: ProductRecipe, needs: list[Need], previous: list[float]) -> list[float]:
    """Those of the demand. A minimum stock that is lacking now gets one soon after the earliest."""
    if not making.sizes:
        return []
    soon = math.ceil((making.earliest + making.sizes[0].lead_s / 4) / 3600) * 3600.0
    dates = sorted({need.by if need.by >= making.earliest else min(soon, need.sold) for need in needs})
    dates = [date for date in dates if date >= making.earliest]
    apart_s = min((dates[-1] - dates[0]) / _MOST_DATES, making.fresh_s / 2) if len(dates) > _MOST_DATES else 0.0
    kept = dates[:1]
    for date in dates:
        kept += [date] * (date - kept[-1] >= apart_s)
    return sorted({*kept, *(date for date in previous if date >= making.earliest)})


def _needs(problem: SalesProblem, making: ProductRecipe, product: Product, made: list[Supply]) -> list[Need]:
    """The demand that the stock, the open orders and what is `made` leave."""
    rows, minimum = problem.rows.get(product, []), problem.sales.minimum.get(product, 0.0)
    usual = sum(row.quantity + row.more for row in problem.sales.rows) / len(problem.sales.rows)
    price = _SHORT * max(
        each.recipe.batch_cost + each.holding * each.largest * _LEFT_OVER_S for each in problem.makings.values()
    )
    price /= min(usual, making.largest)
    # The nth unit is sold when the sales reach n, and must be there when they reach n less the minimum.
    times = [problem.now, *(max(row.at, problem.now) for row in rows), problem.until]
    reached = [0.0, *accumulate(row.quantity for row in rows)]
    needs, sold, by = [], 0, 0
    for low, high in pairwise(sorted({*reached, *(each + minimum for each in reached)})):
        while sold < len(reached) and reached[sold] < high:
            sold += 1
        while reached[by] + minimum < high:
            by += 1
        # Of two sales that cannot both be met, the later one gives way.
        own = price * (1 - 0.05 * (times[sold] - problem.now) / (problem.until - problem.now + 1))
        own *= 1.0 if sold < len(reached) else _BELOW_MINIMUM / _SHORT
        needs.append(Need(product, times[by], times[sold], high - low, own))
    for supply in sorted([*problem.supplies[product], *made], key=lambda supply: supply.at):
        left = supply.quantity
        for place, need in enumerate(needs):
            in_time = supply.at - SLACK_S <= (
                need.sold if supply in made else max(need.by, min(need.sold, making.earliest))
            )
            if left and in_time and need.sold <= max(supply.at, problem.now) - supply.age_s + making.fresh_s:
                taken = min(left, need.quantity)
                needs[place], left = replace(need, quantity=need.quantity - taken), left - taken
    needs += [Need(product, row.at, row.at, row.more, 0.0) for row in rows]
    return [need for need in needs if need.quantity > CRUMB]
