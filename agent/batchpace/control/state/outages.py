"""Which units the plan must go around, and which batches are lost."""

from collections.abc import Iterable, Iterator

from batchpace.control.causes import Cause, Outage, Trigger
from batchpace.control.facts import Lost
from batchpace.control.records import StepRun
from batchpace.control.state.book import Book
from batchpace.control.state.loads import goes_on
from batchpace.control.state.snapshot import PlantState
from batchpace.control.state.units import UnitCondition
from batchpace.messages import State
from batchpace.model.operations import eligible_units, placements_of
from batchpace.model.orders import Order

_UNREADABLE_LIMIT_S = 600.0
"""A unit that cannot be read keeps its work for this long, so that a short outage does not upset the plan."""


class Outages:
    def __init__(self, book: Book) -> None:
        self._book = book
        self.found: dict[str, Cause] = {}
        self._unreadable_since: dict[str, float] = {}
        self._facts: object = None

    def update(self, state: PlantState) -> list[Cause]:
        """Gives the outages that have begun, and the units that are back."""
        units, before, book = state.units, self.found, self._book
        facts = units, state.out_of_service, state.contested, book.version, book.records
        if facts == self._facts and not self._unreadable_since:
            return []
        self._facts = facts
        since = {name: self._unreadable_since.get(name, state.now) for name, unit in units.items() if unit.unreadable}
        self._unreadable_since, self.found = since, {}
        for name, unit in units.items():
            lost = len(since) < len(units) and state.now - since.get(name, state.now) > _UNREADABLE_LIMIT_S
            cause = state.barred(name) or (Cause(Outage.UNREADABLE, name) if lost else unplanned_batch(book, unit))
            if cause:
                self.found[name] = cause
        begun = [cause for name, cause in self.found.items() if name not in before]
        return begun + [Cause(Trigger.UNIT_BACK, name) for name in before if name not in self.found]

    def restart_timers(self) -> None:
        self._unreadable_since, self._facts = {}, None


def unplanned_batch(book: Book, unit: UnitCondition) -> Cause | None:
    """Says so if the unit holds something that the plan will not move on."""
    if unit.filling and unit.filling not in book.open:
        closed = book.state(unit.filling)
        kind = Outage.HOLDS_CLOSED if closed else Outage.HOLDS_UNKNOWN
        return Cause(kind, unit.name, unit.filling, detail=closed or "")
    if unit.state not in (State.RUNNING, State.COMPLETE) or not (unit.order or unit.name in book.plant.handshake_units):
        return None
    state, order = book.state(unit.order), book.open.get(unit.order)
    if state in ("cancelled", "aborted", "blended"):
        return None if goes_on(book, unit.name) else Cause(Outage.HOLDS_CLOSED, unit.name, unit.order, detail=state)
    runs = (run for run in book.runs(unit.order).values() if unit.name in run.units)
    if any(run.left is None or len(run.units) > 1 for run in runs):
        return None
    if order is None:
        return Cause(Outage.HOLDS_UNKNOWN, unit.name, unit.order or "a batch")
    if unit.name not in book.plant.handshake_units and next_step_in(book, order, unit.name):
        return None  # Its id has come before its first phase.
    return Cause(Outage.HOLDS_STRAY, unit.name, unit.order)


def next_step_in(book: Book, order: Order, unit: str) -> str | None:
    """The step to come for which the batch may have entered the unit."""
    steps = (name for name in book.remaining(order) if not book.tasks(order).steps[name].same_unit)
    return next((name for name in steps if unit in eligible_units(book.plant, order, name)), None)


class LostBatches:
    """Gives up the batches that have left a unit where they were to wait, and that no PLC shows."""

    def __init__(self) -> None:
        self.missed: dict[str, float | None] = {}
        """Order whose batch may be out of sight → when it was first missed."""

    def watch(self, names: Iterable[str]) -> None:
        self.missed |= dict.fromkeys(names)

    def review(self, book: Book, state: PlantState) -> Iterator[Lost]:
        for name, since in list(self.missed.items()):
            order = book.open.get(name)
            run = next((run for run in book.latest(order) if book.out_of_sight(order, run)), None) if order else None
            places = _where_it_would_be(book, order, run) if order and run else set()
            is_commanded = any(pending.command.batch == name for pending in book.memory.commands.values())
            # Only a PLC's silence means anything. Tags may show the batch late, and people report it later still.
            if run is None or not places.union(run.units) <= book.plant.handshake_units:
                del self.missed[name]
            elif since is None or not state.can_see(places) or is_commanded:
                self.missed[name] = state.now
            elif state.now - since > book.plant.control.heartbeat_timeout:
                yield Lost(order=name, at=state.now)


def _where_it_would_be(book: Book, order: Order, run: StepRun) -> set[str]:
    # A step that was not seen may still hold it, in any of its units.
    steps = [*book.tasks(order).later[run.step], *(() if run.units else [run.step])]
    return {unit for step in steps for unit in placements_of(book.plant, order, step)}
