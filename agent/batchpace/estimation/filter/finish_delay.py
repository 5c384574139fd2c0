"""How long after the crossing of done_at the filter will call the step finished.

The signal must first get clear of the filter's doubt, and then be read twice. That doubt is found by running a copy of
the likeliest track on the readings that it expects.
"""

import math

from batchpace.estimation.filter import ekf, end_points, updates
from batchpace.estimation.filter.records import FINAL, INITIAL, PROGRESS, RATE, Record, Records, compiled, inner
from batchpace.model.arrays import Floats
from batchpace.model.process_models import RATE_FLOOR

_MOST_STRIDES = 40
_SCATTER = 0.25
"""The standard deviation of the time to get clear, as a share of it."""


@compiled
def postpone(
    steps: Records, slot: int, tracks: Records, spare: Records, levels: Floats, scores: Floats, ends: Floats
) -> None:
    """Turns the `ends` at which a step crosses into those at which it is called finished.

    `scores` are the `levels` on the normal scale, and `spare` is a track to work in.
    """
    step = steps[slot]
    gap_s = step.gap_s if step.gap_s else step.sample_every_s
    spare[0] = updates.likeliest(step, tracks)
    clear_s, gone_s = _time_to_clear(step, spare[0], gap_s)
    soonest = step.used_at + (1 - min(step.past, 0)) * gap_s
    sparse = gap_s * step.factor >= updates.SPARSE * step.duration_s
    begun = step.crossed_at < math.inf if sparse else step.past > 0
    second_s = 0.0 if begun else gap_s
    for i in range(len(ends)):
        left_s = max(clear_s * (1 + _SCATTER * scores[i]) - gone_s, 0.0)
        # Of two hand samples, the first need not be clear. Either way, the first comes anywhere within a gap.
        wait_s = max(left_s, second_s) if sparse else left_s + second_s
        ends[i] = max(ends[i] + wait_s + levels[i] * gap_s, soonest)


@inner
def _time_to_clear(step: Record, track: Record, gap_s: float) -> tuple[float, float]:
    """How long the signal takes from done_at until the filter is sure, and how much of that has gone by."""
    unit_s = step.duration_s / step.factor
    gap, end = gap_s / unit_s, end_points.end_progress(step, track, track.x[INITIAL], track.x[FINAL])
    crossed = track.x[PROGRESS] >= end
    for _ in range(_MOST_STRIDES):
        left = (end - track.x[PROGRESS]) / _speed(track)
        if left <= 0:
            break
        # Far from the end, many readings are taken as one.
        span = max(left / 3, gap)
        ekf.propagate(track, span)
        ekf.innovate(step, track, ekf.filtered(step, track)[0], updates.noise_variance(step) * gap / span)
        track.innovation = 0.0
        ekf.correct(track)
    value, variance = ekf.filtered(step, track)
    per_s = max(abs(track.jacobian[PROGRESS]), 1e-12) * _speed(track) / unit_s
    gone_s = max((value - step.done_at) * step.direction, 0.0) / per_s if crossed else 0.0
    return min(updates.SURE * math.sqrt(variance) / per_s, unit_s), gone_s


@inner
def _speed(track: Record) -> float:
    speed: float = max(track.pace * (1 + track.x[RATE]), RATE_FLOOR)
    return speed
