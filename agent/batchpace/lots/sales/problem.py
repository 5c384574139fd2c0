"""What is to be planned from sales: the demand, the plant as it stands, and what is there or on its way."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from itertools import count

from batchpace.lots.sales.demand import Sales
from batchpace.lots.sales.products import Product, ProductRecipe
from batchpace.lots.sales.stock import StockCourse, Supply, course
from batchpace.model.errors import InputError
from batchpace.model.orders import Order
from batchpace.scheduling.plan import Plan, spans
from batchpace.scheduling.problem import Problem

MOST_BATCHES = 1000


class SalesProblem:
    """`base` has the open orders, and `plan` is theirs. `previous` are the batches that were proposed last time."""

    def __init__(
        self, base: Problem, plan: Plan, sales: Sales, previous: Iterable[Order] = (), used_ids: Collection[str] = ()
    ) -> None:
        self.base, self.plan, self.plant, self.sales = base, plan, base.plant, sales
        self.origin = base.start.timestamp()
        self.now = self.origin + base.situation.now_s
        self.until = max(self.now, sales.rows[-1].at)
        self.used_ids = {*used_ids, *(order.id for order in base.orders)}
        self.rows = {product: [row for row in sales.rows if row.product == product] for product in sales.products}
        self.makings: dict[str, ProductRecipe] = {}
        batches = 0.0
        for name in dict.fromkeys(product.recipe for product in self.rows):
            own = [product for product in self.rows if product.recipe == name]
            wanted = sum(sales.minimum.get(each, 0.0) + sum(row.quantity for row in self.rows[each]) for each in own)
            making = self.makings[name] = ProductRecipe(base, name, bool(own[0].package), wanted)
            batches += wanted / making.largest if making.sizes else 0.0
        if batches > MOST_BATCHES:
            raise InputError(f"the demand takes about {batches:,.0f} full batches, and the limit is {MOST_BATCHES:,}")
        self.previous = [o for o in previous if o.id not in self.used_ids and (o.due or 0.0) > self.now]
        ends, begun = self.ends(plan), {name for name, _ in base.situation.started}
        dues = {order.id: order.due or 0.0 for order in base.orders if order.id not in begun}
        self.sure_by = {name: max(end, dues.get(name, 0.0)) for name, end in ends.items()}
        """When each open order can be counted on. A later plan may put one that has not begun off until it is due."""
        self.supplies = self.made_by(base.orders, ends)
        for product in self.rows:
            self.supplies[product] += self._in_stock(product)

    def ends(self, plan: Plan) -> dict[str, float]:
        """Each planned order's, as a Unix time."""
        return {name: self.origin + end_s for name, (_, end_s) in spans(plan).items() if name not in plan.unplanned}

    def made_by(self, orders: Iterable[Order], ends: Mapping[str, float]) -> dict[Product, list[Supply]]:
        found = defaultdict[Product, list[Supply]](list)
        for order in (order for order in orders if order.recipe in self.makings and order.id in ends):
            for product, quantity in self.makings[order.recipe].output(order).items():
                at = self.sure_by.get(order.id, ends[order.id])
                found[product] += [Supply(at, quantity, at - ends[order.id])] * (quantity > 0)
        return found

    def courses(self, batches: Iterable[Order], ends: Mapping[str, float]) -> dict[Product, StockCourse]:
        """Each product's stock with these new batches."""
        made = self.made_by(batches, ends)
        return {product: self.course(product, made[product], self.until) for product in self.rows}

    def course(self, product: Product, new: Iterable[Supply], until: float) -> StockCourse:
        fresh_s = self.makings[product.recipe].fresh_s
        return course([*self.supplies[product], *new], self.rows[product], fresh_s, self.now, until)

    def named(self, orders: Iterable[Order], others: Iterable[Order]) -> Iterator[Order]:
        """Each after its recipe and its due date, so that a batch keeps its id from one plan to the next."""
        taken = {*self.used_ids, *(order.id for order in others)}
        for order in orders:
            stem = f"{order.recipe[:16]}-{datetime.fromtimestamp(order.due or 0.0, self.plant.zone):%y%m%d}"
            taken.add(name := next(each for n in count(1) if (each := f"{stem}-{n}" if n > 1 else stem) not in taken))
            yield replace(order, id=name)

    def _in_stock(self, product: Product) -> list[Supply]:
        """As the table says, or else as much as there is of a material that it alone makes and that no step uses."""
        if product in self.sales.stock:
            return [Supply(self.now, self.sales.stock[product])]
        making = self.makings[product.recipe]
        steps = [step for recipe in self.plant.recipes.values() for step in recipe.steps]
        for step in reversed(making.chains.get(product.package) or making.recipe.steps[-1:]):
            for material, amount in step.makes.items():
                if amount and sum(material in each.makes or material in each.uses for each in steps) == 1:
                    lots = self.base.supplies(material)
                    return [Supply(self.origin + at_s, quantity / amount) for at_s, quantity in lots]
        return []
