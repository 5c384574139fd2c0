"""Sets up the tables on which the kernel times some runs of open tasks."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from batchpace.scheduling.graph.catalogue import limit
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.tables import (
    NEVER,
    Booking,
    CalendarRow,
    Edge,
    Flow,
    Level,
    OrderRow,
    Ref,
    ResourceRow,
    StoreRow,
    Tables,
    Task,
    TaskMode,
    TaskRun,
    Totals,
    UnitRow,
)
from batchpace.scheduling.records import Packed, blank, records, stacked

_BOOKINGS_PER_STAY = 12
_MANY_ALIKE = 100


def pack(work: OpenWork, runs: Sequence[Sequence[int]]) -> Packed:
    """Tables of their own, with room for every task wherever it may go."""
    graph, catalogue = work.graph, work.graph.catalogue
    tasks = stacked(Task, [work.tasks])
    rows, lengths = blank(TaskRun, len(runs)), [len(run) for run in runs]
    rows["end"], rows["rank"], rows["short_of"] = np.cumsum(lengths), -1, -1
    rows["first"] = rows["end"] - lengths
    rows["like"], rows["full_from"] = _alike(work, runs), NEVER
    bookings = 0
    if graph.totals.cleans:
        stays = sum(count * len(route.names) * route.widest for route, count in graph.distinct.items())
        bookings = _BOOKINGS_PER_STAY * (stays + len(work.refs) - len(graph.refs)) + 4 * len(catalogue.units)
    units = _units(work, tasks)
    # A load changes where a task or a cleaning starts or ends, and where work pauses.
    pauses = len(work.time.windows) * bool((work.modes["works_in"] >= 0).any())
    resources, loads = [], 0
    for number, counts in enumerate(work.time.count_ranges):
        size = 2 * (graph.takes[number] + pauses + bookings // 4) + 8
        resources.append(ResourceRow(*counts, loads, loads, loads + size))
        loads += size
    stores, flows = _stores(work)
    now_s = work.problem.situation.now_s
    totals = replace(graph.totals, now=now_s, facts=len(work.facts), runs=len(runs), most_booked=bookings)
    return Packed(
        Tables,
        tasks=tasks,
        edges=stacked(Edge, [work.edges]),
        modes=stacked(TaskMode, [work.modes]),
        refs=work.refs,
        orders=stacked(OrderRow, [work.orders]),
        units=units,
        queue=blank(Ref, int(units["end"][-1])),
        changes=catalogue.changes,
        bookings=blank(Booking, bookings),
        windows=work.time.windows,
        calendars=stacked(CalendarRow, [work.time.calendars]),
        resources=records(ResourceRow, resources),
        counts=work.time.counts,
        loads=blank(Level, loads),
        stores=records(StoreRow, stores),
        flows=records(Flow, flows),
        facts=indices(list(work.facts)),
        sequence=indices(list(chain.from_iterable(runs))),
        runs=rows,
        totals=records(Totals, [totals]),
    )


def _alike(work: OpenWork, runs: Sequence[Sequence[int]]) -> list[int] | int:
    """`TaskRun.like`. Without it, each order of a long backlog would look through all the gaps again."""
    if len(runs) <= _MANY_ALIKE:
        return -1
    recipes, lists, found = work.tasks["recipe"].tolist(), defaultdict[object, list[int]](list), []
    for number, members in enumerate(runs):
        earlier = lists[recipes[members[0]], work.keys[members[0]][1]] if members else []
        found.append(earlier[-1] if len(earlier) >= _MANY_ALIKE else -1)
        earlier.append(number)
    return found


def indices(values: Sequence[int] | NDArray[np.intp]) -> Any:
    refs = blank(Ref, len(values))
    refs["index"] = values
    return refs


def _units(work: OpenWork, tasks: Any) -> Any:
    graph, catalogue, situation = work.graph, work.graph.catalogue, work.problem.situation
    units = stacked(UnitRow, [catalogue.unit_rows])
    sizes = np.array([graph.visits[name] for name in catalogue.unit_names]) + 1 + len(work.modes) - len(graph.modes)
    units["end"], units["past"] = np.cumsum(sizes), len(work.keys) + np.arange(len(units))
    units["first"] = units["end"] - sizes
    pasts = {catalogue.units[name]: past for name, past in situation.units.items()}
    numbers, stand_ins = list(pasts), tasks[len(work.keys) :]
    stand_ins["recipe"][numbers] = [catalogue.recipes.get(past.recipe or "", -1) for past in pasts.values()]
    stand_ins["out"][numbers] = [past.left_s for past in pasts.values()]
    blocked = [past.blocked_until_s if past.blocked_until_s > situation.now_s else -NEVER for past in pasts.values()]
    units["blocked"][numbers] = blocked
    for name, number in catalogue.units.items() if units["every"].any() else ():
        units["batches"][number] = work.problem.batches(name)
    for name, past in situation.units.items():
        if past.cleaned and work.problem.plant.cleaning_table(name):
            unit, known = units[catalogue.units[name]], past.recipe and past.cleaned.recipe
            unit["cleaned"], unit["cleaned_for"] = past.cleaned.end_s, NEVER
            if known:
                unit["cleaned_for"] = work.problem.plant.changeover(
                    name, past.recipes, known, int(unit["batches"])
                ).time
    return units


def _stores(work: OpenWork) -> tuple[list[StoreRow], list[Flow]]:
    stores, flows = [], list[Flow]()
    for number, (name, spec) in enumerate(work.problem.plant.materials.items()):
        supplies = [Flow(*supply) for supply in work.problem.supplies(name)]
        stores.append(StoreRow(spec.limit, limit(spec.shelf_life), len(flows), len(flows) + len(supplies), len(flows)))
        flows += supplies + [Flow(0.0, 0.0)] * (work.graph.moves[number] + 1)
    return stores, flows
