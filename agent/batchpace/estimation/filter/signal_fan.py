"""The signal's likely course from now on, for plots."""

import numpy as np

from batchpace.estimation.filter.records import FINAL, INITIAL, PROGRESS, RATE, STATES, WANDER, Record, Records
from batchpace.estimation.models.curves import GRID
from batchpace.model.arrays import Floats
from batchpace.model.process_models import RATE_FLOOR

_PATHS = 400


def signal_fan(step: Record, tracks: Records, spans: Floats) -> Floats:
    """Rows of the signal's 5%, 50% and 95% values, at rising spans of the work clock after the filter's time."""
    random = np.random.default_rng(0)  # The same draws every time, so that a plot does not shimmer.
    weights = np.exp(tracks["log_weight"] - tracks["log_weight"].max())
    chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(_PATHS) + 0.5) / _PATHS)
    variances, axes = np.linalg.eigh(tracks["cov"])
    draws = np.sqrt(np.maximum(variances, 0))[chosen] * random.standard_normal((_PATHS, STATES))
    state = tracks["x"][chosen] + step["widen"] * np.einsum("pij,pj->pi", axes[chosen], draws)
    progress = _progress(tracks, chosen, state, spans, random)
    nominal = np.empty_like(progress)
    for track in np.unique(chosen):
        nominal[:, chosen == track] = np.interp(progress[:, chosen == track], GRID, tracks["curve"][track])
    left = (nominal - step["final"]) / (step["initial"] - step["final"])
    wander = state[:, WANDER] * np.exp(-np.outer(spans, tracks["wander_pull"][chosen]))
    signal = nominal + left * state[:, INITIAL] + (1 - left) * state[:, FINAL] + wander
    fan: Floats = np.quantile(signal, [0.05, 0.5, 0.95], axis=1).T
    return fan


def _progress(tracks: Records, chosen: np.ndarray, state: Floats, spans: Floats, random: np.random.Generator) -> Floats:
    """A row of every path's progress for each span."""
    pull, diffusion, pace = (tracks[name][chosen] for name in ("pull", "diffusion", "pace"))
    progress, deviation = state[:, PROGRESS], state[:, RATE]
    rows = []
    for span in np.diff(spans, prepend=0.0):
        shock = np.sqrt(diffusion * span / (1 + 2 * pull * span)) * random.standard_normal(_PATHS)
        was, deviation = deviation, deviation * np.exp(-pull * span) + shock
        progress = progress + span * np.maximum(pace * (1 + (was + deviation) / 2), RATE_FLOOR)
        rows.append(progress)
    return np.array(rows)
