"""The order book: which orders are open, and which of their steps have run."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from batchpace.control.events import Report
from batchpace.control.records import ArchivedOrder, OrderRecord, OrderState, StepRun
from batchpace.control.state.memory import Memory
from batchpace.control.state.tasks import Tasks, with_reports
from batchpace.model.errors import InputError
from batchpace.model.operations import operations
from batchpace.model.orders import Order, order_fault
from batchpace.model.plant import Plant
from batchpace.scheduling.plan import Key

HISTORY_S, MOST_CLOSED = 92 * 86400.0, 1000
"""A closed order goes to the journal's archive after this long, or when so many have closed after it."""
_MOST_SHAPES = 5000
_TIDY_EVERY_S = 3600.0


class Book:
    def __init__(self, plant: Plant, memory: Memory) -> None:
        self.plant, self.memory = plant, memory
        self.open: dict[str, Order] = {}
        self.version = 0
        """Rises when an order is added, changed, begun or closed."""
        self.records = 0
        """Rises with each change to a run."""
        self.changed: set[str] = set()
        """The orders whose runs have changed since the agent's experience last took them in."""
        self.left_since: dict[str, float | None] = {}
        """Order whose batch has left a unit, and is not yet accounted for → when it was first missed."""
        self._tasks: dict[int, Tasks] = {}
        self._shown: dict[str, dict[str, StepRun]] = {}
        self._reports: dict[str, dict[str, Report]] = {}
        self._runs: dict[str, dict[str, StepRun]] = {}
        self._latest: dict[str, list[StepRun]] = {}
        self._inside: dict[str, dict[Key, StepRun]] = {}
        self._last_in: dict[str, StepRun] = {}
        self._closed: dict[str, None] = {}
        """The closed orders, oldest first."""
        self._shown_as: dict[str, str] = {}
        self._tidied_at = 0.0
        self._load()

    def _load(self) -> None:
        memory = self.memory
        for record in sorted(memory.orders.values(), key=lambda r: (r.closed is None, r.closed, r.number)):
            self._file(record)
        self._next_number = 1 + max((record.number for record in memory.orders.values()), default=-1)
        self._next_number = max(self._next_number, len(memory.orders) + sum(memory.archived.values()))
        for run in sorted(memory.runs.values(), key=lambda run: run.started):
            self._shown.setdefault(run.order, {})[run.step] = run
        for (name, step), report in memory.reports.items():
            self._reports.setdefault(name, {})[step] = report
        for name in self._shown | self._reports:
            self._index(name)
        for order in self.open.values():
            if fault := self.misfit(order) or self._waits_in_vain(order):
                raise InputError(
                    f"the journal's open order {order.id} does not fit this plant file: {fault}. "
                    "Finish or cancel it under the old plant file first"
                )

    def misfit(self, order: Order) -> str:
        """Why the order cannot go on, if it cannot, as after an edit to the plant file."""
        if fault := order_fault(self.plant, order):
            return fault
        known: dict[str, StepRun | Report] = {**self.reports(order.id), **self.shown(order.id)}
        for step, each in known.items():
            if step not in self.tasks(order).steps:
                return f"its step {step!r} has begun, and is no longer in the recipe"
            if gone := [unit for unit in each.units if unit not in self.plant.units]:
                return f"it has been in {gone[0]}, which is no longer a unit"
        return ""

    def _waits_in_vain(self, order: Order) -> str:
        runs, tasks = self.runs(order.id), self.tasks(order)
        if tasks.finished_at(runs) is None:
            return ""
        return f"it waits for the step after {tasks.latest(runs)[0].step!r}, which is no longer in the recipe"

    def tasks(self, order: Order) -> Tasks:
        shared = operations(self.plant, order)
        if id(shared) not in self._tasks:
            if len(self._tasks) >= _MOST_SHAPES:
                self._tasks.clear()
            self._tasks[id(shared)] = Tasks(shared)
        return self._tasks[id(shared)]

    def order(self, name: str) -> Order | None:
        """Open or not."""
        record = self.memory.orders.rows.get(name)
        return record.order if record else None

    def state(self, name: str) -> OrderState | None:
        record = self.memory.orders.rows.get(name)
        return record.state if record else None

    def is_guessed(self, name: str) -> bool:
        """Whether it is an open order that was found in the plant, and whose recipe was assumed."""
        record = self.memory.orders.get(name)
        is_found = record is not None and record.found and record.state == "open"
        return is_found and any("recipe" in run.assumed for run in self.shown(name).values())

    def named(self, shown: str) -> str:
        """The id of the order that the plant shows under this one."""
        return shown if shown in self.open and not self.open[shown].batch else self._shown_as.get(shown, shown)

    def shown_as(self, name: str) -> str:
        order = self.order(name)
        return order.batch if order and order.batch else name

    def runs(self, name: str) -> dict[str, StepRun]:
        """Step → run, for the steps that are known to have begun."""
        return self._runs.get(name, {})

    def all_runs(self) -> Iterator[StepRun]:
        return (run for runs in self._runs.values() for run in runs.values())

    def shown(self, name: str) -> dict[str, StepRun]:
        """The same, without what people have reported."""
        return self._shown.get(name, {})

    def reports(self, name: str) -> dict[str, Report]:
        return self._reports.get(name, {})

    def latest(self, order: Order) -> list[StepRun]:
        """The runs that no other has followed."""
        if (found := self._latest.get(order.id)) is None:
            runs = self._runs.get(order.id)
            found = self._latest[order.id] = self.tasks(order).latest(runs) if runs else []
        return found

    def remaining(self, order: Order) -> list[str]:
        return self.tasks(order).remaining(self.runs(order.id))

    def filled_since(self, order: Order, step: str) -> float | None:
        """When the first of the turns that fill the step's unit ended, if one has."""
        turns = map(self.runs(order.id).get, self.tasks(order).early_turns(step))
        return min((run.ended for run in turns if run and run.ended is not None), default=None)

    def step_to_fill(self, order: Order, unit: str) -> str | None:
        """The step to come for which the order's turns may be going into this unit."""
        tasks = self.tasks(order)
        steps = (name for name in self.remaining(order) if tasks.early_turns(name))
        return next((name for name in steps if unit in self.plant.placements(order.recipe, name)), None)

    def inside(self, unit: str) -> list[StepRun]:
        """The runs that are not known to have left the unit."""
        return list(self._inside.get(unit, {}).values())

    def last_in(self, unit: str) -> StepRun | None:
        """The run that began in the unit last."""
        if unit not in self._last_in:
            runs = [run for run in self.all_runs() if unit in run.units]
            self._last_in[unit] = max(reversed(runs), key=lambda run: run.started, default=_NO_RUN)
        return None if self._last_in[unit] is _NO_RUN else self._last_in[unit]

    def out_of_sight(self, order: Order, run: StepRun) -> bool:
        """Whether the batch is gone from its unit, though it was to wait there or was not seen to be done."""
        return run.left is not None and (run.end_unseen or self.tasks(order).holds(run.step))

    def put(self, order: Order, found: bool | None = None) -> None:
        """Adds an order, changes it or opens it again."""
        if known := self.memory.orders.get(order.id):
            self._unfile(known.order)
        number = known.number if known else self._next_number
        self._next_number += not known
        self._store(OrderRecord(order, number, found=bool(known and known.found) if found is None else found))

    def close(self, name: str, state: OrderState, at: float) -> None:
        record = self.memory.orders[name]
        for key in [key for key in self.memory.overrides if key[0] == name]:
            self.memory.overrides.drop(key)
        self._unfile(record.order)
        self._store(replace(record, state=state, closed=at))

    def remove(self, name: str) -> None:
        """Takes an order out of memory, with all that is known of it."""
        self.clear_runs(name)
        self._unfile(self.memory.orders[name].order)
        self.open.pop(name, None)
        self.memory.orders.drop(name)
        self.version += 1

    def record(self, run: StepRun) -> None:
        """Stores what a unit has shown."""
        self._shown.setdefault(run.order, {})[run.step] = run
        self.memory.runs.put(run.key, run)
        self.memory.overrides.drop(run.key)
        self._index(run.order)

    def forget(self, run: StepRun) -> None:
        del self._shown[run.order][run.step]
        self.memory.runs.drop(run.key)
        self._index(run.order)

    def report(self, key: Key, report: Report | None) -> None:
        if report is None:
            del self._reports[key[0]][key[1]]
            self.memory.reports.drop(key)
        else:
            self._reports.setdefault(key[0], {})[key[1]] = report
            self.memory.reports.put(key, report)
            self.memory.overrides.drop(key)
        self._index(key[0])

    def swap_steps(self, one: str, other: str, steps: Iterable[str]) -> None:
        """Exchanges all that is known of these steps between two orders."""
        memory = self.memory
        for step in steps:
            known = [
                (to, self._shown.get(name, {}).pop(step, None), self._reports.get(name, {}).pop(step, None))
                for name, to in ((one, other), (other, one))
            ]
            samples = {to: memory.samples.get((name, step)) for name, to in ((one, other), (other, one))}
            for to, run, told in known:
                for table in (memory.runs, memory.reports, memory.samples, memory.overrides):
                    table.drop((to, step))
                if run:
                    self.record(replace(run, order=to))
                if told:
                    self.report((to, step), told)
                if taken := samples[to]:
                    memory.samples.put((to, step), taken)
        self._index(one)
        self._index(other)

    def clear_runs(self, name: str) -> None:
        for step in self._shown.pop(name, {}):
            self.memory.runs.drop((name, step))
        for step in self._reports.pop(name, {}):
            self.memory.reports.drop((name, step))
        self._index(name)

    def shift(self, by_s: float) -> None:
        """Moves the open orders' steps along with a clock that was set, and what was to last for a while."""

        def moved(at: float | None) -> float | None:
            return None if at is None else at + by_s

        for name in self.open:
            for run in list(self.shown(name).values()):
                run = replace(run, started=run.started + by_s, ended=moved(run.ended), left=moved(run.left))
                self.record(replace(run, steered_at=moved(run.steered_at)))
            for step, told in list(self.reports(name).items()):
                self.report((name, step), Report(told.units, moved(told.started), moved(told.ended), moved(told.left)))
        for unit, runs in list(self.memory.cleanings.items()):
            self.memory.cleanings.put(
                unit, tuple(replace(r, started=r.started + by_s, ended=moved(r.ended)) for r in runs)
            )
        for name, stock in list(self.memory.stock.items()):
            lots, counts = (
                tuple((at + by_s, quantity) for at, quantity in each) for each in (stock.lots, stock.counts)
            )
            self.memory.stock.put(
                name, replace(stock, lots=lots, first=stock.first + by_s, since=moved(stock.since), counts=counts)
            )
        for key, override in list(self.memory.overrides.items()):
            approved_until = override.approved_until and override.approved_until + by_s
            self.memory.overrides.put(
                key, replace(override, approved_until=approved_until, refused_until=moved(override.refused_until))
            )
        self.left_since = dict.fromkeys(self.left_since)

    def old_orders(self, now: float) -> list[str]:
        """Now and then, those to archive. One that is still in a unit, or that an open order waits for, stays."""
        if abs(now - self._tidied_at) < _TIDY_EVERY_S:
            return []
        self._tidied_at, old = now, list[str]()
        for name in self._closed:
            recent = (self.memory.orders[name].closed or 0.0) >= now - HISTORY_S
            if recent and len(self._closed) - len(old) <= MOST_CLOSED:
                break
            old.append(name)
        if not old:
            return []
        needed = {other for order in self.open.values() for other in (*order.after, *order.after_start)}
        needed |= {run.order for unit in self.plant.units if (run := self.last_in(unit))}
        return [name for name in old if name not in needed]

    def archive(self, name: str) -> None:
        self.memory.archive(ArchivedOrder(self.memory.orders[name], tuple(self.runs(name).values())))
        self.remove(name)

    def recall(self, orders: Iterable[ArchivedOrder], now: float) -> None:
        """Brings orders back from the archive, until it is next tidied."""
        self._tidied_at = now
        for archived in orders:
            if (name := archived.record.order.id) not in self.memory.orders:
                self.memory.archive(archived, -1)
                self._store(archived.record)
                self._closed = {name: None} | self._closed
                for run in archived.runs:
                    self.record(run)

    def _store(self, record: OrderRecord) -> None:
        self.memory.orders.put(record.order.id, record)
        self._latest.pop(record.order.id, None)
        self._file(record)
        if record.state != "open":
            self.open.pop(record.order.id, None)
        self.version += 1

    def _file(self, record: OrderRecord) -> None:
        order = record.order
        if record.state == "open":
            self.open[order.id] = order
        else:
            self._closed[order.id] = None
        if order.batch and (record.state == "open" or self._shown_as.get(order.batch) not in self.open):
            self._shown_as[order.batch] = order.id

    def _unfile(self, order: Order) -> None:
        self._closed.pop(order.id, None)
        if order.batch and self._shown_as.get(order.batch) == order.id:
            del self._shown_as[order.batch]

    def _index(self, name: str) -> None:
        before, runs = self._runs.pop(name, {}), dict(self.shown(name))
        self._latest.pop(name, None)
        order = self.order(name)
        if order and self.reports(name) and not self.misfit(order):
            runs = with_reports(name, self.tasks(order), runs, self.reports(name))
        if runs:
            self._runs[name] = runs
        self.version += bool(before) != bool(runs)
        self.records += 1
        self.changed.add(name)
        for run in (*before.values(), *runs.values()):
            for unit in run.units:
                self._inside.setdefault(unit, {}).pop(run.key, None)
                self._last_in.pop(unit, None)
        for run in runs.values():
            for unit in run.units if run.left is None else ():
                self._inside[unit][run.key] = run
            if run.left is not None and name in self.open and before.get(run.step) != run:
                self.left_since[name] = None


_NO_RUN = StepRun("", "", (), 0.0)
