"""The order book: the orders, and each one's batch as the ledger shows it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from batchpace.control.facts import Change, F, Fact, Observation, Report, shifted
from batchpace.control.ledger.batch import Batch, stays_of
from batchpace.control.ledger.matching import match
from batchpace.control.ledger.routes import plain_name
from batchpace.control.ledger.tasks import Tasks
from batchpace.control.records import ArchivedOrder, OrderRecord, OrderState, StepRun
from batchpace.control.state.holdings import Holdings
from batchpace.control.state.ledger import Ledger
from batchpace.control.state.memory import Memory
from batchpace.control.state.plant_in_force import plant_in_force
from batchpace.control.state.stored import Row, from_json
from batchpace.model.orders import Order, Route, recipe_fault
from batchpace.model.plant import Plant
from batchpace.model.recipes import Recipe
from batchpace.ports import ARCHIVE

HISTORY_S, MOST_CLOSED = 92 * 86400.0, 1000
"""A closed order goes to the journal's archive after this long, or when so many have closed after it."""
_TIDY_EVERY_S = 3600.0
_NO_BATCH = Batch()


class Book:
    """`filed` is the plant as its file has it, and `plant` as it is planned."""

    def __init__(self, plant: Plant, memory: Memory) -> None:
        self.filed, self.plant, self.memory = plant, plant, memory
        self.ledger, self.holdings = Ledger(memory), Holdings()
        self.open: dict[str, Order] = {}
        """With their own routes."""
        self.maintenance: dict[str, str] = {}
        """Those of them that are maintenance → their unit."""
        self.version = 0
        """Rises when an order is added, changed, begun or closed."""
        self.records = 0
        """Rises with each change to a batch."""
        self.changed: dict[str, tuple[Batch, OrderState | None]] = {}
        """Order → its batch and state when the changes were last taken."""
        self.deviating: dict[str, None] = {}
        """The orders with a deviation that nobody has confirmed."""
        self._batches: dict[str, Batch] = {}
        self._closed: dict[str, None] = {}
        """The closed orders, oldest first."""
        self._shown_as: dict[str, str] = {}
        self._as_filed: dict[tuple[str, str], bool] = {}
        self._tidied_at = 0.0
        self._next_number = 1 + max((record.number for record in memory.orders.values()), default=-1)
        self._next_number = max(self._next_number, len(memory.orders) + sum(memory.archived.values()))
        self.plant = self._plant_in_force()
        runs: dict[str, dict[str, StepRun]] = {}
        for run in sorted(memory.runs.values(), key=lambda run: run.started):
            runs.setdefault(run.order, {})[run.step] = run
        for record in sorted(memory.orders.values(), key=lambda r: (r.closed is None, r.closed, r.number)):
            self._load(record, runs.get(record.order.id, {}))
        for name in [name for name in self.ledger.batches if name not in memory.orders]:
            self._match(name)

    def batch(self, name: str) -> Batch:
        return self._batches.get(name, _NO_BATCH)

    def runs(self, name: str) -> dict[str, StepRun]:
        """Step → run, for the steps that are known to have begun."""
        return self._batches.get(name, _NO_BATCH).runs

    def all_runs(self) -> Iterator[StepRun]:
        return (run for batch in self._batches.values() for run in batch.runs.values())

    def order(self, name: str) -> Order | None:
        """Open or not, with its route. None for one whose recipe is no longer known."""
        return self.open.get(name) or self.batch(name).order

    def state(self, name: str) -> OrderState | None:
        record = self.memory.orders.rows.get(name)
        return record.state if record else None

    def tasks(self, order: Order) -> Tasks:
        return Tasks.of(self.plant, order)

    def named(self, shown: str) -> str:
        """The id of the order that the plant shows under this one."""
        return shown if shown in self.open and not self.open[shown].batch else self._shown_as.get(shown, shown)

    def shown_as(self, name: str) -> str:
        record = self.memory.orders.rows.get(name)
        return record.order.batch if record and record.order.batch else name

    def latest(self, order: Order) -> list[StepRun]:
        """The runs that no other has followed."""
        return self.batch(order.id).latest

    def remaining(self, order: Order) -> list[str]:
        return self.tasks(order).remaining(self.runs(order.id))

    def filled_since(self, order: Order, step: str) -> float | None:
        """When the first of the turns that fill the step's unit ended, if one has."""
        turns = map(self.runs(order.id).get, self.tasks(order).early_turns(step))
        return min((run.ended for run in turns if run and run.ended is not None), default=None)

    def out_of_sight(self, order: Order, run: StepRun) -> bool:
        """Whether the batch is gone from its unit, though it was to wait there or was not seen to be done."""
        return run.left is not None and (run.end_unseen or self.tasks(order).holds(run.step))

    def put(self, order: Order, found: bool | None = None, guessed: bool = False) -> None:
        """Adds an order or changes it. A new recipe or quantity holds for all of the batch's past."""
        own = self.ledger.store_recipe(order.route.recipe) if order.maintains and order.route else None
        order, known = replace(order, route=None), self.memory.orders.get(order.id)
        record = known or OrderRecord(order, self._next_number)
        self._next_number += not known
        if record.withdrawn and not self.runs(order.id):
            record = replace(record, state="open", closed=None, withdrawn=False)
        if known and known.order.shape != order.shape:
            record = replace(record, route=known.route if known.order.recipe == order.recipe else "", begun_with=None)
        record = replace(record, route=own or record.route)
        self._store(replace(record, order=order, found=record.found if found is None else found, guessed=guessed))
        self._match(order.id)

    def mark(self, name: str, **fields: Any) -> None:
        """Changes fields of the order's record on which its batch does not depend."""
        self.memory.orders.put(name, replace(self.memory.orders[name], **fields))
        self.version += 1

    def cancel(self, name: str, at: float, state: OrderState = "cancelled") -> None:
        self._store(replace(self.memory.orders[name], state=state, closed=at))
        self._match(name)

    def remove(self, name: str, keep_facts: bool = True) -> None:
        """Takes an order out of memory, with all that is known of it."""
        for fact in list(self.ledger.of(name)):
            self.ledger.remove(fact, keep_facts)
        if record := self.memory.orders.get(name):
            self._unfile(record.order)
            self.open.pop(name, None)
            self.memory.orders.drop(name)
            self.version += 1
        self._match(name)

    def record(self, fact: F) -> F:
        """Adds a fact, or puts it in the place of the one with its number."""
        fact = self.ledger.put(fact)
        self._match(fact.order)
        return fact

    def amend(self, added: Iterable[Fact] = (), withdrawn: Iterable[Fact] = ()) -> None:
        """Several facts at once."""
        added, withdrawn = list(added), list(withdrawn)
        for fact in withdrawn:
            self.ledger.remove(fact)
        for fact in added:
            self.ledger.put(fact)
        for name in dict.fromkeys(fact.order for fact in (*withdrawn, *added)):
            self._match(name)

    def trial(self, record: OrderRecord, added: Iterable[Fact] = (), withdrawn: Iterable[Fact] = ()) -> Batch:
        """The order's batch as it would be. The facts that are added must have their numbers."""
        name = record.order.id
        facts = {fact.number: fact for fact in (*self.ledger.of(name), *added) if fact.order == name}
        gone = {fact.number for fact in withdrawn if fact.order == name}
        kept = [fact for number, fact in facts.items() if number not in gone]
        return match(self.plant, self._as_begun(record), kept, record.found)

    def take_changes(self) -> dict[str, tuple[Batch, OrderState | None]]:
        changed, self.changed = self.changed, {}
        return changed

    def replan_plant(self) -> None:
        """Call it when a re-fit or an outage has changed."""
        if (plant := self._plant_in_force()) is not self.plant:
            self.plant = plant
            self.version += 1

    def shift(self, by_s: float) -> None:
        """Moves the open orders' facts along with a clock that was set."""
        self.amend([shifted(fact, by_s) for name in self.open for fact in self.ledger.of(name)])

    def old_orders(self, now: float) -> list[str]:
        """Now and then, those to archive. One that a unit had last, or that an open order waits for, stays."""
        if abs(now - self._tidied_at) < _TIDY_EVERY_S:
            return []
        self._tidied_at, old = now, list[str]()
        for name in self._closed:
            recent = (self.memory.orders[name].closed or 0.0) >= now - HISTORY_S
            if recent and len(self._closed) - len(old) <= MOST_CLOSED:
                break
            old.append(name)
        needed = {other for order in self.open.values() for other in (*order.after, *order.after_start)}
        needed |= self._last_in_units()
        # Maintenance that was done early must not be taken in again.
        closed = (self.memory.orders[name].order for name in old)
        needed |= {order.id for order in closed if order.maintains and (order.latest_end or 0.0) > now}
        for name in [name for name in self.ledger.batches if name not in self.memory.orders and name not in needed]:
            self.remove(name)
        return [name for name in old if name not in needed]

    def archive(self, name: str) -> None:
        known = tuple(self.runs(name).values()), tuple(self.ledger.of(name))
        self.memory.archive(ArchivedOrder(self.memory.orders[name], *known))
        self.remove(name, keep_facts=False)
        del self.changed[name]

    def recall(self, orders: Iterable[ArchivedOrder], now: float) -> None:
        """Brings orders back from the archive, until it is next tidied."""
        self._tidied_at = now
        for archived in orders:
            if (name := archived.record.order.id) not in self.memory.orders:
                self.memory.archive(archived, -1)
                self.memory.orders.put(name, archived.record)
                for fact in archived.facts:
                    self.ledger.put(fact)
                self._load(archived.record, {run.step: run for run in archived.runs})

    def _last_in_units(self) -> set[str]:
        holdings, units = self.holdings, self.plant.units
        known = (each for u in units for each in (*holdings.inside(u), holdings.last(u), self.ledger.latest(u)))
        mates = (holdings.with_last(unit) for unit in self.plant.shared_units)
        return {each.order for each in (*known, *chain.from_iterable(mates)) if each}

    def _plant_in_force(self) -> Plant:
        records = (record for record in self.memory.orders.values() if record.state == "open" and record.route)
        retired = {
            r.order.recipe: self.ledger.recipe(r.route) for r in records if r.order.recipe not in self.filed.recipes
        }
        return plant_in_force(self.filed, self.memory, retired)

    def _load(self, record: OrderRecord, runs: dict[str, StepRun]) -> None:
        """The runs of an order that is over stand as they were stored, whatever the plant file has become."""
        name, facts = record.order.id, self.ledger.of(record.order.id)
        self._file(record)
        is_over = record.state != "open" and all(run.left is not None for run in runs.values())
        is_over &= all(fact.left is not None for fact in facts if isinstance(fact, Observation))
        order = self._as_begun(record)
        if runs and (order is None or (is_over and record.route)):
            reports = {fact.step: fact for fact in facts if isinstance(fact, Report)}
            is_amended = any(plain_name(run.step) != run.step or "route" in run.assumed for run in runs.values())
            is_amended |= any(isinstance(fact, Change) for fact in facts)
            batch = self.trial(record) if is_amended else Batch(order, reports=reports)
            stays = tuple(stay for run in runs.values() for stay in stays_of(run, record.order.recipe))
            self._set(name, replace(batch, runs=runs, stays=stays))
        else:
            self._batches[name] = Batch(runs=runs)
            self._match(name)
        self.changed.pop(name, None)

    def _as_begun(self, record: OrderRecord) -> Order | None:
        """The order with the recipe and the quantities that it had then. It has a route if the file has another."""
        order = record.order
        if record.begun_with:
            order = replace(order, quantity=record.begun_with[0], step_quantities=record.begun_with[1])
        if not record.route:
            return None if recipe_fault(self.filed, order) else order
        recipe = self.ledger.recipe(record.route)
        return order if self._is_as_filed(order.recipe, record.route, recipe) else replace(order, route=Route(recipe))

    def _is_as_filed(self, name: str, key: str, recipe: Recipe) -> bool:
        if (name, key) not in self._as_filed:
            self._as_filed[name, key] = self.filed.recipes.get(name) == recipe
        return self._as_filed[name, key]

    def _match(self, name: str) -> None:
        """Works the batch out afresh from its facts, and has the order's record follow it."""
        record, facts = self.memory.orders.get(name), self.ledger.of(name)
        self.changed.setdefault(name, (self.batch(name), self.state(name)))
        if record is None:
            self._set(name, match(self.plant, None, facts))
            return
        order = record.order
        if not facts and order.recipe in self.filed.recipes:
            record = replace(record, route="")
        elif facts and not record.route and not recipe_fault(self.filed, order):
            record = replace(record, route=self.ledger.store_recipe(self.filed.recipes[order.recipe]))
        begun = self._as_begun(record)
        batch = match(self.plant, begun, facts, record.found) if facts else Batch(begun)
        if begun and batch.order:
            first, now = ((each.quantity, each.step_quantities) for each in (begun, batch.order))
            order = replace(order, quantity=now[0], step_quantities=now[1])
            record = replace(record, order=order, begun_with=None if first == now else first)
        if record.state != "cancelled" and (facts or record.route != self.memory.orders[name].route):
            state, closed = batch.outcome or ("open", None)
            record = replace(record, state=state, closed=closed)
        if record.guessed:
            runs = {step: replace(run, assumed=(*run.assumed, "recipe")) for step, run in batch.runs.items()}
            batch = replace(batch, runs=runs, latest=[runs[run.step] for run in batch.latest])
        if record != self.memory.orders[name]:
            self._store(record)
        self._set(name, batch)
        if record.state == "open" and order.recipe not in self.plant.recipes:
            self.replan_plant()

    def _set(self, name: str, batch: Batch) -> None:
        old, memory = self.batch(name), self.memory
        for step in old.runs.keys() - batch.runs.keys():
            memory.runs.drop((name, step))
        for run in batch.runs.values():
            memory.runs.put(run.key, run)
            memory.overrides.drop(run.key)
        if batch.order and name in self.open:
            self.version += batch.order != self.open[name] or bool(old.runs) != bool(batch.runs)
            self.open[name] = self.open[name] if batch.order == self.open[name] else batch.order
        self.holdings.replace(name, old.stays, batch.stays)
        self._batches.update({name: batch}) if batch.stays or name in memory.orders else self._batches.pop(name, None)
        self.deviating.update({name: None}) if batch.deviations else self.deviating.pop(name, None)
        self.records += 1

    def _store(self, record: OrderRecord) -> None:
        name, known = record.order.id, self.memory.orders.get(record.order.id)
        self.changed.setdefault(name, (self.batch(name), self.state(name)))
        if known:
            self._unfile(known.order)
        self.memory.orders.put(name, record)
        self._file(record)
        if record.state != "open" and self.open.pop(name, None) is not None:
            for key in [key for key in self.memory.overrides if key[0] == name]:
                self.memory.overrides.drop(key)
        self.version += 1

    def _file(self, record: OrderRecord) -> None:
        order = record.order
        if record.state == "open":
            self.open.setdefault(order.id, order)
            self.maintenance |= {order.id: order.maintains} if order.maintains else {}
        else:
            self._closed[order.id] = None
        if order.batch and (record.state == "open" or self._shown_as.get(order.batch) not in self.open):
            self._shown_as[order.batch] = order.id

    def _unfile(self, order: Order) -> None:
        self._closed.pop(order.id, None)
        self.maintenance.pop(order.id, None)
        if order.batch and self._shown_as.get(order.batch) == order.id:
            del self._shown_as[order.batch]


def past_book(rows: Sequence[Row], plant: Plant) -> Book:
    """With every order that a journal knows, archived or not, and without a controller."""
    book = Book(plant, Memory(row for row in rows if row[0] in ("orders", "facts", "recipes", "runs")))
    book.recall((from_json(ArchivedOrder, value) for table, _, value in rows if table == ARCHIVE and value), 0.0)
    return book
