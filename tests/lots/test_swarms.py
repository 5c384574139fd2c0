from itertools import islice

import numpy as np
import pytest

from batchpace.lots.solve import SWARMS


def zdt1(genes):
    distance = 1 + 9 * genes[:, 1:].mean(axis=1)
    return np.column_stack([genes[:, 0], distance * (1 - np.sqrt(genes[:, 0] / distance))])


@pytest.mark.parametrize("name", SWARMS)
def test_a_swarm_spreads_over_the_true_front(name):
    [archive] = islice(SWARMS[name](zdt1, 10, 40, np.random.default_rng(0)), 40, 41)
    first, second = archive.scores.T
    assert archive.scores == pytest.approx(zdt1(archive.genes))
    assert np.median(second - (1 - np.sqrt(first))) < 0.01
    assert np.diff([0, *first, 1]).max() < 0.1
    assert (np.diff(second) < 0).all()
