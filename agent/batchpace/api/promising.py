"""The dates that can be promised, from files or from an agent's journal."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from batchpace.analysis import promises
from batchpace.analysis.promises import PLAN_BUDGET, RUNS, Promise, Promises
from batchpace.api.inputs import LoadedOrders, Time, checked
from batchpace.api.results import Record, Tabular
from batchpace.charts.intervals import Estimate, interval_chart
from batchpace.control.controller import Controller
from batchpace.control.effects import Reply, Solve, Solved
from batchpace.control.requests import AddOrders
from batchpace.diagnostics import warn
from batchpace.documents.document import Document, Passage, Rows
from batchpace.files.csv_text import as_csv
from batchpace.model.errors import InputError
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.times import instant, moment, spell_moment, spell_time
from batchpace.scheduling.solve import solve
from batchpace.scheduling.timing.runner import use_compiled
from batchpace_adapters.sqlite_file import recording

_STALE_S = 3600.0
_TIMES = ("due", "p05", "p50", "p90", "p95")


@dataclass(frozen=True)
class PromiseResult(Promises, Tabular):
    def rows(self, digits: int = 3) -> list[Record]:
        return [
            {"order": each.order}
            | {name: moment(self.start, getattr(each, f"{name}_s"), digits) for name in _TIMES}
            | {"on_time": each.on_time, "reason": each.reason}
            for each in self.orders
        ]

    def as_json(self) -> dict[str, Any]:
        return {"start": self.start.isoformat(), "runs": self.runs, "orders": [asdict(each) for each in self.orders]}

    def as_csv(self) -> str:
        headings = ["order", *_TIMES, "on_time", "reason"]
        return as_csv([headings, *(list(row.values()) for row in self.rows(digits=0))])

    def document(self) -> Document:
        when = partial(spell_moment, self.start)
        rows: Rows = [("Order", "Due", "Likely end", "Promise (90%)", "On time")]
        rows += [
            (each.order, when(each.due_s), when(each.p50_s), when(each.p90_s), _chance(each)) for each in self.orders
        ]
        reasons = [f"{each.order}: {each.reason}" for each in self.orders if each.reason]
        method = (
            f"From {self.runs:,} futures. Breakdowns, and orders that are not in the book yet, are in none of them."
        )
        summary = [*reasons, method] if self.orders else ["No order is open."]
        return Document("", [Passage("", rows, figure=self._chart, text_columns=4)], summary)

    def _chart(self) -> str:
        ends = [Estimate(each.order, each.p50_s, each.p05_s, each.p95_s, each.due_s) for each in self.orders]
        return interval_chart("Promises", {"Likely end, its 90% interval, and in red the due time": ends}, self.start)


def _chance(each: Promise) -> str:
    """Rounding must not make a certainty."""
    if each.on_time is None or each.due_s is None:
        return ""
    return "<1%" if 0 < each.on_time < 0.01 else ">99%" if 0.99 < each.on_time < 1 else f"{each.on_time:.0%}"


def promise(
    plant: Plant,
    orders: Iterable[Order] = (),
    start: Time | None = None,
    *,
    journal: Path | str | None = None,
    runs: int = RUNS,
    seed: int = 0,
) -> PromiseResult:
    """Each order's end in `runs` futures. With a `journal`, the orders join its open ones."""
    if runs < 1 or seed < 0:
        raise InputError("runs must be at least 1, and the seed at least 0")
    if journal:
        if isinstance(orders, LoadedOrders) and orders.started:
            raise InputError("a journal knows what has begun; give either --journal or --started")
        found = _from_journal(
            plant, list(orders), Path(journal), instant(start, plant.zone) if start else None, runs, seed
        )
    else:
        book = checked(plant, orders, start)
        found = promises.promise(plant, book.orders, book.start, started=book.started, runs=runs, seed=seed)
        warn(_past_latest_ends(plant, book.orders, found))
    return PromiseResult(found.start.astimezone(plant.zone), found.orders, found.runs)


def _past_latest_ends(plant: Plant, orders: Iterable[Order], found: Promises) -> Iterator[str]:
    dates = {each.order: found.start.timestamp() + each.p90_s for each in found.orders if each.p90_s is not None}
    for order in orders:
        if order.latest_end is not None and dates.get(order.id, 0.0) >= order.latest_end + 1:
            yield f"order {order.id} cannot be promised by its latest_end, {spell_time(order.latest_end, plant.zone)}"


def _from_journal(
    plant: Plant, orders: list[Order], journal: Path, start: datetime | None, runs: int, seed: int
) -> Promises:
    """As an agent would see it that was restarted on the journal, and has not heard from the plant yet."""
    with recording(journal) as recorded:
        rows, last = recorded.rows(), recorded.last_input_at()
    now = max(start.timestamp() if start else time.time() // 60 * 60, last or 0.0)
    use_compiled()
    controller = Controller(plant, seed=seed, budget=PLAN_BUDGET, stored=rows)
    for effect in controller.step(now, [AddOrders(tuple(orders), "promise", keep_known=True)] if orders else []):
        if isinstance(effect, Reply) and effect.error:
            raise InputError(effect.error, journal)
        if isinstance(effect, Reply):
            warn(effect.warnings)
        if isinstance(effect, Solve):
            result = solve(effect.problem, PLAN_BUDGET, seed=seed, start=effect.start, price=effect.price)
            controller.step(now, [Solved(effect.id, result.plan)])
    if (outlook := controller.outlook()) is None or controller.halted:
        raise OSError("a fault in the agent kept the journal's orders from being planned")
    if last is not None and start and start.timestamp() < last:
        warn([f"the journal goes up to {spell_time(last, plant.zone)}, and so do the facts"])
    if last is not None and now - last > _STALE_S and outlook.predictions:
        when = spell_time(last, plant.zone)
        warn([f"the journal ends on {when}; steps that ran then are taken to be running"])
    found = promises.promises_of(outlook, runs, seed)
    warn(_past_latest_ends(plant, outlook.whole_problem().orders, found))
    return found.counted_from(start) if start else found
