"""The `model` section of a plant file, its scales and its plug-ins."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from batchpace.model import plugins
from batchpace.model.plant import Placement
from batchpace.model.process_models import Model
from batchpace.model.scales import convert
from tests.estimation.batches import HOUR, REACT, RESIN_FILE, batch, feed, started, write_log

MANUAL = (Path(__file__).parents[3] / "docs/reference/models.md").read_text(encoding="utf-8")
PROFILE = {"kind": "profile", "signal": "heat", "done_at": 80}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kind": "os:system"}, "no built-in kind of model and no installed plug-in"),
        ({"initial": None}, "needs `initial`"),
        ({"done_at": 120}, "must lie between"),
        ({"onset": 0.1}, "belongs to a logistic model"),
        ({"parameters": {"k": 1}}, "belongs to a plug-in"),
        ({"sensor_scale": "sg"}, "needs `scale`"),
        ({"sensor_scale": "sg", "scale": "celsius"}, "cannot be converted"),
        ({"valid": {"min": 30, "max": 100}}, "outside the `valid` range"),
        ({"kind": "yeast", "yeast": {"death": 5}}, "could die"),
        ({**PROFILE, "curve": [20, 85, 80]}, "at its last value and no sooner"),
        ({**PROFILE, "curve": [20, 70]}, "at its last value and no sooner"),
    ],
)
def test_a_model_that_cannot_work_is_refused(changes, message):
    with pytest.raises(ValidationError, match=message):
        REACT.model.overridden(changes)


def test_overrides_are_judged_together_and_keep_the_rest():
    model = REACT.model.overridden({"done_at": 200, "initial": 300})
    assert (model.done_at, model.initial, model.sample_every, model.drift) == (200, 300, 60, REACT.model.drift)


@pytest.mark.parametrize(
    ("value", "scale", "other", "other_scale"),
    [(1.040, "sg", 10.0, "plato"), (1.083, "sg", 20.0, "plato"), (212, "fahrenheit", 100, "celsius")],
)
def test_scales_convert_both_ways(value, scale, other, other_scale):
    assert convert(value, scale, other_scale) == pytest.approx(other, abs=0.02)
    assert convert(convert(value, scale, other_scale), other_scale, scale) == pytest.approx(value)


@pytest.fixture
def _plugin(tmp_path, monkeypatch):
    """Installs the manual's example."""
    (tmp_path / "acme_kinetics.py").write_text(re.search(r"```python\n(# acme_kinetics.py.*?)```", MANUAL, re.S)[1])
    info = tmp_path / "acme_kinetics-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-kinetics\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[batchpace.models]\nnth_order = acme_kinetics:nth_order\n")
    monkeypatch.syspath_prepend(tmp_path)
    plugins.installed.cache_clear()
    yield
    plugins.installed.cache_clear()
    sys.modules.pop("acme_kinetics", None)


def second_order():
    return Placement(
        duration_s=12 * HOUR, model=REACT.model.overridden({"kind": "nth_order", "parameters": {"order": 2}})
    )


@pytest.mark.usefixtures("_plugin")
def test_a_plugin_is_scaled_to_the_steps_duration_and_followed():
    at_s = np.arange(0, 6 * HOUR, 60)
    at_four_fifths = 100 / (1 + 4 * 0.8 * at_s / (12 * HOUR))
    prediction = feed(started(second_order()), at_s, at_four_fifths, 6 * HOUR)
    assert prediction.p50 == pytest.approx(15 * HOUR, rel=0.02)


@pytest.mark.usefixtures("_plugin")
def test_a_plugin_can_be_fitted(cli, tmp_path):
    plant = tmp_path / "plant.yaml"
    plant.write_text(
        RESIN_FILE.read_text().replace("kind: first_order", "kind: nth_order\n          parameters: {order: 2}")
    )
    log = write_log(tmp_path / "log.csv", "monomer", [batch(second_order(), n, 600) for n in range(5)])
    outcome = cli("fit", plant, log, "--step", "clear/react", "--out", tmp_path / "new.yaml")
    assert "predicts better than the recipe time" in outcome.out


@pytest.mark.usefixtures("_plugin")
@pytest.mark.parametrize(
    ("keys", "message"), [({}, "KeyError: 'order'"), ({"parameters": {"order": 2}}, "never crosses")]
)
def test_a_plugin_that_fails_is_refused_when_the_plant_is_read(keys, message):
    with pytest.raises(ValidationError, match=message):
        Model(kind="nth_order", signal="monomer", initial=100, done_at=-5, **keys)
