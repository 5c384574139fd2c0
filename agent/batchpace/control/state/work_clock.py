"""The clock of a step that pauses outside its calendars, or is held. Its filter runs on this, and so sees no pause."""

import math
from dataclasses import replace

from batchpace.control.records import StepRun
from batchpace.estimation.prediction import Prediction
from batchpace.model.calendars import finish, open_spans
from batchpace.model.operations import pause_calendars, step_of
from batchpace.model.orders import Order
from batchpace.model.plant import Plant

_LEAST_WORK_S = 1e-3


class WorkClock:
    """It shows the plant's time at the step's start, and runs only while the step can work."""

    def __init__(self, plant: Plant, order: Order, run: StepRun) -> None:
        calendars = pause_calendars(plant, step_of(plant, order, run.step), run.units)
        self._plant, self._started = plant, run.started
        self._calendars = tuple(name for name in calendars if name in plant.calendars)
        self._held = [(max(begins, run.started), math.inf if ends is None else ends) for begins, ends in run.held]
        self.pauses = bool(self._calendars or self._held)

    def reading(self, at: float) -> float:
        if not self.pauses or at <= self._started:
            return at
        held_s = sum(self._open_s(begins, min(ends, at)) for begins, ends in self._held)
        return self._started + self._open_s(self._started, at) - held_s

    def worked_s(self, until: float) -> float:
        """Work that was all done in a pause counts whole."""
        return (self.reading(until) - self._started) or until - self._started

    def instant(self, reading: float) -> float:
        """When it first shows this, if a hold that goes on is over at once."""
        since, left_s = self._started, reading - self._started
        for begins, ends in (span for span in self._held if span[1] < math.inf):
            if left_s <= (before_s := self._open_s(since, begins)):
                break
            since, left_s = max(since, ends), left_s - before_s
        return finish(self._plant, self._calendars, since, left_s)

    def is_paused(self, at: float) -> bool:
        is_closed = bool(self._calendars) and not open_spans(self._plant, self._calendars, at, at)
        return is_closed or any(begins <= at < ends for begins, ends in self._held)

    def in_plant_time(self, prediction: Prediction, now: float) -> Prediction:
        worked = self.reading(now)
        ends = {
            end: finish(self._plant, self._calendars, now, end - worked) if end - worked > _LEAST_WORK_S else now
            for end in set(prediction.ends)
        }
        return replace(prediction, ends=tuple(ends[end] for end in prediction.ends))

    def _open_s(self, since: float, until: float) -> float:
        return sum(b - a for a, b in open_spans(self._plant, self._calendars, since, until)) if until > since else 0.0
