"""Learns each signal's usual band: the narrowest that raises no warning on past batches held out."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from batchpace.estimation.bands import BandWatch, first_warning
from batchpace.estimation.fitting.fitted import Fitted, decimals_for, rounded
from batchpace.estimation.fitting.past_batches import EndedBatch
from batchpace.model.arrays import Floats
from batchpace.model.corrections import BAND_POINTS, MOST_SIGNALS, UsualBand, UsualCourse
from batchpace.model.process_models import Model

LEAST_FOR_BANDS, _LEAST_FOR_DRIFT = 8, 20
_SLACKS = (0.1, 0.3, 0.6, 100.0)
"""By what share of the time run a batch may be ahead of or behind past ones. Under the last, time does not count."""
_OF_WIDTH, _OF_REACH = 0.15, 0.1
"""The margin, as shares of the band's width there and of its reach over the whole step."""
_ENOUGH_BATCHES, _FOLDS, _MOST_DURATIONS = 50, 8, 3
_LIMIT_FACTOR, _LEAST_LIMIT = 2.5, 0.35
"""A cumulative sum's limit is this multiple of the most that a past batch reached, and this much more."""
_PITCH = 1 / (4 * BAND_POINTS)

Course = tuple[Floats, Floats]
"""Progress and values."""


def with_bands(fitted: Fitted, ended: Sequence[EndedBatch], model: Model) -> Fitted:
    """For the model's own signal, and each other that the batches have."""
    bands = {}
    for signal in [*{model.signal: 0} | {name: 0 for past in ended for name in past.log.others}][: MOST_SIGNALS + 1]:
        pairs = (
            (past, (past.at_s, past.values) if signal == model.signal else past.log.others.get(signal))
            for past in ended
        )
        found = (_course(*pair, past.step_end_s, fitted.duration_s) for past, pair in pairs if pair)
        courses = _without_error_values([course for course in found if len(course[0])])
        if len(courses) >= LEAST_FOR_BANDS and (band := _narrowest(courses)):
            band = _with_course(band, courses) if len(courses) >= _LEAST_FOR_DRIFT else band
            bands[signal] = band.model_dump(mode="json", exclude_none=True)
    return replace(fitted, keys={**fitted.keys, "bands": bands}) if bands else fitted


def _course(at_s: Floats, values: Floats, end_s: float, duration_s: float) -> Course:
    """The reading that stands at each point until the step's end."""
    order = np.argsort(at_s, kind="stable")
    order = order[np.isfinite(values[order])]
    progress = np.arange(0, min(end_s / duration_s, _MOST_DURATIONS), _PITCH)
    latest = np.searchsorted(at_s[order], progress * duration_s, side="right") - 1
    return progress[latest >= 0], values[order[latest[latest >= 0]]]


def _without_error_values(courses: list[Course]) -> list[Course]:
    """A value such as -9999 in a few batches would make the band too wide to be of use."""
    if not courses:
        return []
    low, high = np.quantile([(values.min(), values.max()) for _, values in courses], [0.1, 0.9], axis=0).diagonal()
    room = 50 * max(high - low, abs(high), abs(low)) or math.inf
    kept = ((course, (course[1] >= low - room) & (course[1] <= high + room)) for course in courses)
    return [(progress[rows], values[rows]) for (progress, values), rows in kept if rows.any()]


def _narrowest(courses: Sequence[Course]) -> UsualBand | None:
    """None for a signal such as a counter, which keeps to no band from one batch to the next."""
    points = np.arange(math.ceil(max(progress[-1] for progress, _ in courses) * BAND_POINTS) + 1) / BAND_POINTS
    fold_of = np.arange(len(courses)) * _FOLDS // len(courses)
    for slack in _SLACKS:
        extremes = np.array([_extremes(course, points, slack) for course in courses])
        bands = [_band(extremes[fold_of != fold]) for fold in range(_FOLDS)]
        warned = sum(
            first_warning(bands[fold], *course) is not None for fold, course in zip(fold_of, courses, strict=True)
        )
        if not warned:
            break
    return _band(extremes) if warned <= max(1, len(courses) / 10) else None


def _with_course(band: UsualBand, courses: Sequence[Course]) -> UsualBand:
    """With the signal's median and scatter near each point, and limits that no past batch comes near."""
    progress, values = (np.concatenate(each) for each in zip(*courses, strict=True))
    last = np.quantile([own[-1] for own, _ in courses], 0.8)  # Past this, too few batches still run to go by.
    points = np.clip(np.arange(len(band.low)) / BAND_POINTS, progress.min(), last)
    near = (values[np.abs(progress - point) <= 0.5 / BAND_POINTS + _SLACKS[0] * point] for point in points)
    low, middle, high = np.array([np.quantile(each, [0.05, 0.5, 0.95]) for each in near]).T
    reach = max(high.max() - low.min(), 0.05 * np.abs(high).max()) or 1.0
    rows = np.round([middle, middle - low + reach / 40, high - middle + reach / 40], decimals_for(reach)).tolist()
    course = UsualCourse(middle=rows[0], below=rows[1], above=rows[2], limits=(1e9, 1e9))
    sums = []
    for own in courses:
        watch = BandWatch(band.model_copy(update={"course": course}))
        for at, value in zip(*(column.tolist() for column in own), strict=True):
            watch.take(at, value)
            sums.append(tuple(watch.sums))
    limits = tuple(rounded(_LIMIT_FACTOR * most + _LEAST_LIMIT) for most in np.max(sums, axis=0))
    return band.model_copy(update={"course": course.model_copy(update={"limits": limits})})


def _extremes(course: Course, points: Floats, slack: float) -> tuple[Floats, Floats]:
    """The batch's lowest and highest value near each point. Before and after its readings, the nearest ones count."""
    progress, values = course
    points = np.clip(points, progress[0], progress[-1])[:, None]
    apart = np.abs(progress - points)
    is_near = apart <= np.maximum(0.5 / BAND_POINTS + slack * points, apart.min(axis=1, keepdims=True))
    return np.where(is_near, values, np.inf).min(axis=1), np.where(is_near, values, -np.inf).max(axis=1)


def _band(extremes: Floats) -> UsualBand:
    """`extremes` is by batch, side and point. Fewer batches get a wider margin."""
    low, high = extremes[:, 0].min(axis=0), extremes[:, 1].max(axis=0)
    reach = max(high.max() - low.min(), 0.05 * np.abs(high).max()) or 1.0
    margin = (_OF_WIDTH * (high - low) + _OF_REACH * reach) * math.sqrt(max(_ENOUGH_BATCHES / len(extremes), 1))
    low, high = (np.round(side, decimals_for(10 * reach)).tolist() for side in (low - margin, high + margin))
    return UsualBand(low=low, high=high)
