"""Applies a model's `correction`, to a running step or to a past batch."""

from bisect import bisect_right
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from batchpace.estimation.correction import features
from batchpace.estimation.correction.blend import Blend, Moments
from batchpace.estimation.correction.features import PER_SIGNAL, PITCH, SLOT, WINDOW
from batchpace.estimation.filter import kernel
from batchpace.estimation.filter.records import Records
from batchpace.estimation.filter.replay import LEVELS, BatchLog, clock_after, replay
from batchpace.model.arrays import Floats
from batchpace.model.corrections import FORECAST_ROWS, Correction
from batchpace.model.process_models import Model

_MOMENTS_PER_DURATION = 24
_MOST_BLENDS = 6
_BEYOND = 1.25
"""A batch that the filter expects to be this much longer or shorter than any past one is left to the filter."""

Readings = Mapping[str, tuple[Floats, Floats]]


class Corrector:
    def __init__(self, correction: Correction) -> None:
        self.correction = correction
        parts = [self._moments_of(number) for number in range(len(correction.batches))]
        self._features, shares, self._left, self._batch_of = (np.concatenate(part) for part in zip(*parts, strict=True))
        self._forecast = features.forecast_of(shares.T)
        self._fact_names = correction.facts
        facts = np.array([self._listed(batch.facts) for batch in correction.batches]).reshape(len(parts), -1)
        self._facts, self._usual_facts = _filled(facts)[self._batch_of], _filled(facts).mean(axis=0)
        self._features = _filled(self._features)
        took = [batch.took for batch in correction.batches]
        self._shortest, self._longest = min(took) / _BEYOND, max(took) * _BEYOND
        self._blends: dict[bytes, Blend] = {}

    def blend(self, alive: np.ndarray) -> Blend:
        """The one that uses these signals alone."""
        if (found := self._blends.pop(alive.tobytes(), None)) is None:
            found = Blend(Moments(_of(self._features, alive), self._facts, *self._forecast), self._left, self._batch_of)
        self._blends = dict([*self._blends.items()][1 - _MOST_BLENDS :]) | {alive.tobytes(): found}
        return found

    def correct(
        self, readings: Readings, facts: Mapping[str, float], moments: Floats, left: Floats, levels: Floats
    ) -> Floats:
        """The filter's time `left`, by moment and level, made better. Times are multiples of the step's duration."""
        times, none = features.window_times(moments), (np.zeros(0), np.zeros(0))
        signals = self.correction.signals.items()
        windows = np.stack([features.levels_at(*readings.get(name, none), s, times) for name, s in signals], axis=1)
        found, alive = features.features_of(moments, windows), ~np.isnan(windows[..., -1])
        outline = left[:, np.searchsorted(levels, LEVELS)]
        middle, doubt = features.forecast_of(features.forecast_shares(outline))
        is_known = (moments + outline[:, 1] > self._shortest) & (moments + outline[:, 1] < self._longest)
        known = np.where(np.isnan(listed := self._listed(facts)), self._usual_facts, listed)
        left = left.copy()
        for pattern in np.unique(alive[is_known], axis=0) if len(moments) > 1 else alive[is_known]:
            if pattern.any() and (blend := self.blend(pattern)).helps:
                rows = is_known & (alive == pattern).all(axis=1)
                now = Moments(_of(found[rows], pattern), np.tile(known, (rows.sum(), 1)), middle[rows], doubt[rows])
                left[rows] = blend.left_at(now, levels)
        return left

    def _listed(self, facts: Mapping[str, float]) -> Floats:
        """NaN for what is not known. A batch on one unit is known not to be on the others."""
        has_unit = any(name.startswith("unit ") and name in facts for name in self._fact_names)
        return np.array([facts.get(n, 0.0 if has_unit and n.startswith("unit ") else np.nan) for n in self._fact_names])

    def _moments_of(self, number: int) -> tuple[Floats, Floats, Floats, np.ndarray]:
        batch = self.correction.batches[number]
        shares = batch.shares(len(self.correction.signals))
        # Every batch counts alike where signals tell them apart. Where little does, that would make forecasts lean
        # early, so a long one gives more moments. Each is cut at other times than the rest.
        length = 1.0 if len(self.correction.signals) > 1 else shares.shape[1] * PITCH
        count = max(round(_MOMENTS_PER_DURATION * length), 1)
        spread = (np.arange(count) + number * 0.618 % 1) / count
        points = (spread * shares.shape[1]).astype(int)
        windows = shares[:-FORECAST_ROWS, np.maximum(points[:, None] - np.arange(WINDOW)[::-1], 0)]
        found = features.features_of(points * PITCH, windows.swapaxes(0, 1))
        left = features.softened(batch.took - points * PITCH)
        return found, shares[-FORECAST_ROWS:, points].T, left, np.full(len(points), number)


@lru_cache(maxsize=16)
def corrector_of(correction: Correction) -> Corrector:
    """Steps with the same correction share the trees."""
    return Corrector(correction)


class RecentReadings:
    """As much of a running step's signals as its correction needs."""

    def __init__(self, kept: Mapping[str, list[list[float]]] | None = None, first: float | None = None) -> None:
        self.kept = {name: [list(pair) for pair in pairs] for name, pairs in (kept or {}).items()}
        self.first = first

    def add(self, signal: str, at: float, value: float) -> None:
        pairs = self.kept.setdefault(signal, [])
        place = bisect_right(pairs, at, key=lambda pair: pair[0])
        if place and pairs[place - 1][0] // SLOT == at // SLOT:
            return
        pairs.insert(place, [at, value])
        # Of the readings before the window, the first with the last value shows for how long that has stood.
        while len(pairs) > 2 and pairs[1][0] < pairs[-1][0] - (WINDOW + 1) * PITCH:
            del pairs[1 if pairs[1][1] == pairs[0][1] else 0]

    def arrays(self) -> Readings:
        return {
            name: (columns[0], columns[1]) for name, pairs in self.kept.items() if len(columns := np.array(pairs).T)
        }


def readings_of(batch: BatchLog, model: Model, duration_s: float) -> Readings:
    """A past batch's signals in order of time, which is counted in durations."""
    found = {}
    for name, (at_s, values) in {**batch.others, model.signal: (batch.at_s, batch.values)}.items():
        order = np.argsort(at_s, kind="stable")
        order = order[at_s[order] >= 0]
        found[name] = at_s[order] / duration_s, values[order]
    return found


def batch_facts(batch: BatchLog, fresh: Records) -> dict[str, float]:
    step = fresh[0]
    usable = batch.values[(batch.values >= step["low"]) & (batch.values <= step["high"]) & (batch.at_s >= 0)]
    recent = batch.before_s and batch.before_s / float(step["duration_s"])
    return features.facts_of(batch.unit, batch.quantity, float(usable[0]) if len(usable) else None, recent)


def replay_corrected(
    fresh: tuple[Records, Records], model: Model, batch: BatchLog, moments_s: Floats | None = None
) -> Floats:
    """As `replay`, with the model's correction."""
    reports, duration_s = replay(fresh, batch, moments_s), fresh[0]["duration_s"].item()
    if model.correction is None:
        return reports
    if moments_s is None:
        moments_s = np.maximum(clock_after(batch.at_s, duration_s), batch.at_s)
    readings, facts = readings_of(batch, model, duration_s), batch_facts(batch, fresh[0])
    is_open = ~np.isfinite(reports[:, kernel.FINISHED_AT]) & (reports[:, kernel.STALLED] == 0)
    for has_sensor in (True, False):
        rows = np.flatnonzero(is_open & (has_sensor == (reports[:, kernel.FAULT] == 0)))
        some = {name: pair for name, pair in readings.items() if has_sensor or name != model.signal}
        known = {name: value for name, value in facts.items() if has_sensor or name != "first"}
        for part in np.array_split(rows, len(rows) // 5000 + 1) if len(rows) else ():
            left = (reports[part, kernel.ENDS :] - moments_s[part, None]) / duration_s
            left = corrector_of(model.correction).correct(some, known, moments_s[part] / duration_s, left, LEVELS)
            reports[part, kernel.ENDS :] = moments_s[part, None] + left * duration_s
    return reports


def _of(found: Floats, alive: np.ndarray) -> Floats:
    return np.ascontiguousarray(found[:, np.append(True, np.repeat(alive, PER_SIGNAL))])


def _filled(table: Floats) -> Floats:
    """With each column's mean where it has no value."""
    known = ~np.isnan(table)
    return np.where(known, table, np.nansum(table, axis=0) / np.maximum(known.sum(axis=0), 1))
