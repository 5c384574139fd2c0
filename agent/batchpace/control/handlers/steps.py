"""Requests about one step: approvals, refusals and pins."""

from collections.abc import Iterator
from dataclasses import replace

from batchpace.control import requests
from batchpace.control.facts import Move
from batchpace.control.handlers.amending import amend
from batchpace.control.handlers.checks import Handled, check_among, in_future, known_unit, open_order
from batchpace.control.records import StepOverride
from batchpace.control.requests import Refusal
from batchpace.control.state.book import Book
from batchpace.control.state.units import Modes
from batchpace.model.operations import eligible_units, placements_of, step_of
from batchpace.model.plant import Plant
from batchpace.model.recipes import Step
from batchpace.model.settings import Mode
from batchpace.model.times import spell_duration, spell_time
from batchpace.scheduling.plan import Key

APPROVAL_LASTS_S = 3600.0


def approve(book: Book, modes: Modes, request: requests.ApproveStart, now: float) -> Handled:
    key, _ = _unstarted(book, request.order, request.step)
    if not (units := _route(book, key, request.units)):
        raise Refusal("invalid", "an approval names the units that it is for")
    if not book.plant.is_commanded(units):
        raise Refusal("conflict", f"the agent starts nothing on {'+'.join(units)}, so there is nothing to approve")
    approved = replace(book.memory.override(key), approved_units=units, approved_by=request.who, refused_until=None)
    _store(book, key, replace(approved, approved_until=now + APPROVAL_LASTS_S))
    text = f"The start of {request.order} {request.step} on {'+'.join(units)} was approved"
    return Handled(text, replans=False, warnings=list(_risks_of_approving(book, modes, key, units)))


def refuse(book: Book, request: requests.RefuseStart, now: float) -> Handled:
    key, _ = _unstarted(book, request.order, request.step)
    until = in_future(now + request.for_s, now, "the end of a refusal")
    when, units = spell_time(until, book.plant.zone), [known_unit(book.plant, unit) for unit in request.units]
    if not units:
        _store(book, key, replace(book.memory.override(key), refused_until=until, approved_units=None, approved_by=""))
        return Handled(f"The start of {request.order} {request.step} was refused until {when}")
    for unit in units:
        record = book.memory.unit(unit)
        if record.out_of_service and (record.out_from or 0.0) > until:
            raise Refusal("conflict", f"{unit} has an outage to come; change that instead")
    for unit in units:
        # A refusal never shortens an outage.
        record = book.memory.unit(unit)
        out_until = record.out_until and max(record.out_until, until) if record.out_of_service else until
        book.memory.units.put(unit, replace(record, out_of_service=True, out_until=out_until, out_from=None))
    book.replan_plant()
    return Handled(f"Every start on {'+'.join(units)} was refused until at least {when}", unit=units[0])


def pin(book: Book, request: requests.PinStep, now: float) -> Handled:
    key, before = (request.order, request.step), book.memory.override((request.order, request.step))
    pinned = checked_pin(book, request, now)
    filling = (stay for stay in book.batch(request.order).stays if stay.filling and stay.left is None)
    stay, units = next((each for each in filling if each.step == request.step), None), pinned.pinned_units
    if stay and units and stay.unit not in units:
        if (seen := book.ledger.latest(stay.unit)) and seen.order == request.order and seen.left is None:
            raise Refusal("conflict", f"{stay.unit} shows that the turns of {request.order} are going into it")
        amend(book, [Move(order=request.order, at=now, who=request.who, step=request.step, to=units[0])])
    _store(book, key, pinned)
    to, was = (_spell_pin(book.plant, each) for each in (pinned, before))
    if not (to or was):
        return Handled(unchanged=f"{request.order} {request.step} was not pinned")
    text = f"{request.order} {request.step} was {f'pinned to {to}' if to else 'unpinned'}"
    return Handled(f"{text}; it had been pinned to {was}" if was else text)


def checked_pin(book: Book, request: requests.PinStep, now: float) -> StepOverride:
    key, step = _unstarted(book, request.order, request.step)
    if [known_unit(book.plant, unit) for unit in request.units or ()] and step.same_unit:
        raise Refusal("invalid", f"{request.step} stays in the unit of the step before it; pin that one")
    units = _route(book, key, request.units or ()) or None
    start = None if request.start is None else in_future(request.start, now, "a pinned start")
    return replace(book.memory.override(key), pinned_units=units, pinned_start=start)


def _spell_pin(plant: Plant, override: StepOverride) -> str:
    when = "" if override.pinned_start is None else spell_time(override.pinned_start, plant.zone)
    return " at ".join(filter(None, ["+".join(override.pinned_units or ()), when]))


def _risks_of_approving(book: Book, modes: Modes, key: Key, units: tuple[str, ...]) -> Iterator[str]:
    if shadow := [unit for unit in units if modes.of(unit) == Mode.SHADOW]:
        yield f"{shadow[0]} is in shadow mode, so the agent will not start it"
    order = book.open[key[0]]
    operation = book.tasks(order).operations[key[1]]
    for name in operation.followers if operation.max_wait_s is not None else ():
        choices = eligible_units(book.plant, order, name)
        if not book.plant.is_commanded(choices) or any(modes.of(unit) != Mode.AUTO for unit in choices):
            limit = spell_duration(operation.step.max_wait or 0.0)
            yield f"Hold limit: {name} must start within {limit} of its end, and will need a person too"


def _unstarted(book: Book, name: str, step: str) -> tuple[Key, Step]:
    order = open_order(book, name)
    check_among("step", step, steps := book.tasks(order).steps)
    going = any(p.go and (p.command.batch, p.command.step) == (name, step) for p in book.memory.commands.values())
    if going or step not in book.remaining(order):
        raise Refusal("conflict", f"{name} has begun {step} already")
    return (name, step), steps[step]


def _route(book: Book, key: Key, named: tuple[str, ...]) -> tuple[str, ...]:
    plant, order = book.plant, book.open[key[0]]
    units, step = tuple(dict.fromkeys(known_unit(plant, unit) for unit in named)), step_of(plant, order, key[1])
    eligible = eligible_units(plant, order, key[1])
    if step.same_unit:
        # The batch may be in a pool, or in a unit that an operator chose and the recipe does not list.
        inside = (unit for run in book.latest(order) for unit in run.units)
        eligible = sorted({*placements_of(plant, order, key[1]), *inside})
    if not set(units) <= set(eligible) or (len(units) > 1 and not (step.pool or step.same_unit)):
        choices = f"{'any' if step.pool else 'one'} of {', '.join(eligible)}" if eligible else "no unit"
        raise Refusal("invalid", f"{order.id} {key[1]} runs on {choices}")
    return units


def _store(book: Book, key: Key, override: StepOverride) -> None:
    if override == StepOverride():
        book.memory.overrides.drop(key)
    else:
        book.memory.overrides.put(key, override)
