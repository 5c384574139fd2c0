"""Cuts a history into batches and steps, by playing it to the drivers that follow a plant live."""

import heapq
import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np

from batchpace.control.drivers.driver import Observed
from batchpace.control.drivers.tags import TagsDriver
from batchpace.control.facts import EndPoint, Observation
from batchpace.control.ledger.batch import stays_of
from batchpace.control.ledger.routes import plain_name
from batchpace.control.records import StepRun
from batchpace.control.state.book import Book
from batchpace.control.state.identity import Identities
from batchpace.control.state.memory import Memory
from batchpace.diagnostics import note
from batchpace.estimation.filter.replay import BatchLog
from batchpace.estimation.fitting.past_batches import find_ends
from batchpace.files.batch_records.runs import ABORTED, NO_END, NO_START, PhaseRun
from batchpace.files.history.series import History
from batchpace.learning.cleanings import cleanings_in
from batchpace.learning.past import MOST_HELD, REWORKED, NoEnd, Past, PastStep
from batchpace.learning.phase_runs import NEVER_CLEARED, grouped, pooled_units, quantities_at, told_apart
from batchpace.messages import Reading, State, StatusTag, TagValue
from batchpace.model.connections import Connection
from batchpace.model.operations import model_of, step_of
from batchpace.model.phases import is_cleaning
from batchpace.model.plant import Plant
from batchpace.model.scales import convert
from batchpace.model.settings import Follow
from batchpace.model.tags import FOLLOWED, SIGNAL
from batchpace.model.wording import listing

_LONG_AFTER_S = 3600.0


def cut(
    history: History,
    plant: Plant,
    runs: Sequence[PhaseRun],
    progress: Callable[[float], None],
) -> Past:
    """`runs` are its rough cut."""
    sensors = {(unit, tag.removeprefix(SIGNAL)): (unit, tag) for unit, tag in history.tags if tag.startswith(SIGNAL)}
    past = Past(has_dates=history.has_dates, names={sensor: history.name_of(tag) for sensor, tag in sensors.items()})
    past.tallies = list(history.tallies)
    past.sensors = {sensor: partial(history.samples, tag) for sensor, tag in sensors.items()}
    recorded = _as_recorded(plant, history)
    units = [
        name for name, keys in recorded.units.items() if keys.occupied or keys.tags.keys() & {"batch", "step", "state"}
    ]
    cutter, by_unit = _Cutter(recorded, units, history, past, runs), dict[str, list[PastStep]]()
    for step in sorted(cutter.run(progress), key=lambda step: step.start):
        by_unit.setdefault(step.unit, []).append(step)
    for unit in units:
        steps = by_unit.get(unit, [])
        sizes_seen = quantities_at(history, unit, [(step.start + step.end) / 2 for step in steps])
        steps = [replace(step, quantity=size) for step, size in zip(steps, sizes_seen, strict=True)]
        past.steps += steps
        past.cleanings += cleanings_in(history, plant, unit, steps)
        for text, count in cutter.mismatches[unit].most_common(8):
            note(f"{unit} {text} ({count:,} times)")
    if unseen := [name for name in plant.units if name not in units]:
        note(
            f"the history has no batch, step or state tag, and no `occupied` signal, of these units: {listing(unseen)}"
        )
    sizes = {step.batch: step.quantity for step in past.steps if step.quantity}
    sized = (replace(step, quantity=step.quantity or sizes.get(step.batch)) for step in past.steps)
    past.steps = sorted(sized, key=lambda step: step.start)
    return past


def _as_recorded(plant: Plant, history: History) -> Plant:
    """The plant as if each unit followed just the tags that were recorded."""
    units = {}
    for name, unit in plant.units.items():
        tags = {tag: tag for tag in FOLLOWED if (name, tag) in history.sources}
        is_sensed = unit.occupied and (name, SIGNAL + unit.occupied.signal) in history.sources
        changes = {"follow": Follow.TAGS, "connection": None, "tags": tags}
        units[name] = unit.model_copy(update=changes | ({} if is_sensed else {"occupied": None}))
    return plant.with_fields(units=units, connections={"plc": Connection()})


class _Cutter:
    """It keeps a book as the live agent does, in which every batch is one that was found."""

    def __init__(self, plant: Plant, units: list[str], history: History, past: Past, runs: Sequence[PhaseRun]) -> None:
        self._plant, self._history, self._book = plant, history, Book(plant, Memory())
        self._identities = Identities(self._book, unsized=True)
        self._drivers = {unit: TagsDriver(plant, unit, self._identities, {}) for unit in units}
        self._samples = cache(lambda sensor: past.sensors[sensor]() if sensor in past.sensors else None)
        self._read_until: dict[tuple[str, str], float] = {}
        """Step that ended at its model's end point → until when the readings are its batch's."""
        self.mismatches: dict[str, Counter[str]] = {unit: Counter() for unit in units}
        self._has_guesses = any(part.clock.guessed_hour for own in history.sources.values() for part in own)
        self._uncleared = {(run.batch, run.unit): run.start for run in runs if run.doubt == NEVER_CLEARED}
        twins = (run for run in told_apart(runs, pooled_units(plant), by_overlap_only=True) if "~" in run.batch)
        self._twins = grouped(twins, lambda run: run.unit)
        """Unit → the runs of batches whose id another unit showed for another batch at the time."""

    def _told_apart(self, unit: str, changes: list[tuple[float, str | None]]) -> list[tuple[float, str | None]]:
        for run in self._twins.get(unit, ()):
            at, shown = changes[place := bisect_right(changes, run.start, key=lambda change: change[0]) - 1]
            changes[place] = at, run.batch if shown == run.batch.rpartition("~")[0] else shown
        return changes

    def run(self, progress: Callable[[float], None]) -> Iterator[PastStep]:
        due: dict[str, float] = {}
        start, span_s = self._history.start, max(self._history.end - self._history.start, 1.0)
        for event in heapq.merge(*map(self._events, self._drivers), key=lambda event: event.at or 0.0):
            assert event.at is not None
            progress((event.at - start) / span_s)
            self._wait_until(event.at, due)
            self._note(self._drivers[event.unit].take(event, event.at))
            due[event.unit] = self._drivers[event.unit].wake_at()
        self._wait_until(self._history.end + _LONG_AFTER_S, due)
        for name in list(self._book.memory.orders):
            while end := next(filter(None, map(self._end_point, self._book.runs(name).values())), None):
                self._book.record(end)
            yield from self._steps_of(name)

    def _events(self, unit: str) -> Iterator[TagValue | Reading]:
        history, series = self._history, list[list[TagValue | Reading]]()
        for tag in self._plant.units[unit].tags:
            changes = history.changes((unit, tag))
            changes = self._told_apart(unit, changes) if tag == "batch" else changes
            # A tag that is written only as it changes was at rest before its first row.
            if changes and (changes[0][0] > history.start or not history.has_dates) and tag != "manual":
                changes.insert(
                    0, (history.start - _LONG_AFTER_S * (not history.has_dates), State.IDLE if tag == "state" else "")
                )
            series.append([TagValue(unit, cast(StatusTag, tag), value, at) for at, value in changes])
        if (rule := self._plant.units[unit].occupied) and (samples := self._samples((unit, rule.signal))):
            sides = np.where(np.isnan(samples.values), -1, np.vectorize(rule.holds, otypes=[int])(samples.values))
            turns = np.diff(sides, prepend=-2) != 0
            pairs = zip(samples.at[turns].tolist(), samples.values[turns].tolist(), strict=True)
            series.append([Reading(unit, rule.signal, value, at, not math.isnan(value)) for at, value in pairs])
        return heapq.merge(*series, key=lambda event: event.at or 0.0)

    def _wait_until(self, until: float, due: dict[str, float]) -> None:
        while due and (now := due[unit := min(due, key=due.__getitem__)]) <= until:
            self._note(self._drivers[unit].advance(now))
            due[unit] = at if (at := self._drivers[unit].wake_at()) > now else math.inf

    def _note(self, observed: Iterable[Observed]) -> None:
        for seen in (each for each in observed if isinstance(each, Observation)):
            self._identities.record(seen)
            text = self._identities.mismatch(self._book.ledger.latest(seen.unit) or seen) if not seen.number else ""
            if text and not is_cleaning(seen.phase or ""):
                self.mismatches[seen.unit][text] += 1
            self._book.memory.take_changes()

    def _end_point(self, run: StepRun) -> EndPoint | None:
        """Of a step whose end no tag shows."""
        order = self._book.order(run.order)
        if not order or not run.units or run.key in self._read_until or run.skipped:
            return None
        model, stays_on = (
            model_of(self._plant, order, run.step, run.units),
            self._book.tasks(order).staying_for(run.step),
        )
        if model is None or self._drivers[run.units[0]].shows_end(bool(stays_on)):
            return None
        if (samples := self._samples((run.units[0], model.signal))) is None:
            return None
        until = run.left or self._history.end + _LONG_AFTER_S
        rows = slice(*np.searchsorted(samples.at, [run.started, until]))
        values = convert(samples.values[rows], model.sensor_scale, model.scale)
        if not (ended := find_ends([BatchLog("", samples.at[rows] - run.started, values)], model)[0]):
            return None
        end = min(run.started + ended[0].end_s, until)
        self._read_until[run.key] = min(until, 2 * end - run.started)
        return EndPoint(order=run.order, at=end, step=run.step)

    def _steps_of(self, name: str) -> Iterator[PastStep]:
        """One for each unit that a step was in."""
        book, order = self._book, self._book.order(name)
        assert order
        for run in book.runs(name).values():
            step = plain_name(step_of(self._plant, order, plain_name(run.step)).name)
            follows_end_point = any((name, each) in self._read_until for each in book.tasks(order).before[run.step])
            why = self._why_left_out(run, "start" in run.assumed and (run.skipped or not follows_end_point))
            for stay in stays_of(run, order.recipe):
                end = max(stay.entered, stay.ended or stay.left or self._history.end)
                until, since = self._read_until.get(run.key), self._uncleared.get((name, stay.unit), math.inf)
                doubt = why or (NEVER_CLEARED if end > since and not until else "")
                yield PastStep(name, order.recipe, step, stay.unit, stay.entered, end, None, doubt, until)

    def _why_left_out(self, run: StepRun, is_undated: bool) -> str:
        held_s = sum((ends or run.ended or begins) - begins for begins, ends in run.held if begins < (run.ended or 0.0))
        is_reworked = any(step != plain_name(step) == plain_name(run.step) for step in self._book.runs(run.order))
        ends = (at for at in (run.started, run.ended) if at)
        is_guessed = self._has_guesses and any(self._history.is_guessed(unit, at) for at in ends for unit in run.units)
        reasons = {
            NO_START: is_undated,
            "no tag shows its recipe": "recipe" in run.assumed,
            ABORTED: run.end_unseen,
            "it was moved to another unit": run.entered is not None,
            REWORKED: is_reworked,
            NoEnd(NO_END): run.ended is None or "end" in run.assumed,
            "it began or ended in the hour that repeats, and nothing shows in which pass": is_guessed,
            "it took no time": run.ended == run.started,
            "its unit was held or stopped": held_s > MOST_HELD * ((run.ended or math.inf) - run.started),
        }
        return next((reason for reason, holds in reasons.items() if holds), "")
