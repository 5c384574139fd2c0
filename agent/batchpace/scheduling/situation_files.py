"""Reads a planner's pins, and the steps that have already started, from tables."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

from batchpace.files.csv_text import unguarded
from batchpace.files.tables.options import Column, TableOptions
from batchpace.files.tables.reader import read_table
from batchpace.files.tables.table import Table
from batchpace.model.calendars import finish
from batchpace.model.loads import load_of, why_not_together
from batchpace.model.maintenance import maintenance_orders
from batchpace.model.operations import eligible_units, fits, operations, pause_calendars, step_of
from batchpace.model.orders import Order
from batchpace.model.recipes import TURN_MARK
from batchpace.model.wording import listing, unknown
from batchpace.scheduling.plan import Key, Pin, Started
from batchpace.scheduling.problem import Problem

CLEANING = "(cleaning)"
"""The step of a cleaning in a plan's CSV. Cleanings follow from the steps, so such a row says nothing here."""
_NAMES = (
    Column("order"),
    Column("step"),
    Column("turn", required=False),
    Column("units", required=False, aliases=("unit",)),
)
_TIMES = (Column("start", "time", required=False), Column("end", "time", required=False))


@dataclass(frozen=True, slots=True)
class _Row:
    number: int
    key: Key
    order: Order
    units: tuple[str, ...]
    start_s: float
    """NaN if blank."""


def load_pins(path: Path, problem: Problem, zone: ZoneInfo, options: TableOptions) -> dict[Key, Pin]:
    """Each row pins a step's units, its start, or both."""
    table = read_table(path, [*_NAMES, _TIMES[0]], options.for_another_file(), mention_rest=False)
    pins = {}
    for row in _rows(table, problem, zone):
        if row.key in problem.situation.started:
            raise table.fault(row.number, f"{'/'.join(row.key)} has already started, so it cannot be pinned")
        if not row.units and math.isnan(row.start_s):
            raise table.fault(row.number, "a pin needs units, a start, or both")
        if row.start_s < 0:
            raise table.fault(
                row.number, "the pinned start is before the plan's; a step that has begun goes in --started"
            )
        pins[row.key] = Pin(row.units or None, None if math.isnan(row.start_s) else row.start_s)
    return pins


def load_started(path: Path, problem: Problem, zone: ZoneInfo, options: TableOptions) -> dict[Key, Started]:
    """Each row is a step that has begun.

    One with no end takes its duration, or ends now if that is already over, or when a later step of its order began.
    """
    table = read_table(path, [*_NAMES, *_TIMES], options.for_another_file(), mention_rest=False)
    ends_s = (table.times("end", zone, problem.start) - problem.start.timestamp()).tolist()
    started, rows = {}, {}
    for row in _rows(table, problem, zone, ends_s):
        if not fits(problem.plant, row.order, row.key[1], row.units) or math.isnan(row.start_s):
            raise table.fault(row.number, "a step that has started needs its units and its start")
        if row.start_s > 0:
            raise table.fault(row.number, "the start is after the plan's; give a later --start, or put it in --pins")
        end_s = ends_s[row.number]
        if end_s < row.start_s:
            raise table.fault(row.number, "the end is before the start")
        expected_s = max(0.0, _nominal_end_s(problem, row)) if math.isnan(end_s) else end_s
        started[row.key], rows[row.key] = (
            Started(row.units, row.start_s, expected_s, end_s <= 0, foretold=end_s > 0),
            row.number,
        )
    for key, then in _successions(problem, started):
        moved_s = started[then].start_s
        if moved_s < started[key].start_s:
            raise table.fault(rows[then], f"{'/'.join(then)} starts before {key[1]}, which its recipe puts first")
        if math.isnan(ends_s[rows[key]]):
            started[key] = replace(started[key], end_s=min(started[key].end_s, moved_s), done=True)
    occupants, orders = dict[str, list[Key]](), {order.id: order for order in problem.orders}
    for key in sorted(_in_units(problem, started), key=rows.__getitem__):
        for unit in started[key].units:
            inside = occupants[unit] = [*occupants.get(unit, ()), key]
            cause = why_not_together(problem.plant, unit, [(orders[order], name) for order, name in inside])
            if inside[1:] and cause:
                why = f", and {cause}" if unit in problem.plant.shared_units else ""
                raise table.fault(rows[key], f"{unit} still has {'/'.join(inside[0])} in it{why}")
    for inside in occupants.values():
        load = [key for key in inside if not started[key].done and load_of(problem.plant, orders[key[0]], key[1])]
        started |= {key: replace(started[key], end_s=max(started[each].end_s for each in load)) for key in load}
    return started | _earlier_turns(problem, started)


def _nominal_end_s(problem: Problem, row: _Row) -> float:
    plant, origin = problem.plant, problem.start.timestamp()
    calendars = pause_calendars(plant, step_of(plant, row.order, row.key[1]), row.units)
    work_s = problem.duration_s(row.order, row.key[1], row.units)
    return finish(plant, calendars, origin + row.start_s, work_s) - origin if calendars else row.start_s + work_s


def _successions(problem: Problem, started: dict[Key, Started]) -> Iterator[tuple[Key, Key]]:
    """Pairs of listed steps of which the second comes after the first, with only unlisted ones between."""
    for order in problem.orders:
        latest: dict[str, set[str]] = {}
        for name, operation in operations(problem.plant, order).items():
            earlier = set[str]().union(*(latest[other] for other in operation.after))
            latest[name] = {name} if (order.id, name) in started else earlier
            if (order.id, name) in started:
                yield from (((order.id, other), (order.id, name)) for other in sorted(earlier))


def _earlier_turns(problem: Problem, started: dict[Key, Started]) -> dict[Key, Started]:
    """Unlisted turns that are ahead of a listed one count as done."""
    found: dict[Key, Started] = {}
    for order in problem.orders:
        for name, operation in operations(problem.plant, order).items():
            if (fact := started.get((order.id, name))) and operation.turn:
                ahead = ((order.id, turn) for turn in operation.turns[: operation.turn - 1])
                found |= {
                    key: Started((), fact.start_s, fact.start_s, done=True) for key in ahead if key not in started
                }
    return found


def _in_units(problem: Problem, started: dict[Key, Started]) -> Iterator[Key]:
    moved_on = {key for key, _ in _successions(problem, started)}
    for order in problem.orders:
        for name, operation in operations(problem.plant, order).items():
            fact = started.get((order.id, name))
            is_held = operation.holds and not operation.empties_early
            if fact and fact.units and (order.id, name) not in moved_on and (is_held or fact.end_s > 0):
                yield order.id, name


def _rows(table: Table, problem: Problem, zone: ZoneInfo, ends_s: Sequence[float] = ()) -> Iterator[_Row]:
    plant, orders = problem.plant, {order.id: order for order in problem.orders}
    closed = {work.id for work in maintenance_orders(plant, 0.0)} - orders.keys()
    starts_s = (table.times("start", zone, problem.start) - problem.start.timestamp()).tolist()
    seen: dict[Key, int] = {}
    for number, cells in enumerate(zip(*map(table.texts, ("order", "step", "turn", "units")), strict=True)):
        order, name, turn, cell = map(unguarded, cells)
        if name == CLEANING or (order in closed and ends_s and ends_s[number] <= 0):
            continue
        if order in closed:
            raise table.fault(number, f"the window of {order} has closed; if it is not over, give it a later `to`")
        if order not in orders:
            raise table.fault(number, unknown("order", order, orders))
        steps = operations(plant, orders[order])
        turns = [other for other, operation in steps.items() if operation.turn and operation.step.name == name]
        if turn or len(turns) == 1:
            name = f"{name}{TURN_MARK}{turn.removesuffix('.0') or 1}"
        if name not in steps:
            cause = f"{order} does {cells[1]} in {len(turns)} turns; say which in a `turn` column"
            raise table.fault(number, cause if turns else unknown("step", name, steps))
        if seen.setdefault((order, name), number) != number:
            raise table.fault(number, f"{order}/{name} is already on line {table.lines[seen[order, name]]}")
        named = _unit_names(cell, problem)
        if strange := [unit for unit in named if unit not in plant.units]:
            raise table.fault(number, unknown("unit", strange[0], plant.units))
        units = tuple(unit for unit in plant.units if unit in named and unit != orders[order].maintains)
        if units and not fits(plant, orders[order], name, units):
            able = listing(eligible_units(plant, orders[order], name)) or "none"
            cause = f"{order}/{name} cannot run on {listing(named)}; the units that take it are {able}"
            raise table.fault(number, cause)
        yield _Row(number, (order, name), orders[order], units, starts_s[number])


def _unit_names(cell: str, problem: Problem) -> list[str]:
    if cell in problem.plant.units:
        return [cell]
    parts = [part.strip() for part in re.split("[+,;]", cell)]
    return [name for part in parts for name in ([part] if part in problem.plant.units else part.split())]
