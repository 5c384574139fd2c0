"""Requests that amend a batch's route: moves, repeats, splits, blends and dumps, and undoing any of them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from batchpace.control import facts, requests
from batchpace.control.facts import spell_change
from batchpace.control.handlers import checks, linking
from batchpace.control.handlers.amending import amend, tried
from batchpace.control.handlers.checks import Handled
from batchpace.control.handlers.orders import check_orders
from batchpace.control.ledger.batch import Batch
from batchpace.control.ledger.routes import plain_name, scaled
from batchpace.control.records import OrderRecord, Stay
from batchpace.control.requests import Refusal
from batchpace.control.state import cleanings
from batchpace.control.state.book import Book
from batchpace.control.state.maintenance import under_way
from batchpace.control.state.units import UnitCondition
from batchpace.model.operations import eligible_units, fits, operations, placements_of
from batchpace.model.orders import Order, Route
from batchpace.model.wording import listing

_SAME_MINUTE_S = 60.0
"""People give times in whole minutes."""


def move(book: Book, request: requests.MoveBatch, now: float) -> Handled:
    order, to, at = (
        checks.known_order(book, request.order),
        checks.known_unit(book.plant, request.to),
        checks.in_past(book, request.at, now),
    )
    stays = _stays_at(book, order, at)
    if any(stay.unit == to and stay.left is None for stay in stays) and len({stay.step for stay in stays}) == len(
        stays
    ):
        if number := linking.confirm(book, order.id, request.who, now):
            return Handled(f"It was confirmed that {order.id} is in {to}", change=number)
        raise Refusal("conflict", f"{order.id} is in {to} already")
    added = [_moved(book, order, stays, to, at, request.who)]
    if request.swap:
        other = next((stay for stay in book.holdings.all_in(to) if stay.entered <= at < (stay.left or math.inf)), None)
        if other is None:
            raise Refusal("conflict", f"{to} holds no batch to swap with")
        source = next(stay.unit for stay in stays if stay.step == added[0].step)
        added.append(_moved(book, checks.known_order(book, other.order), [other], source, added[0].at, request.who))
    return _amended(book, added, list(_risks_of_entering(book, to, now)))


def _moved(book: Book, order: Order, stays: list[Stay], to: str, at: float, who: str) -> facts.Move:
    stay = next((each for each in reversed(stays) if _takes(book, order, each.step, to)), None)
    for unit in book.plant.handshake_units.intersection([to, (stay or stays[-1]).unit]):
        raise Refusal("conflict", f"{unit} follows the handshake, so only its PLC says what is in it")
    if stay is None:
        able = [
            unit for unit in book.plant.units if unit != stays[-1].unit and _takes(book, order, stays[-1].step, unit)
        ]
        others = f"it can be moved to {listing(able)}" if able else "no other unit can"
        raise Refusal("conflict", f"{to} cannot take {order.id} in {stays[-1].step}; {others}")
    return facts.Move(order=order.id, at=max(at, stay.entered), who=who, step=stay.step, to=to)


def _takes(book: Book, order: Order, task: str, unit: str) -> bool:
    """A route that repeats a step in place lists only that unit, so the recipe says where else it can run."""
    plain = replace(order, route=None) if order.route and order.recipe in book.plant.recipes else order
    has_it = plain_name(task) in operations(book.plant, plain)
    return fits(book.plant, order, task, (unit,)) or (has_it and fits(book.plant, plain, plain_name(task), (unit,)))


def repeat(book: Book, request: requests.RepeatSteps, now: float) -> Handled:
    order = checks.known_order(book, request.order)
    if order.maintains:
        raise Refusal("conflict", f"{order.id} is maintenance; to do it again, add it to the plant file")
    tasks, state = book.tasks(order), book.state(order.id)
    steps = {step.name: name for name, step in reversed(tasks.steps.items()) if plain_name(name) == name}
    checks.check_among("step", request.step, [*reversed(steps)])
    if state in ("cancelled", "blended") or any(isinstance(fact, facts.Dump) for fact in book.ledger.of(order.id)):
        raise Refusal("conflict", f"{order.id} is {state}")
    if steps[request.step] in book.remaining(order):
        raise Refusal("conflict", f"{order.id} has not begun {request.step}, so there is nothing to repeat")
    checks.check_not_starting(book, order.id)
    again = (steps[request.step], *tasks.later[steps[request.step]])
    running = [run.step for run in book.latest(order) if run.ended is None and run.step in again]
    warnings = [f"{listing(running)} is still running, and the repeat comes after it"] if running else []
    return _amended(book, [facts.Repeat(order=order.id, at=now, who=request.who, step=request.step)], warnings)


def split(book: Book, request: requests.SplitBatch, units: Mapping[str, UnitCondition], now: float) -> Handled:
    order, to, at = (
        checks.open_order(book, request.order),
        checks.known_unit(book.plant, request.to),
        checks.in_past(book, request.at, now),
    )
    checks.check_not_starting(book, order.id)
    if not 0 < request.quantity < order.quantity:
        raise Refusal("conflict", f"{order.id} has {order.quantity:g}, so a part of it must be less, and more than 0")
    if failed := book.batch(order.id).failed:
        raise Refusal("conflict", f"{order.id} has failed {listing(failed)}; have that repeated, and then split it")
    # A unit that shows batches may have shown the new one before anybody told of it.
    known = book.memory.orders.get(request.new)
    shown = [stay for stay in book.holdings.all_in(to) if stay.order == request.new]
    if known and not (known.found and shown):
        raise Refusal("conflict", f"{request.new} is already in the book, and an id is never used twice")
    if to in book.plant.handshake_units and not shown:
        raise Refusal("conflict", f"{to} follows the handshake; start {request.new} there, and then report the split")
    at = min([at, *(stay.entered - 1e-3 for stay in shown)])
    stay, recipe = _whole_stay(book, order, at), request.recipe or order.recipe
    # The part takes over what is known of the whole, whose step may have ended while the agent was down.
    unit = units.get(stay.unit) if stay.step in book.batch(order.id).observed else None
    if unit and unit.state is None:
        raise Refusal("conflict", f"{unit.name} has not been heard since the agent started; try again when it has")
    own = scaled(order, request.quantity) if recipe == order.recipe else ()
    route = book.memory.orders[order.id].route if recipe == order.recipe else ""
    part = Order(
        request.new,
        recipe,
        request.quantity,
        due=order.due,
        latest_end=order.latest_end,
        weight=order.weight,
        step_quantities=own,
        route=Route(book.ledger.recipe(route)) if route else None,
    )
    check_orders(book, [part])
    step, run = _step_for_part(book, order, stay, part, to), book.runs(order.id)[stay.step]
    if to not in (able := eligible_units(book.plant, part, step)):
        others = f"it fits {listing(able)}" if able else "no unit can"
        raise Refusal("conflict", f"{to} cannot take {request.quantity:g} of {recipe} in {step}; {others}")
    at, who, goes_on = max(at, stay.entered), request.who, step == plain_name(stay.step)
    started, ended = (run.started, run.ended if (run.ended or math.inf) <= at else None) if goes_on else (at, None)
    branch = facts.Branch(order=part.id, at=at, who=who, other=order.id, step=step, unit=to, started=started)
    aside = (each for each in book.runs(order.id).values() if recipe == order.recipe and not each.units)
    done = tuple(each.step for each in aside if (each.ended or math.inf) <= at)
    added: list[facts.Change] = [
        facts.Transfer(order=order.id, at=at, who=who, quantity=-request.quantity, other=part.id),
        replace(branch, ended=ended, anew=not goes_on, done=done),
    ]
    record = OrderRecord(replace(part, route=None), 0, route=route)
    return _amended(book, added, list(_risks_of_entering(book, to, now)), record)


def _step_for_part(book: Book, order: Order, stay: Stay, part: Order, to: str) -> str:
    """The step that the whole is in. Once that is over, the part may also be drawn off for one that comes next."""
    step, steps, tasks = plain_name(stay.step), operations(book.plant, part), book.tasks(order)
    able = [name for name in steps if to in placements_of(book.plant, part, name)]
    if step not in steps:
        return next(iter(able or steps))
    if step in able or stay.ended is None:
        return step
    return next((name for name in able if name in tasks.steps and tasks.is_next(name, book.runs(order.id))), step)


def blend(book: Book, request: requests.BlendBatch, now: float) -> Handled:
    order, into, at = (
        _to_empty(book, request.order),
        checks.open_order(book, request.into),
        checks.in_past(book, request.at, now),
    )
    if order.id == into.id:
        raise Refusal("conflict", "a batch cannot be blended into itself")
    checks.check_not_starting(book, order.id, into.id)
    checks.check_not_awaited(book, order.id)
    at = max(_time_of_emptying(book, order, at), _whole_stay(book, into, at).entered)
    added: list[facts.Change] = [
        facts.Dump(order=order.id, at=at, who=request.who, other=into.id),
        facts.Transfer(order=into.id, at=at, who=request.who, quantity=order.quantity, other=order.id),
    ]
    checks.check_size(book, tried(book, added)[into.id], order.id)
    mixed = [f"{order.id} is {order.recipe}, and the blend goes on as {into.recipe}"] * (order.recipe != into.recipe)
    failed = [
        f"{order.id} has failed {step}, and {into.id} goes on all the same" for step in book.batch(order.id).failed
    ]
    return _amended(book, added, [*mixed, *failed, *_still_shown(book, order.id)])


def dump(book: Book, request: requests.DumpBatch, now: float) -> Handled:
    order, at = _to_empty(book, request.order), checks.in_past(book, request.at, now)
    checks.check_not_starting(book, order.id)
    waiting = [each.id for each in book.open.values() if order.id in each.after]
    warnings = [*_still_shown(book, order.id), *[f"{listing(waiting)} will wait for it in vain"] * bool(waiting)]
    return _amended(
        book, [facts.Dump(order=order.id, at=_time_of_emptying(book, order, at), who=request.who)], warnings
    )


def undo(book: Book, request: requests.UndoChange, now: float) -> Handled:
    order, number = checks.known_order(book, request.order), request.number
    if not isinstance(fact := book.memory.facts.get((order.id, number)), facts.Change):
        raise Refusal("unknown", f"{order.id} has no change {number}")
    sides = [each for (_, other), each in book.memory.facts.items() if other == number]
    text = f"This was undone: {spell_change(fact)}"
    checks.check_not_starting(book, *(each.order for each in sides))
    if isinstance(fact, facts.Relink):
        linking.unlink(book, fact)
        return Handled(text)
    if isinstance(fact, facts.Transfer | facts.Branch | facts.Dump) and fact.other and len(sides) < 2:
        raise Refusal("conflict", f"{fact.other} closed too long ago")
    for each in sides:
        if any(_depends_on(other, each) for other in book.ledger.of(each.order) if other.number > number):
            raise Refusal("conflict", f"{each.order} has gone on since; take that back first")
    for name, batch in tried(book, [], sides).items():
        _check_can_go_back(book, name, batch)
    amend(book, [], sides)
    for each in (each for each in sides if isinstance(each, facts.Branch)):
        shown = book.ledger.of(each.order)
        book.put(book.memory.orders[each.order].order, found=True) if shown else book.remove(each.order)
    return Handled(text)


def _depends_on(later: facts.Fact, change: facts.Fact) -> bool:
    if isinstance(change, facts.Transfer):
        return isinstance(later, facts.Resize)
    return isinstance(change, facts.Branch) or (isinstance(change, facts.Repeat) and bool(later.who))


def _check_can_go_back(book: Book, name: str, batch: Batch) -> None:
    stays = [stay for stay in batch.stays if stay.left is None]
    if not (batch.order and all(stay.unit in book.plant.units for stay in stays)):
        return
    if batch.order.quantity > book.memory.orders[name].order.quantity:
        checks.check_size(book, batch)
    inside = {stay.unit for stay in book.batch(name).stays if stay.left is None}
    for stay in (stay for stay in stays if stay.unit not in inside):
        if any(run.started > stay.entered for run in book.memory.cleanings.get(stay.unit, ())):
            raise Refusal("conflict", f"{stay.unit} has been cleaned since; withdraw that first, or report a move")


def _amended(book: Book, added: Sequence[facts.Change], warnings: list[str], *new: OrderRecord) -> Handled:
    said = added if isinstance(added[0], facts.Move) else added[:1]
    return Handled(", and ".join(map(spell_change, said)), warnings=warnings, change=amend(book, added, new=new))


def _stays_at(book: Book, order: Order, at: float) -> list[Stay]:
    """Where the batch was. If tags have shown it leave and nothing since, where it was last."""
    batch = book.batch(order.id)
    stays = [stay for stay in batch.stays if stay.step in book.tasks(order).steps]
    found = [stay for stay in stays if stay.entered <= at < (stay.left or math.inf)]
    if any(stay.entered == at for stay in found):
        found = [stay for stay in stays if stay.left == at] + found
    found = found or [stay for stay in stays if at < stay.entered < at + _SAME_MINUTE_S and stay.left is None]
    if not found and book.state(order.id) in ("open", "finished"):
        left = {run.step for run in batch.latest if run.step in batch.observed and run.started <= at}
        found = [stay for stay in stays if stay.step in left or stay.step in {each.step for each in batch.deviations}]
        found = [stay for stay in found if (stay.left or 0.0) > stay.entered][-1:]
    if not found:
        raise Refusal("conflict", f"{order.id} is in no unit at that time")
    return found


def _whole_stay(book: Book, order: Order, at: float) -> Stay:
    """The one unit that has all of the batch."""
    stays, tasks = _stays_at(book, order, at), book.tasks(order)
    stay = max(stays, key=lambda each: (tasks.operations[each.step].quantity, each.entered))
    if any(each.filling or tasks.operations[each.step].turn for each in stays):
        raise Refusal("conflict", f"{order.id} is still being made in turns; change its quantity instead")
    return stay


def _to_empty(book: Book, name: str) -> Order:
    order = checks.known_order(book, name)
    if gone := next((fact for fact in book.ledger.of(name) if isinstance(fact, facts.Dump)), None):
        raise Refusal("conflict", f"{spell_change(gone)} already")
    if not book.batch(name).stays:
        raise Refusal("conflict", f"{name} has not begun, so it has no batch; cancel it instead")
    if book.state(name) == "finished" and not book.batch(name).observed:
        raise Refusal("conflict", f"{name} is finished")
    return order


def _time_of_emptying(book: Book, order: Order, at: float) -> float:
    last = max((run.entered or run.started for run in book.runs(order.id).values() if not run.skipped), default=at)
    if at < last - _SAME_MINUTE_S:
        raise Refusal("conflict", f"{order.id} has gone on after that time")
    return max(at, last)


def _still_shown(book: Book, name: str) -> Iterator[str]:
    for unit in dict.fromkeys(stay.unit for stay in book.batch(name).stays):
        if (seen := book.ledger.latest(unit)) and seen.order == name and seen.left is None and seen.has_state:
            yield f"{unit} still shows {name}, and takes no batch until it shows that it is empty"


def _risks_of_entering(book: Book, unit: str, now: float) -> Iterator[str]:
    if unit in book.memory.out_of_service(now):
        yield f"{unit} is out of service"
    if unit in under_way(book):
        yield f"{unit} is being maintained"
    if (run := cleanings.latest(book, unit)) and run.ended is None:
        yield f"The cleaning of {unit} has not been seen to end"
    elif (order := cleanings.dirtied_by(book, unit)) is not None:
        yield f"No cleaning of {unit} is known since it held {order}"
