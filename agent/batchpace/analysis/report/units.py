"""What each unit did, and which held the plant back."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import groupby, islice, pairwise
from operator import itemgetter
from statistics import fmean
from typing import NamedTuple

from batchpace.analysis.report.facts import Facts, PastOrder
from batchpace.control.ledger.batch import stays_of
from batchpace.control.records import StepRun
from batchpace.model.loads import Visit, changeovers_on, loads_in
from batchpace.model.plant import Plant
from batchpace.model.timeline import Period, UnitStep, UnitTime, timeline

_MOST_PARTS = 14
_PARTS_H = (1, 2, 4, 8, 24, 168, 336, 672, 2184, 8736)
Run = tuple[PastOrder, StepRun]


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


class PastLoad(NamedTuple):
    runs: list[Run]
    changeover_s: float
    """What the plant file asks for before it."""


def stays(facts: Facts) -> dict[str, list[Run]]:
    """Each unit's runs in order of start, as far as they were in it. Units that the plant file has lost come last."""
    found: dict[str, list[Run]] = {unit: [] for unit in facts.plant.units}
    for past, run in facts.runs():
        for stay in stays_of(run, ""):
            there = replace(
                run, started=stay.entered, ended=stay.ended and max(stay.ended, stay.entered), left=stay.left
            )
            found.setdefault(stay.unit, []).append((past, there))
    return {unit: sorted(runs, key=lambda pair: pair[1].started) for unit, runs in found.items()}


def loads_of(plant: Plant, unit: str, runs: Sequence[Run]) -> list[PastLoad]:
    """A batch that has its unit to itself is a load of one."""
    if unit not in plant.units:
        return [PastLoad(list(own), 0.0) for _, own in groupby(runs, lambda pair: pair[1].order)]
    visits = [Visit(run.started, run.left or math.inf, run.order, past.order.recipe) for past, run in runs]
    rest, loads = (
        (run for _, run in sorted(zip(visits, runs, strict=True), key=itemgetter(0))),
        loads_in(plant, unit, visits),
    )
    times_s = [0.0, *(change.time for *_, change in changeovers_on(plant, unit, visits))]
    return [
        PastLoad(list(islice(rest, len(load.visits))), time_s) for load, time_s in zip(loads, times_s, strict=False)
    ]


def shared_starts(facts: Facts) -> Iterator[list[Run]]:
    """The runs with which the batches of each shared load went in."""
    for unit, runs in stays(facts).items() if facts.plant.shared_units else ():
        for load in loads_of(facts.plant, unit, runs) if unit in facts.plant.shared_units else ():
            yield list({past.order.id: (past, run) for past, run in reversed(load.runs) if past.operations}.values())


def periods_of(facts: Facts, unit: str, runs: Sequence[Run]) -> list[Period]:
    """A changeover is among them only where nothing showed a cleaning between the two loads."""
    starts, own, periods = [*(run.started for _, run in runs), math.inf], list[UnitStep](), list[Period]()
    for load, then in pairwise([*loads_of(facts.plant, unit, runs), PastLoad([], 0.0)]):
        by, next_starts = then.runs[0][1].started if then.runs else math.inf, dict[str, float]()
        for past, run in reversed(load.runs):
            # What nobody saw end or leave had done so when its batch, or else the unit, began its next step.
            left = next_starts.get(run.order, by) if run.left is None else run.left
            next_starts[run.order], ended = run.started, left if run.ended is None else run.ended
            own.append(UnitStep(run.order, past.order.recipe, run.step, entered(past, run), run.started, ended, left))
    for each in facts.cleanings[unit]:
        periods.append(Period("cleaning", each.started, each.ended or starts[bisect_left(starts, each.started)]))
    cleaned = {bisect_right(starts, each.since) for each in periods}
    periods += [Period("stopped", *span) for span in facts.stopped[unit]]
    periods += [Period("downtime", *span) for span in facts.out_of_service[unit]]
    filed = timeline(facts.plant, unit, own)
    return periods + [p for p in filed if p.kind != "changeover" or bisect_right(starts, p.since) not in cleaned]


def entered(past: PastOrder, run: StepRun) -> float:
    """When the batch began to go into the unit. That is before the step starts, if earlier turns fill the unit."""
    before = past.operations[run.step].after if past.operations and run.started != run.entered else ()
    turns = (past.runs.get(name) for name in before if past.operations[name].empties_early)
    return min([run.started, *(turn.ended for turn in turns if turn and turn.ended is not None)])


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
