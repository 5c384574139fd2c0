"""The distribution of a step's end.

Progress never falls, so the step has ended by a given time exactly if its progress is then past the end of the curve.
That progress is normal, with a variance from the state and from the drift still to come, which gives the chance in
closed form. Quantiles are its roots, given that the step is still running now.
"""

import math

from batchpace.estimation.filter import ekf, updates
from batchpace.estimation.filter.end_points import end_progress
from batchpace.estimation.filter.records import FINAL, INITIAL, PROGRESS, RATE, Fault, Record, Records, inner
from batchpace.model.arrays import Floats
from batchpace.model.process_models import RATE_FLOOR

# The columns of `terms`, a row per track. The distance is the progress still to make. Its variance and its covariance
# with the rate come twice: for an early end, and two columns on for a late one.
_WEIGHT, _DISTANCE, _PACE, _RATE, _RATE_VARIANCE, _PULL, _DIFFUSION, _VARIANCE, _COVARIANCE = range(9)
TERMS = 11

_SILENT_GAPS = 8
_SILENT_SHARE = 0.02
_SURPRISE = 0.02
"""A step that had less than this chance of still running is overdue, and the model is no longer trusted alone."""
_TAIL_SD = 1.6


@inner
def sensor_fault(step: Record, now: float) -> int:
    """Why the sensor cannot be relied on now. A few bad readings between good ones are no fault."""
    if step.count == 0:
        return Fault.NONE.value
    if step.barred_from < math.inf and step.fault != Fault.FROZEN.value:
        return Fault.LEAP.value
    limit_s = max(_SILENT_GAPS * max(step.sample_every_s, step.gap_s), _SILENT_SHARE * step.duration_s)
    if step.fault == Fault.FROZEN.value or now - step.used_at > limit_s:
        return int(max(step.fault, Fault.SILENT.value))
    return Fault.NONE.value


@inner
def write_quantiles(step: Record, tracks: Records, now: float, levels: Floats, terms: Floats, out: Floats) -> None:
    """The end at each of the rising `levels`. `terms` is room to work in."""
    work = updates.work_at(step, max(now, step.started_at))
    if step.count:
        rows = _gather(step, tracks, step.used > 0 and sensor_fault(step, now) != Fault.NONE.value, terms)
        origin = max(work - step.work, 0.0)
        expected = _expected_span(terms, rows)
    else:
        rows, origin, expected = 0, work, 1.0
    running = _survival(step, terms, rows, origin)
    overdue = max(origin - expected, 0.0) * max(1 - running / _SURPRISE, 0.0)
    span, stride = origin, max(expected - origin, 0.01)
    for i in range(len(levels)):
        if running > 1e-200:
            found = _root(step, terms, rows, running, levels[i], span, stride)
            stride, span = max(0.7 * (found - span) if i else 0.2 * (found - span), 1e-4), found
        # Past all expectation, the longer a step has overrun the longer it will go on: a Pareto tail.
        left = max(span - origin, overdue * ((1 - levels[i]) ** (-1 / 3) - 1))
        if step.stalled:
            left *= (levels[i] / (1 - levels[i])) ** 0.25
        out[i] = max(now, step.started_at) + left * step.duration_s / step.factor


@inner
def _gather(step: Record, tracks: Records, dead: bool, terms: Floats) -> int:
    """Fills `terms` for the tracks that carry weight, and returns their number."""
    best = updates.likeliest(step, tracks)
    rows = 0
    for k in range(step.count):
        track = tracks[step.tracks[k]]
        terms[rows, _WEIGHT] = math.exp(track.log_weight - best.log_weight)
        if terms[rows, _WEIGHT] > 1e-3:
            _describe(step, track, dead, terms[rows])
            rows += 1
    return rows


@inner
def _expected_span(terms: Floats, rows: int) -> float:
    """Roughly how long after the filter's time the step ends."""
    span = total = 0.0
    for k in range(rows):
        row = terms[k]
        span += row[_WEIGHT] * row[_DISTANCE] / max(row[_PACE] * (1 + row[_RATE]), RATE_FLOOR)
        total += row[_WEIGHT]
    return span / total


@inner
def _describe(step: Record, track: Record, dead: bool, row: Floats) -> None:
    x, cov = track.x, track.cov
    end = end_progress(step, track, x[INITIAL], x[FINAL])
    row[_DISTANCE], row[_PACE] = end - x[PROGRESS], track.pace
    row[_RATE], row[_RATE_VARIANCE] = x[RATE], cov[RATE, RATE]
    row[_PULL], row[_DIFFUSION] = track.pull, track.diffusion
    if (
        dead
    ):  # Unwatched, the rate is taken to return to the recipe's within about a duration, and to spread as at first.
        row[_PULL] += 1.0
        row[_DIFFUSION] += 2 * max(track.prior_sd[RATE], 0.1) ** 2
    by_initial = by_final = 0.0
    if cov[INITIAL, INITIAL] > 0:
        move = math.sqrt(cov[INITIAL, INITIAL])
        by_initial = (end_progress(step, track, x[INITIAL] + move, x[FINAL]) - end) / move
    for late in range(2):
        # A `final` nearer to done_at delays the end more than one further off hastens it, so each tail has its slope.
        if cov[FINAL, FINAL] > 0:
            move = (1 - 2 * late) * step.direction * _TAIL_SD * math.sqrt(cov[FINAL, FINAL])
            by_final = (end_progress(step, track, x[INITIAL], x[FINAL] + move) - end) / move
        row[_VARIANCE + 2 * late] = (
            cov[PROGRESS, PROGRESS]
            + step.end_spread * step.end_spread
            + by_initial * (by_initial * cov[INITIAL, INITIAL] - 2 * cov[PROGRESS, INITIAL])
            + by_final
            * (by_final * cov[FINAL, FINAL] - 2 * cov[PROGRESS, FINAL] + 2 * by_initial * cov[INITIAL, FINAL])
        )
        row[_COVARIANCE + 2 * late] = (
            cov[PROGRESS, RATE] - by_initial * cov[INITIAL, RATE] - by_final * cov[FINAL, RATE]
        )


@inner
def _survival(step: Record, terms: Floats, rows: int, span: float) -> float:
    """The chance that the step still runs `span` after its filter's time, or after its start if it has no filter."""
    if rows == 0:
        z = (math.log(max(span, 1e-300)) + step.log_sd * step.log_sd / 2) / max(step.log_sd, 1e-9)
        return math.erfc(z / math.sqrt(2)) / 2
    chance = total = 0.0
    for k in range(rows):
        row = terms[k]
        _, integral, _, drift_variance = ekf.drift_terms(row[_PULL], span)
        lever = row[_PACE] * integral
        ahead = row[_PACE] * span + lever * row[_RATE] - row[_DISTANCE]
        late = 2 if ahead > 0 else 0
        variance = row[_VARIANCE + late] + lever * (2 * row[_COVARIANCE + late] + lever * row[_RATE_VARIANCE])
        variance += row[_DIFFUSION] * row[_PACE] * row[_PACE] * drift_variance
        z = ahead / math.sqrt(max(variance, 1e-12))
        at_floor = (RATE_FLOOR * span - row[_DISTANCE]) / math.sqrt(max(row[_VARIANCE + 2], 1e-12))
        if at_floor > 0 or row[_PACE] * (1 + row[_RATE]) < RATE_FLOOR:
            z = max(z, at_floor)
        chance += row[_WEIGHT] * math.erfc(z / (step.widen * math.sqrt(2))) / 2
        total += row[_WEIGHT]
    return chance / total


@inner
def _excess(step: Record, terms: Floats, rows: int, running: float, level: float, span: float) -> float:
    """How far the chance of having ended by `span` is above `level`, on a scale that is nearly straight in `span`."""
    left = min(max(_survival(step, terms, rows, span) / running, 1e-9), 1 - 1e-9)
    return math.log((1 - left) * (1 - level) / (left * level))


@inner
def _root(step: Record, terms: Floats, rows: int, running: float, level: float, low: float, stride: float) -> float:
    """The span past `low` at which `level` is reached: strides out to a bracket, then the Illinois method."""
    below = _excess(step, terms, rows, running, level, low)
    if below >= 0:
        return low
    high, above = low, below
    for _ in range(40):
        high += stride
        above = _excess(step, terms, rows, running, level, high)
        if above >= 0:
            break
        low, below, stride = high, above, 2 * stride
    side = 0
    for _ in range(60):
        middle = low + (high - low) * below / (below - above)
        excess = _excess(step, terms, rows, running, level, middle)
        if abs(excess) < 2e-3 or high - low < 1e-9:
            break
        if excess < 0:
            low, below, above, side = middle, excess, above / 2 if side < 0 else above, -1
        else:
            high, above, below, side = middle, excess, below / 2 if side > 0 else below, 1
    return middle
