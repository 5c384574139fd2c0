"""Removes the faulty readings of past batches, and finds when each reached its end point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import median_filter

from batchpace.estimation.filter.end_points import LEAST_MOVE
from batchpace.estimation.filter.replay import BatchLog
from batchpace.estimation.fitting import hydrometer_faults
from batchpace.model.arrays import Floats
from batchpace.model.process_models import Model

_LEAST_READINGS = 3
_SMOOTH_POINTS = 150
_MOST_DOUBT = 0.03
_NEARLY = 0.12
"""A batch whose tags end it with this share of its way to go is taken to have reached done_at then."""
_MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class EndedBatch:
    """A batch that reached its end point."""

    log: BatchLog
    at_s: Floats
    """The times of its sound readings, strictly rising."""
    values: Floats
    noise: float
    end_s: float
    end_sd_s: float

    @property
    def step_end_s(self) -> float:
        """The end that is to be predicted."""
        return self.log.ended_s or self.end_s

    def averaged(self, until_s: float, most: int) -> tuple[Floats, Floats, Floats]:
        """Times, means and counts of the readings up to `until_s`, in at most `most` slices of time."""
        kept = self.at_s <= until_s
        return _averaged(self.at_s[kept], self.values[kept], most)

    def curve(self, points: int, model: Model) -> Floats:
        """The signal at evenly spaced shares of its duration. Only the last value reaches `done_at`."""
        at_s, values, _ = self.averaged(np.nextafter(self.end_s, 0), 2 * points)
        done_at = float(np.interp(self.end_s, self.at_s, self.values)) if model.done_when else model.done_at
        at_s, values = np.append(at_s, self.end_s), np.append(values, done_at)
        smooth = PchipInterpolator(at_s, values)(np.maximum(np.linspace(0, self.end_s, points), at_s[0]))
        way = done_at - values[0]
        curve: Floats = smooth if model.done_when else done_at - way * np.maximum((done_at - smooth) / way, 0.002)
        curve[-1] = done_at
        return curve


def find_ends(batches: Sequence[BatchLog], model: Model) -> tuple[list[EndedBatch], dict[str, str]]:
    """The batches that can be learnt from, and for each of the others the reason why not."""
    low, high = _plausible(batches, model)
    batches = [_from_filling(batch, low, high) if model.is_gravity else batch for batch in batches]
    cleaned = {batch.name: _clean(batch, low, high, model.is_gravity) for batch in batches}
    firsts = [values[0] for _, values, _ in cleaned.values() if len(values)]
    start = model.initial if model.initial is not None else np.median(firsts or [0.0])
    direction = float(np.sign(model.done_at - start))
    usual_way = np.median([float(np.ptp(values)) for _, values, _ in cleaned.values() if len(values)] or [0.0])
    ended, left_out, rule = [], {}, model.done_when
    for batch in batches:
        at_s, values, noise = cleaned[batch.name]
        if len(values) < _LEAST_READINGS:
            left_out[batch.name] = f"fewer than {_LEAST_READINGS} usable readings"
        elif rule:
            if rule.steady and rule.for_s:
                end = _steady_end(at_s, values, rule.steady, rule.for_s, LEAST_MOVE * float(usual_way))
            else:
                first = float(np.median(values[: 5 if at_s[min(4, len(at_s) - 1)] < 0.04 * at_s[-1] else 1]))
                end = (
                    _end(at_s, model.dropped_from(first) - values, noise) if model.dropped_from(first) < first else None
                )
            if end:
                ended.append(EndedBatch(_in_order(batch), at_s, values, noise, *end))
            else:
                left_out[batch.name] = "never meets done_when"
        elif (values[0] - model.done_at) * direction >= 0:
            left_out[batch.name] = "already past done_at at the first reading"
        elif (end := _end(at_s, (values - model.done_at) * direction, noise)) is None:
            if batch.ended_s and abs(values[-1] - model.done_at) < _NEARLY * abs(values[0] - model.done_at):
                ended.append(EndedBatch(_in_order(batch), at_s, values, noise, batch.ended_s, 0.0))
            else:
                left_out[batch.name] = "never reaches done_at"
        else:
            ended.append(EndedBatch(_in_order(batch), at_s, values, noise, *end))
    return ended, left_out


def _in_order(batch: BatchLog) -> BatchLog:
    """An export's order of rows says nothing of what was known when."""
    order = np.argsort(batch.at_s, kind="stable")
    return replace(batch, at_s=batch.at_s[order], values=batch.values[order])


def _from_filling(batch: BatchLog, low: float, high: float) -> BatchLog:
    """The batch begins when its tank is filled, unless tags have shown when."""
    ordered = _in_order(batch)
    sound = np.flatnonzero((ordered.values >= low) & (ordered.values <= high) & (ordered.at_s >= 0))
    if not (dry := hydrometer_faults.filled_from(ordered.values[sound])):
        return batch
    first = sound[dry]
    shift_s = 0.0 if batch.ended_s else float(ordered.at_s[first])
    others = {name: (at_s - shift_s, values) for name, (at_s, values) in batch.others.items()}
    return replace(batch, at_s=ordered.at_s[first:] - shift_s, values=ordered.values[first:], others=others)


def _steady_end(
    at_s: Floats, values: Floats, steady: float, for_s: float, least_way: float
) -> tuple[float, float] | None:
    """When the signal, having gone some way, had first moved by less than `steady` within `for_s`."""
    times = np.linspace(at_s[0], at_s[-1], 600)
    if np.median(np.diff(at_s)) < for_s / 8:
        at_s, values, counts = _averaged(at_s, values, 300)
        offsets = (at_s - times[:, None]) / (for_s / 6)
        powers = offsets[..., None] ** np.arange(3)
        weighted = (powers * (counts * np.exp(-(offsets**2) / 2) + 1e-12)[..., None]).swapaxes(1, 2)
        true = np.linalg.solve(weighted @ powers, (weighted @ values)[..., None])[:, 0, 0]
    else:
        true = PchipInterpolator(at_s, values)(times)
    before = np.interp(times - for_s, times, true)
    has_moved = np.abs(before - true[0]) > max(least_way, steady)
    is_steady = has_moved & (np.abs(true - before) < steady)
    # A log often stops as the step ends.
    is_steady[-1] = has_moved[-1] and abs(true[-1] - before[-1]) < 1.3 * steady
    return (end_s := float(times[is_steady.argmax()]), _MOST_DOUBT * end_s / 2) if is_steady.any() else None


def _plausible(batches: Sequence[BatchLog], model: Model) -> tuple[float, float]:
    """The range outside which a reading is an error value."""
    if model.valid:
        return model.valid.min, model.valid.max
    if model.initial is not None:
        low, high = sorted([model.initial, model.final if model.has_ends else model.done_at])
    else:
        # An error value may fill half the rows, but it is one value, so each distinct value counts once.
        distinct = np.unique(np.concatenate([batch.values[np.isfinite(batch.values)] for batch in batches]))
        usual = np.quantile(distinct, [0.1, 0.9], method="nearest").tolist() if len(distinct) else []
        known = usual if model.done_when and usual else [*usual, model.done_at]
        low, high = min(known), max(known)
    return 2 * low - high, 2 * high - low


def _clean(batch: BatchLog, low: float, high: float, is_gravity: bool) -> tuple[Floats, Floats, float]:
    """A batch's readings in order of time, without error values and spikes, and their noise."""
    sound = (batch.values >= low) & (batch.values <= high) & (batch.at_s >= 0)
    at_s, values = batch.at_s[sound], batch.values[sound]
    order = np.argsort(at_s, kind="stable")
    at_s, values = at_s[order], values[order]
    if len(values) >= _LEAST_READINGS:
        kept = ~_error_codes(at_s, values)
        at_s, values = at_s[kept], values[kept]
        kept = ~_spikes(values)
        at_s, values = at_s[kept], values[kept]
    at_s, which = np.unique(at_s, return_inverse=True)
    values = np.bincount(which, values) / np.bincount(which)
    if is_gravity:
        kept, values = hydrometer_faults.believable(at_s, values, _noise(at_s, values))
        at_s, values = at_s[kept], values[kept]
    return at_s, values, _noise(at_s, values)


def _error_codes(at_s: Floats, values: Floats) -> np.ndarray:
    """The commonest value, if it mostly stands far from the readings on both sides of it."""
    distinct, counts = np.unique(values, return_counts=True)
    code = distinct[counts.argmax()]
    is_code: np.ndarray = values == code
    if counts.max() < _LEAST_READINGS or (~is_code).sum() < _LEAST_READINGS:
        return np.zeros(len(values), bool)
    others_s, others = at_s[~is_code], values[~is_code]
    after = np.searchsorted(others_s, at_s[is_code])
    sides = others[[np.maximum(after - 1, 0), np.minimum(after, len(others) - 1)]]
    is_far = np.median(np.abs(sides - code).min(axis=0)) > 0.1 * np.ptp(np.quantile(others, [0.05, 0.95]))
    return is_code if is_far else np.zeros(len(values), bool)


def _spikes(values: Floats) -> np.ndarray:
    """Readings far from the median of their neighbours. A steady rise or fall is its own median, however steep."""
    reach = 1 if len(values) < 24 else int(np.clip(len(values) // 50, 3, 7))
    smooth = median_filter(values, 2 * reach + 1, mode="mirror")
    # The median cuts off a true peak, and leans inwards at either end, by as much as the signal moves there.
    moves = np.abs(np.diff(values, prepend=values[1]))
    nearby_move = median_filter(moves, 2 * reach + 5, mode="nearest" if reach == 1 else "mirror")
    usual_move = float(np.median(moves))
    allowed = np.maximum(5 * np.maximum(nearby_move, usual_move), 0.02 * np.ptp(smooth))
    if reach == 1:  # Hand samples lie far apart, so one that doubles back by a usual move is already suspect.
        allowed[1:-1] = max(usual_move, 0.1 * np.ptp(smooth))
        allowed[[0, -1]] = 3 * max(np.ptp(smooth), usual_move)
    spikes: np.ndarray = np.abs(values - smooth) > allowed
    return spikes


def _noise(at_s: Floats, values: Floats) -> float:
    """From each reading's distance to the line through its two neighbours."""
    if len(values) < _LEAST_READINGS:
        return 0.0
    share = (at_s[1:-1] - at_s[:-2]) / (at_s[2:] - at_s[:-2])
    misses = values[1:-1] - (1 - share) * values[:-2] - share * values[2:]
    misses = np.abs(misses) / np.sqrt(1 + share**2 + (1 - share) ** 2)
    # A coarse sensor mostly repeats itself, and then the median is 0.
    return float(_MAD_TO_SD * np.median(misses) or np.sqrt(np.mean(misses**2)))


def _averaged(at_s: Floats, values: Floats, most: int) -> tuple[Floats, Floats, Floats]:
    if len(at_s) <= most:
        return at_s, values, np.ones(len(at_s))
    slices = np.minimum(((at_s - at_s[0]) / np.ptp(at_s) * most).astype(int), most - 1)
    counts = np.bincount(slices).astype(float)
    used = counts > 0
    return (
        np.bincount(slices, at_s)[used] / counts[used],
        np.bincount(slices, values)[used] / counts[used],
        counts[used],
    )


def _end(at_s: Floats, beyond: Floats, noise: float) -> tuple[float, float] | None:
    """When the signal's true value first passed done_at, and the standard deviation of that time."""
    times, means, _ = _averaged(at_s, beyond, _SMOOTH_POINTS)
    past = np.flatnonzero(means[1:] >= 0) + 1
    if not len(past):
        # A log often stops as the step ends, with its last reading just short.
        ahead = _smooth_crossing(at_s, beyond, noise, float(at_s[-1]), degree=1)
        short_s = np.clip(2 * np.median(np.diff(at_s)), 0.03 * at_s[-1], 0.08 * at_s[-1])
        return ahead if ahead and ahead[0] <= at_s[-1] + short_s else None
    after = int(past[0])
    around = slice(max(after - 2, 0), after + 2)
    fine = np.linspace(times[after - 1], times[after], 201)
    end_s = float(fine[max(int(np.argmax(PchipInterpolator(times[around], means[around])(fine) >= -1e-12)), 1)])
    blur = noise / (means[after] - means[after - 1])
    smooth = _smooth_crossing(at_s, beyond, noise, end_s, degree=2) if blur > 0.2 else None
    return smooth or (end_s, float(min(min(blur, 0.3) * (fine[-1] - fine[0]), _MOST_DOUBT * end_s)))


def _smooth_crossing(
    at_s: Floats, beyond: Floats, noise: float, near_s: float, degree: int
) -> tuple[float, float] | None:
    """Where a line or parabola through the readings nearby crosses done_at. A noisy first touch comes too early."""
    for share in (0.08, 0.15, 0.25):
        reach_s = share * near_s
        close = np.abs(at_s - near_s) <= reach_s
        if close.sum() >= 2 * degree + 2:
            break
    else:
        return None
    powers = np.vander((at_s[close] - near_s) / reach_s, degree + 1)
    inverse = np.linalg.pinv(powers.T @ powers)
    bend, slope, level = [0.0, *(inverse @ powers.T @ beyond[close])][-3:]
    room = slope * slope - 4 * bend * level
    if slope <= 0 or room <= 0:
        return None
    move = -2 * level / (slope + np.sqrt(room))
    there = np.vander([move], degree + 1)[0]
    sd = noise * np.sqrt(max(there @ inverse @ there, 0) / room)
    if abs(move) > 1 or near_s + move * reach_s <= at_s[0]:
        return None
    return float(near_s + move * reach_s), float(min(sd * reach_s, _MOST_DOUBT * near_s))
