"""Tells a sensor that has dropped out from a batch that is done.

In a dropout the signal reaches the end point faster than any batch could: in a jump, or a damped sensor's quick
slide. The readings that follow are barred until the signal is back. They must stay barred even when they fit the
forecast, because the forecast goes on without them and reaches the end point in time.
"""

import math

from batchpace.estimation.filter.records import Record, inner

_FASTEST = 3.0
"""A batch may outrun its forecast by this many times its mean speed."""
_STEEPEST = 5.0
"""No batch moves at more than this many times the steepest slope of its curves."""
_SLIDE = 0.1
"""A signal that has outrun that by this share of its way, beyond any noise, has slid."""
_NEAR = 4.0
"""Within so many standard deviations of the noise, a level cannot be told from done_at."""


@inner
def at_end(step: Record, value: float) -> bool:
    """Whether a value is past done_at, or as good as there."""
    return bool((value - step.done_at) * step.direction > -_NEAR * step.noise)


@inner
def is_dropout(step: Record, at: float, value: float, unexplained: float) -> bool:
    """Whether an outlier, which lies `unexplained` further on than the forecast allows, is a dropout or follows one."""
    if at >= step.finished_at or unexplained <= 0 or not at_end(step, value):
        return False
    # The usual gap and not the last, or a sensor that fell silent before it dropped out would be believed.
    span = (step.run + 1) * max(step.gap_s, step.sample_every_s) * step.factor / step.duration_s
    return bool(step.leaps > 0 or unexplained > _FASTEST * span * abs(step.done_at - step.initial))


@inner
def lead_over_fastest(step: Record, value: float, span: float) -> float:
    """How far the signal is ahead of the fastest batch, `span` after the last reading that was used."""
    moved = (value - step.used_value) * step.direction if step.used else 0.0
    ahead: float = max(step.rush + moved - _STEEPEST * step.steepest * span, 0.0)
    return ahead


@inner
def has_slid(step: Record, at: float, value: float, ahead: float, noise_variance: float) -> bool:
    """Whether readings that the filter could follow one by one add up to a dropout."""
    if at >= step.finished_at or not at_end(step, value):
        return False
    return bool(ahead > _SLIDE * abs(step.done_at - step.initial) + 2 * _NEAR * math.sqrt(noise_variance))


@inner
def bar(step: Record, since: float, at: float, level: float) -> None:
    """From `since` on, readings at the end point are not used if they are also past `level`."""
    if step.barred_from == math.inf:
        step.barred_from, step.barred_to, step.barred_past = since, at, level


@inner
def is_barred(step: Record, at: float, value: float) -> bool:
    """Whether the reading is barred. If so, the bar is known to last until then."""
    if at < step.barred_from or not at_end(step, value) or (value - step.barred_past) * step.direction < 0:
        return False
    step.barred_to = max(step.barred_to, at)
    return True


@inner
def note_use(step: Record, at: float, value: float, ahead: float) -> None:
    """Lifts the bar. A sample from before the latest barred reading says nothing of the sensor."""
    step.leaps, step.used_value, step.rush = 0, value, ahead
    if ahead == 0:
        step.rush_since = at
    if at > step.barred_to:
        step.barred_from = math.inf
