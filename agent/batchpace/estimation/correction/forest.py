"""Extremely randomised trees (Geurts, Ernst and Wehenkel 2006).

They are grown from the plant file's data when first needed, and again without a signal that has died. That has to fit
in a tick, and a prediction in microseconds, so they are compiled here and not taken from a library.
"""

import numpy as np
from numpy.typing import NDArray

from batchpace.estimation.filter.records import compiled, inner
from batchpace.model.arrays import Floats

_FEATURE, _VALUE, _LEFT = range(3)
"""The columns of a node. A leaf has the feature -1, and its prediction as the value."""
_LEAST_TO_SPLIT = 4
_TRIED = 0.4


@compiled
def grow(columns: Floats, targets: Floats, seen: NDArray[np.bool_]) -> Floats:
    """A tree for each row of `seen`, which says what examples it learns from. `columns` has a row per feature."""
    trees = np.zeros((len(seen), len(targets) + 1, 3))
    spans = np.zeros((trees.shape[1], 2), np.int64)
    state = np.ones(1, np.int64)
    for number in range(len(seen)):
        tree, rows = trees[number], np.nonzero(seen[number])[0]
        spans[0, 1] = len(rows)
        node, nodes = 0, 1
        while node < nodes:
            first, last = spans[node, 0], spans[node, 1]
            _choose_split(columns, targets, rows[first:last], state, tree[node])
            if tree[node, _FEATURE] >= 0:
                middle = first
                for i in range(first, last):
                    if columns[int(tree[node, _FEATURE]), rows[i]] <= tree[node, _VALUE]:
                        rows[i], rows[middle] = rows[middle], rows[i]
                        middle += 1
                spans[nodes, 0], spans[nodes, 1], spans[nodes + 1, 0], spans[nodes + 1, 1] = first, middle, middle, last
                tree[node, _LEFT] = nodes
                nodes += 2
            node += 1
    return trees


@compiled
def votes(trees: Floats, features: Floats) -> Floats:
    """Each tree's prediction for each row of features."""
    found = np.empty((len(features), len(trees)))
    for number in range(len(trees)):
        tree = trees[number]
        for row in range(len(features)):
            node = 0
            while tree[node, _FEATURE] >= 0:
                node = int(tree[node, _LEFT]) + (features[row, int(tree[node, _FEATURE])] > tree[node, _VALUE])
            found[row, number] = tree[node, _VALUE]
    return found


@inner
def _choose_split(
    columns: Floats, targets: Floats, rows: NDArray[np.intp], state: NDArray[np.int64], node: Floats
) -> None:
    total, best = 0.0, 0.0
    for row in rows:
        total += targets[row]
    mean = total / len(rows)
    node[_FEATURE], node[_VALUE] = -1, mean
    for _ in range(int(_TRIED * len(columns)) + 2 if len(rows) >= _LEAST_TO_SPLIT else 0):
        feature = int(_draw(state) * len(columns))
        low, high, below, count = np.inf, -np.inf, 0.0, 0
        for row in rows:
            low, high = min(low, columns[feature, row]), max(high, columns[feature, row])
        cut = low + _draw(state) * (high - low)
        for row in rows:
            is_below = columns[feature, row] <= cut
            below += is_below * (targets[row] - mean)
            count += is_below
        gain = below * below / max(count * (len(rows) - count), 1)
        if min(count, len(rows) - count) > 1 and gain > best:
            best, node[_FEATURE], node[_VALUE] = gain, feature, cut


@inner
def _draw(state: NDArray[np.int64]) -> float:
    """Park and Miller's generator, so that a plant file gives the same trees everywhere."""
    state[0] = state[0] * 48271 % 2147483647
    return float(state[0] / 2147483647)
