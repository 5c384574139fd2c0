"""`batchpace fit`: what it learns, what it says, and the file that it writes."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from batchpace.estimation.filter.replay import BatchLog
from batchpace.estimation.fitting import validation
from batchpace.estimation.fitting.fitted import Fitted
from batchpace.estimation.fitting.past_batches import find_ends
from batchpace.examples import FOLDER
from batchpace.files.yaml.plant_file import load_plant, parse_plant
from batchpace.learning.rewrite import rewrite
from tests.estimation.batches import CELLAR_FILE, DAY, FERMENT, HOUR, REACT, RESIN_FILE, batch, write_log

DRYER_FILE = FOLDER / "dryer" / "plant.yaml"


@pytest.fixture
def fit(cli, tmp_path):
    """Gives (the report, the step as the new file has it on its first unit)."""

    def run(plant, step, batches, *flags):
        signal = load_plant(plant).step(*step.split("/")).model.signal
        log, out = write_log(tmp_path / "log.csv", signal, batches), tmp_path / "new.yaml"
        outcome = cli("fit", plant, log, "--step", step, "--out", out, "--json", "--folds", 3, *flags)
        assert outcome.code == 0, outcome.err
        return json.loads(outcome.out), next(iter(load_plant(out).placements(*step.split("/")).values()))

    return run


def half_way(report, way="model"):
    return next(stage[way] for stage in report["held_out"] if stage["at"] == 0.5)


def test_a_first_order_model_is_recovered_from_a_log_with_faults(fit, tmp_path):
    slower = replace(REACT, duration_s=15 * HOUR)
    batches = [batch(slower, n, 300, initial=90, final=5, noise=0.8, batch_spread=0.1) for n in range(30)]
    for _, values, _ in batches:
        values[::9], values[4::13], values[7::31] = -600, 0, 70
    report, fitted = fit(RESIN_FILE, "clear/react", batches, "--plot", tmp_path / "fit.svg")
    model = fitted.model
    assert fitted.duration_s == pytest.approx(15 * HOUR, rel=0.05)
    assert (model.initial, model.final) == pytest.approx((90, 5), abs=1.5)
    assert (model.noise, model.batch_spread, model.sample_every) == pytest.approx((0.8, 0.1, 300), rel=0.3)
    assert report["better"]
    assert half_way(report)["error_s"] < half_way(report, "recipe_time")["error_s"] / 4
    assert half_way(report)["coverage"] >= 0.8
    assert "past batches" in ElementTree.parse(tmp_path / "fit.svg").getroot().itertext()


def test_a_logistic_is_learnt_from_hand_samples(fit):
    batches = [batch(FERMENT, n, DAY, 1.4, onset=0.1, initial_spread=0.5) for n in range(24)]
    report, fitted = fit(CELLAR_FILE, "pale/ferment", batches)
    assert (fitted.model.onset, fitted.model.initial_spread) == pytest.approx((0.1, 0.5), rel=0.35)
    assert half_way(report)["error_s"] < 0.07 * FERMENT.duration_s


def test_a_yeast_model_is_learnt(fit, tmp_path):
    plant = tmp_path / "plant.yaml"
    plant.write_text(CELLAR_FILE.read_text().replace("logistic", "yeast"))
    report, _ = fit(
        plant, "pale/ferment", [batch(FERMENT, n, 3 * HOUR, kind="yeast", yeast={"sugar": 20}) for n in range(6)]
    )
    assert half_way(report)["error_s"] < 0.03 * FERMENT.duration_s


def drying(number, ramp_min):
    """A flat stretch of any length, at a level of the batch's own, and then a ramp."""
    random = np.random.default_rng(number)
    flat_min, level = random.uniform(20, 60), random.normal(25, 2)
    minutes = np.arange(flat_min + ramp_min + 5)
    values = level + (80 - level) * np.clip((minutes - flat_min) / ramp_min, 0, 1.1)
    return 60 * minutes, values + random.normal(0, 0.2, len(minutes)), 60 * (flat_min + ramp_min)


def test_a_profile_copes_with_a_flat_stretch(fit, cli, tmp_path):
    report, _ = fit(DRYER_FILE, "cake/heat", [drying(n, 40) for n in range(20)])
    assert report["better"]
    unseen = [drying(n, 40) for n in range(100, 140)]
    log = write_log(tmp_path / "unseen.csv", "DryerTemp", unseen)
    said = json.loads(cli("predict", tmp_path / "new.yaml", log, "--step", "cake/heat", "--json").out)["predictions"]
    held = []
    for number, (*_, end_s) in enumerate(unseen, 1):
        rows = [row for row in said if row["batch"] == f"B{number}"]
        flat, rising = rows[15], rows[-25]
        held.append(flat["p05_s"] < end_s < flat["p95_s"])
        assert rising["p50_s"] == pytest.approx(end_s, abs=180)
    assert np.mean(held) >= 0.8
    assert not any(row["stalled"] or row["sensor_fault"] for row in said)


def test_it_says_so_when_the_sensor_tells_nothing(fit):
    report, _ = fit(DRYER_FILE, "cake/heat", [drying(n, 1) for n in range(20)])
    assert not report["better"]
    assert "no better" in report["verdict"]


@pytest.mark.parametrize(("plant", "step"), [(DRYER_FILE, "cake/heat"), (RESIN_FILE, "clear/react")])
@pytest.mark.parametrize("points", [3, 50])
def test_three_identical_batches_without_noise_are_enough(fit, plant, step, points):
    values = np.linspace(20, 86, points) if plant == DRYER_FILE else np.linspace(100, 12, points)
    report, fitted = fit(plant, step, [(np.linspace(0, 1.1 * HOUR, points), values)] * 3)
    assert fitted.duration_s == pytest.approx(HOUR, rel=0.03)
    assert "only 3 batches" in report["verdict"]


def test_a_log_that_stops_as_the_step_ends_is_used_and_an_unfinished_one_is_named(fit):
    batches = [*(batch(REACT, n, 120, until=1) for n in range(8)), batch(REACT, 9, 120, until=0.6)]
    report, _ = fit(RESIN_FILE, "clear/react", batches)
    assert (report["batches"], report["left_out"]) == (8, {"B9": "never reaches done_at"})


def test_the_order_of_a_logs_rows_does_not_change_the_fit(fit):
    batches = [batch(REACT, n, HOUR)[:2] for n in range(3)]
    muddled = [[np.append(column[0], column[:0:-1]) for column in pair] for pair in batches]
    assert fit(RESIN_FILE, "clear/react", muddled)[0] == fit(RESIN_FILE, "clear/react", batches)[0]


def test_no_batch_is_scored_by_a_model_that_has_seen_it(monkeypatch):
    ended, _ = find_ends([BatchLog(str(n), *batch(REACT, n, 1200)[:2]) for n in range(6)], REACT.model)
    seen, scored = [], []

    def learn(some, _):
        seen[:] = [past.log.name for past in some]
        return Fitted(REACT.duration_s, {})

    def misses(_, past, model):
        scored.append((past.log.name, past.log.name in seen))
        return 0.0

    monkeypatch.setattr(validation, "learn", learn)
    monkeypatch.setattr(validation, "misses", misses)
    validation.cross_validate(ended, REACT.model, REACT.duration_s, 3)
    assert sorted(scored) == [(str(n), False) for n in range(6)]


def test_several_logs_of_one_batch_each_are_fitted_together(cli, tmp_path):
    logs = [write_log(tmp_path / f"{n}.csv", "monomer", [batch(REACT, n, 600)]) for n in range(3)]
    flags = ["--step", "clear/react", "--out", tmp_path / "new.yaml"]
    too_few = cli("fit", RESIN_FILE, *logs[:2], *flags)
    assert (too_few.code, "at least 3 batches" in too_few.err, (tmp_path / "new.yaml").exists()) == (2, True, False)
    assert "from 3 batches" in cli("fit", RESIN_FILE, *logs, *flags).out


def test_an_input_is_never_overwritten(cli, tmp_path):
    log = write_log(tmp_path / "log.csv", "monomer", [batch(REACT, 1, 600)])
    outcome = cli("fit", RESIN_FILE, log, "--step", "clear/react", "--out", log)
    assert (outcome.code, "would overwrite an input" in outcome.err) == (2, True)


COMMENTED = """\
# Top.
version: 1
units:
    101: {kind: tank}  # The old one.
    102: {kind: tank}
recipes:
    a:
        steps:
        -   &shared
            name: s
            units: {101: 1h, tank: {duration: 2h, model: {noise: 3}}}
            model: &model  # Shared.
                kind: first_order
                signal: x
                initial: 100
                done_at: 20  # From the lab.
                noise: 1  # A guess.
                wander: {sd: 1, time_constant: 1h}  # Foam.
    # Between recipes.
    b:
        steps: [*shared]
    c:
        steps:
        -   {name: s, units: {tank: 3h}, model: {<<: *model, done_at: 30}}
"""
FITTED = Fitted(1.5 * HOUR, {"noise": 0.4, "drift": {"sd": 0.1, "time_constant": "2h"}})


@pytest.mark.parametrize("recipe", ["a", "b", "c"])
@pytest.mark.parametrize("unit_only", [False, True])
def test_the_new_file_keeps_every_comment_and_changes_only_the_step(recipe, unit_only):
    old = parse_plant(COMMENTED)
    text = rewrite(COMMENTED, old, recipe, "s", FITTED, "101", unit_only)
    new = parse_plant(text)
    for comment in ("# Top.", "# The old one.", "# Shared.", "# From the lab.", "# A guess.", "# Foam.", "# Between"):
        assert text.count(comment) == 1
    assert [name for name in old.recipes if new.recipes[name] != old.recipes[name]] == [recipe]
    was, now = old.placements(recipe, "s"), new.placements(recipe, "s")
    model = now["101"].model
    assert (now["101"].duration_s, model.noise, model.drift.sd) == (1.5 * HOUR, 0.4, 0.1)
    assert model.done_at == was["101"].model.done_at
    assert model.wander is None or model.wander.sd == 0
    if unit_only:
        assert now["102"] == was["102"]
    else:
        assert now["102"].model == now["101"].model
        assert now["102"].duration_s / now["101"].duration_s == was["102"].duration_s / was["101"].duration_s
