"""Batches for the tests. Their truth comes from the simulator, which shares no equations with the estimator."""

from datetime import UTC, datetime, timedelta

import numpy as np

from batchpace.estimation.estimator import Estimator
from batchpace.examples import FOLDER
from batchpace_sim.draws import Draws
from batchpace_sim.physics import Process
from tests.cases import case

HOUR, DAY = 3600.0, 86400.0
RESIN_FILE, CELLAR_FILE = FOLDER / "resin" / "plant.yaml", FOLDER / "cellar" / "plant.yaml"
REACT = case("resin")[0].placements("clear", "react")["R1"]
FERMENT = case("cellar")[0].placements("pale", "ferment")["FV01"]


def batch(placement, number=1, every_s=None, until=1.3, slow=None, **changes):
    """(times, readings, true end) up to `until` times the end. `slow` is (from when, the factor on the rate)."""
    model = placement.model.overridden(changes)
    process = Process(placement.duration_s, model, 0.0, Draws(7, "U", number))
    every_s = every_s or model.sample_every
    at_s = np.arange(0, slow[0], every_s) if slow else np.zeros(0)
    values = process.signal(at_s) if slow else np.zeros(0)
    if slow:
        process.set_factor(*slow)
    rest_s = np.arange(len(at_s) * every_s, until * min(process.done_s, 4 * placement.duration_s), every_s)
    at_s, values = np.append(at_s, rest_s), np.append(values, process.signal(rest_s))
    return at_s, values + process.draws.stream("noise").normal(0, model.noise, len(at_s)), process.done_s


def started(placement, **changes):
    """An estimator with one step, under the key "step", begun at time 0."""
    estimator = Estimator()
    estimator.begin("step", placement.model.overridden(changes), placement.duration_s, 0.0)
    return estimator


def feed(estimator, at_s, values, now, since=-1.0, **flags):
    """Gives it the readings after `since` and up to `now`, and returns its prediction."""
    for at, value in zip(at_s.tolist(), values.tolist(), strict=True):
        if since < at <= now:
            estimator.observe("step", at, value, **flags)
    return estimator.predict(now)["step"]


def write_log(path, signal, batches):
    """A clean log of (times, readings, ...) tuples, whose batches are named B1, B2 and so on."""
    lines = [f"batch,time,{signal}"]
    for number, (at_s, values, *_) in enumerate(batches, 1):
        start = datetime(2027, 3, 1, tzinfo=UTC) + timedelta(days=20 * number)
        for at, value in zip(at_s, values, strict=True):
            lines.append(f"B{number},{(start + timedelta(seconds=round(at))).isoformat()},{value:.4f}")
    path.write_text("\n".join(lines) + "\n")
    return path
