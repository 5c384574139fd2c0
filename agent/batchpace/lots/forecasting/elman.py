"""An Elman network that predicts each period's values from those of the period before, and from its own context.

hidden[t] = tanh(values[t] · entry + hidden[t − 1] · context + bias)        prediction = hidden[t] · exit + offset
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

_EPOCHS, _PATIENCE = 300, 25
_RATE, _MOMENTUM = 0.1, 0.9
_EXTRA_NODES = (1, 4, 8)
_HELD_BACK = 0.15


@dataclass(frozen=True, slots=True)
class Network:
    """The shape of a network. Its weights are one flat vector."""

    series: int
    nodes: int

    @property
    def size(self) -> int:
        return (2 * self.series + self.nodes + 1) * self.nodes + self.series

    def _parts(self, weights: Any) -> tuple[Any, ...]:
        series, rows = self.series, weights[: -self.series].reshape(-1, self.nodes)
        return rows[:series], rows[series : -series - 1], rows[-series - 1], rows[-series:].T, weights[-series:]

    def run(self, weights: Any, inputs: Any) -> tuple[Any, Any]:
        """The prediction after each row of inputs, and the hidden states, which begin with a row of zeros."""
        entry, context, bias, exit_, offset = self._parts(weights)
        hidden = np.zeros((len(inputs) + 1, self.nodes))
        for step, drive in enumerate(inputs @ entry + bias):
            hidden[step + 1] = np.tanh(drive + hidden[step] @ context)
        return hidden[1:] @ exit_ + offset, hidden

    def gradient(self, weights: Any, inputs: Any, targets: Any) -> tuple[float, Any, Any]:
        """Half the mean squared error, its gradient by backpropagation through time, and every prediction.

        Inputs past the last target are predicted from, but not learnt from.
        """
        _, context, _, exit_, _ = self._parts(weights)
        predictions, hidden = self.run(weights, inputs)
        count = len(targets)
        errors = predictions[:count] - targets
        pulls, slopes = errors @ exit_.T / errors.size, 1 - hidden[1:] ** 2
        carried = np.zeros(self.nodes)
        for step in reversed(range(count)):
            pulls[step] = (pulls[step] + carried) * slopes[step]
            carried = context @ pulls[step]
        parts = inputs[:count].T @ pulls, hidden[:count].T @ pulls, pulls.sum(axis=0)
        outer = errors.T @ hidden[1 : count + 1] / errors.size, errors.sum(axis=0) / errors.size
        return float((errors**2).mean() / 2), np.concatenate([p.ravel() for p in (*parts, *outer)]), predictions


def predict(history: Any, seed: int) -> Any:
    """The next row after `history` (periods × series), from the size of network that does best of late."""
    low, span = history.min(axis=0), np.ptp(history, axis=0)
    scaled, rng = (history - low) / np.where(span > 0, span, 1), np.random.default_rng(seed)
    shapes = (Network(history.shape[1], math.isqrt(2 * history.shape[1]) + extra) for extra in _EXTRA_NODES)
    _, best = min((_train(network, scaled, rng) for network in shapes), key=lambda result: result[0])
    return low + span * best


def _train(network: Network, scaled: Any, rng: np.random.Generator) -> tuple[float, Any]:
    """Descends with momentum and an adaptive rate. Gives the least held-back error, and the prediction then."""
    learnt = len(scaled) - 1 - max(1, round(_HELD_BACK * len(scaled)))
    weights = rng.normal(0, 0.5 / math.sqrt(network.nodes + network.series), network.size)
    weights[-network.series :] = scaled[: learnt + 1].mean(axis=0)
    step, rate, last_loss, best, stale = np.zeros(network.size), _RATE, math.inf, (math.inf, scaled[-1]), 0
    for _ in range(_EPOCHS):
        loss, gradient, predictions = network.gradient(weights, scaled, scaled[1 : learnt + 1])
        if loss > 1.04 * last_loss:
            weights, step, rate, last_loss = weights - step, np.zeros(network.size), 0.7 * rate, math.inf
            continue
        error = float(((predictions[learnt:-1] - scaled[learnt + 1 :]) ** 2).mean())
        best, stale = ((error, predictions[-1]), 0) if error < best[0] else (best, stale + 1)
        if stale > _PATIENCE:
            break
        rate, last_loss = rate * (1.05 if loss < last_loss else 1.0), loss
        step = _MOMENTUM * step - rate * gradient
        weights = weights + step
    return best
