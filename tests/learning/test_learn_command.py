"""`batchpace learn`: what it cuts, what it learns, and what it leaves alone."""

import json

import numpy as np
import pytest

from batchpace.files.yaml.plant_file import load_plant, parse_plant
from tests.learning.site import PLANT, long_csv, operations, record

MODEL = "        model: {kind: first_order, signal: monomer, initial: 100, done_at: 20}\n"
UNSENSED = PLANT.replace(MODEL, "").replace(", pv_monomer: s=AI_101", "").replace(", pv_monomer: s=AI_201", "")


@pytest.fixture
def learn(cli, tmp_path):
    """Gives the report and the new plant."""

    def run(plant, rows, *flags):
        (tmp_path / "plant.yaml").write_text(plant)
        (tmp_path / "h.csv").write_text(long_csv(rows))
        outcome = cli(
            "learn", tmp_path / "plant.yaml", tmp_path / "h.csv", "--out", tmp_path / "new.yaml", "--json", *flags
        )
        assert outcome.code == 0, outcome.err
        return json.loads(outcome.out), load_plant(tmp_path / "new.yaml")

    return run


def minutes(plant, recipe, step, unit="R1"):
    return plant.placements(recipe, step)[unit].duration_s / 60


def test_each_recipe_gets_its_own_durations_and_model_and_the_comments_stay(learn, tmp_path):
    rows, truth = record(4)
    report, plant = learn(PLANT, rows)
    assert operations(report) == sorted(truth)
    assert [minutes(plant, *name.split("/")) for name in report["steps"]] == pytest.approx([20, 60, 20, 120], rel=0.1)
    react = report["steps"]["amber/react"]
    assert (react["batches"], react["model"]["kind"]) == (4, "first_order")
    assert react["model"]["held_out"][1]["model"]["error_s"] < react["held_out"]["median_s"] / 3
    assert plant.step("amber", "react").model.noise == pytest.approx(0.2, rel=0.5)
    text = (tmp_path / "new.yaml").read_text()
    assert text.index("# The north line.") < text.index("# By the book.") < text.index("amber")


def test_a_recipe_with_too_few_batches_stays_as_it_was_though_it_is_like_another(learn):
    report, plant = learn(UNSENSED, record(6, ["clear"], charge=lambda unit, quantity: 5 + 2 * quantity)[0])
    assert not report["steps"]["amber/charge"]["changed"]
    assert plant.recipes["amber"].steps == parse_plant(UNSENSED).recipes["amber"].steps
    charge = plant.step("clear", "charge")
    assert (charge.per_quantity, minutes(plant, "clear", "charge")) == pytest.approx((120, 5), rel=0.2)


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        (record(1)[0], "it takes 3 batches, and the history has 2"),
        ([row for row in record(4)[0] if "Product" not in row[1]], "no tag shows its recipe"),
    ],
)
def test_a_history_that_teaches_nothing_is_refused(cli, tmp_path, rows, reason):
    (tmp_path / "plant.yaml").write_text(PLANT)
    (tmp_path / "h.csv").write_text(long_csv(rows))
    outcome = cli("learn", tmp_path / "plant.yaml", tmp_path / "h.csv", "--out", tmp_path / "new.yaml")
    assert (outcome.code, reason in outcome.err, "nothing could be learnt" in outcome.err) == (2, True, True)
    assert not (tmp_path / "new.yaml").exists()


def test_a_unit_that_differs_from_its_kind_gets_its_own_duration(learn):
    _, plant = learn(UNSENSED, record(6, ["clear"], charge=lambda unit, _: {"R1": 20, "R2": 32}[unit])[0])
    assert [minutes(plant, "clear", "charge", unit) for unit in plant.units] == pytest.approx([20, 32], rel=0.05)


def test_cleanings_are_learnt_by_the_recipes_on_either_side(learn):
    _, plant = learn(UNSENSED, record(8, cleaning=lambda before, after: 10 if before == after else 45)[0])
    assert [plant.changeover("R2", "clear", after).time for after in plant.recipes] == [600, 2700]


def test_steps_cut_off_by_either_end_of_the_history_are_left_out_and_shown(learn, tmp_path):
    rows, truth = record(4, ["clear"])
    rows = [
        (max(at, 15), tag, value and f"<b>{value}" if "Batch" in tag else value) for at, tag, value in rows if at < 330
    ]
    report, _ = learn(UNSENSED, rows)
    assert {(o["batch"], o["step"]) for o in report["left_out"] if "start" in o["why"]} == {
        ("<b>R1-0", "charge"),
        ("<b>R2-0", "charge"),
    }
    assert [row[2:] for row in operations(report)] == [row[2:] for row in sorted(truth) if row[4] > 15 and row[5] < 330]
    page = (tmp_path / "new.html").read_text()
    assert ("its end is not in the history" in page, "&lt;b&gt;R1-0" in page, "<b>" in page) == (True, True, False)


def test_a_step_without_a_model_gets_one_of_the_kind_that_predicts_best(learn):
    rows, _ = record(5, ["clear"], shape=lambda x: 20 + 70 / (1 + np.exp(4 - 6 * x)))
    rows = [(at, {"AI_101": "R1.Heat", "AI_201": "R2.Heat"}.get(tag, tag), value) for at, tag, value in rows]
    report, plant = learn(UNSENSED, [*rows, (20, "R1.Crew", "7b")])
    model = plant.step("clear", "react").model
    assert (model.signal, model.kind != "first_order", model.done_at) == ("Heat", True, pytest.approx(81.7, abs=1))
    assert plant.units["R2"].tags["pv_Heat"] == "s=R2.Heat"
    assert report["steps"]["clear/charge"]["model"] is None


def test_with_a_batch_tag_alone_the_signal_ends_the_step(learn):
    plant = PLANT.replace("  amber: {like: clear}\n", "").replace(
        "same_unit: true\n        duration: 90min", "units: {reactor: 90min}"
    )
    plant = "".join(line for line in plant.splitlines(True) if "charge" not in line)
    rows, truth = record(2, ["clear"], charge=lambda *_: 0, shape=lambda x: 100 * 0.2 ** (2 * x))
    report, _ = learn(plant, [row for row in rows if row[1].endswith(("BatchID", "01"))])
    true_ends = [(row[4] + row[5]) / 2 for row in sorted(truth) if row[2] == "react"]
    assert [row[5] for row in operations(report)] == pytest.approx(true_ends, abs=1.1)


def test_an_occupied_signal_cuts_a_unit_that_has_no_status_tag(learn):
    plant = """
        version: 1
        follow: tags
        units: {D1: {occupied: {signal: agitator, above: 5, for: 2min}}}
        recipes: {cake: {steps: [{name: dry, units: {D1: 1h}}]}}"""
    rows = [(at, "D1.agitator", 40 * (10 <= at % 100 < 50 and at % 100 != 30)) for at in range(400)]
    report, plant = learn(plant, rows)
    assert ([row[4:] for row in operations(report)], minutes(plant, "cake", "dry", "D1")) == (
        [(at, at + 40) for at in range(10, 400, 100)],
        40,
    )


def test_a_draft_proposes_units_recipes_and_steps(learn):
    report, plant = learn("# Mine.\nversion: 1\n", record(4, cleaning=lambda *_: 10)[0], "--draft")
    assert plant.units["R2"].tags["step"] == "s=R2.Phase"
    assert {name: [step.name for step in recipe.steps] for name, recipe in plant.recipes.items()} == {
        name: ["charge", "heat-up", "react"] for name in ("amber", "clear")
    }
    assert (minutes(plant, "amber", "react", "R2"), len(report["operations"])) == (pytest.approx(110, rel=0.1), 24)


def test_fit_and_predict_cut_a_history_too(cli, tmp_path):
    plant, history = tmp_path / "plant.yaml", tmp_path / "h.csv"
    plant.write_text(PLANT)
    rows, truth = record(4)
    history.write_text(long_csv(rows))
    fitted = cli("fit", plant, history, "--step", "amber/react", "--out", tmp_path / "new.yaml", "--json")
    assert json.loads(fitted.out)["duration_s"] == pytest.approx(7200, rel=0.1)
    history.write_text(long_csv([row for row in rows if row[0] < 70]))
    last = json.loads(cli("predict", plant, history, "--step", "clear/react", "--unit", "R1", "--json").out)[
        "predictions"
    ][-1]
    assert (last["batch"], last["p50_s"] / 60) == ("R1-0", pytest.approx(truth[1][5] - truth[1][4], abs=2))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--draft"], "without recipes"),
        (["--report", "r.txt"], "must end in .html"),
        (["--column", "R3.step=x"], "unknown unit"),
    ],
)
def test_bad_input_is_named(cli, tmp_path, flags, message):
    (tmp_path / "plant.yaml").write_text(PLANT)
    (tmp_path / "h.csv").write_text(long_csv(record(1)[0]))
    outcome = cli("learn", tmp_path / "plant.yaml", tmp_path / "h.csv", "--out", tmp_path / "new.yaml", *flags)
    assert (outcome.code, message in outcome.err, (tmp_path / "new.yaml").exists()) == (2, True, False)
