"""A plan from sales: for people, for programs, and as an order file."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

from batchpace.charts.lots import amount, stock_chart
from batchpace.documents.document import Document, Passage, Rows
from batchpace.files.csv_text import as_csv
from batchpace.lots.sales.planning import SalesPlan
from batchpace.lots.sales.proving import Proof
from batchpace.lots.sales.stock import CRUMB
from batchpace.model.orders import Order
from batchpace.model.times import spell_time
from batchpace.model.wording import listing

_MOST_DATES = 14


@dataclass(frozen=True)
class SalesResult:
    plan: SalesPlan

    @property
    def _proof(self) -> Proof:
        return self.plan.proof

    @property
    def batches(self) -> list[Order]:
        return sorted(self._proof.batches, key=lambda order: (order.due, order.id))

    def rows(self) -> list[dict[str, Any]]:
        """The batches as an order file has them, in order of due date."""
        return [
            {"order": order.id, "recipe": order.recipe, "quantity": order.quantity}
            | {f"quantity.{step}": quantity for step, quantity in order.step_quantities}
            | {"release": self._iso(order.release), "due": self._iso(order.due)}
            for order in self.batches
        ]

    def as_csv(self) -> str:
        rows = self.rows()
        of_steps = dict.fromkeys(name for row in rows for name in row if "." in name)
        columns = ["order", "recipe", "quantity", *of_steps, "release", "due"]
        return as_csv([columns, *([_plain(row.get(name)) for name in columns] for row in rows)], "\n")

    def as_json(self) -> dict[str, Any]:
        proof, minimum = self._proof, self._proof.sales.sales.minimum
        return {
            "start": self._iso(proof.sales.now),
            "orders": [row | {"end": self._iso(proof.ends[row["order"]])} for row in self.rows()],
            "stock": [
                product._asdict()
                | {"minimum": minimum.get(product, 0.0), "expired": round(course.expired, 6)}
                | {"levels": [{"at": self._iso(at), "value": round(level, 6)} for at, level in course.levels]}
                for product, course in proof.courses.items()
            ],
            "unmet": [
                each.sale.product._asdict()
                | {"due": self._iso(each.sale.at), "quantity": round(each.quantity, 6), "reason": each.reason}
                for each in self.plan.unmet
            ],
            "cost": proof.cost,
            "compared": [
                {"rule": name, "batches": len(each.batches), "cost": each.cost, "unmet": round(each.short, 6)}
                for name, each in self._compared().items()
            ],
            "warnings": list(self.warnings()),
        }

    def document(self) -> Document:
        proof, sales = self._proof, self._proof.sales
        batches: Rows = [("Order", "Recipe", "Packages", "Not before", "Ends", "Due", "Quantity")]
        for order in self.batches:
            packed = sales.makings[order.recipe].output(order).items()
            packages = ", ".join(
                f"{amount(each)} {product.package}" for product, each in packed if product.package and each
            )
            times = map(self._time, (order.release, proof.ends[order.id], order.due))
            batches.append((order.id, order.recipe, packages, *times, amount(order.quantity)))
        unmet: Rows = [("Product", "Due", "Short", "Why")]
        unmet += [(str(e.sale.product), self._time(e.sale.at), amount(e.quantity), e.reason) for e in self.plan.unmet]
        costs: Rows = [("Method", "Batches", "Unmet", "Cost")]
        costs += [(name, str(len(p.batches)), amount(p.short), amount(p.cost)) for name, p in self._compared().items()]
        sections = [
            Passage("Batches", batches, text_columns=6, if_empty="None is needed."),
            Passage("Stock, after each date's sales", self._stock_rows(), figure=partial(stock_chart, proof)),
            Passage("Demand that cannot be met", unmet, text_columns=None),
            Passage("Beside two rules of thumb", costs),
        ]
        title = f"{sales.plant.name}: batches for the demand from {self._time(sales.now)} to {self._time(sales.until)}"
        return Document(title, sections, list(self.summary()), list(self.warnings()))

    def summary(self) -> Iterator[str]:
        proof, sales = self._proof, self._proof.sales
        wanted = sum(row.quantity for row in sales.sales.rows)
        yield f"Batches: {len(proof.batches)}. They meet {amount(wanted - proof.short)} of the {amount(wanted)} wanted."
        if sales.previous:
            old, new = (
                Counter((o.recipe, o.due, o.quantity) for o in each) for each in (sales.previous, proof.batches)
            )
            yield f"Batches of the previous plan that keep their size and date: {(old & new).total()} of {old.total()}."

    def warnings(self) -> Iterator[str]:
        sales = self._proof.sales
        for product, course in self._proof.courses.items():
            minimum = sales.sales.minimum.get(product, 0.0)
            if low := [place for place, (_, level) in enumerate(course.levels) if level < minimum - CRUMB]:
                since, until = (course.levels[min(place, len(course.levels) - 1)][0] for place in (low[0], low[-1] + 1))
                yield f"{product} is below its minimum stock at times from {self._time(since)} to {self._time(until)}"
            if course.expired > CRUMB:
                yield f"{amount(course.expired)} of {product} passes its fresh_for unsold"
        if self.plan.was_cut_short:
            yield "the time ran out, and a longer budget may give a better plan"
        if unlimited := listing(name for name, making in sales.makings.items() if making.is_unlimited):
            yield f"no capacity and no batch_sizes limit the size of a batch of {unlimited}"
        useless = (
            o.id
            for o in sales.base.orders
            if o.recipe in sales.makings and (o.id in sales.plan.unplanned or not o.quantity)
        )
        if names := listing(useless):
            yield f"these open orders have no quantity or no planned end, and do not count as supply: {names}"

    def _compared(self) -> dict[str, Proof]:
        return {"this plan": self._proof, **self.plan.rules}

    def _stock_rows(self) -> Rows:
        sales = self._proof.sales
        times = sorted({sales.now, *(max(row.at, sales.now) for row in sales.sales.rows)})
        times = sorted({*times[:: -(-len(times) // _MOST_DATES)], times[-1]})
        rows: Rows = [("Product", *(f"{datetime.fromtimestamp(at, sales.plant.zone):%d %b}" for at in times))]
        for product, course in self._proof.courses.items():
            levels = ([level for since, level in course.levels if since <= at][-1] for at in times)
            rows.append((str(product), *map(amount, levels)))
        return rows

    def _iso(self, at: float | None) -> str | None:
        zone = self._proof.sales.plant.zone
        return None if at is None else datetime.fromtimestamp(round(at), zone).isoformat(timespec="seconds")

    def _time(self, at: float | None) -> str:
        return "" if at is None else spell_time(at, self._proof.sales.plant.zone)


def _plain(cell: object) -> object:
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell
