"""How often the plan's starts were followed, and what following them would have gained.

The period is run again with its own durations, units and sequences, and with each start that came late moved to when it
was advised. A step that waited for a moved one moves with it.
"""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from batchpace.analysis.report.facts import Facts, PastOrder
from batchpace.analysis.report.units import entered, loads_of, shared_starts, stays
from batchpace.control.records import StepRun
from batchpace.model.calendars import LEAST_WORK_S, finish, open_spans, worked_s
from batchpace.model.operations import duration_s, pause_calendars
from batchpace.scheduling.plan import Key

ASSUMPTIONS = (
    "A start followed the advice if it was on the advised units and within 5% of the step's duration of the advised "
    "time: at least 30 s, at most 30 min. It is never late while its batch or its unit was not ready.",
    "The gain is how much sooner the period's finished orders would have ended, summed, had each late start been made "
    "when advised, with the same durations, units and order of batches.",
    "The low end passes no gain on to another order, and the high end ignores calendars, crews and stock. They are "
    "bounds on these assumptions, and not a confidence interval.",
    "Another unit or order of batches is counted as not followed, and given no hours. Somebody is taken to have been "
    "at hand whenever the plant file's calendars allow a start.",
)
_TOLERANCE, _LEAST_S, _MOST_S = 0.05, 30.0, 1800.0
Link = Literal["batch", "unit", "supply"]


@dataclass(frozen=True, slots=True)
class AdviceKept:
    """Of the starts in the period that a plan had advised."""

    starts: int
    followed: int
    late: int
    early: int
    elsewhere: int
    gain_s: float
    low_s: float
    high_s: float
    assumptions: tuple[str, ...] = ASSUMPTIONS


@dataclass(frozen=True, slots=True)
class _Before:
    """A run that let a step start `at` a time."""

    link: Link
    run: StepRun
    at: float


@dataclass(frozen=True, slots=True)
class _Start:
    past: PastOrder
    run: StepRun
    before: tuple[_Before, ...]
    verdict: str = ""
    late_s: float = 0.0
    floor: float = math.inf
    """It would not have started before this, whatever else had been sooner."""


def advice_kept(facts: Facts, since: float, until: float) -> AdviceKept:
    starts = list(_starts(facts, since, until))
    counts = Counter(start.verdict for start in starts if start.verdict)
    ended = [past for past in facts.orders.values() if past.finished and since <= past.finished <= until]
    low_s, gain_s, high_s = (_gain_s(ended, _sooner_s(facts, starts, case)) for case in ("low", "likely", "high"))
    followed, late, early, elsewhere = (counts[each] for each in ("followed", "late", "early", "elsewhere"))
    return AdviceKept(counts.total(), followed, late, early, elsewhere, gain_s, min(low_s, gain_s), max(high_s, gain_s))


def _starts(facts: Facts, since: float, until: float) -> Iterator[_Start]:
    links = _links(facts)
    for past, run in facts.runs():
        if not (since <= run.started <= until and past.operations and facts.plant.units.keys() >= set(run.units)):
            continue
        advice, before = facts.advice.get(run.key), tuple(links[run.key])
        if advice is None or "start" in run.assumed:
            yield _Start(past, run, before)
            continue
        nominal_s = duration_s(facts.plant, past.order, run.step, run.units)
        tolerance_s = min(max(_TOLERANCE * nominal_s, _LEAST_S), _MOST_S)
        ready = max((each.at for each in before), default=-math.inf)
        due = _allowed(facts, past, run, max(advice.start, advice.at, ready))
        late_s = run.started - due
        if set(advice.units) != set(run.units):
            verdict = "elsewhere"
        else:
            verdict = "late" if late_s > tolerance_s else "early" if late_s < -tolerance_s else "followed"
        # Where the plan had it wait for none of these, its reason is not known, and is taken to stand.
        waited = _allowed(facts, past, run, ready + tolerance_s) >= min(due, run.started) if before else False
        known = max(past.order.release or since, since, facts.baseline.get(run.key, advice).at)
        late_s = late_s if verdict == "late" else 0.0
        yield _Start(past, run, before, verdict, late_s, known if waited else run.started - late_s)


def _links(facts: Facts) -> dict[Key, list[_Before]]:
    links: dict[Key, list[_Before]] = defaultdict(list)
    for unit, runs in stays(facts).items():
        cleaned = sorted(each.ended for each in facts.cleanings[unit] if each.ended)
        last: StepRun | None = None
        for load in loads_of(facts.plant, unit, runs):
            latest: dict[str, StepRun] = {}
            for then, later in load.runs:
                if run := latest.get(later.order):
                    links[later.key].append(_Before("batch", run, min(run.ended or math.inf, later.started)))
                elif last:
                    free = (last.left or last.ended or later.started) + load.changeover_s
                    free = max([free, *cleaned[: bisect_right(cleaned, later.started)][-1:]])
                    turns = (turn for turn in then.runs.values() if turn.ended == entered(then, later) < later.started)
                    for each in (later, *turns):
                        links[each.key].append(_Before("unit", last, min(free, each.started)))
                latest[later.order] = later
            last = max(latest.values(), key=lambda run: run.left or run.ended or math.inf)
    suppliers: dict[str, list[StepRun]] = defaultdict(list)
    for past, run in sorted(facts.runs(), key=lambda pair: pair[1].ended or math.inf):
        step = past.operations[run.step].step if past.operations and run.ended else None
        for name in (*step.needs, *step.makes) if step else ():
            suppliers[name].append(run)
    for past, run in facts.runs():
        links[run.key] += _own_links(facts, past, run, suppliers) if past.operations else ()
    for together in shared_starts(facts):
        # A load waits for all of its batches, as a step does for its supplies.
        sources = [each for _, run in together for each in links[run.key] if each.link == "batch"]
        for _, run in together:
            links[run.key] += [
                replace(each, link="supply")
                for each in sources
                if each.run.order != run.order and each.at <= run.started
            ]
    return links


def _own_links(facts: Facts, past: PastOrder, run: StepRun, suppliers: Mapping[str, list[StepRun]]) -> list[_Before]:
    operation, found = past.operations[run.step], []
    for name in operation.after:
        if (source := past.runs.get(name)) and source.ended:
            found.append(_Before("batch", source, source.ended + past.operations[name].step.min_wait))
    for name in () if operation.after else past.order.after:
        others = facts.orders[name].runs.values() if name in facts.orders else ()
        found += [_Before("unit", other, other.ended) for other in others if other.ended]
    for name in (*operation.step.needs, *operation.step.uses):
        if place := bisect_right(suppliers[name], run.started, key=lambda other: other.ended or 0.0):
            found.append(_Before("supply", suppliers[name][place - 1], suppliers[name][place - 1].ended or 0.0))
    return found


def _allowed(facts: Facts, past: PastOrder, run: StepRun, since: float) -> float:
    """The first moment from `since` that the step's calendars allow. If that is after its real start, that start."""
    step = past.operations[run.step].step
    named = (step.starts_in, step.fits_in, *pause_calendars(facts.plant, step, run.units))
    calendars = [name for name in named if name and name in facts.plant.calendars]
    if not calendars or since >= run.started:
        return since
    length_s = (run.ended or run.started) - run.started if step.fits_in else 0.0
    windows = open_spans(facts.plant, calendars, since, run.started + length_s)
    length_s = max(length_s, LEAST_WORK_S if pause_calendars(facts.plant, step, run.units) else 0.0)
    return next((opens for opens, closes in windows if closes - opens >= length_s), run.started)


def _sooner_s(facts: Facts, starts: list[_Start], case: str) -> dict[Key, float]:
    """How much sooner each step would have ended."""
    started_s: dict[Key, float] = {}
    ended_s: dict[Key, float] = {}

    def moved(each: _Before) -> float:
        if each.link != "batch" and case == "low":
            return each.at
        past = facts.orders[each.run.order]
        operation = past.operations.get(each.run.step)
        if each.link == "unit" and operation and operation.holds:
            return each.at - min(started_s.get((each.run.order, name), 0.0) for name in operation.followers)
        return each.at - ended_s.get(each.run.key, 0.0)

    for start in starts:
        past, run = start.past, start.run
        earliest = max(
            [start.floor, *(moved(each) for each in start.before if (each.link, case) != ("supply", "high"))]
        )
        # The part of its wait that was within the tolerance stays.
        ready = max((each.at for each in start.before), default=run.started)
        at = min(earliest + (0.0 if start.late_s else max(0.0, min(run.started - ready, _LEAST_S))), run.started)
        if at >= run.started or not any([start.late_s, *(moved(each) < each.at for each in start.before)]):
            continue
        at = at if case == "high" else _allowed(facts, past, run, at)
        started_s[run.key] = ended_s[run.key] = run.started - at
        pauses = pause_calendars(facts.plant, past.operations[run.step].step, run.units)
        if pauses and run.ended and case != "high" and at < run.started:
            work_s = worked_s(facts.plant, pauses, run.started, run.ended)
            ended_s[run.key] = max(0.0, run.ended - finish(facts.plant, pauses, at, work_s))
    return ended_s


def _gain_s(orders: list[PastOrder], sooner_s: Mapping[Key, float]) -> float:
    ends = ([(run.ended, sooner_s.get(run.key, 0.0)) for run in past.runs.values() if run.ended] for past in orders)
    return (
        sum(max(0.0, max(at for at, _ in each) - max(at - by_s for at, by_s in each)) for each in ends if each) or 0.0
    )
