"""Each material's stock over time: as it has been, and as the plan has it."""

from collections import defaultdict
from dataclasses import dataclass

from batchpace.control.records import Amount
from batchpace.control.state.book import Book
from batchpace.control.state.stock import Stock, awaited_deliveries, deliveries, flows_of
from batchpace.control.view import View


@dataclass(frozen=True, slots=True)
class StockView:
    quantity: float
    levels: list[Amount]
    deliveries: dict[str, Amount]
    awaited: set[str]


def stock_views(book: Book, stock: Stock, view: View) -> dict[str, StockView]:
    planned, until = defaultdict[str, list[Amount]](list), max([view.now, *(step.end for step in view.plan)])
    for step in view.plan if book.plant.materials else ():
        run = view.runs.get((step.order, step.step))
        if step.order in book.open and not (run and run.ended is not None):
            started = None if run else max(step.start, view.now)
            for name, flow in flows_of(book, book.open[step.order], step.step, started, step.end):
                planned[name].append(flow)
    return {
        name: StockView(
            sum(quantity for _, quantity in stock.lots(name, view.now)),
            stock.history(name, until, [*planned[name], *stock.to_come(name, view.now)]).levels,
            deliveries(book, name),
            set(awaited_deliveries(book, name)),
        )
        for name in book.plant.materials
    }
