"""Edits from the Plant page go into the plant file's own text."""

import pytest

from batchpace.examples import FOLDER
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.files.yaml.screen_edits import Edit, editable, edited
from batchpace.model.errors import InputError

BREWHOUSE = (FOLDER / "brewhouse/plant.yaml").read_text(encoding="utf-8")
LINE = """version: 1
connections: {plc: {url: 'opc.tcp://127.0.0.1:4840'}}
units:
  R1: {limits: {heat: {min: 1, max: 9}}, tags: {state: 's=R1', pv_level: 's=L1'}}  # The old one.
  007: {follow: operator}
recipes:
  A: {steps: [{name: react, units: {R1: 2h}, model: {kind: first_order, signal: level, initial: 9, done_at: 1}}]}
"""


def test_comments_stay_and_units_that_share_an_anchor_do_not_change_together():
    text, plant, _ = edited(
        BREWHOUSE, "p", [Edit(("units", "FV01", "capacity"), 25), Edit(("units", "FV05", "min_load"))]
    )
    assert [plant.units[name].capacity for name in ("FV01", "FV02", "FV03")] == [25, 20, 20]
    assert [plant.units[name].min_load for name in ("FV04", "FV05", "FV06")] == [20, 0, 20]
    assert all(line.strip() in text for line in BREWHOUSE.splitlines() if line.strip().startswith("#"))
    assert plant.recipes == parse_plant(BREWHOUSE).recipes


def test_a_renamed_unit_keeps_its_limits_its_place_and_its_comment():
    edits = [Edit(("units", "R1"), rename="R9"), Edit(("recipes", "A", "steps", 0, "units"), {"R9": "3h"})]
    text, plant, warnings = edited(LINE, "p", edits)
    assert (list(plant.units), plant.units["R9"].limits["heat"].max, warnings) == (["R9", "007"], 9, [])
    assert "The old one" in next(line for line in text.splitlines() if line.startswith("  R9"))


def test_a_name_that_looks_like_a_number_keeps_its_spelling():
    _, plant, _ = edited(LINE, "p", [Edit(("units", "007", "capacity"), 5)])
    assert (list(plant.units), plant.units["007"].capacity) == (["R1", "007"], 5)


def test_an_error_names_its_field():
    with pytest.raises(InputError) as error:
        edited(BREWHOUSE, "p", [Edit(("recipes", "stout", "change", "crash", "duration"), "soon")])
    assert error.value.faults[0].place == ("recipes", "stout", "steps", 3, "duration")


def test_what_stays_in_the_file_is_not_given_out():
    sections = editable(LINE, "p")
    assert (list(sections), sections["units"]["R1"]) == (["units", "recipes"], {"tags": {"pv_level": "s=L1"}})


@pytest.mark.parametrize(
    "edit",
    [
        Edit(("connections", "plc", "url"), "opc.tcp://127.0.0.1:1"),
        Edit(("units", "R1", "limits")),
        Edit(("units", "R1"), {}),
        Edit(("units", "R1", "tags")),
        Edit(("units", "R1", "tags", "pv_level"), rename="cmd_go"),
        Edit(("units", "R2"), {"mode": "auto"}),
        Edit(("units",), {"R1": {}}),
        Edit(("name",), rename="control"),
        Edit(("recipes", "A", "steps", 0, "model"), {"kind": "mine.py:curve"}),
        Edit(("recipes", "A", "steps", 7, "name"), "x"),
    ],
    ids=lambda edit: str(edit.place),
)
def test_it_cannot_be_changed_either(edit):
    with pytest.raises(InputError, match=r"only be changed|would lose|no such place"):
        edited(LINE, "p", [edit])


@pytest.mark.parametrize("edit", [Edit(("units", "R2"), {}), Edit(("units", "007", "follow"))], ids=str)
def test_a_unit_that_gets_the_handshake_starts_in_shadow(edit):
    _, plant, warnings = edited(LINE, "p", [edit])
    assert (plant.units[edit.place[1]].mode, len(warnings)) == ("shadow", 1)
