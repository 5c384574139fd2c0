"""A running batch whose signal leaves the band of past batches raises a warning that names it."""

import numpy as np
import pytest

import batchpace
from batchpace.messages import Reading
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
