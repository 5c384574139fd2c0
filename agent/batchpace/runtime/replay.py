"""Runs the filters over a journal's readings again, and sets their predictions beside what then happened."""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from statistics import fmean

import numpy as np

from batchpace.control.effects import ClockJumped, Steered
from batchpace.control.ledger.routes import plain_name
from batchpace.control.records import StepRun
from batchpace.control.requests import LabSample, WithdrawSample
from batchpace.control.state.book import Book, past_book
from batchpace.control.state.loads import has_mates
from batchpace.control.state.memory import Memory
from batchpace.control.state.predictor import Predictor
from batchpace.control.state.stored import INPUTS, from_json
from batchpace.control.state.work_clock import WorkClock
from batchpace.estimation.correction.features import recent_at
from batchpace.estimation.scoring import PLC_SLACK_S, PredictionScore, score
from batchpace.messages import Reading
from batchpace.model.operations import duration_s, operations, step_of
from batchpace.model.orders import Order, recipe_fault
from batchpace.model.plant import Plant
from batchpace.model.refits import StepName
from batchpace.ports import Recording

STAGES = (0.25, 0.5, 0.75)
"""Predictions are judged at these shares of each step's true duration."""
_Told = LabSample | WithdrawSample | Steered


@dataclass(frozen=True, slots=True)
class Judged:
    """A step whose end the journal saw. `started` is a Unix time, and the rest counts from it."""

    order: str
    recipe: str
    step: str
    units: tuple[str, ...]
    started: float
    actual_s: float
    recipe_s: float
    predicted_s: dict[float, tuple[float, float, float]]
    """Stage → the 5%, 50% and 95% ends. A stage from before the journal knew of the step is missing."""


@dataclass(frozen=True, slots=True)
class Replayed:
    steps: list[Judged]
    inputs: int
    span: tuple[float, float] | None
    """When the first and the last input came."""


@dataclass(slots=True)
class _Inputs:
    """On one steady clock: that of the first input, with every later setting of it undone."""

    readings: dict[tuple[str, str], "array[float]"] = field(default_factory=lambda: defaultdict(lambda: array("d")))
    """Sensor → alternating times and values. A bad value is NaN."""
    told: dict[str, list[tuple[float, _Told]]] = field(default_factory=lambda: defaultdict(list))
    settings: list[list[float]] = field(default_factory=list)
    """For each setting of the clock: the first and the last time that it showed, and how far ahead it was."""
    count: int = 0

    def offset_s(self, closed: float | None) -> float:
        """An order's times were moved along with the clock until it closed."""
        fitting = (ahead_s for first, last, ahead_s in reversed(self.settings) if first <= (closed or first) <= last)
        return next(fitting, 0.0)


def replay(recording: Recording, plant: Plant) -> Replayed:
    """Each prediction is made from the readings and samples up to its moment alone."""
    inputs, book = _read(recording), past_book(recording.rows(), plant)
    if not inputs.count:
        return Replayed([], 0, None)
    first, last = inputs.settings[0][0], inputs.settings[-1][1] - inputs.settings[-1][2]
    series = {sensor: np.array(pairs).reshape(-1, 2) for sensor, pairs in inputs.readings.items()}
    series = {sensor: rows[np.argsort(rows[:, 0], kind="stable")] for sensor, rows in series.items()}
    first = min([first, *(rows[0, 0] for rows in series.values())])
    took, judged = dict[StepName, list[tuple[float, float]]](), list[Judged]()
    for order, run in sorted(_timed_runs(book, inputs), key=lambda pair: pair[1].started):
        assert run.ended is not None
        earlier = took.setdefault((order.recipe, step_of(plant, order, run.step).name), [])
        recent = recent_at(run.started, sorted(earlier[-50:]))
        recipe_s = duration_s(plant, order, run.step, run.units)
        earlier.append((run.ended, WorkClock(plant, order, run).worked_s(run.ended) / recipe_s))
        if predicted_s := dict(_predictions(plant, order, run, recent, series, inputs.told[order.id], first)):
            times = run.started, run.ended - run.started, recipe_s
            judged.append(Judged(order.id, order.recipe, run.step, run.units, *times, predicted_s))
    return Replayed(judged, inputs.count, (first, last))


def _read(recording: Recording) -> _Inputs:
    found, offset_s = _Inputs(), 0.0
    for at, kind, content in recording.inputs():
        found.count += 1
        is_used = INPUTS.get(kind) in (Reading, LabSample, WithdrawSample, Steered, ClockJumped)
        event = from_json(INPUTS[kind], content) if is_used else None
        last = found.settings[-1][1] if found.settings else -math.inf
        # Without a word of it, the clock was set back while the agent was down.
        if not found.settings or isinstance(event, ClockJumped) or at < last:
            offset_s += event.by_s if isinstance(event, ClockJumped) else min(0.0, at - last)
            found.settings.append([at, at, offset_s])
        found.settings[-1][1] = at
        if isinstance(event, Reading):
            pair = (event.at or at) - offset_s, event.value if event.good else math.nan
            found.readings[event.unit, event.signal].extend(pair)
        elif isinstance(event, LabSample):
            found.told[event.order].append((at - offset_s, replace(event, at=event.at - offset_s)))
        elif isinstance(event, WithdrawSample | Steered):
            found.told[event.order].append((at - offset_s, event))
    return found


def _timed_runs(book: Book, inputs: _Inputs) -> Iterator[tuple[Order, StepRun]]:
    """The steps that ran alone and unbroken, with a start and an end that were seen. Orders go by today's plant."""
    plant = book.filed
    for name, record in book.memory.orders.items():
        by_s = inputs.offset_s(record.closed)
        known = {} if recipe_fault(plant, record.order) else operations(plant, record.order)
        for run in book.runs(name).values():
            is_seen = not (run.end_unseen or run.entered or {"start", "end"} & set(run.assumed))
            if is_seen and run.ended and run.ended > run.started and plain_name(run.step) in known:
                was_held = any(begins < run.ended for begins, _ in run.held)
                moved = replace(run, started=run.started - by_s, ended=run.ended - by_s, held=())
                if plant.units.keys() >= set(run.units) and not (was_held or has_mates(book, run)):
                    yield record.order, replace(moved, step=plain_name(run.step), steered_at=None)


def _predictions(
    plant: Plant,
    order: Order,
    run: StepRun,
    recent: float | None,
    series: dict[tuple[str, str], np.ndarray],
    told: list[tuple[float, _Told]],
    first: float,
) -> Iterator[tuple[float, tuple[float, float, float]]]:
    """Moments from before the journal's `first` input are left out."""
    predictor, key, since, ended = Predictor(plant, Memory(), lambda _: recent), run.key, run.started, run.ended or 0.0
    list(predictor.follow(plant, {key: (order, run)}, {}, since))
    model = predictor.running[key].model
    sensors = [(run.units[0], signal) for signal in model.signals] if model and run.units else []
    moments: list[tuple[float, float | _Told]] = [(since + stage * (ended - since), stage) for stage in STAGES]
    moments += ((at, each) for at, each in told if since <= at <= ended and each.step in (None, run.step))
    readings: list[Reading] = []
    for at, what in sorted(moments, key=lambda moment: moment[0]):
        for (unit, signal), rows in ((sensor, series[sensor]) for sensor in sensors if sensor in series):
            due = rows[slice(*np.searchsorted(rows[:, 0], [since, at]))].tolist()
            readings += (Reading(unit, signal, value, when) for when, value in due)
        predictor.on_readings(sorted(readings, key=lambda reading: reading.at or 0.0), at)
        since, readings = at, []
        if isinstance(what, Steered):
            list(predictor.follow(plant, {key: (order, replace(run, steered_to=what.value, steered_at=at))}, {}, at))
        elif isinstance(what, LabSample) and model:
            predictor.on_sample(key, min(what.at, at), what.value, at)
        elif isinstance(what, WithdrawSample):
            for sample in (each for each in predictor.samples(key) if each.number == what.number):
                predictor.withdraw_sample(key, sample, at)
        elif isinstance(what, float) and at >= first:
            end = predictor.predict(at)[key]
            yield what, (end.p05 - run.started, end.p50 - run.started, end.p95 - run.started)


@dataclass(frozen=True, slots=True)
class StageScore(PredictionScore):
    stage: float


@dataclass(frozen=True, slots=True)
class Score:
    name: str
    steps: int
    actual_s: float
    recipe_s: float
    recipe_error_s: float
    """The mean absolute error of trusting the recipe's time."""
    stages: tuple[StageScore, ...]


def scores(steps: Sequence[Judged], name_of: Callable[[Judged], str]) -> list[Score]:
    """A score for each group of steps with the same name."""
    groups: dict[str, list[Judged]] = {}
    for step in steps:
        groups.setdefault(name_of(step), []).append(step)
    return [_score(name, group) for name, group in sorted(groups.items())]


def _score(name: str, steps: list[Judged]) -> Score:
    stages = ((stage, [step for step in steps if stage in step.predicted_s]) for stage in STAGES)
    return Score(
        name,
        len(steps),
        fmean(step.actual_s for step in steps),
        fmean(step.recipe_s for step in steps),
        fmean(abs(step.recipe_s - step.actual_s) for step in steps),
        tuple(_stage_score(stage, known) for stage, known in stages if known),
    )


def _stage_score(stage: float, steps: list[Judged]) -> StageScore:
    misses_s = [[end_s - step.actual_s for end_s in step.predicted_s[stage]] for step in steps]
    return StageScore(stage=stage, **asdict(score(misses_s, PLC_SLACK_S)))
