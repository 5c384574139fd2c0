"""Finds what is wrong with the running steps, and which of them only a person can end."""

from collections.abc import Iterator, Mapping

from batchpace.control.alarms.conditions import OVERDUE_S
from batchpace.control.alarms.standing import Condition
from batchpace.control.causes import Obstacle
from batchpace.control.dispatch.gate import Gate
from batchpace.control.drivers.plant import Drivers
from batchpace.control.records import StepRun
from batchpace.control.state.book import Book
from batchpace.control.state.predictor import RunningStep
from batchpace.control.state.sensors import has_sensor
from batchpace.control.state.snapshot import PlantState
from batchpace.estimation.prediction import Prediction
from batchpace.messages import Action
from batchpace.model.operations import step_of
from batchpace.model.times import spell_time
from batchpace.scheduling.plan import Key

_FORBIDDEN = (Obstacle.IN_SHADOW, Obstacle.IN_ADVISE, Obstacle.CONTESTED, Obstacle.BY_HAND)
_LEAST_OVERRUN = 0.1
"""The share of its recipe time by which a step must be past its predicted end before the operator is asked."""


class StepWatch:
    def __init__(self, book: Book, drivers: Drivers, gate: Gate) -> None:
        self._book, self._drivers, self._gate = book, drivers, gate
        self._finished_since: dict[Key, float] = {}

    def conditions(self, state: PlantState, running: Mapping[Key, RunningStep]) -> Iterator[Condition]:
        finished = (key for key in running if state.predictions[key].finished)
        self._finished_since = {key: self._finished_since.get(key, state.now) for key in finished}
        sampled = self._book.memory.samples.rows
        for key, step in running.items():
            prediction, unit = state.predictions[key], step.run.units[0] if step.run.units else ""
            told = self._drivers.needs_telling(step.order, step.run)
            if unit and (prediction.finished or prediction.sensor_fault) and not told:
                yield from self._of_finish(state, step, prediction)
            model = step.model if prediction.sensor_fault and unit and not state.units[unit].unreadable else None
            if model and has_sensor(self._book, unit, model.signal):
                yield Condition("sensor", unit, "", f"The sensor of {unit} is not used: {prediction.sensor_fault}")
            if step.watches and not prediction.finished:
                yield from _of_bands(step, unit, prediction, state.now)
            if key in sampled:
                yield from self._of_samples(step.run, unit, prediction)
            if prediction.stalled:
                yield Condition("stalled", unit, key[0], f"{key[0]} has stalled in {unit}")
            elif told:
                yield from self._question(state, step, prediction)
            elif prediction.source != "sensor" and self._overruns(state, step):
                yield Condition("stalled", unit, key[0], f"{key[0]} has been in {unit} for over twice its recipe time")
        for unit in state.outages:
            for stay in self._book.holdings.inside(unit):
                run = self._book.runs(stay.order).get(stay.step)
                is_cancelled = self._book.state(stay.order) == "cancelled"
                if is_cancelled and run and run.ended is None and self._awaits_finish(run):
                    yield _by_hand(run, f"{run.order} is cancelled, and runs on in {unit}")

    def _of_samples(self, run: StepRun, unit: str, prediction: Prediction) -> Iterator[Condition]:
        """The filter sides with its many readings, but the lab may be right."""
        key = run.key
        standing = (each for each in self._book.memory.samples[key] if not each.withdrawn and each.at >= run.started)
        if (latest := max(standing, key=lambda sample: sample.at, default=None)) and not latest.used:
            known = "the model" if prediction.value is None else f"the estimate of {prediction.value:.3g}"
            text = f"The latest lab sample of {key[0]}, {latest.value:g}, contradicts {known}"
            yield Condition("sensor", unit, "sample", f"{text}: check the sensor, sample again or withdraw it")

    def _question(self, state: PlantState, step: RunningStep, prediction: Prediction) -> Iterator[Condition]:
        """A forecast never lies in the past, so lateness counts from the recipe's time and spread."""
        run, spread = step.run, step_of(self._book.plant, step.order, step.run.step).spread
        subject, where = (run.units[0], f" in {run.units[0]}") if run.units else (run.order, "")
        if prediction.finished:
            yield Condition(
                "stalled", subject, run.order, f"{run.order} has reached its end point{where}. Is {run.step} done?"
            )
        elif prediction.source != "sensor":
            due = step.clock.instant(run.started + step.nominal_s)
            if step.clock.reading(state.now) - run.started - step.nominal_s > step.nominal_s * max(
                _LEAST_OVERRUN, 2 * (spread or 0.0)
            ):
                when = spell_time(due, self._book.plant.zone)
                yield Condition(
                    "stalled", subject, run.order, f"{run.order} {run.step} was to end{where} at {when}. Is it done?"
                )

    def _of_finish(self, state: PlantState, step: RunningStep, prediction: Prediction) -> Iterator[Condition]:
        """The step waits for a finish which will not come."""
        run = step.run
        if not self._awaits_finish(run):
            return
        if prediction.sensor_fault:
            yield _by_hand(run, f"No sensor shows when {run.order} is done in {run.units[0]}", " once it is")
            return
        # For whatever reason, it has not come about in the time that a command may take.
        overdue = abs(state.now - self._finished_since[run.key]) > self._book.plant.control.command_deadline
        cause = self._gate.objection(
            state, self._drivers.commands.draft(Action.FINISH, step.order, run.step, run.units, {})
        )
        if overdue or (cause and cause.kind in _FORBIDDEN):
            yield _by_hand(run, f"{run.order} has reached its end point in {run.units[0]}")

    def _awaits_finish(self, run: StepRun) -> bool:
        order = self._book.order(run.order)
        return order is not None and self._book.tasks(order).steps[run.step].request_finish

    def _overruns(self, state: PlantState, step: RunningStep) -> bool:
        """Whether it is far past its recipe time, in a unit that has no alarm to explain that."""
        unit, over_s = state.units[step.run.units[0]], step.clock.reading(state.now) - step.run.started - step.nominal_s
        return over_s > max(step.nominal_s, OVERDUE_S) and not (unit.unreadable or unit.stuck)


def _of_bands(step: RunningStep, unit: str, prediction: Prediction, now: float) -> Iterator[Condition]:
    """A sensor that is not being used has its own alarm."""
    for signal in step.unusual(now):
        if not (step.model and signal == step.model.signal and prediction.sensor_fault):
            text = f"{signal} {step.watches[signal].describe(unit)}"
            yield Condition("unusual", unit, signal, f"{step.run.order} is unlike past batches: {text}")


def _by_hand(run: StepRun, cause: str, when: str = "") -> Condition:
    return Condition("command", run.units[0], "finish", f"{cause}: end the step by hand{when}")
