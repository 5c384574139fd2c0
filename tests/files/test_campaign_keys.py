"""Calendars of several windows, families and changeover matrices."""

import asyncio
from types import SimpleNamespace

import pytest

from batchpace.control.state.differences import differences
from batchpace.files.yaml.cautions import plant_cautions
from batchpace.files.yaml.plant_file import parse_plant, self_contained
from batchpace.model.calendars import finish, open_spans
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.refits import Refit, refitted
from batchpace.runtime.reloading import PlantFile
from batchpace.scheduling.plan import Plan
from tests.scheduling.small_plants import at, problem_of, retimed, step, where

PLANT = """version: 1
units: {R: {changeover: wash}}
recipes:
  A1: {family: amines, steps: [{name: react, units: {R: 1h}}]}
  A2: {like: A1}
  D1: {like: A1, family: dyes}
  D2: {like: D1}
  X: {steps: [{name: react, units: {R: 1h}}]}
changeovers:
  wash:
    same: {time: 1h}
    same_family: {time: 2h}
    other: {time: 8h}
    pairs: [{from: [dyes, X], to: A2, time: 16h}]
    matrix: times.csv
"""
SHIFT = [
    {"days": ["mon", "tue"], "from": "09:00", "to": "13:00"},
    {"days": ["mon", "tue"], "from": "14:00", "to": "18:00"},
    {"dates": ["2027-03-02"], "from": "12:00", "to": "14:00"},
]


def with_matrix(folder, table):
    (folder / "times.csv").write_text(table, encoding="utf-8-sig")
    return parse_plant(PLANT, str(folder / "plant.yaml"))


@pytest.mark.parametrize(
    "table",
    [
        ",amines,dyes,X\ndyes,5h,3h,\nD2,90min,-,0\n",
        "Cleaning times\n\nFrom/to (hours);amines;dyes;X\r\ndyes;5;3;\r\nD2;1,5;;0\r\n",
        ",,amines,dyes,X\n,dyes,5:00,03:00:00\n,D2,1:30,,0\n",
    ],
)
def test_the_first_entry_that_fits_applies(tmp_path, table):
    plant = with_matrix(tmp_path, table)
    hours = {
        "A1 A1": 1,
        "D1 A2": 16,
        "X A2": 16,
        "D1 A1": 5,
        "D2 A1": 1.5,
        "D2 D1": 3,
        "A1 A2": 2,
        "D1 X": 8,
        "D2 X": 0,
    }
    assert {pair: plant.changeover("R", *pair.split()).time / 3600 for pair in hours} == hours
    assert parse_plant(self_contained(PLANT, plant)).changeovers == plant.changeovers


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (",amines,dyes\ndyes,5,3\n", "times.csv:2: from dyes to amines: '5' has no unit"),
        (",amines,dyse\ndyes,5h,3h\n", "times.csv:1: unknown recipe or family 'dyse'; did you mean 'dyes'"),
        (",amines\ndyes,5h\ndyes,4h\n", "times.csv:3: 'dyes' is there twice"),
    ],
)
def test_a_fault_in_a_matrix_names_both_lines(tmp_path, table, message):
    with pytest.raises(InputError, match=f"plant.yaml:15: changeovers.wash.matrix: {message}"):
        with_matrix(tmp_path, table)


def test_a_step_pauses_for_lunch_and_does_not_start_as_it_begins():
    recipes = {"a": [step("mix", {"M": 13}), step("fill", {"F": 9}, works_in="shift")]}
    problem = problem_of(recipes, ["1 a"], calendars={"shift": SHIFT})
    plan = retimed(problem, Plan())
    assert (where(plan, "1", "fill"), plan.cost.makespan_s / 3600) == (("F", 14), 24 + 14)
    assert open_spans(problem.plant, ["shift"], at(24), at(48)) == [(at(33), at(42))]


def test_nothing_is_planned_past_the_last_date_and_work_under_way_goes_on():
    van = {"dates": ["2028-09-04", "2027-03-04"], "from": "07:00", "to": "12:00"}
    problem = problem_of({"a": [step("can", {"C": 5}, works_in="van")]}, ["1 a", "2 a", "3 a"], calendars={"van": van})
    assert len(retimed(problem, Plan()).unplanned) == 1
    last = at(553 * 24 + 7)
    assert finish(problem.plant, ["van"], last, 6 * 3600) == last + 6 * 3600


@pytest.mark.parametrize(
    ("calendar", "message"),
    [
        ("\n    days: [mon]\n    from: 9am\n    to: '17:00'", "plant.yaml:7: calendars.c.from: '9am'"),
        ("[{from: '09:00', to: '17:00'}]", r"calendars.c\[1\]: a window needs either `days` or `dates`"),
    ],
)
def test_a_fault_in_a_window_is_named_as_it_was_written(calendar, message):
    text = "version: 1\nunits: {R: {}}\nrecipes: {a: {steps: [{name: s, units: {R: 1h}}]}}\ncalendars:\n  c: "
    with pytest.raises(InputError, match=message):
        parse_plant(text + calendar)


def test_check_warns_of_overtime_and_of_turns_that_cannot_fill_their_tank():
    plant = parse_plant("""version: 1
calendars: {day: {days: [mon], from: "08:00", to: "16:00"}, long: {days: [mon], from: "08:00", to: "20:00"}}
units: {K: {works_in: day}, T: {works_in: long}}
recipes:
  ale:
    steps:
      - {name: boil, units: {K: 2h}, turn_size: 20, holds: true, works_in: long}
      - {name: ferment, units: {T: 7h}, works_in: day}
      - {name: sample, duration: 1h, after: [boil]}
""")
    turns, overtime = plant_cautions(plant)
    assert "cannot fill the unit of ferment one by one, since sample comes after boil too" in turns
    assert overtime == "ale/boil works in long, in place of its unit's calendar, so it can run while day is closed"


HOPPED = """version: 1
changeovers: {wash: {matrix: {ale: {short: %s}}}}
units: {T: {changeover: wash}, CAN: {}}
recipes:
  ale:
    steps:
      - {name: ferment, units: {T: 7d}, holds: true}
      - {name: hop, duration: 1h, during: {step: ferment, at: %s}}
      - {name: can, units: {CAN: 2h}}
  short: {like: ale, change: {ferment: {units: {T: 3d}}}}
  hasty: {like: ale, change: {can: {after: [hop]}}}
"""


def test_check_shows_work_in_a_running_step_and_warns_where_it_is_misplaced(cli, tmp_path):
    (tmp_path / "plant.yaml").write_text(HOPPED % ("2h", "4d"))
    outcome = cli("check", tmp_path / "plant.yaml")
    assert "4 d into ferment" in outcome.out
    assert outcome.err.splitlines() == [
        "warning: recipe short: hop is to start 4 d into ferment, which has ended after 3 d",
        "warning: recipe hasty: can comes after hop alone, so it may start while ferment still runs",
    ]


def test_an_edited_matrix_or_during_is_told_in_durations():
    found = differences(parse_plant(HOPPED % ("2h", "4d")), parse_plant(HOPPED % ("5h", "3d")))
    assert "changeovers.wash.matrix.ale.short from 2 h to 5 h" in found
    assert "recipes.ale.steps.hop.during.at from 4 d to 3 d" in found


def test_a_refit_keeps_the_keys_of_its_recipe():
    recipe = {"family": "clear", "fresh_for": "2d", "steps": [{"name": "mix", "units": {"A": "1h"}}]}
    plant = Plant.model_validate({"version": 1, "units": {"A": {}}, "recipes": {"x": recipe}})
    slower = refitted(plant, {("x", "mix"): Refit(2.0, 0.0, 3600.0)})
    assert slower.placements("x", "mix")["A"].duration_s == 7200
    assert (slower.families, slower.recipes["x"].fresh_for) == ({"x": "clear"}, 2 * 86400)


def test_an_agent_notices_an_edit_of_the_matrix_alone(tmp_path):
    (path := tmp_path / "plant.yaml").write_text(PLANT)
    with_matrix(tmp_path, "hours,X\ndyes,1\n")
    told = []
    file = PlantFile(path, PLANT, SimpleNamespace(tell=told.append), print)
    for hours in (1, 2, 2, 1):
        with_matrix(tmp_path, f"hours,X\ndyes,{hours}\n")
        asyncio.run(file._look())
    assert [each.text.partition(". ")[0] for each in told] == ["times.csv has been edited", ""]
