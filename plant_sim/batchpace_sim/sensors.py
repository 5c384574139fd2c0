"""What a sensor reports of a running step: the truth, noise and faults."""

import math
from enum import StrEnum

import numpy as np

from batchpace.messages import Reading
from batchpace.model.scales import convert
from batchpace_sim.physics import Process

_BLOCK = 512
_SPIKE_CHANCE = 0.05
_IMPOSSIBLE = -600.0


class SensorFault(StrEnum):
    """The ways in which a sensor fails."""

    SILENT = "silent"
    """It sends nothing."""
    STUCK = "stuck"
    """It repeats its last value."""
    BAD_QUALITY = "bad_quality"
    """It sends zero, marked as bad."""
    IMPOSSIBLE = "impossible"
    """It sends a fixed value far out of range, marked as good."""
    SPIKES = "spikes"
    """One reading in twenty is off by up to the whole range of the signal."""


class Sensor:
    """Samples one step. Sample number n has the same time and noise however the clock is stepped."""

    def __init__(self, unit: str, process: Process, started: float) -> None:
        assert process.model
        assert process.curve
        self._unit, self._process, self._model, self._started = unit, process, process.model, started
        self._noise_stream, self._fault_stream = process.draws.stream("noise"), process.draws.stream("fault")
        self._way = abs(float(process.curve.signal(np.zeros(1))[0]) - self._model.done_at)
        self._block = -1
        self._values: list[float] = []
        self._taken = 0
        self._last: float | None = None

    def rate_changed(self) -> None:
        """Drops the values that were worked out ahead."""
        self._values = []

    def read(self, now: float, fault: SensorFault | None) -> list[Reading]:
        """The samples taken since the last call."""
        every_s = self._model.sample_every
        due = math.floor((now - self._started + 1e-6) / every_s) + 1
        unit, signal, good, readings = self._unit, self._model.signal, fault is not SensorFault.BAD_QUALITY, []
        speaks = fault is not SensorFault.SILENT
        is_as_it_is = fault is None and self._model.sensor_scale in (None, self._model.scale)
        for number in range(self._taken, due):
            value = self._value(number) if is_as_it_is else self._reported(number, fault)
            if speaks:
                at, self._last = self._started + number * every_s, value
                readings.append(Reading(unit, signal, value, at if at < now else now, good))
        self._taken = due
        return readings

    def _value(self, number: int) -> float:
        block, place = divmod(number, _BLOCK)
        if block != self._block:
            self._block, self._values = block, []
            self._noise = (self._model.noise or self._way / 100) * self._noise_stream.standard_normal(_BLOCK)
            self._chances = self._fault_stream.uniform(-1, 1, _BLOCK)
        if not self._values:
            elapsed_s = np.arange(number, (block + 1) * _BLOCK, dtype=np.float64) * self._model.sample_every
            self._values = [0.0] * place + (self._process.signal(elapsed_s) + self._noise[place:]).tolist()
        return self._values[place]

    def _reported(self, number: int, fault: SensorFault | None) -> float:
        value = self._value(number)
        match fault:
            case SensorFault.STUCK if self._last is not None:
                return self._last
            case SensorFault.BAD_QUALITY:
                return 0.0
            case SensorFault.IMPOSSIBLE:
                return _IMPOSSIBLE
            case SensorFault.SPIKES if abs(chance := float(self._chances[number % _BLOCK])) < _SPIKE_CHANCE:
                value += self._way * chance / _SPIKE_CHANCE
        return convert(value, self._model.scale, self._model.sensor_scale)
