"""Takes a step's readings in order of time, and decides what each one is: news, a spike, or a real change."""

import math

from batchpace.estimation.filter import dropouts, ekf, end_points, hydrometers
from batchpace.estimation.filter.records import FINAL, INITIAL, PROGRESS, RATE, Record, Records, inner

GATE = 4.0
"""A reading this many standard deviations from every track is an outlier."""
_RUN = 5
"""So many outliers that agree are a real change. Two are enough if they lie `SPARSE` apart."""
SPARSE = 0.03
_APART = 0.01
_CUSUM_SLACK, _CUSUM_LIMIT, _SPARSE_CUSUM_LIMIT = 0.5, 12.0, 4.0
_NOISE_MEMORY = 0.03
_NOISE_SLACK = 0.5
SURE = 2.5
_MOST_BEHIND = 10.0
_TAKEN_BACK, _STANDING = 0.2, 0.02
"""A finish that has stood for `_STANDING` of the duration is undone only by a return of this share of the way."""
_STALLED_BELOW, _MOVING_ABOVE = 0.25, 0.35


@inner
def work_at(step: Record, at: float) -> float:
    """The step's work clock at an instant."""
    knot = step.knots - 1
    slope = step.factor / step.duration_s
    while knot > 0 and at < step.knot_at[knot]:
        slope = (step.knot_work[knot] - step.knot_work[knot - 1]) / (step.knot_at[knot] - step.knot_at[knot - 1])
        knot -= 1
    work: float = step.knot_work[knot] + slope * (at - step.knot_at[knot])
    return work


@inner
def likeliest(step: Record, tracks: Records) -> Record:
    """The track with the greatest weight."""
    best = step.tracks[0]
    for k in range(1, step.count):
        if tracks[step.tracks[k]].log_weight > tracks[best].log_weight:
            best = step.tracks[k]
    return tracks[best]


@inner
def restart(step: Record, tracks: Records) -> None:
    """Forgets every reading. A finished step stays finished, and a bar stays."""
    for k in range(step.count):
        ekf.reset(tracks[step.tracks[k]])
    step.used_at = step.started_at
    step.work = step.gap_s = step.last_z = step.rise = step.fall = step.rush = step.log_likelihood = 0.0
    step.noise_ratio, step.crossed_at, step.offset, step.done_at = 1.0, math.inf, 0.0, step.nominal_done_at
    step.used = step.run = step.past = step.stalled = step.leaps = 0


@inner
def noise_variance(step: Record) -> float:
    """The variance of one reading."""
    variance: float = step.noise * step.noise * max(1.0, step.noise_ratio - _NOISE_SLACK)
    return variance


@inner
def absorb(step: Record, tracks: Records, at: float, value: float, weight: float) -> bool:
    """Offers the filter the mean of `weight` readings. Returns whether it was used."""
    work = work_at(step, at)
    span = max(work - step.work, 0.0)
    step.work = work
    for k in range(step.count):
        ekf.propagate(tracks[step.tracks[k]], span)
    variance = noise_variance(step) / weight
    value -= step.offset
    if hydrometers.was_dry(step) and abs(value - step.initial) < abs(value - step.final):
        hydrometers.begin_again(step, tracks, 0.0)
    nearest = _compare(step, tracks, value, variance)
    z = nearest.innovation / math.sqrt(nearest.variance)
    # Student's t with thirty degrees of freedom: nearly normal, but one stray reading does not bend a fit.
    step.log_likelihood -= 15.5 * math.log1p(z * z / 30) + math.log(nearest.variance) / 2
    if step.literal:
        _update(step, tracks, span)
        return True
    if dropouts.is_barred(step, at, value):
        return False
    since = work - work_at(step, step.used_at)
    jumped = hydrometers.is_jump(step, likeliest(step, tracks), value, since, variance)
    if (jumped or abs(z) > GATE) and not _is_believed(step, likeliest(step, tracks) if jumped else nearest, at, value):
        return False
    if jumped:
        value, z = hydrometers.take_jump(step, tracks, value), 0.0
        _compare(step, tracks, value, variance)
    ahead = dropouts.lead_over_fastest(step, value, since)
    if dropouts.has_slid(step, at, value, ahead, noise_variance(step)):
        dropouts.bar(step, step.rush_since, at, value - step.direction * ahead / 2)
        return False
    if abs(z) > GATE:
        _admit_change(step, tracks, nearest.innovation)
        _compare(step, tracks, value, variance)
        z = 0.0
    else:
        _watch_noise(step, z)
    _update(step, tracks, span)
    _watch_bias(step, tracks, z, span)
    _note_use(step, at)
    dropouts.note_use(step, at, value, ahead)
    end_points.note_first_value(step, likeliest(step, tracks), value)
    _judge(step, likeliest(step, tracks), at, span)
    return True


@inner
def _compare(step: Record, tracks: Records, value: float, noise_variance: float) -> Record:
    """Innovates every track, and returns the one that the reading surprises least."""
    nearest, least = step.tracks[0], math.inf
    for k in range(step.count):
        track = tracks[step.tracks[k]]
        ekf.innovate(step, track, value, noise_variance)
        surprise = track.innovation * track.innovation / track.variance
        if surprise < least:
            nearest, least = step.tracks[k], surprise
    return tracks[nearest]


@inner
def _update(step: Record, tracks: Records, span: float) -> None:
    """Corrects every track, and shifts weight to those that expected the reading."""
    # A profile's trust was learnt at its own pace of readings. Otherwise, one that stands alone counts in full.
    trust = max(step.temper, min(span / _APART, 1.0)) if step.has_ends else step.temper
    for k in range(step.count):
        track = tracks[step.tracks[k]]
        surprise = track.innovation * track.innovation / track.variance
        if step.count > 1:
            # Student's t with four degrees of freedom: no single reading rules a past batch out.
            track.log_weight -= trust * (2.5 * math.log1p(surprise / 4) + math.log(track.variance) / 2)
        if track.foam_span and span >= SPARSE:  # A hand sample has no foam on it.
            track.log_weight -= 3.0
        if surprise > GATE * GATE:
            doubt = track.variance * (math.sqrt(surprise) / GATE - 1)
            track.variance += doubt
            track.reading_variance += doubt
        ekf.correct(track)
    if step.has_ends and step.count > 1:  # A sensor may turn rough late, so no guess at the model is ever out of reach.
        least = likeliest(step, tracks).log_weight - _MOST_BEHIND
        for k in range(step.count):
            tracks[step.tracks[k]].log_weight = max(tracks[step.tracks[k]].log_weight, least)


@inner
def _is_believed(step: Record, track: Record, at: float, value: float) -> bool:
    """Whether an outlier is to be followed. A dropout never is, and one that lasts bars the readings after it."""
    dropout = dropouts.is_dropout(step, at, value, track.innovation * step.direction - GATE * math.sqrt(track.variance))
    lasts = _is_real_change(step, track, value)
    if not dropout:
        return lasts
    step.leaps += 1
    if step.leaps >= _RUN or (lasts and step.leaps > 1):
        dropouts.bar(step, at, at, value - track.innovation / 2)
    return False


@inner
def _is_real_change(step: Record, track: Record, value: float) -> bool:
    """Counts outliers that agree. One value over and over is an error code, and does not count."""
    tolerance = GATE * math.sqrt(track.variance) + abs(step.run_innovation)
    if step.run == 0:
        step.run, step.run_work = 1, step.work
    elif value == step.run_value:
        return False
    elif track.innovation * step.run_innovation > 0 and abs(track.innovation - step.run_innovation) < tolerance:
        step.run += 1
    elif step.run > 1:
        step.run -= 1
        return False
    else:
        step.run_work = step.work
    step.run_mean += (track.innovation - step.run_mean) / step.run
    step.run_innovation, step.run_value = track.innovation, value
    return bool(step.run >= _RUN or (step.run >= 2 and step.work - step.run_work >= SPARSE))


@inner
def _admit_change(step: Record, tracks: Records, jump: float) -> None:
    """Widens the covariance until the filter can follow a jump in the signal."""
    for k in range(step.count):
        track = tracks[step.tracks[k]]
        if step.used <= 2:  # More likely than a change, the first readings were the wrong ones.
            ekf.reset(track)
            ekf.propagate(track, step.work)
        track.cov[PROGRESS, PROGRESS] += min(abs(jump / track.jacobian[PROGRESS]), 0.25) ** 2
        track.cov[INITIAL, INITIAL] += jump * jump
        if step.used > 2:
            track.cov[RATE, RATE] += 0.2**2
    # A burst of bad readings must last a good while longer before it can finish the step.
    step.past = -2 * _RUN if step.run >= _RUN else 0


@inner
def _watch_noise(step: Record, z: float) -> None:
    """Follows noise that is greater than the model says. Differences keep a steady bias out of the estimate."""
    if step.used:
        seen = (z - step.last_z) ** 2 / 2 * max(1.0, step.noise_ratio - _NOISE_SLACK)
        step.noise_ratio += _NOISE_MEMORY * (seen - step.noise_ratio)
    step.last_z = z


@inner
def _watch_bias(step: Record, tracks: Records, z: float, span: float) -> None:
    """A two-sided CUSUM. Innovations that keep to one side mean that the rate moves more than the model allows."""
    step.rise = max(0.0, step.rise + z - _CUSUM_SLACK)
    step.fall = max(0.0, step.fall - z - _CUSUM_SLACK)
    if max(step.rise, step.fall) < (_SPARSE_CUSUM_LIMIT if span >= SPARSE else _CUSUM_LIMIT):
        return
    step.rise = step.fall = 0.0
    for k in range(step.count):
        track = tracks[step.tracks[k]]
        track.cov[PROGRESS, PROGRESS] += min(2 * step.noise / abs(track.jacobian[PROGRESS]), 0.05) ** 2
        track.cov[RATE, RATE] += 0.25**2
        track.diffusion = max(track.diffusion, min(2 * track.diffusion, 0.5), 0.05)


@inner
def _note_use(step: Record, at: float) -> None:
    """Learns the usual gap between readings. One long gap barely moves it."""
    gap_s = at - step.used_at
    if step.used and gap_s > 0:
        step.gap_s += 0.2 * (min(gap_s, 5 * step.gap_s) - step.gap_s) if step.gap_s else gap_s
    step.used_at = at
    step.used += 1
    step.run = 0


@inner
def _judge(step: Record, track: Record, at: float, span: float) -> None:
    """Calls the finish after two readings that leave no doubt, until the signal is back. Raises or clears a stall.

    Hand samples are few, so of those the first need only be past done_at.
    """
    value, variance = ekf.filtered(step, track)
    # A rise may be sugar that was added, so the readings themselves must be past the end point too.
    beyond = (value - step.done_at) * step.direction + min(step.offset * step.direction, 0.0)
    if step.steady:
        beyond, variance = end_points.steady_margin(step, at, noise_variance(step))
    if beyond > SURE * math.sqrt(variance):
        step.past += 2 if span >= SPARSE and (step.crossed_at < at or step.steady > 0) else 1
    else:
        step.past = min(step.past + 1, 0)
    if beyond < 0:
        step.crossed_at = math.inf
    elif step.crossed_at > at:
        step.crossed_at = at if step.steady else _crossing(step, track, at, beyond)
    if step.past >= 2 and step.finished_at == math.inf:
        step.finished_at = step.crossed_at
    elif at > step.finished_at and _is_back(step, value, at):
        step.finished_at = math.inf
    rate = track.pace * (1 + track.x[RATE])
    if rate + 2 * track.pace * math.sqrt(track.cov[RATE, RATE]) < _STALLED_BELOW or _ends_short(step, track):
        step.stalled = 1
    elif rate > _MOVING_ABOVE:
        step.stalled = 0


@inner
def _is_back(step: Record, value: float, at: float) -> bool:
    """Whether the signal has come back from its end point. Gravity rises a little in a cold crash, and that is not."""
    way, short = abs(step.done_at - step.initial), (step.done_at - value) * step.direction
    if step.steady:
        return bool(short > (1 - end_points.LEAST_MOVE) * way)
    has_stood = at - step.finished_at > _STANDING * step.duration_s
    return bool(not dropouts.at_end(step, value) and (short > _TAKEN_BACK * way or not has_stood))


@inner
def _crossing(step: Record, track: Record, at: float, beyond: float) -> float:
    """When the signal, now `beyond` done_at, passed it."""
    progress = track.x[PROGRESS]
    reached = ekf.nominal(track, progress) - step.direction * beyond
    back = 0.0
    while back < progress and (ekf.nominal(track, progress - back) - reached) * step.direction > 0:
        back += 0.001
    ago_s: float = back * step.duration_s / max(step.factor * track.pace * (1 + track.x[RATE]), 0.2)
    return at - min(ago_s, step.gap_s)


@inner
def _ends_short(step: Record, track: Record) -> bool:
    """Whether the signal is levelling off before done_at, as in a stuck fermentation."""
    short = (step.done_at - step.final - track.x[FINAL]) * step.direction
    return bool(step.has_ends and not step.steady and short > SURE * math.sqrt(track.cov[FINAL, FINAL]))
