"""Which of a unit's signals show a step's progress, and which others tell something of its end."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from batchpace.files.history.series import Samples
from batchpace.model.arrays import Floats

_SHARES = np.linspace(0, 1, 41)
_MOST_ALSO = 10
_HINDSIGHT_NAME = re.compile(r"aligned|warped|normali[sz]ed.?time|(percent|pct).?(complete|done)", re.IGNORECASE)

Readings = Sequence[dict[str, Samples]]


def end_point_signal(readings: Readings, took_s: Floats, signals: Sequence[str]) -> tuple[str, float] | None:
    """The signal that most nearly ends each batch on first reaching one value, and that value."""
    found = []
    for signal in signals:
        courses = _courses(readings, signal, took_s[:, None] * _SHARES, extended=True)
        if len(courses := courses[~np.isnan(courses).any(axis=1)]) < 0.8 * len(took_s):
            continue
        first, last = np.median(courses[:, [0, -1]], axis=0)
        if first == last:
            continue
        gone = (courses - first) / (last - first)
        is_early = (gone[:, : int(0.85 * len(_SHARES))] >= 1).any(axis=1)
        scatter = float(np.quantile(np.abs(gone[:, -1] - 1), 0.8))
        last_stretch = float(np.median(gone[:, -1] - gone[:, -9]))
        if is_early.mean() < 0.2 and scatter < min(0.1, last_stretch / 2):
            decimals = int(np.ceil(2.5 - np.log10(abs(last - first))))
            found.append((scatter / last_stretch, signal, round(float(last), decimals)))
    return min(found)[1:] if found else None


def informative_signals(readings: Readings, took_s: Floats, nominal_s: Floats, signals: Sequence[str]) -> list[str]:
    """Those whose level or change, early in the step, goes with how long it takes. The best come first."""
    ratios, strengths = took_s / nominal_s, {}
    moments_s = np.outer(nominal_s, np.quantile(ratios, 0.1) * np.array([0.1, 0.3, 0.6, 0.9]))
    for signal in signals:
        levels = _courses(readings, signal, moments_s)
        if (known := ~np.isnan(levels).any(axis=1)).sum() < max(0.8 * len(took_s), 4):
            continue
        columns = [column for column in np.hstack([levels, np.diff(levels)])[known].T if np.ptp(column) > 0]
        links = [
            abs(np.corrcoef(_ranks(column), _ranks(ratios[known]))[0, 1]) for column in columns if np.ptp(ratios[known])
        ]
        strengths[signal] = np.arctanh(min(max(links, default=0.0), 0.999)) * np.sqrt(known.sum() - 3)
    informative = [signal for signal, strength in strengths.items() if strength > ndtri(0.998)]
    return sorted(informative, key=lambda signal: -strengths[signal])[:_MOST_ALSO]


def is_hindsight(readings: Readings, took_s: Floats, signal: str) -> bool:
    """Whether it was worked out once each batch was over, as an aligned index or the time left is.

    Such a signal runs in a line that no sensor would keep to, and still ends every batch at one value. Or it stands at
    a value that gives the duration away.
    """
    if _HINDSIGHT_NAME.search(signal):
        return True
    rows = []
    for log, length_s in zip(readings, took_s, strict=True):
        if signal in log and (kept := np.isfinite(log[signal].values) & (log[signal].at >= 0)).sum() > 4:
            shares, values = log[signal].at[kept] / length_s, log[signal].values[kept]
            slope, first = np.polyfit(shares, values, 1)
            digit = next((10.0**-n for n in range(7) if np.allclose(values, values.round(n), 0, 1e-9)), 1e-6)
            is_straight = np.abs(values - first - slope * shares).max() <= 0.75 * digit + 1e-5 * abs(slope)
            rows.append((is_straight, slope, first + slope, length_s, abs(slope) * np.diff(shares).max() + digit))
    if len(rows) < 5:
        return False
    is_straight, slopes, lasts, lengths_s, grain = np.array(rows).T
    if is_straight.mean() < 0.9 or lengths_s.std() < 0.01 * lengths_s.mean():
        return False
    if np.abs(slopes).max() <= grain.max():
        return bool(np.ptp(lasts) > 0 and abs(np.corrcoef(lasts, lengths_s)[0, 1]) > 0.999)
    return bool(np.median(np.abs(lasts - np.median(lasts))) <= np.median(grain) < np.median(np.abs(slopes)) / 4)


def hindsight_note(signal: str, is_in_model: bool) -> str:
    outcome = "the model names it, so its errors flatter it" if is_in_model else "it is not used"
    return f"{signal} seems to be known only once a batch is over, as an aligned index is; {outcome}"


def _courses(readings: Readings, signal: str, moments_s: Floats, extended: bool = False) -> Floats:
    """The signal at each batch's moments. If `extended`, it goes on past its last reading for one more interval."""
    found = np.full(moments_s.shape, np.nan)
    for row, log in enumerate(readings):
        if signal in log and (good := ~np.isnan(log[signal].values)).any():
            at_s, values = log[signal].at[good], log[signal].values[good]
            if extended and (at_s >= 0).sum() > 3:
                at_s, values = at_s[at_s >= 0], values[at_s >= 0]
                back = max(len(at_s) // 20, 1) + 1
                gap_s, slope = (
                    np.median(np.diff(at_s)),
                    (values[-1] - values[-back]) / max(at_s[-1] - at_s[-back], 1e-9),
                )
                at_s, values = np.append(at_s, at_s[-1] + gap_s), np.append(values, values[-1] + slope * gap_s)
            found[row] = np.interp(moments_s[row], at_s, values)
    return found


def _ranks(values: Floats) -> Floats:
    ordered = np.sort(values)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")) / 2
