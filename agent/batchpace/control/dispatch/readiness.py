"""Whether a step can start now, by what the plant shows. It holds for a command and for a person's task alike."""

from collections.abc import Iterable

from batchpace.control.causes import Cause, Obstacle
from batchpace.control.records import StepRun
from batchpace.control.state.book import Book
from batchpace.control.state.cleanings import why_not_clean
from batchpace.control.state.loads import LOADING_S, why_no_room
from batchpace.control.state.snapshot import PlantState
from batchpace.messages import State
from batchpace.model.operations import placements_of
from batchpace.model.orders import Order
from batchpace.model.times import spell_time

_SLACK_S = 1e-3


def why_not_ready(book: Book, state: PlantState, order: Order, step: str, units: tuple[str, ...]) -> Cause | None:
    tasks, runs = book.tasks(order), book.runs(order.id)
    if cause := _of_units(state, units):
        return cause
    if not tasks.is_next(step, runs):
        return Cause(Obstacle.NOT_NEXT, order=order.id, step=step)
    sources = tasks.sources(step, runs)
    return (
        _first(_of_source(book, state, order, run) for run in sources)
        or (None if tasks.before[step] else _of_order(book, state, order))
        or _of_unheard(book, state, order, step, [u for run in sources if tasks.holds(run.step) for u in run.units])
        or _of_host(book, state, order, step)
        or _of_room(book, state, order, step, units)
        or _of_maintenance(state, order)
        or _of_refusal(book, state, order, step)
        or _of_sighting(book, state, order)
    )


def why_not_empty(state: PlantState, units: tuple[str, ...]) -> Cause | None:
    conditions = (state.units[unit] for unit in units)
    busy = (unit for unit in conditions if unit.state != State.IDLE or unit.filling or unit.cleaning)
    return _of_units(state, units) or _first(
        Cause(Obstacle.BEING_CLEANED if u.cleaning else Obstacle.NOT_EMPTY, u.name) for u in busy
    )


def _of_units(state: PlantState, units: tuple[str, ...]) -> Cause | None:
    if state.halted:
        return Cause(Obstacle.AGENT_FAULT)
    if maintained := next((unit for unit in units if unit in state.maintained), None):
        return Cause(Obstacle.IN_MAINTENANCE, maintained)
    return _first(why_unusable(state, [unit]) or state.barred(unit) for unit in units)


def why_unusable(state: PlantState, units: Iterable[str]) -> Cause | None:
    """Why nothing may be moved into or out of these units, or done in them."""
    for unit in map(state.units.__getitem__, units):
        if unit.unreadable:
            return Cause(Obstacle.UNREADABLE, unit.name, detail=str(unit.unreadable))
        if unit.stuck:
            return unit.stuck
    return None


def _first(causes: Iterable[Cause | None]) -> Cause | None:
    return next(filter(None, causes), None)


def _of_source(book: Book, state: PlantState, order: Order, run: StepRun) -> Cause | None:
    if run.ended is None:
        return Cause(Obstacle.STEP_UNFINISHED, step=run.step)
    operation = book.tasks(order).operations[run.step]
    # Without a wait, the end's time does not count: a clock that was set back can put it in the future.
    wait_s = 0.0 if operation.empties_early else operation.step.min_wait
    if wait_s and (at := run.ended + wait_s) > state.now + 1:
        return Cause(Obstacle.TOO_SOON, step=run.step, detail=spell_time(at, book.plant.zone))
    # Tags and people say that a batch has left when it is on its way, and only a PLC's silence means that it is lost.
    if _is_lost(book, order, run) and book.plant.handshake_units.issuperset(run.units):
        kind = Obstacle.OUT_OF_SIGHT if run.units else Obstacle.DONE_UNSEEN
        return Cause(kind, "+".join(run.units[:1]), order.id, run.step)
    return why_unusable(state, run.units) if book.tasks(order).holds(run.step) and run.left is None else None


def _of_host(book: Book, state: PlantState, order: Order, step: str) -> Cause | None:
    operation = book.tasks(order).operations[step]
    during, host = operation.step.during, book.runs(order.id).get(operation.during or "")
    if during and host and (at := host.started + during.at) > state.now + 1:
        return Cause(Obstacle.TOO_EARLY_IN_STEP, step=host.step, detail=spell_time(at, book.plant.zone))
    return None


def _is_lost(book: Book, order: Order, run: StepRun) -> bool:
    """A batch that has gone on to a step in the same unit is still there for a side branch, such as a dry hop."""
    operations, runs = book.tasks(order).operations, book.runs(order.id).values()
    guests = (each for each in runs if each.step in operations and operations[each.step].host == run.step)
    return book.out_of_sight(order, run) and all(_is_lost(book, order, guest) for guest in guests)


def _of_order(book: Book, state: PlantState, order: Order) -> Cause | None:
    if order.release is not None and order.release > state.now + _SLACK_S:
        return Cause(Obstacle.NOT_RELEASED, detail=spell_time(order.release, book.plant.zone))
    for other in order.after:
        if book.state(other) != "finished":
            return Cause(Obstacle.ORDER_UNFINISHED, order=other)
    for other in order.after_start:
        if book.state(other) != "finished" and not book.runs(other):
            return Cause(Obstacle.ORDER_UNSTARTED, order=other)
    return None


def _of_unheard(book: Book, state: PlantState, order: Order, step: str, waits_in: list[str]) -> Cause | None:
    """Until every unit on its way has been heard, the batch might be in one of them already.

    If only people say where it waits, that is checked against the units that are about to be heard.
    """
    if any(state.units[unit].sees for unit in waits_in):
        return None
    for name in (step, *book.tasks(order).later[step]):
        for unit in map(state.units.__getitem__, placements_of(book.plant, order, name)):
            if unit.state is None and unit.name not in state.out_of_service and not (waits_in and unit.unreadable):
                return Cause(Obstacle.NOT_HEARD, unit.name)
    return None


def _of_room(book: Book, state: PlantState, order: Order, step: str, units: tuple[str, ...]) -> Cause | None:
    host = book.runs(order.id).get(book.tasks(order).operations[step].host or "")
    if host and host.units and set(host.units) != set(units):
        return Cause(Obstacle.ELSEWHERE, units[0], order.id)
    for unit in map(state.units.__getitem__, units):
        # Plain tags may go on showing the batch between two of its turns.
        stays = unit.step in book.tasks(order).before[step] or unit.name not in book.plant.handshake_units
        if unit.filling == order.id or (unit.order == order.id and unit.state == State.COMPLETE and stays):
            continue
        if unit.name in book.plant.shared_units and unit.occupied and _has_place(book, state, order, step, unit.name):
            continue
        if unit.state != State.IDLE or unit.filling:
            return Cause(Obstacle.NOT_EMPTY, unit.name)
        if cause := why_not_clean(book, unit, order, book.filled_since(order, step) or state.now):
            return cause
    return None


def _has_place(book: Book, state: PlantState, order: Order, step: str, unit: str) -> bool:
    """Whether the batch is in the unit's load already, or can still join it."""
    inside = book.holdings.inside(unit)
    if any(stay.order == order.id and stay.step in book.tasks(order).before[step] for stay in inside):
        return book.tasks(order).steps[step].same_unit
    is_loading = all(stay.ended is None and state.now - stay.entered <= LOADING_S for stay in inside)
    return bool(inside) and is_loading and not why_no_room(book, order, step, unit, inside)


def _of_maintenance(state: PlantState, order: Order) -> Cause | None:
    """A unit may well be out of service or in manual for it."""
    if (unit := state.units.get(order.maintains or "")) is None:
        return None
    if unit.name in state.maintained or unit.cleaning:
        return Cause(Obstacle.BEING_CLEANED if unit.cleaning else Obstacle.IN_MAINTENANCE, unit.name)
    if unit.unreadable and unit.name not in state.out_of_service:
        return Cause(Obstacle.UNREADABLE, unit.name, detail=str(unit.unreadable))
    is_starting = any(unit.name in command.units for command in state.starting.values())
    return Cause(Obstacle.NOT_EMPTY, unit.name) if unit.occupied or unit.filling or is_starting else None


def _of_refusal(book: Book, state: PlantState, order: Order, step: str) -> Cause | None:
    until = book.memory.override((order.id, step)).refused_until
    return Cause(Obstacle.REFUSED) if until is not None and until > state.now + _SLACK_S else None


def _of_sighting(book: Book, state: PlantState, order: Order) -> Cause | None:
    """A unit that shows the batch under a recipe or step that makes no sense may be running this very step."""
    begun = {step for step, run in book.runs(order.id).items() if run.units}
    for unit in state.units.values():
        is_coming = unit.coming and book.named(unit.coming) == order.id
        if is_coming or (unit.order == order.id and unit.occupied and unit.step not in begun):
            return Cause(Obstacle.SIGHTED, unit.name, order.id)
    return None
