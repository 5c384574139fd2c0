"""A hydrometer that lies for hours."""

import numpy as np
import pytest

from batchpace.estimation.filter import kernel
from batchpace.estimation.filter.priors import make_records
from batchpace.estimation.filter.replay import BatchLog, replay
from batchpace.estimation.fitting.past_batches import find_ends
from batchpace.model.process_models import Model
from tests.estimation.batches import HOUR

MODEL = Model(kind="logistic", signal="gravity", initial=13, final=2.4, done_at=2.9, noise=0.1, sample_every="1h")
HOURS, END = np.arange(200), 118
SHARE = 1 / (1 + 49 * np.exp(-6.937 * HOURS / END))
CLEAN = 13 - 10.6 * (SHARE - 0.02) / 0.98 + np.random.default_rng(1).normal(0, 0.05, len(HOURS))
LOGS = {
    "foam builds up": (CLEAN - 1.5 * np.clip(HOURS / 48, 0, 1), 0),
    "foam lifts the float": (CLEAN + 1.2 * ((HOURS > 25) & (HOURS < 40)), 0),
    "low start": (CLEAN - 1.5 * (HOURS < 6), 0),
    "cold crash": (CLEAN + 1.2 * (HOURS > 160), 0),
    "in water before the fill": (np.append(np.zeros(8), CLEAN), 8),
}


def ends(values):
    log = BatchLog("", np.arange(len(values)) * HOUR, values)
    return replay(make_records(MODEL, 120 * HOUR), log)[:, kernel.ENDS :] / HOUR


@pytest.mark.parametrize("name", LOGS)
def test_the_interval_holds_the_truth_and_stays_narrow(name):
    values, late = LOGS[name]
    for hour in (45, 50, 70, 90):
        low, _, high = ends(values)[hour + late]
        assert low < END + late < high
        assert high - low < 3 * np.ptp(ends(CLEAN)[hour])


def test_a_cold_crash_does_not_take_the_finish_back():
    assert ends(LOGS["cold crash"][0])[130:] == pytest.approx(np.full((70, 3), END), abs=3)


@pytest.mark.parametrize("name", list(LOGS)[1:])
def test_hindsight_keeps_the_batch_and_finds_its_start_and_end(name):
    values = LOGS[name][0]
    (past,), _ = find_ends([BatchLog("", np.arange(len(values)) * HOUR, values)], MODEL)
    assert past.end_s / HOUR == pytest.approx(END, abs=2)
    assert np.abs(past.values - CLEAN[(past.at_s / HOUR).astype(int)]).max() < 0.3
