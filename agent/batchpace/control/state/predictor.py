"""Runs a filter for each running step, and feeds it the right sensor."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from batchpace.control.effects import Seen
from batchpace.control.records import SampleRecord, StepRun, TrendRecord
from batchpace.control.state.memory import Memory
from batchpace.control.state.work_clock import WorkClock
from batchpace.estimation.bands import BandWatch
from batchpace.estimation.correction.features import facts_of
from batchpace.estimation.estimator import Estimator
from batchpace.estimation.prediction import Prediction
from batchpace.messages import Reading
from batchpace.model.operations import duration_s, model_of, step_of
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.process_models import Model
from batchpace.model.refits import StepName
from batchpace.model.scales import convert
from batchpace.scheduling.plan import Key

_PAST_TRENDS = 200
_SAVE_EVERY_S = 600.0
_SHOWN_READINGS = 400
_SPACING_S = 60.0
_HARMLESS_SHIFT = 0.01
"""A start that moves by less than this share of a step does its filter less harm than starting it afresh."""


@dataclass(slots=True)
class RunningStep:
    order: Order
    run: StepRun
    model: Model | None
    nominal_s: float
    saved_at: float
    dated: float
    """When the filter takes the step to have started."""
    clock: WorkClock
    spacing_s: float
    """A fast tag's errors are not independent, and the filter would grow too sure if it took them all."""
    taken_at: dict[tuple[str, bool], float] = field(default_factory=dict)
    """Signal and quality → the time of the last such reading that was used."""
    shown: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=_SHOWN_READINGS))
    estimates: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=_SHOWN_READINGS))
    watches: dict[str, BandWatch] = field(default_factory=dict)
    others: dict[str, deque[tuple[float, float]]] = field(default_factory=dict)
    """The readings of the further signals that are watched."""
    prediction: Prediction | None = None
    """None once the filter has been told something since."""
    predicted_at: float = 0.0

    def is_current(self, now: float) -> bool:
        """With no news, time only tells that the step has not ended yet. That says nothing while its end is far off."""
        left_s = self.prediction.p05 - now if self.prediction else -1.0
        return 0 <= now - self.predicted_at <= min(_SPACING_S, left_s / 100)

    def progress(self, at: float) -> float:
        return (self.clock.reading(at) - self.dated) / self.nominal_s

    def unusual(self, now: float) -> list[str]:
        """The signals that have left their usual band. Past batches say nothing of one that has been steered."""
        watches = self.watches.items() if self.run.steered_to is None else ()
        return [signal for signal, watch in watches if watch.is_outside(self.progress(now))]

    def sketch(self, points: deque[tuple[float, float]], at: float, value: float) -> None:
        """Keeps enough points to draw twice the nominal duration."""
        if not points or at - points[-1][0] >= 2 * self.nominal_s / _SHOWN_READINGS:
            points.append((at, value))


class Predictor:
    """`recent` says how long a step's last few batches took, as a multiple of its duration."""

    def __init__(self, plant: Plant, memory: Memory, recent: Callable[[StepName], float | None]) -> None:
        self._plant, self._memory, self._recent = plant, memory, recent
        self.estimator = Estimator()
        self.running: dict[Key, RunningStep] = {}
        self.predictions: Mapping[Key, Prediction] = {}
        self._loads: list[list[Key]] = []
        self._by_sensor: dict[tuple[str, str], RunningStep] = {}
        self._earlier: dict[tuple[str, str], deque[tuple[float, float]]] = {}
        """Sensor → readings that no filter has. Tags and people tell of a start some time after it."""

    def follow(
        self, plant: Plant, runs: Mapping[Key, tuple[Order, StepRun]], lasts_s: Mapping[Key, float], now: float
    ) -> Iterator[Seen]:
        """Begins and ends filters so that there is one for each running step. `lasts_s` has the times of loads."""
        self._plant, memory, self._loads = plant, self._memory, _loads_among(plant, runs)
        for key, old in list(self.running.items()):
            differs = lasts_s.get(key, old.nominal_s) != old.nominal_s
            if key not in runs or differs or (runs[key][1] is not old.run and self._is_outdated(old, *runs[key])):
                self._end(key, runs[key][1].units if key in runs else old.run.units)
        for key in [key for key in {*memory.filters, *memory.trends} if key not in runs]:
            self._forget(key)
        for key, (order, run) in runs.items():
            if (step := self.running.get(key)) is None:
                yield from self._begin(order, run, now, lasts_s.get(key))
            elif run is not step.run:
                if (run.held, run.units) != (step.run.held, step.run.units):
                    step.clock = WorkClock(plant, order, replace(run, started=step.dated))
                if run.steered_at != step.run.steered_at:
                    self._steer(order, run, now)
                step.order, step.run, step.prediction = order, run, None
        modelled = (step for step in self.running.values() if step.model and step.run.units)
        self._by_sensor = {(s.run.units[0], name): s for s in modelled if s.model for name in s.model.signals}

    def _is_outdated(self, old: RunningStep, order: Order, run: StepRun) -> bool:
        """A batch that is moved keeps its filter, unless its new unit has another model."""
        if abs(run.started - old.dated) > _HARMLESS_SHIFT * old.nominal_s or order.recipe != old.order.recipe:
            return True
        is_corrected = run.entered is None and old.run.entered is None
        has_moved = run.units[:1] != old.run.units[:1]
        return has_moved and (is_corrected or model_of(self._plant, order, run.step, run.units) != old.model)

    def clock_was_set(self) -> None:
        """Forgets what has times that mean nothing now."""
        for key in [key for key in self._memory.filters if key not in self.running]:
            self._forget(key)
        for step in self.running.values():
            step.shown.clear()
        self._earlier = {}

    def follows(self, unit: str, signal: str) -> bool:
        return (unit, signal) in self._by_sensor

    def on_readings(self, readings: Iterable[Reading], now: float) -> list[Seen]:
        """Gives those that were used, as they were used."""
        used, by_sensor, commanded = [], self._by_sensor, self._plant.handshake_units
        for reading in readings:
            step = by_sensor.get((reading.unit, reading.signal))
            if step is None and reading.unit in commanded:
                continue
            at = now if reading.at is None or reading.at > now else reading.at
            good = reading.good and math.isfinite(reading.value)
            if step:
                if self._observe(step, reading.signal, at, reading.value, good):
                    is_as_sent = good and at == reading.at
                    value = reading.value if good else 0.0
                    used.append(Seen(reading if is_as_sent else Reading(reading.unit, reading.signal, value, at, good)))
            elif good:
                kept = self._earlier.setdefault((reading.unit, reading.signal), deque(maxlen=_SHOWN_READINGS))
                if not kept or abs(at - kept[-1][0]) >= 0.9 * _SPACING_S:
                    kept.append((at, reading.value))
        return used

    def _observe(self, step: RunningStep, signal: str, at: float, value: float, good: bool) -> bool:
        """Gives whether the filter takes the reading."""
        if at < step.run.started or abs(at - step.taken_at.get((signal, good), -math.inf)) < step.spacing_s:
            return False
        if (clock := step.clock).pauses and clock.is_paused(at):
            return False
        assert step.model
        step.prediction = None
        step.taken_at[signal, good], worked = at, clock.reading(at) if clock.pauses else at
        if watch := step.watches.get(signal):
            scales = (step.model.sensor_scale, step.model.scale) if signal == step.model.signal else (None, None)
            watch.take(step.progress(at), convert(value, *scales) if good else math.nan)
        if signal != step.model.signal:
            if watch and good:
                step.sketch(step.others.setdefault(signal, deque(maxlen=_SHOWN_READINGS)), at, value)
            self.estimator.observe_other(step.run.key, signal, worked, value, good)
        else:
            self.estimator.observe(step.run.key, worked, value, good)
            if good:
                step.sketch(step.shown, at, value)
        return True

    def possible_values(self, key: Key) -> tuple[float, float]:
        """The range of a lab sample. Unless `valid` says otherwise, a curve that stays above 0 has none far below."""
        (low, high, noise), model = self.estimator.valid_range(key), self.running[key].model
        # By default the valid range is the curve's, widened by itself both ways.
        above_zero = model is not None and not model.valid and low + (high - low) / 3 >= -noise
        return max(low, -3 * noise) if above_zero else low, high

    def samples(self, key: Key) -> list[SampleRecord]:
        """Those of an earlier pass of the step are not among them."""
        since = self.running[key].run.started
        return [each for each in self._memory.samples.get(key, ()) if not each.withdrawn and each.at >= since]

    def on_sample(self, key: Key, at: float, value: float, now: float) -> bool:
        """Gives whether the filter has used it. One that it has already is not counted twice."""
        if known := next((each for each in self.samples(key) if (each.at, each.value) == (at, value)), None):
            return known.used
        before, used = self._memory.samples.get(key, ()), self._enter(self.running[key], at, value, now)
        self._memory.samples.put(key, (*before, SampleRecord(len(before) + 1, at, value, used)))
        self._save(self.running[key], now)
        return used

    def _enter(self, step: RunningStep, at: float, value: float, now: float) -> bool:
        step.prediction = None
        self.estimator.update(now)
        return self.estimator.enter_sample(step.run.key, step.clock.reading(at), value, step.clock.reading(now))

    def finished_at(self, key: Key) -> float | None:
        """When the step's signal passed its end point, if it has."""
        at = self.estimator.finished_at(key)
        return None if at is None else self.running[key].clock.instant(at)

    def forecast(self, key: Key, now: float) -> tuple[tuple[float, float, float, float], ...]:
        clock = self.running[key].clock
        points = self.estimator.forecast(key, clock.reading(now))
        return tuple((clock.instant(at), low, middle, high) for at, low, middle, high in points)

    def withdraw_sample(self, key: Key, sample: SampleRecord, now: float) -> None:
        self.running[key].prediction = None
        self.estimator.withdraw_sample(key, self.running[key].clock.reading(sample.at), sample.value, sample.used)
        marked = (replace(each, withdrawn=True) if each == sample else each for each in self._memory.samples[key])
        self._memory.samples.put(key, tuple(marked))
        self._save(self.running[key], now)

    def inherit(self, key: Key, parent: Key, now: float) -> None:
        """A part that is split off goes on with what is known of the whole. Call it before `follow`."""
        if step := self.running.get(parent):
            self._save(step, now)
            self._memory.filters.put(key, self._memory.filters[parent])
            if trend := self._memory.trends.get(parent):
                self._memory.trends.put(key, trend)

    def save_all(self, now: float) -> None:
        for step in self.running.values():
            self._save(step, now)

    def predict(self, now: float) -> Mapping[Key, Prediction]:
        """Of every running step. Only those with news, or whose prediction has grown old, are worked out again."""
        stale = {key: step for key, step in self.running.items() if not step.is_current(now)}
        presents = {key: step.clock.reading(now) for key, step in stale.items()}
        for key, prediction in self.estimator.predict(now, presents).items():
            step, clock = stale[key], stale[key].clock
            prediction = clock.in_plant_time(prediction, now) if clock.pauses else prediction
            step.prediction, step.predicted_at = prediction, now
            is_halfway = 0.5 <= (presents[key] - clock.reading(step.run.started)) / step.nominal_s < 0.75
            if is_halfway and key not in self._memory.forecasts:
                self._memory.forecasts.put(key, (prediction.p05, prediction.p50, prediction.p95))
            if prediction.value is not None:
                step.sketch(step.estimates, now, prediction.value)
        found = {key: step.prediction for key, step in self.running.items() if step.prediction}
        for load in self._loads:
            # Its unit's sensor feeds one of them. With none, it ends with the last.
            fed = [step.run.key for step in self._by_sensor.values() if step.run.key in load]
            found |= dict.fromkeys(load, max(map(found.__getitem__, fed or load), key=lambda each: each.p50))
        self.predictions = found
        due = min((step for step in self.running.values() if step.model), key=lambda step: step.saved_at, default=None)
        # One a tick, so that filters which began together do not all fall on the same one.
        if due and now - due.saved_at >= max(_SAVE_EVERY_S, due.nominal_s / 20):
            self._save(due, now)
        return self.predictions

    def _save(self, step: RunningStep, now: float) -> None:
        step.saved_at = now
        self._memory.filters.put(step.run.key, self.estimator.dump(step.run.key))
        if step.model:
            self._memory.trends.put(step.run.key, TrendRecord(_rounded(step.shown), _rounded(step.estimates)))

    def _begin(self, order: Order, run: StepRun, now: float, load_s: float | None) -> Iterator[Seen]:
        plant, spec = self._plant, step_of(self._plant, order, run.step)
        model = model_of(plant, order, run.step, run.units)
        nominal_s = load_s or duration_s(plant, order, run.step, run.units)
        clock = WorkClock(plant, order, run)
        spacing_s = 0.9 * min((model and model.sample_every) or _SPACING_S, _SPACING_S)
        self.running[run.key] = step = RunningStep(order, run, model, nominal_s, now, run.started, clock, spacing_s)
        step.watches = {name: BandWatch(band) for name, band in ((model and model.bands) or {}).items()}
        if (saved := self._memory.filters.get(run.key)) is not None:
            self.estimator.restore(run.key, model, nominal_s, spec.spread, saved)
            if trend := self._memory.trends.get(run.key):
                step.shown += trend.readings
                step.estimates += trend.estimates
        else:
            self.estimator.begin(run.key, model, nominal_s, run.started, spec.spread)
            if self._memory.forecasts.get(run.key, (math.inf,))[0] < run.started:
                self._memory.forecasts.drop(run.key)  # It was of an earlier pass.
        if model and model.correction:
            recent = self._recent((order.recipe, spec.name))
            self.estimator.tell(run.key, facts_of(next(iter(run.units), ""), order.quantity, None, recent))
        if spec.request_finish:
            self.estimator.end_on_finish(run.key)
        self._steer(order, run, now)
        if model and saved is None:
            for signal in model.signals if run.units else ():
                earlier = self._earlier.pop((run.units[0], signal), ())
                for at, value in earlier:
                    if self._observe(step, signal, at, value, True):
                        yield Seen(Reading(run.units[0], signal, value, at))
            for sample in self.samples(run.key):
                if sample.at <= now:
                    self._enter(step, sample.at, sample.value, now)

    def _steer(self, order: Order, run: StepRun, now: float) -> None:
        spec = step_of(self._plant, order, run.step)
        if spec.steer and run.steered_to is not None and run.steered_at is not None:
            factor = spec.steer.rate_factor(run.steered_to, spec.setpoints[spec.steer.setpoint])
            self.estimator.set_rate_factor(run.key, self.running[run.key].clock.reading(run.steered_at), factor)
            self._save(self.running[run.key], now)

    def _forget(self, key: Key) -> None:
        self._memory.filters.drop(key)
        self._memory.trends.drop(key)

    def _end(self, key: Key, units: tuple[str, ...]) -> None:
        self.estimator.end(key)
        step = self.running.pop(key)
        self._forget(key)
        if step.model:
            past = self._memory.past_trends
            past.drop(key)
            past.put(key, TrendRecord(_rounded(step.shown), _rounded(step.estimates)))
            for old in list(past)[:-_PAST_TRENDS]:
                past.drop(old)
        # Its end may be taken back, or it may begin again under another start or another order.
        if step.model and units and units[0] not in self._plant.handshake_units:
            self._earlier[units[0], step.model.signal] = step.shown


def _loads_among(plant: Plant, runs: Mapping[Key, tuple[Order, StepRun]]) -> list[list[Key]]:
    inside: dict[tuple[str, ...], list[Key]] = {}
    for key, (order, run) in runs.items() if plant.shared_units else ():
        if not plant.shared_units.isdisjoint(run.units) and step_of(plant, order, run.step).load:
            inside.setdefault(run.units, []).append(key)
    return [keys for keys in inside.values() if keys[1:]]


def _rounded(points: deque[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    return tuple((round(at), float(f"{value:.6g}")) for at, value in points)
