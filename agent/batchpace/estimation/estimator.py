"""The filters of all running steps."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from batchpace.estimation.correction import forest
from batchpace.estimation.correction.corrector import Corrector, RecentReadings, corrector_of
from batchpace.estimation.filter import finish_delay, kernel, samples, saving
from batchpace.estimation.filter.priors import make_records, start_at
from batchpace.estimation.filter.records import KNOTS, STEP, TRACK, Record, Records
from batchpace.estimation.filter.signal_fan import signal_fan
from batchpace.estimation.prediction import FAULT_TEXTS, LEVELS, SCORES, Prediction
from batchpace.model.arrays import Floats
from batchpace.model.process_models import Model
from batchpace.model.scales import Scale, convert

_MOST_PENDING = 4 * 10_000
_NO_READING = 1e30
_NO_REPORTS = np.empty((0, kernel.ENDS + len(LEVELS)))


class _Pool:
    """An array of records that grows, and whose free places are used again."""

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self.records: Records = np.zeros(0, dtype)
        self.free: list[int] = []

    def add(self, records: Records) -> list[int]:
        if len(self.free) < len(records):
            size = len(self.records)
            self.records = np.concatenate(
                [self.records, np.zeros(size + len(records), self.records.dtype)], dtype=self.records.dtype
            )
            self.free += reversed(range(size, len(self.records)))
        places = [self.free.pop() for _ in range(len(records))]
        self.records[places] = records
        return places


@dataclass(frozen=True, slots=True)
class _Running:
    slot: float
    """The step's place in its pool, as the float that goes into a row of actions."""
    tracks: list[int]
    scales: tuple[Scale | None, Scale | None] | None
    fingerprint: str
    signal: str = ""
    corrector: Corrector | None = None
    recent: RecentReadings = field(default_factory=RecentReadings)
    facts: dict[str, float] = field(default_factory=dict)


class Estimator:
    """Predicts the end of every running step. It has no clock, and the same calls always give the same answers."""

    def __init__(self) -> None:
        self._steps, self._tracks = _Pool(STEP), _Pool(TRACK)
        self._running: dict[Hashable, _Running] = {}
        self._pending: list[float] = []
        self._ended_on_finish: set[Hashable] = set()
        self._spare = np.zeros(1, TRACK)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._running

    def begin(
        self, key: Hashable, model: Model | None, duration_s: float, started_at: float, spread: float = 0.0
    ) -> None:
        """Starts to follow a step, which may have been running for a while. `spread` serves if there is no model."""
        self._add(key, model, duration_s, started_at, spread)

    def end_on_finish(self, key: Hashable) -> None:
        """The step goes on until the filter calls it finished, so predicts that and not the crossing of `done_at`."""
        if self._running[key].tracks:
            self._ended_on_finish.add(key)

    def tell(self, key: Hashable, facts: Mapping[str, float]) -> None:
        """Notes what is known of the batch, as `facts_of` gives it."""
        self._running[key].facts.update(facts)

    def end_level(self, key: Hashable) -> float | None:
        """The signal's value at which this batch is expected to be done, if it has a curve."""
        return float(self._step(key)["done_at"]) if self._running[key].tracks else None

    def observe_other(self, key: Hashable, signal: str, at: float, value: float, good: bool = True) -> None:
        """Notes a reading of one of the signals under `also`."""
        running, step = self._running[key], self._step(key)
        if running.corrector and signal in running.corrector.correction.signals and at >= step["started_at"]:
            elapsed = float((at - step["started_at"]) / step["duration_s"])
            running.recent.add(signal, elapsed, value if good and abs(value) < _NO_READING else _NO_READING)

    def observe(self, key: Hashable, at: float, value: float, good: bool = True, lab: bool = False) -> None:
        """Notes a reading on the sensor's scale, taken at `at`. Readings may come in any order."""
        running = self._running[key]
        if running.scales:
            value = convert(value, *running.scales)
        if running.corrector:
            self.observe_other(key, running.signal, at, value, good)
            if running.recent.first is None and good and self._step(key)["low"] <= value <= self._step(key)["high"]:
                running.recent.first = value
        pending = self._pending
        pending += (running.slot, at, value if good else math.nan, 1.0 if lab else 0.0)
        if len(pending) > _MOST_PENDING:
            self.update()

    def valid_range(self, key: Hashable) -> tuple[float, float, float]:
        """The lowest and the highest value that count as a reading, and a reading's noise, on the model's scale."""
        step = self._step(key)
        return float(step["low"]), float(step["high"]), float(step["noise"])

    def enter_sample(self, key: Hashable, at: float, value: float, now: float) -> bool:
        """Takes a lab value on the model's scale, and gives whether the filter has used it."""
        self._pending += (self._running[key].slot, at, value, kernel.READ_LAB)
        self._predict([self._running[key]], now)
        return samples.is_used(self._step(key), at, value)

    def withdraw_sample(self, key: Hashable, at: float, value: float, used: bool) -> None:
        self.update()
        samples.withdraw(self._step(key), at, value, used)

    def update(self, now: float = math.inf) -> None:
        """Runs the filters on the readings noted so far. `predict` does this by itself."""
        if self._pending:
            self._perform(now, _NO_REPORTS)

    def set_rate_factor(self, key: Hashable, at: float, factor: float) -> None:
        """From `at` on, the step's rate is known to be multiplied by `factor`. Calls come in order of time."""
        if not 0 < factor < math.inf:
            raise ValueError(f"a rate factor must be positive, not {factor}")
        self.update()
        step = self._step(key)
        if factor == step["factor"]:
            return
        times, work, count = step["knot_at"], step["knot_work"], int(step["knots"])
        if count == KNOTS:
            kept = [0, *range(1, KNOTS, 2)]
            count = len(kept)
            times[:count], work[:count] = times[kept], work[kept]
        if at > times[count - 1]:
            times[count] = at
            work[count] = work[count - 1] + (at - times[count - 1]) * step["factor"] / step["duration_s"]
            count += 1
        step["knots"], step["factor"] = count, factor
        if step["kept"] and at < step["kept_at"][step["kept"] - 1]:
            step["stale"] = 1

    def predict(self, now: float, presents: Mapping[Any, float] | None = None) -> Mapping[Any, Prediction]:
        """Of every running step, or of those in `presents`, each at the time that its own clock shows."""
        presents = dict.fromkeys(self._running, now) if presents is None else presents
        usual = [key for key, at in presents.items() if at == now]
        predictions = dict(zip(usual, self._predict([self._running[key] for key in usual], now), strict=True))
        self.update(now)
        predictions |= {key: self._predict([self._running[key]], at)[0] for key, at in presents.items() if at != now}
        for key in self._ended_on_finish.intersection(predictions):
            if not predictions[key].finished:
                predictions[key] = self._postponed(self._running[key], predictions[key])
        return predictions

    def finished_at(self, key: Hashable) -> float | None:
        """When the signal passed its end point, if it has."""
        self.update()
        return at if (at := float(self._step(key)["finished_at"])) < math.inf else None

    def forecast(self, key: Hashable, now: float, points: int = 40) -> list[tuple[float, float, float, float]]:
        """(time, 5%, 50%, 95%) of the signal from now to the 95% end. Empty without a curve, or once finished."""
        running = self._running[key]
        (prediction,) = self._predict([running], now)
        if not running.tracks or prediction.finished:
            return []
        step = self._step(key)
        times = np.linspace(now, prediction.p95, points)
        last = step["knots"] - 1
        work = step["knot_work"][last] + (times - step["knot_at"][last]) * step["factor"] / step["duration_s"]
        fan = signal_fan(step, self._tracks.records[running.tracks], np.maximum(work - step["work"], 0))
        return [(at, low, middle, high) for at, (low, middle, high) in zip(times.tolist(), fan.tolist(), strict=True)]

    def end(self, key: Hashable) -> None:
        """Forgets a step, if it is known."""
        if key in self._running:
            self.update()
            running = self._running.pop(key)
            self._ended_on_finish.discard(key)
            self._steps.free.append(int(running.slot))
            self._tracks.free += running.tracks

    def dump(self, key: Hashable) -> dict[str, Any]:
        """A step's filter as data for JSON, of bounded size."""
        self.update()
        running = self._running[key]
        data = saving.save(self._step(key), self._tracks.records[running.tracks], running.fingerprint)
        return data | ({"recent": running.recent.kept, "first": running.recent.first} if running.corrector else {})

    def restore(
        self, key: Hashable, model: Model | None, duration_s: float, spread: float, data: dict[str, Any]
    ) -> None:
        """Takes a step up again from what `dump` gave."""
        self._add(key, model, duration_s, data["started_at"], spread, data)

    def _add(
        self,
        key: Hashable,
        model: Model | None,
        duration_s: float,
        started_at: float,
        spread: float,
        saved: dict[str, Any] | None = None,
    ) -> None:
        steps, tracks = make_records(model, duration_s, spread)
        fingerprint = saving.fingerprint(steps, tracks)
        start_at(steps[0], started_at)
        if saved:
            saving.load(steps[0], tracks, fingerprint, saved)
        self.end(key)
        places = self._tracks.add(tracks)
        steps[0]["tracks"][: len(places)] = places
        scales = (model.sensor_scale, model.scale) if model and model.sensor_scale else None
        running = _Running(float(self._steps.add(steps)[0]), places, scales, fingerprint)
        if model and model.correction and len(places):
            same = saved if saved and saved["model"] == fingerprint else {}
            recent = RecentReadings(same.get("recent"), (saved or {}).get("first"))
            running = replace(running, signal=model.signal, corrector=corrector_of(model.correction), recent=recent)
        self._running[key] = running

    def _step(self, key: Hashable) -> Record:
        return self._steps.records[int(self._running[key].slot)]

    def _predict(self, steps: list[_Running], now: float) -> list[Prediction]:
        if not steps:
            return []
        for running in steps:
            self._pending += (running.slot, now, 0.0, kernel.REPORT)
        reports = np.empty((len(steps), kernel.ENDS + len(LEVELS)))
        self._perform(now, reports)
        found = zip(steps, map(_prediction, reports.tolist()), strict=True)
        return [self._corrected(running, each, now) if running.corrector else each for running, each in found]

    def _corrected(self, running: _Running, prediction: Prediction, now: float) -> Prediction:
        """Past batches say nothing of one that has stalled or been steered."""
        step = self._steps.records[int(running.slot)]
        if prediction.finished or prediction.stalled or step["factor"] != 1 or step["knots"] > 1:
            return prediction
        assert running.corrector
        readings, duration_s, now = dict(running.recent.arrays()), step["duration_s"], max(now, step["started_at"])
        if prediction.sensor_fault:
            readings.pop(running.signal, None)
        has_first = running.recent.first is not None and not prediction.sensor_fault
        facts = running.facts | ({"first": running.recent.first or 0.0} if has_first else {})
        elapsed, left = (
            np.array([now - step["started_at"]]) / duration_s,
            (np.array([prediction.ends]) - now) / duration_s,
        )
        (left,) = running.corrector.correct(readings, facts, elapsed, left, LEVELS)
        return replace(prediction, ends=tuple((now + left * duration_s).tolist()))

    def _postponed(self, running: _Running, prediction: Prediction) -> Prediction:
        ends, steps, tracks = np.array(prediction.ends), self._steps.records, self._tracks.records
        finish_delay.postpone(steps, int(running.slot), tracks, self._spare, LEVELS, SCORES, ends)
        return replace(prediction, ends=tuple(ends.tolist()))

    def _perform(self, now: float, reports: Floats) -> None:
        actions = np.fromiter(self._pending, np.float64, len(self._pending)).reshape(-1, 4)
        self._pending.clear()
        # A sensor's clock may run ahead of the agent's.
        np.minimum(actions[:, 1], now, out=actions[:, 1])
        kernel.perform(self._steps.records, self._tracks.records, actions, LEVELS, reports)


def _prediction(report: list[float]) -> Prediction:
    fault, used, stalled, finished_at, value, rate = report[: kernel.ENDS]
    return Prediction(
        tuple(report[kernel.ENDS :]),
        "sensor" if used and not fault else "duration",
        FAULT_TEXTS[int(fault)],
        bool(stalled),
        finished_at < math.inf,
        value if used else None,
        rate,
    )


def warm_up() -> None:
    """Compiles the filter, or loads it from disk, so that the first tick does not have to."""
    estimator = Estimator()
    estimator.begin(0, Model(kind="first_order", signal="any", initial=2, done_at=1), 1.0, 0.0)
    estimator.end_on_finish(0)
    estimator.predict(0.0)
    forest.votes(forest.grow(np.zeros((1, 1)), np.zeros(1), np.ones((1, 1), bool)), np.zeros((1, 1)))
