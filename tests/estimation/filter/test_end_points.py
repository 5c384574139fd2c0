"""`done_when`: each batch ends by its own first value, or once it is steady."""

import numpy as np
import pytest
from pydantic import ValidationError

from batchpace.estimation.filter import kernel
from batchpace.estimation.filter.priors import make_records
from batchpace.estimation.filter.replay import BatchLog, replay
from batchpace.estimation.fitting.accuracy import misses
from batchpace.estimation.fitting.past_batches import find_ends
from batchpace.estimation.fitting.validation import learn
from batchpace.model.plant import Placement
from batchpace.model.process_models import Model
from batchpace.model.scales import convert
from tests.estimation.batches import HOUR, batch

RULES = {"steady": {"steady": 0.2, "for": "48h"}, "drop": {"drop": 0.7}}
HOURS = np.arange(330)


def model(rule, **keys):
    usual = {"kind": "logistic", "initial": 13, "final": 2.4, "noise": 0.05, "sample_every": "1h"}
    return Model.model_validate({"signal": "gravity", "done_when": RULES[rule], **usual, **keys})


def beer(rule, first, last, rate=0.06, every=1):
    """A log, and its true end in hours."""
    true = first + (last - first) * (1 / (1 + 49 * np.exp(-rate * HOURS)) - 0.02) / 0.98
    done = true < 0.3 * first if rule == "drop" else (HOURS > 90) & (np.roll(true, 48) - true < 0.2)
    seen = true + np.random.default_rng(int(first * 100)).normal(0, 0.04, len(HOURS))
    return BatchLog(f"{first} {rate}", HOURS[::every] * HOUR, seen[::every]), int(done.argmax())


@pytest.mark.parametrize(
    ("rule", "first", "last", "every"),
    [
        ("steady", 13, 2.4, 1),
        ("steady", 13, 4.5, 1),
        ("steady", 12, 3.2, 24),
        ("drop", 13, 2.4, 1),
        ("drop", 15, 2.8, 1),
    ],
)
def test_a_batch_is_foreseen_and_finished_by_its_own_end_point(rule, first, last, every):
    log, end = beer(rule, first, last, every=every)
    reports = replay(make_records(model(rule), (170 if rule == "steady" else 100) * HOUR), log)
    low, middle, high = reports[int(0.6 * end) // every, kernel.ENDS :] / HOUR
    assert low < end < high
    assert middle == pytest.approx(end, rel=0.12)
    assert reports[-1, kernel.FINISHED_AT] / HOUR == pytest.approx(end, abs=6 + every)
    assert not reports[:, kernel.STALLED].any()


def test_a_long_lag_is_not_steady():
    log = BatchLog("", HOURS[:90] * HOUR, 13 + np.random.default_rng(0).normal(0, 0.04, 90))
    assert np.isinf(replay(make_records(model("steady"), 170 * HOUR), log)[:, kernel.FINISHED_AT]).all()


def test_a_specific_gravity_drops_towards_one():
    log, end = beer("drop", 13, 2.4)
    in_sg = model("drop", initial=1.052, final=1.009, noise=0.0002)
    reports = replay(make_records(in_sg, 100 * HOUR), BatchLog("", log.at_s, convert(log.values, "plato", "sg")))
    assert reports[-1, kernel.FINISHED_AT] / HOUR == pytest.approx(end, abs=4)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("kind", ["logistic", "profile"])
def test_it_is_fitted_to_batches_that_end_at_different_values(rule, kind):
    logs, ends = zip(*(beer(rule, 12 + n / 3, 2 + n % 3 / 2, 0.045 + n / 200, 2) for n in range(7)), strict=True)
    given = model(rule) if kind == "logistic" else Model(kind=kind, signal="gravity", done_when=RULES[rule])
    ended, _ = find_ends(logs, given)
    assert [past.end_s / HOUR for past in ended] == pytest.approx(ends, rel=0.06)
    fitted = learn(ended[:4] + ended[5:], given)
    assert abs(misses(make_records(fitted.model(given), fitted.duration_s), ended[4])[1, 1]) < 0.08 * ended[4].end_s


@pytest.mark.parametrize("rule", RULES)
def test_the_simulator_ends_a_batch_where_hindsight_does(rule):
    at_s, values, end_s = batch(Placement(duration_s=170 * HOUR, model=model(rule, noise=0.01)))
    assert find_ends([BatchLog("", at_s, values)], model(rule))[0][0].end_s == pytest.approx(end_s, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"done_at": 3}, "not both"),
        ({"done_when": None}, "`done_at` or as `done_when`"),
        ({"done_when": {"steady": 0.2}}, "write it like"),
        ({"done_when": {"drop": 0.9}}, "would never end"),
        ({"also": ["gravity"]}, "not the model's own"),
    ],
)
def test_keys_that_make_no_sense_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        model("drop", **keys)
