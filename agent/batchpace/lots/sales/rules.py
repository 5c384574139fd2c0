"""The two rules that planners use by hand, to set a plan's cost beside."""

import math
from collections.abc import Iterator
from dataclasses import replace

from batchpace.lots.sales.problem import SalesProblem
from batchpace.lots.sales.products import Product, ProductRecipe
from batchpace.lots.sales.proving import ROOM
from batchpace.lots.sales.stock import CRUMB, Supply
from batchpace.model.orders import Order


def batch_for_each_row(problem: SalesProblem) -> Iterator[Order]:
    """For each row, the smallest batch that makes up what the stock then lacks."""
    for product, making in _made(problem):
        minimum, made = problem.sales.minimum.get(product, 0.0), list[Supply]()
        for at in sorted({row.at for row in problem.rows[product] if row.at >= making.earliest}):
            course = problem.course(product, made, at)
            lacking = minimum - course.last + sum(each for row, each in course.short if row.at == at)
            while lacking > CRUMB:
                yield (order := _batch(making, product, lacking, at))
                made.append(Supply(at, making.output(order)[product]))
                lacking -= made[-1].quantity


def reorder_points(problem: SalesProblem) -> Iterator[Order]:
    """A batch of the economic size whenever the stock, with what is on order, would not last until it is there."""
    for product, making in _made(problem):
        times, span_s = sorted({problem.now, *(row.at for row in problem.rows[product])}), problem.until - problem.now
        if not (rate := sum(row.quantity for row in problem.rows[product]) / max(span_s, 1.0)):
            continue
        economic = math.sqrt(2 * rate * making.recipe.batch_cost / making.holding) if making.holding else math.inf
        size = min(economic, making.largest, rate * making.fresh_s)
        lead_s, made = ROOM * making.size_of(size).lead_s, list[Supply]()
        point = problem.sales.minimum.get(product, 0.0) + rate * (lead_s + span_s / len(times))
        for at in (at for at in times if problem.now <= at <= problem.until - lead_s):
            coming = sum(each.quantity for each in (*problem.supplies[product], *made) if each.at > at + 1)
            position = problem.course(product, made, at).last + coming
            while position < point:
                yield replace(order := _batch(making, product, size, at + lead_s), release=at, due=problem.until)
                made.append(Supply(at + lead_s, making.output(order)[product]))
                position += made[-1].quantity


def _made(problem: SalesProblem) -> Iterator[tuple[Product, ProductRecipe]]:
    return ((product, making) for product in problem.rows if (making := problem.makings[product.recipe]).sizes)


def _batch(making: ProductRecipe, product: Product, wanted: float, due: float) -> Order:
    size = making.size_of(quantity := wanted / making.yields[product] / making.packed)
    quantity = min(size.most, max(size.least, quantity))
    return making.order(quantity, {product: quantity * making.packed}, due)


RULES = {"a batch for each row": batch_for_each_row, "fixed reorder points": reorder_points}
