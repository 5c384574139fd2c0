"""The steps that a plant has run, and their readings. Exports, sensor logs and journals are all read into this."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from batchpace.estimation.filter.replay import BatchLog
from batchpace.files.history.series import Samples
from batchpace.files.tables.tally import Tally
from batchpace.model.phases import fold
from batchpace.model.plant import Plant

Sensor = tuple[str, str]
"""A unit and a signal."""

REWORKED = "it was reworked"
MOST_HELD = 0.05
"""As a share of a step's time."""


class NoEnd(str):
    """A reason to leave a step out that does not keep it from being predicted: it may still be running."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class PastStep:
    """A step of one batch on one unit, between Unix times."""

    batch: str
    recipe: str
    step: str
    unit: str
    start: float
    end: float
    quantity: float | None = None
    """The order's."""
    left_out: str = ""
    """Why its times cannot be trusted, if they cannot."""
    read_until: float | None = None
    """If its end is that of its model's signal: until when the readings are this batch's."""
    readings: Mapping[str, Samples] = field(default_factory=dict, compare=False)
    """By signal and in seconds from its start, where the record ties them to the batch and not to its unit."""
    lines: np.ndarray | None = field(default=None, compare=False)
    """Where the readings of its model's signal stand in such a record."""
    held_s: float = 0.0
    """For how long it was held, which does not count towards its duration."""

    @property
    def is_interrupted(self) -> bool:
        """Whether it was held for too long for its readings to show its usual course."""
        return self.held_s > MOST_HELD * (self.end - self.start)


@dataclass(frozen=True, slots=True)
class PastCleaning:
    """How long a unit was cleaned between batches of two recipes."""

    unit: str
    before: str
    after: str
    took_s: float


@dataclass
class Past:
    steps: list[PastStep] = field(default_factory=list)
    cleanings: list[PastCleaning] = field(default_factory=list)
    sensors: dict[Sensor, Callable[[], Samples]] = field(default_factory=dict)
    """Each loads its readings when called."""
    names: dict[Sensor, str] = field(default_factory=dict)
    """What the historian calls each sensor."""
    has_dates: bool = True
    columns: dict[str, tuple[str, str]] = field(default_factory=dict)
    """Signal → its heading and unit of measure in a log, which may show its scale."""
    tallies: list[Tally] = field(default_factory=list)

    def add(self, other: "Past") -> None:
        """A step that both tell of counts once."""
        starts: dict[tuple[str, str], list[float]] = {}
        for step in (step for step in self.steps if not step.left_out):
            starts.setdefault((step.unit, step.step), []).append(step.start)
        known = {key: np.array(times) for key, times in starts.items()}
        self.steps += [
            step
            for step in other.steps
            if not (np.abs(known.get((step.unit, step.step), np.inf) - step.start) <= (step.end - step.start) / 2).any()
        ]
        self.steps.sort(key=lambda step: step.start)
        self.cleanings += other.cleanings
        self.tallies += other.tallies
        self.has_dates &= other.has_dates
        self.columns = other.columns | self.columns
        self.names = other.names | self.names
        for sensor, load in other.sensors.items():
            own = self.sensors.get(sensor)
            self.sensors[sensor] = partial(lambda one, other: one().merged(other()), own, load) if own else load

    def logs(self, steps: Sequence[PastStep], signals: Sequence[str]) -> list[dict[str, Samples]]:
        """For each step, the readings of these signals on its unit, in seconds from its start.

        The last reading before the start comes too, since a historian writes nothing while a value stands.
        """
        found: list[dict[str, Samples]] = [dict(step.readings) for step in steps]
        for unit in dict.fromkeys(step.unit for step in steps):
            for signal in (signal for signal in signals if (unit, signal) in self.sensors):
                samples = self.sensors[unit, signal]()
                for step, log in (pair for pair in zip(steps, found, strict=True) if pair[0].unit == unit):
                    first, last = np.searchsorted(samples.at, [step.start, step.read_until or step.end])
                    if last > (first := max(first - 1, 0)) and (
                        signal not in log or last - first > len(log[signal].at)
                    ):
                        log[signal] = Samples(samples.at[first:last] - step.start, samples.values[first:last].copy())
        return found

    def batch_log(self, step: PastStep, readings: dict[str, Samples], signal: str, also: Sequence[str]) -> BatchLog:
        own = readings.get(signal, Samples(np.zeros(0), np.zeros(0)))
        # A log's misdated rows stay, since each gets a prediction. A unit's last reading before the start counts at 0.
        earliest_s = -np.inf if step.lines is not None else 0.0
        others = {s: (np.maximum(readings[s].at, earliest_s), readings[s].values) for s in also if s in readings}
        started, ended_s = step.start if self.has_dates else None, None if step.read_until else step.end - step.start
        at_s, values = own.at[own.at >= earliest_s], own.values[own.at >= earliest_s]
        return BatchLog(step.batch, at_s, values, others, step.unit, step.quantity, started, ended_s=ended_s)


def recipe_names(plant: Plant) -> dict[str, str]:
    """What a record may call each recipe, folded → the recipe."""
    aliases = {fold(alias): name for alias, name in plant.erp.names.items() if name in plant.recipes}
    return {fold(name): name for name in plant.recipes} | aliases


def named_apart(batches: list[BatchLog]) -> list[BatchLog]:
    """An id may come again, on another unit or later on."""
    seen: dict[str, int] = {}
    found = []
    for batch in batches:
        count = seen[batch.name] = seen.get(batch.name, 0) + 1
        found.append(batch if count == 1 else replace(batch, name=f"{batch.name}~{count}"))
    return found
