"""The work that waits for something with no known end. It has no date, and takes no unit and no stock in the plan."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from batchpace.control.causes import Outage, no_end_known
from batchpace.control.ledger.tasks import Tasks
from batchpace.control.records import StepRun
from batchpace.control.state.book import Book
from batchpace.control.state.plant_in_force import UNDATED_S
from batchpace.control.state.snapshot import PlantState
from batchpace.model.operations import eligible_units
from batchpace.model.orders import Order, route_of
from batchpace.model.plant import Plant
from batchpace.scheduling.plan import Key, Plan

DATED_UNTIL_S = 0.9 * UNDATED_S
"""What the scheduler puts past this only queues behind undated work."""


@dataclass(frozen=True, slots=True)
class Undated:
    tasks: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """Order → its tasks that have no date."""
    reasons: Mapping[str, str] = field(default_factory=dict)
    """Order → why its end has none."""
    left_out: frozenset[str] = frozenset()
    """The orders that cannot even begin."""
    outages: Mapping[str, str] = field(default_factory=dict)
    """Unit that is to go out of service with no known end → a sentence that says so."""

    def __bool__(self) -> bool:
        return bool(self.reasons or self.outages)

    def planned(self, plant: Plant, orders: Iterable[Order]) -> list[Order]:
        """The orders as the scheduler is to see them."""

        def cut(order: Order) -> Order:
            route = route_of(plant, order)
            return replace(order, route=replace(route, undated=self.tasks[order.id]))

        return [cut(each) if self.tasks.get(each.id) else each for each in orders if each.id not in self.left_out]

    def held_until_s(self) -> dict[Key, float]:
        return {
            (name, task): UNDATED_S for name, tasks in self.tasks.items() if name not in self.left_out for task in tasks
        }

    def dated(self, plan: Plan) -> Plan:
        """The plan as people may see it: without what has no date, and with the reasons among its `unplanned`."""
        if not self:
            return plan
        slots, reasons = {}, dict(self.reasons)
        for key, slot in plan.slots.items():
            if slot.end_s < DATED_UNTIL_S:
                slots[key] = slot if slot.leaves_s < DATED_UNTIL_S else replace(slot, leaves_s=math.inf)
            elif slot.order not in reasons:
                reasons[slot.order] = self._queued_behind(plan, slot.order)
        cleanings = tuple(each for each in plan.cleanings if each.start_s < DATED_UNTIL_S)
        breaches = tuple(
            each for each in plan.breaches if (each.order, each.step) in slots and each.by_s < UNDATED_S / 2
        )
        return Plan(slots, plan.cost, breaches, {**plan.unplanned, **reasons}, cleanings)

    def _queued_behind(self, plan: Plan, order: str) -> str:
        """Names the batch that keeps its unit for good."""
        units = {unit for slot in plan.slots.values() if slot.order == order for unit in slot.units}
        holding = (slot for slot in plan.slots.values() if slot.start_s < DATED_UNTIL_S <= slot.leaves_s)
        blocking = [slot for slot in holding if slot.order in self.reasons]
        if slot := next((each for each in blocking if units.intersection(each.units)), next(iter(blocking), None)):
            return _blocked_by("+".join(slot.units), slot.order, self.reasons[slot.order])
        return next((text for unit, text in self.outages.items() if unit in units), None) or next(
            iter({**self.reasons, **self.outages}.values())
        )


def expected_back(book: Book, state: PlantState, unit: str) -> float | None:
    """When a person has said that a unit which is out will take batches again."""
    empty_at = book.memory.unit(unit).empty_at
    if state.outages[unit].kind == Outage.HOLDS_CLOSED and empty_at is not None and empty_at > state.now:
        return empty_at
    return state.out_of_service.get(unit)


def find_undated(book: Book, state: PlantState) -> Undated:
    """A batch that can go no further keeps its unit, which may leave more work without a date."""
    out = {
        unit: no_end_known(cause) for unit, cause in state.outages.items() if expected_back(book, state, unit) is None
    }
    records = ((unit, record) for unit, record in book.memory.units.items() if unit not in state.outages)
    coming = {
        unit: f"{unit} is to go out of service, and nobody has said until when"
        for unit, record in records
        if record.out_of_service and record.out_from and record.out_until is None
    }
    stuck = {name: steps for name, order in book.open.items() if (steps := dict(_stuck(book, state, order, out)))}
    tasks, reasons, kept = dict[str, frozenset[str]](), dict[str, str](), dict[str, tuple[str, str]]()
    known = None
    while (out or stuck) and known != (len(kept), len(reasons)):
        known, alike = (len(kept), len(reasons)), dict[object, tuple[frozenset[str], str]]()
        for name, order in book.open.items():
            runs = book.runs(name)
            closed = {**{unit: why for unit, (holder, why) in kept.items() if holder != name}, **out}
            if awaited := None if runs else next((each for each in order.after if each in reasons), None):
                found = frozenset(book.tasks(order).steps), f"it waits for {awaited}, which has no date"
            elif runs:
                found = _without_date(book, order, closed, stuck.get(name, {}))
            else:
                found = alike.get(order.shape) or alike.setdefault(order.shape, _without_date(book, order, closed, {}))
            if found[1]:
                tasks[name], reasons[name] = found[0], reasons.get(name, found[1])
                units = _kept_units(book.tasks(order), runs.values(), found[0])
                kept |= {unit: (name, _blocked_by(unit, name, reasons[name])) for unit in units}
    left_out = frozenset(name for name, own in tasks.items() if len(own) == len(book.tasks(book.open[name]).steps))
    return Undated(tasks, reasons, left_out, coming)


class _Queued(str):
    """A reason that names the batch at the head of a queue. Orders further back in the queue get the same one."""

    __slots__ = ()


def _blocked_by(unit: str, order: str, why: str) -> str:
    return why if isinstance(why, _Queued) else _Queued(f"it waits behind {order} in {unit}: {why}")


def _stuck(book: Book, state: PlantState, order: Order, out: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """The steps that the batch cannot get past, each with the reason."""
    batch = book.batch(order.id)
    if missing := batch.missing:
        yield missing.step, missing.text
    for run in batch.runs.values():
        if run.step in batch.failed:
            yield run.step, f"{order.id} has failed {run.step}, and is to be repeated or dumped"
        for unit in (state.units[name] for name in run.units if run.left is None and name in out):
            # Only a unit that shows its step running is known to go on with it while it is out of service.
            if unit.stuck or (run.ended is None and not unit.sees):
                yield run.step, out[unit.name]


def _without_date(
    book: Book, order: Order, closed: Mapping[str, str], stuck: Mapping[str, str]
) -> tuple[frozenset[str], str]:
    tasks, runs, remaining = book.tasks(order), book.runs(order.id), book.remaining(order)
    filling = {stay.step: [stay.unit] for stay in book.batch(order.id).stays if stay.filling and stay.left is None}
    found, why = {name for step in stuck for name in tasks.later[step]}, next(iter(stuck.values()), "")
    for name in (name for name in remaining if name not in found):
        host = runs.get(tasks.operations[name].host or "")
        choices = filling.get(name) or (host.units if host else eligible_units(book.plant, order, name))
        if choices and all(unit in closed for unit in choices):
            found |= {name, *tasks.later[name]}
            why = why or closed[choices[0]]
    # Nothing that would spoil is started for it, unless that takes over a batch which cannot wait either.
    for name in reversed(remaining):
        operation = tasks.operations[name]
        must_go = any(each in runs and tasks.operations[each].max_wait_s is not None for each in tasks.earlier[name])
        spoils = operation.max_wait_s is not None or (operation.turn and runs.keys().isdisjoint(operation.turns))
        if spoils and not must_go and not found.isdisjoint(operation.followers):
            found |= {name, *tasks.later[name]}
    for name in remaining:
        if (during := tasks.operations[name].during) in found and during not in runs:
            found |= {name, *tasks.later[name]}
    return frozenset(found.intersection(remaining)), why


def _kept_units(tasks: Tasks, runs: Iterable[StepRun], undated: Collection[str]) -> Iterator[str]:
    for run in (run for run in runs if run.left is None):
        for name in (run.step, *tasks.staying_for(run.step)):
            if name not in undated and tasks.holds(name) and any(each in undated for each in tasks.after[name]):
                yield from run.units
