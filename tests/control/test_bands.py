"""A running batch whose signal leaves the band of past batches raises a warning that names it."""

import numpy as np
import pytest

import batchpace
from batchpace.estimation.bands import BandWatch, first_warning
from batchpace.estimation.filter.replay import BatchLog
from batchpace.estimation.fitting.bands import with_bands
from batchpace.estimation.fitting.fitted import Fitted
from batchpace.estimation.fitting.past_batches import find_ends
from batchpace.messages import Reading
from batchpace.model.process_models import Model
from tests.control.followed import Followed

PLANT = """
version: 1
follow: operator
units: {K: {tags: {pv_monomer: s=AI_1, pv_pressure: s=AI_2}}}
recipes:
  pale:
    steps: [{name: react, units: {K: 100min}, model: {kind: first_order, signal: monomer, initial: 100, done_at: 20}}]
"""


def readings(random, took):
    return [
        (at, 100 * 0.2 ** (at / took) + random.normal(0, 0.3), random.normal(1.2, 0.03)) for at in range(0, took + 4, 2)
    ]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """The pressure says nothing of the end, and the plant file's model does not name it."""
    folder, random, lines = (
        tmp_path_factory.mktemp("bands"),
        np.random.default_rng(0),
        ["time,K.batch,K.monomer,K.pressure"],
    )
    for day in range(10, 20):
        rows = readings(random, int(random.integers(90, 110)))
        lines += [
            f"2027-01-{day} 05:00,-,,",
            *(f"2027-01-{day} {6 + at // 60}:{at % 60:02},B{day},{m},{p}" for at, m, p in rows),
        ]
        lines[-1] = lines[-1].replace(f"B{day}", "-")
    (folder / "plant.yaml").write_text(PLANT)
    (folder / "h.csv").write_text("\n".join(lines))
    return batchpace.learn(folder / "plant.yaml", folder / "h.csv").text


@pytest.mark.parametrize(
    ("faulty", "warned"), [(range(0), []), (range(40, 42), []), (range(40, 60), list(range(44, 60, 2)))]
)
def test_a_pressure_that_stays_high_is_named_and_a_spike_is_not(fitted, faulty, warned):
    rig, found = Followed(fitted, ["B1"]), {}
    assert not rig.report("B1", "react", "K", started=0)
    for at, monomer, pressure in readings(np.random.default_rng(1), 100)[:40]:
        values = {"monomer": monomer, "pressure": 6.0 if at in faulty else pressure}
        rig.tick(*(Reading("K", signal, value, rig.now) for signal, value in values.items()))
        if texts := [alarm.text for alarm in rig.view.alarms if alarm.kind == "unusual"]:
            (found[at],) = texts
        bands = rig.controller.trend(("B1", "react")).bands
        assert [(band.signal, band.outside) for band in bands] == [("monomer", False), ("pressure", at in warned)]
        rig.wait(hours=1 / 30)
    assert list(found) == warned
    assert all(
        text.startswith("B1 is unlike past batches: pressure is 6 in K, and is usually") for text in found.values()
    )


def test_a_drift_that_stays_inside_the_band_is_found_and_usual_batches_are_left_alone():
    random, at = np.random.default_rng(2), np.linspace(0, 1, 100)

    def pressure():
        """Each batch has a level of its own, and a surge at some time."""
        return random.normal(5, 0.1) + random.normal(0, 0.1, 100) + 3 * (np.abs(at - random.uniform()) < 0.01)

    model = Model(kind="profile", signal="monomer", done_at=20)
    logs = [BatchLog(str(n), at, 100 - 81 * at, {"pressure": (at, pressure())}) for n in range(40)]
    band = with_bands(Fitted(1.0, {}), find_ends(logs, model)[0], model).model(model).bands["pressure"]
    assert sum(first_warning(band, at, pressure()) is not None for _ in range(100)) <= 2
    watch, drifting = BandWatch(band), pressure() + 0.9 * (at > 0.25)
    found = first_warning(band, at, drifting)
    assert (25 < found < 75, first_warning(band.model_copy(update={"course": None}), at, drifting)) == (True, None)
    for pair in zip(at[: found + 1], drifting, strict=False):
        watch.take(*pair)
    assert watch.describe("K").startswith("has long been high in K: it is ")
