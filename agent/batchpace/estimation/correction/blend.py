"""Joins the filter's forecast with what past batches add to it.

A ridge regression shifts the forecast, in proportion to the filter's doubt. A forest forecasts from the signals alone,
and counts for more the surer it is beside the filter. Every setting, and the width of the interval, is chosen on
batches that the regression and the trees had not seen.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from batchpace.estimation.correction import forest
from batchpace.estimation.correction.features import PER_SIGNAL, time_left
from batchpace.model.arrays import Floats

_FOLDS, _TREES_PER_FOLD = 10, 10
_PENALTIES = (1e9, 100.0, 10.0, 1.0, 0.1)
"""Of the regression, as a number of batches that show no effect."""
_TRUSTS = (0.0, 0.03, 0.1, 0.3, 1.0, 3.0)
_TAIL_FREEDOM = 6
_LEAST_GAIN = 0.03
_LEAST_FOR_ONE_SIGNAL = 30
"""With fewer batches, a second look at the filter's own signal finds only chance patterns."""


@dataclass(frozen=True)
class Moments:
    """Some moments of running batches, a row for each."""

    features: Floats
    facts: Floats
    middle: Floats
    """The filter's time left, softened."""
    doubt: Floats


class Blend:
    """Learns from moments whose time `left` is known. `batch_of` numbers their batches from 0."""

    def __init__(self, past: Moments, left: Floats, batch_of: NDArray[np.intp]) -> None:
        self._count = count = int(batch_of.max()) + 1
        has_others = past.features.shape[1] > 1 + PER_SIGNAL
        self._uses_signals = has_others or count >= _LEAST_FOR_ONE_SIGNAL
        folds = min(_FOLDS, count)
        fold_of = batch_of % folds
        seen = np.arange(_FOLDS * _TREES_PER_FOLD)[:, None] % folds != fold_of
        self._trees = forest.grow(np.ascontiguousarray(past.features.T), left, seen)
        votes = forest.votes(self._trees, past.features).T
        unseen = np.empty((2, len(left)))
        for fold in range(folds):
            unseen[:, fold_of == fold] = _summary(votes[fold::folds, fold_of == fold].T)
        self._usual_scatter = max(float(np.median(unseen[1])), 1e-3)
        self._scatter_to_error = float(np.abs(left - unseen[0]).mean() / 0.8 / self._scatter(unseen[1]).mean())
        base = past.middle + past.doubt * self._regress(past, left, fold_of)

        def errors(middle: Floats) -> Floats:
            return np.bincount(batch_of, np.abs(time_left(middle) - time_left(left))).astype(float)

        trusts = _TRUSTS if self._uses_signals else (0.0,)
        self._trust = min(trusts, key=lambda trust: errors(self._joined(base, past.doubt, unseen, trust)[0]).mean())
        middle, scale = self._joined(base, past.doubt, unseen, self._trust)
        # A width that comes from few batches is itself uncertain.
        self._reach = np.maximum(np.quantile((left - middle) / scale, [0.05, 0.95]) * [-1, 1], 0.1) * (1 + 3 / count)
        # The whole forest is surer than the tenth of it that had not seen a batch.
        self._trust *= 2
        gains = errors(past.middle) - errors(middle)
        luck = stdtrit(count - 1, 0.75 if has_others else 0.97) * gains.std(ddof=1) / np.sqrt(count)
        self.helps = bool(gains.mean() > max(luck, _LEAST_GAIN * errors(past.middle).mean()))

    def left_at(self, now: Moments, levels: Floats) -> Floats:
        """The time left, by moment and level."""
        base = now.middle + now.doubt * (self._design(now) @ self._slopes)
        middle, scale = self._joined(base, now.doubt, _summary(forest.votes(self._trees, now.features)), self._trust)
        shape = stdtrit(_TAIL_FREEDOM, levels) / stdtrit(_TAIL_FREEDOM, 0.95) * self._reach[(levels > 0.5) * 1]
        return time_left(middle[:, None] + np.minimum(scale[:, None] * shape, 3.0))

    def _scatter(self, of_votes: Floats) -> Floats:
        return np.hypot(of_votes, self._usual_scatter)

    def _joined(self, base: Floats, doubt: Floats, voted: Floats, trust: float) -> tuple[Floats, Floats]:
        error = self._scatter(voted[1]) * self._scatter_to_error + 1e-6
        weight = trust * doubt**2 / (trust * doubt**2 + error**2 / 2)
        return base + weight * (voted[0] - base), doubt + weight * (error - doubt)

    def _regress(self, past: Moments, left: Floats, fold_of: NDArray[np.intp]) -> Floats:
        """Sets the slopes, and gives each moment's shift by slopes that were learnt without its batch."""
        raw = _regressors(past)
        self._limits = np.quantile(raw, [0.005, 0.995], axis=0)
        self._centre, self._size = raw.mean(axis=0), raw.std(axis=0) + 1e-4
        design, target = self._design(past), np.clip((left - past.middle) / past.doubt, -3, 3)
        parts = [fold_of == fold for fold in range(int(fold_of.max()) + 1)]
        grams = np.array([design[part].T @ design[part] for part in parts])
        sums = np.array([design[part].T @ target[part] for part in parts])
        column = np.tile(np.arange(raw.shape[1] + 1), 2)
        is_fact = (column < past.facts.shape[1] + 2) & (column >= (0 if self._uses_signals else 2))
        least, best = np.inf, np.zeros(len(left))
        for of_signals, of_facts in product(_PENALTIES[: -1 if self._uses_signals else 1], _PENALTIES):
            if of_facts > of_signals:
                continue
            penalty = np.diag(np.where(is_fact, of_facts, of_signals)) * len(left) / self._count
            slopes = np.linalg.solve(grams.sum(axis=0) - grams + penalty, (sums.sum(axis=0) - sums)[..., None])[..., 0]
            shift = np.einsum("ij,ij->i", design, slopes[fold_of])
            if (error := np.abs(time_left(past.middle + past.doubt * shift) - time_left(left)).mean()) < 0.98 * least:
                least, best, self._slopes = error, shift, slopes.mean(axis=0)
        return best

    def _design(self, now: Moments) -> Floats:
        """Each regressor twice: as it counts early in the step, and late."""
        scores = (np.clip(_regressors(now), *self._limits) - self._centre) / self._size
        elapsed = now.features[:, 0]
        late = (elapsed / (elapsed + time_left(now.middle) + 1e-9))[:, None]
        scores = np.column_stack([np.ones(len(scores)), scores])
        return np.hstack([scores * (1 - late), scores * late])


def _regressors(now: Moments) -> Floats:
    return np.column_stack([np.log(now.features[:, 0] + time_left(now.middle) + 1e-3), now.facts, now.features])


def _summary(votes: Floats) -> Floats:
    low, middle, high = np.sort(votes, axis=1)[:, (np.array([0.15, 0.5, 0.85]) * votes.shape[1]).astype(int)].T
    return np.array([middle, (high - low) / 2])
