"""`also`, and what is known of a batch: a heating whose wait is foretold by the level in another vessel."""

import json
from dataclasses import replace

import numpy as np
import pytest

from batchpace.estimation.correction.corrector import replay_corrected
from batchpace.estimation.estimator import Estimator
from batchpace.estimation.filter import kernel
from batchpace.estimation.filter.priors import make_records
from batchpace.estimation.filter.replay import BatchLog
from batchpace.estimation.fitting.correction import with_recent
from batchpace.estimation.fitting.past_batches import find_ends
from batchpace.estimation.fitting.validation import learn
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.learning.rewrite import rewrite
from tests.files.reading import refusal

PLANT = """
version: 1
units: {D1: {}}
recipes:
  cake: {steps: [{name: heat, units: {D1: 1h}, model: {kind: profile, signal: heat, done_at: 80, also: [level, hum]}}]}
"""
MODEL = parse_plant(PLANT).step("cake", "heat").model


def drying(number, wait=None):
    random = np.random.default_rng(number)
    wait = wait or 25 + 40 * (number * 0.618 % 1)
    minutes = np.arange(wait + 25)
    heat, level, hum = np.array(
        [25 + 55 * np.clip((minutes - wait) / 20, 0, 1.1), wait - minutes / 4, 0 * minutes]
    ) + random.normal(0, 0.3, (3, len(minutes)))
    return BatchLog(
        str(number), 60 * minutes, heat, {"level": (60 * minutes, level), "hum": (60 * minutes, hum)}
    ), wait + 20


@pytest.fixture(scope="module")
def text():
    fitted = learn(find_ends([drying(n)[0] for n in range(10)], MODEL)[0], MODEL)
    return rewrite(PLANT, parse_plant(PLANT), "cake", "heat", fitted, "D1", unit_only=False)


def placed(text):
    return parse_plant(text).placements("cake", "heat")["D1"]


def early(step, log):
    fresh = make_records(step.model, step.duration_s)
    return replay_corrected(fresh, step.model, log, np.array([1200.0]))[0, kernel.ENDS :] / 60


def scores(step, spoil=lambda log: log):
    low, middle, high = np.array([early(step, spoil(log)) - end for log, end in map(drying, range(100, 130))]).T
    return np.abs(middle).mean(), ((low < 0) & (high > 0)).mean()


def test_ten_batches_are_enough_to_learn_from_another_signal(text):
    error, covered = scores(placed(text))
    assert (error < scores(placed(text), lambda log: replace(log, others={}))[0] / 2, covered >= 0.85) == (True, True)


@pytest.mark.parametrize("value", [np.nan, -600.0, 40.0], ids=["bad", "error code", "frozen"])
def test_a_dead_signal_leaves_the_filters_own_forecast(text, value):
    def spoil(log):
        at_s, level = log.others["level"]
        return replace(log, others={**log.others, "level": (at_s, np.where(at_s > 300, value, level))})

    step = placed(text)
    alone, _ = scores(replace(step, model=step.model.model_copy(update={"correction": None})))
    error, covered = scores(step, spoil)
    assert (error < 1.15 * alone, covered >= 0.8) == (True, True)


def test_live_it_says_the_same_also_after_a_restart(text):
    step, (log, _), estimator = placed(text), drying(101), Estimator()
    estimator.begin(0, step.model, step.duration_s, 1000.0)
    for row in range(21):
        estimator.observe(0, 1000 + log.at_s[row], log.values[row])
        for name, (at_s, values) in log.others.items():
            estimator.observe_other(0, name, 1000 + at_s[row], values[row])
        saved, estimator = json.loads(json.dumps(estimator.dump(0), allow_nan=False)), Estimator()
        estimator.restore(0, step.model, step.duration_s, 0.0, saved)
    said = estimator.predict(2200.0)[0]
    assert (np.array([said.p05, said.p50, said.p95]) - 1000) / 60 == pytest.approx(early(step, log), rel=0.01)


@pytest.mark.parametrize("fact", ["quantity", "unit", "recent"])
def test_what_is_known_of_the_batch_and_of_the_last_few_counts(fact):
    def known(number):
        wait = 30 + 30 * (number // 10 % 2) + number % 3
        facts = {
            "quantity": {"quantity": wait / 5},
            "unit": {"unit": "AB"[wait > 50]},
            "recent": {"started": 1e9 + 1e4 * number},
        }
        return replace(drying(number, wait)[0], others={}, **facts[fact])

    ended = with_recent(find_ends([known(n) for n in range(36)], MODEL)[0])
    fitted = learn(ended[:15] + ended[16:25] + ended[26:], MODEL)
    step = placed(rewrite(PLANT, parse_plant(PLANT), "cake", "heat", fitted, "D1", unit_only=False))
    assert early(step, ended[15].log)[1] - early(step, ended[25].log)[1] > 15


def test_a_damaged_correction_is_refused(text):
    assert "`correction` is damaged" in refusal(parse_plant, text.replace("rows: ", "rows: A", 1))
    assert "was learnt with the signal 'hum'" in refusal(parse_plant, text.replace("level, hum]", "level]"))
