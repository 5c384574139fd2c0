"""Finds the readings of a past batch that its hydrometer got wrong."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from batchpace.model.arrays import Floats

_LEAST_READINGS = 24
"""Fewer are hand samples."""
_LEAST_JUMP, _SETTLING = 0.04, 0.2


def filled_from(values: Floats) -> int:
    """The first reading taken in the batch. Before the tank is filled, a float reads like water."""
    if len(values) < 4:
        return 0
    smooth = median_filter(values, 3, mode="nearest")
    top = int(smooth.argmax())
    is_wet = smooth[: top + 1] > (smooth[top] + smooth.min()) / 2
    return int(is_wet.argmax()) if np.ptp(smooth[top:]) > np.ptp(smooth) / 3 else 0


def believable(at_s: Floats, values: Floats, noise: float) -> tuple[NDArray[np.bool_], Floats]:
    """Which readings to keep, and their values without the offsets that came and went at a jump."""
    kept = np.ones(len(values), bool)
    if len(values) < _LEAST_READINGS:
        return kept, values
    smooth = median_filter(values, 5, mode="nearest")
    moves = np.diff(values)
    excess = moves - median_filter(moves, 7, mode="nearest")
    is_soon = np.diff(at_s) < 3 * np.median(np.diff(at_s))
    jumps = np.flatnonzero(is_soon & (np.abs(excess) > max(_LEAST_JUMP * np.ptp(smooth), 7 * noise))).tolist()
    values = values.copy()
    while jumps:
        first = jumps.pop(0)
        back = next((at for at in jumps if abs(excess[at] + excess[first]) < abs(excess[first]) / 2), None)
        if back is not None:
            values[first + 1 : back + 1] -= np.linspace(excess[first], -excess[back], back - first)
            jumps.remove(back)
    # Gravity only falls. What lies below the early peak had not settled, and a rise after the low is the cold crash.
    smooth, slack = median_filter(values, 5, mode="nearest"), max(4 * noise, 0.02 * np.ptp(smooth))
    peak, low = int(smooth[: int(_SETTLING * len(smooth))].argmax()), int(smooth.argmin())
    kept[:peak] = smooth[:peak] > smooth[peak] - slack
    kept[low:] = np.maximum.accumulate(smooth[low:]) < smooth[low] + slack
    return (kept, values) if kept.sum() > len(kept) / 4 else (np.ones(len(values), bool), values)
