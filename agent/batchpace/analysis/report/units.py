"""What each unit did, and which held the plant back."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from statistics import fmean

from batchpace.analysis.report.facts import Facts, PastOrder
from batchpace.control.ledger.batch import stays_of
from batchpace.control.records import StepRun
from batchpace.model.plant import Plant
from batchpace.model.unit_time import Activity, UnitTime

_MOST_PARTS = 14
_PARTS_H = (1, 2, 4, 8, 24, 168, 336, 672, 2184, 8736)


@dataclass(frozen=True, slots=True)
class Bottleneck:
    """The kind of unit with the highest load in a part of the period. A unit without a kind stands alone."""

    start_s: float
    end_s: float
    unit: str | None
    """The busiest of that kind, or None if nothing ran."""
    kind: str | None
    load: float
    loads: dict[str, float]
    """The mean load of every kind."""


def stays(facts: Facts) -> dict[str, list[tuple[PastOrder, StepRun]]]:
    """Each unit's runs in order of start, as far as they were in it. Units that the plant file has lost come last."""
    found: dict[str, list[tuple[PastOrder, StepRun]]] = {unit: [] for unit in facts.plant.units}
    for past, run in facts.runs():
        for stay in stays_of(run, ""):
            there = replace(
                run, started=stay.entered, ended=stay.ended and max(stay.ended, stay.entered), left=stay.left
            )
            found.setdefault(stay.unit, []).append((past, there))
    return {unit: sorted(runs, key=lambda pair: pair[1].started) for unit, runs in found.items()}


def activity_of(facts: Facts, unit: str, runs: Sequence[tuple[PastOrder, StepRun]]) -> tuple[Activity, bool]:
    """Also whether a changeover that nothing showed was counted as a cleaning."""
    activity, assumed = Activity(stopped=facts.stopped[unit], out_of_service=facts.out_of_service[unit]), False
    cleanings, starts = sorted(facts.cleanings[unit], key=lambda each: each.started), [run.started for _, run in runs]
    for each in cleanings:
        after = bisect_left(starts, each.started)
        activity.cleaning.append((each.started, each.ended or (starts[after] if after < len(starts) else math.inf)))
    seen = [each.started for each in cleanings]
    for place, (past, run) in enumerate(runs):
        then, then_run = runs[place + 1] if place + 1 < len(runs) else (None, None)
        # What nobody saw end or leave had done so when the unit began its next step.
        by = then_run.started if then_run else math.inf
        left = by if run.left is None else run.left
        activity.running.append((run.started, left if run.ended is None else run.ended))
        activity.full.append((entered(past, run), left))
        unseen = bisect_left(seen, run.started) == bisect_left(seen, by)
        if then and unseen and unit in facts.plant.units and not facts.plant.cleaning_table(unit):
            time_s = changeover_s(facts.plant, unit, past, then)
            activity.cleaning.append((left, min(left + time_s, by)))
            assumed |= time_s > 0
    return activity, assumed


def entered(past: PastOrder, run: StepRun) -> float:
    """Turns fill a unit before its step starts."""
    before = past.operations[run.step].after if past.operations and run.started != run.entered else ()
    turns = (past.runs.get(name) for name in before if past.operations[name].empties_early)
    return min([run.started, *(turn.ended for turn in turns if turn and turn.ended is not None)])


def changeover_s(plant: Plant, unit: str, first: PastOrder, then: PastOrder) -> float:
    if first is then or unit not in plant.units:
        return 0.0
    return plant.changeover(unit, first.order.recipe, then.order.recipe).time


def parts(plant: Plant, since: float, until: float) -> list[float]:
    """The edges of the period's hours, days or weeks, on the plant's clock."""
    hours = next((h for h in _PARTS_H if (until - since) / 3600 <= h * (_MOST_PARTS - 1)), 10 * _PARTS_H[-1])
    moment = datetime.fromtimestamp(since, plant.zone).replace(hour=0, minute=0, second=0, microsecond=0)
    moment -= timedelta(days=moment.weekday() * (hours >= 168))
    edges = {since, until}
    while moment.timestamp() < until:
        edges.add(max(since, moment.timestamp()))
        moment += timedelta(hours=hours)
    return sorted(edges)


def bottleneck(plant: Plant, times: Sequence[UnitTime], start_s: float, end_s: float) -> Bottleneck:
    """Holding is left out, since a unit that holds a batch is waiting for another."""
    kinds: dict[str, list[UnitTime]] = defaultdict(list)
    for each in times:
        spec = plant.units.get(each.unit)
        kinds[spec.kind if spec and spec.kind else each.unit].append(each)
    # A unit that was never available would halve the load of its twin.
    loads = {kind: fmean([t.load for t in group if _available(t)] or [0.0]) for kind, group in kinds.items()}
    kind = max(loads, key=loads.__getitem__)
    if not loads[kind]:
        return Bottleneck(start_s, end_s, None, None, 0.0, loads)
    return Bottleneck(start_s, end_s, max(kinds[kind], key=lambda each: each.load).unit, kind, loads[kind], loads)


def _available(time: UnitTime) -> bool:
    return bool(time.load or time.occupancy or time.idle_s > time.closed_s)
