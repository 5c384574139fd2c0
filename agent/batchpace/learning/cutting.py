"""Cuts a history into batches and steps, by playing it to the drivers that follow a plant live."""

import heapq
import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np

from batchpace.control.drivers.batches import RecordedBatches
from batchpace.control.drivers.tags import TagsDriver
from batchpace.control.effects import TagEvent
from batchpace.control.events import Assumption, BatchLeft, BatchReturned, StepEnded, StepStarted
from batchpace.estimation.filter.replay import BatchLog
from batchpace.estimation.fitting.past_batches import find_ends
from batchpace.files.history.names import QUANTITY
from batchpace.files.history.series import History, Samples
from batchpace.learning.cleanings import cleanings_in
from batchpace.learning.past import NoEnd, Past, PastStep
from batchpace.messages import Reading, State, StatusTag, TagValue
from batchpace.model.connections import Connection
from batchpace.model.phases import is_cleaning
from batchpace.model.plant import Plant
from batchpace.model.scales import convert
from batchpace.model.settings import Follow
from batchpace.model.tags import FOLLOWED, SIGNAL
from batchpace.model.wording import listing

_NO_END = NoEnd("its end is not in the history")
_NO_RECIPE = "no tag shows its recipe"
_LONG_AFTER_S = 3600.0


def cut(history: History, plant: Plant, tell: Callable[[str], None]) -> Past:
    sensors = {(unit, tag.removeprefix(SIGNAL)): (unit, tag) for unit, tag in history.tags if tag.startswith(SIGNAL)}
    past = Past(has_dates=history.has_dates, names={sensor: history.name_of(tag) for sensor, tag in sensors.items()})
    past.sensors = {sensor: partial(history.samples, tag) for sensor, tag in sensors.items()}
    recorded, unseen = _as_recorded(plant, history), []
    for unit, keys in recorded.units.items():
        if not (keys.occupied or keys.tags.keys() & {"batch", "step", "state"}):
            unseen.append(unit)
            continue
        cutter = _UnitCutter(recorded, unit, history, past)
        steps = _with_quantities(cutter.run(), history, unit)
        past.steps += steps
        past.cleanings += cleanings_in(history, plant, unit, steps)
        for text, count in cutter.mismatches.most_common(8):
            tell(f"{unit} {text} ({count:,} times)")
    if unseen:
        tell(
            f"the history has no batch, step or state tag, and no `occupied` signal, of these units: {listing(unseen)}"
        )
    past.steps = sorted(_with_recipes(past.steps, plant), key=lambda step: step.start)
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


class _UnitCutter:
    def __init__(self, plant: Plant, unit: str, history: History, past: Past) -> None:
        self._plant, self._unit, self._history = plant, unit, history
        self._driver = TagsDriver(plant, unit, RecordedBatches(plant))
        self._samples = cache(lambda signal: past.sensors[unit, signal]() if (unit, signal) in past.sensors else None)
        self._steps: list[PastStep] = []
        self._latest: dict[tuple[str, str], int] = {}
        self._doubts: dict[int, str] = {}
        self.mismatches: Counter[str] = Counter()

    def run(self) -> list[PastStep]:
        for event in self._events():
            assert event.at is not None
            self._wait_until(event.at)
            self._note(self._driver.take(event, event.at))
        self._wait_until(self._history.end + _LONG_AFTER_S)
        steps = (replace(step, left_out=self._doubts.get(n) or step.left_out) for n, step in enumerate(self._steps))
        return [
            replace(step, end=max(step.start, self._history.end)) if step.end == math.inf else step for step in steps
        ]

    def _events(self) -> Iterator[TagValue | Reading]:
        history, unit, series = self._history, self._unit, list[list[TagValue | Reading]]()
        for tag in self._plant.units[unit].tags:
            changes = history.changes((unit, tag))
            # A tag that is written only as it changes was at rest before its first row.
            if changes and (changes[0][0] > history.start or not history.has_dates) and tag != "manual":
                changes.insert(
                    0, (history.start - _LONG_AFTER_S * (not history.has_dates), State.IDLE if tag == "state" else "")
                )
            series.append([TagValue(unit, cast(StatusTag, tag), value, at) for at, value in changes])
        if (rule := self._plant.units[unit].occupied) and (samples := self._samples(rule.signal)):
            sides = np.where(np.isnan(samples.values), -1, np.vectorize(rule.holds, otypes=[int])(samples.values))
            turns = np.diff(sides, prepend=-2) != 0
            pairs = zip(samples.at[turns].tolist(), samples.values[turns].tolist(), strict=True)
            series.append([Reading(unit, rule.signal, value, at, not math.isnan(value)) for at, value in pairs])
        return heapq.merge(*series, key=lambda event: event.at or 0.0)

    def _wait_until(self, until: float) -> None:
        driver, now, mismatch = self._driver, -math.inf, self._driver.mismatch
        while now < (now := driver.wake_at()) <= until:
            self._note(driver.advance(now))
        if driver.mismatch not in ("", mismatch) and not is_cleaning(driver.mismatch.partition(";")[0]):
            self.mismatches[driver.mismatch] += 1
        while (visit := driver.visit) and visit.running and visit.step and not visit.emptied:
            order, name = visit.batch.order, visit.step.name
            if (
                driver.shows_end_of(order, name)
                or (end := self._end_point(order.recipe, name, visit.started, until)) is None
            ):
                return
            ended, *following = driver.end_point_reached(name, visit.started, end)
            self._note([ended])
            place = self._latest[order.id, name]
            self._steps[place] = replace(self._steps[place], read_until=min(until, 2 * end - self._steps[place].start))
            self._note([replace(e, assumed=_without_start(e)) if isinstance(e, StepStarted) else e for e in following])

    def _end_point(self, recipe: str, step: str, started: float, until: float) -> float | None:
        model = self._plant.placements(recipe, step)[self._unit].model
        if model is None or (samples := self._samples(model.signal)) is None:
            return None
        rows = slice(*np.searchsorted(samples.at, [started, until]))
        values = convert(samples.values[rows], model.sensor_scale, model.scale)
        ended, _ = find_ends([BatchLog("", samples.at[rows] - started, values)], model)
        return min(started + ended[0].end_s, until) if ended else None

    def _note(self, events: list[TagEvent]) -> None:
        for event in events:
            place = self._latest.get((event.batch, event.step))
            step = None if place is None else self._steps[place]
            if isinstance(event, StepStarted):
                self._start(event, place if step and step.end == math.inf else None)
            elif step is None or place is None:
                continue
            elif isinstance(event, StepEnded):
                self._steps[place] = replace(step, end=event.at, left_out=_NO_END if event.assumed else "")
            elif isinstance(event, BatchLeft) and step.end == math.inf:
                self._steps[place] = replace(step, end=event.at, left_out="it was aborted")
            elif isinstance(event, BatchReturned) and event.running:
                self._steps[place] = replace(step, end=math.inf, left_out=_NO_END)

    def _start(self, event: StepStarted, corrected: int | None) -> None:
        step = PastStep(event.batch, event.recipe, event.step, self._unit, event.at, math.inf, left_out=_NO_END)
        is_same_start = corrected is not None and self._steps[corrected].start == event.at
        if corrected is None:
            corrected = len(self._steps)
            self._steps.append(step)
        self._steps[corrected], self._latest[event.batch, event.step] = step, corrected
        was = self._doubts.pop(corrected, "")
        # When only the recipe is put right, the driver calls the start assumed, so that it counts as a correction.
        if "start" in event.assumed and not (is_same_start and was in ("", _NO_RECIPE)):
            self._doubts[corrected] = "its start is not in the history"
        elif "recipe" in event.assumed:
            self._doubts[corrected] = _NO_RECIPE


def _without_start(event: StepStarted) -> tuple[Assumption, ...]:
    return tuple(each for each in event.assumed if each != "start")


def _with_quantities(steps: list[PastStep], history: History, unit: str) -> list[PastStep]:
    if (unit, QUANTITY) not in history.sources:
        return steps
    samples: Samples = history.samples((unit, QUANTITY))
    at, values = samples.at.tolist(), [math.nan, *samples.values.tolist()]
    found = (values[bisect_right(at, (step.start + step.end) / 2)] for step in steps)
    return [replace(step, quantity=size if size > 0 else None) for step, size in zip(steps, found, strict=True)]


def _with_recipes(steps: list[PastStep], plant: Plant) -> Iterator[PastStep]:
    """What one unit shows of a batch's recipe and quantity holds for its steps on the others."""
    recipes: dict[str, set[str]] = {}
    for step in steps:
        if not step.left_out:
            recipes.setdefault(step.batch, set()).add(step.recipe)
    sizes = {step.batch: step.quantity for step in steps if step.quantity}
    for step in steps:
        sized, known = replace(step, quantity=step.quantity or sizes.get(step.batch)), recipes.get(step.batch, set())
        recipe = next(iter(known)) if step.left_out == _NO_RECIPE and len(known) == 1 else None
        if recipe and step.step in plant.recipes[recipe].before and step.unit in plant.placements(recipe, step.step):
            sized = replace(sized, recipe=recipe, left_out="")
        is_empty = not sized.left_out and sized.end <= sized.start
        yield replace(sized, left_out="it took no time") if is_empty else sized
