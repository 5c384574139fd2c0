"""Corrects a hydrometer's readings. They can be off for hours, but true gravity cannot jump, so a jump is a fault."""

import math

from batchpace.estimation.filter import ekf
from batchpace.estimation.filter.records import INITIAL, PROGRESS, Record, Records, inner

_SETTLING = 0.2
"""The share of the step in which a float may still be finding its level."""
_LEAST_JUMP, _SOON = 0.04, 0.02


@inner
def is_jump(step: Record, track: Record, value: float, span: float, noise_variance: float) -> bool:
    """Whether a reading lies too far from the likeliest track for a fermentation, `span` after the last one used."""
    if not step.is_hydrometer or step.used <= 2 or span > (_SOON if step.run == 0 else 6 * _SOON):
        return False
    least = max(_LEAST_JUMP * abs(step.final - step.initial), 5 * math.sqrt(noise_variance))
    return bool(abs(track.innovation) > least and (step.run > 0 or abs(value - step.used_value) > 0.7 * least))


@inner
def take_jump(step: Record, tracks: Records, value: float) -> float:
    """Puts the jump into the offset or ends that, or else starts again. Returns the reading as the filter takes it."""
    raw, jump = value + step.offset, step.run_mean
    is_nearer = abs(raw - step.initial) < abs(step.used_value - step.initial)
    if step.offset == 0 and step.work < _SETTLING and is_nearer and jump * step.direction < 0:
        begin_again(step, tracks, step.work)
        return value
    step.offset = 0.0 if abs(step.offset + jump) < abs(jump) / 3 else step.offset + jump
    for k in range(step.count if step.offset else 0):
        tracks[step.tracks[k]].cov[INITIAL, INITIAL] += step.noise * step.noise / 5
    corrected: float = raw - step.offset
    return corrected


@inner
def begin_again(step: Record, tracks: Records, progress: float) -> None:
    """Forgets the readings so far, and takes the batch to have come this far."""
    for k in range(step.count):
        track = tracks[step.tracks[k]]
        ekf.reset(track)
        ekf.propagate(track, progress)
        track.cov[PROGRESS, PROGRESS] += ((step.work - progress) / 3) ** 2
    step.used, step.noise_ratio, step.rise, step.fall, step.crossed_at = 0, 1.0, 0.0, 0.0, math.inf


@inner
def was_dry(step: Record) -> bool:
    """Whether all readings so far were those of a float in water or air, so that the tank has only now been filled."""
    return bool(step.is_hydrometer and step.used == 0 and (step.leaps > 1 or step.barred_from < math.inf))
