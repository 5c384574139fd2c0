"""The records that plants keep, each layout with its right times."""

import json
import os
import sqlite3
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import pytest

import batchpace
from batchpace.api.logs.records import Histories
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.plant_file import parse_plant
from tests.files.reading import refusal

INPUTS = Path(__file__).parent / "inputs"
PLANT = """
version: 1
follow: operator
units: {R1: {kind: reactor}, R2: {kind: reactor}}
recipes:
  clear:
    steps:
      - {name: charge, units: {reactor: 1h}, holds: true}
      - {name: react, same_unit: true, duration: 5h}
"""


def table(head, *forms, days=range(13, 19)):
    """Each batch is charged from 22:00 to 22:30, and reacts from 23:00 to 01:00."""

    def rows(day):
        times = {
            key: datetime.fromisoformat(f"2027-03-{day} 22:00") + timedelta(minutes=m) for key, m in MINUTES.items()
        }
        return (form.format(n=f"B{day}", **times) for form in forms)

    return "\n".join([head, *(row for day in days for row in rows(day))]) + "\n"


MINUTES = {"a": 0, "b": 30, "c": 60, "d": 180, "hold": 90, "restart": 135, "late": 225}
STEPS = table("Batch,Recipe,Unit,Step,Start Time,End Time", "{n},clear,R1,charge,{a},{b}", "{n},clear,R1,react,{c},{d}")
EVENTS = table(
    "Timestamp,Batch ID,Product,Unit,Phase,Event",
    "{a},{n},clear,R1,,Batch started",
    "{a},{n},clear,R1,CHARGE,Started",
    "{b},{n},clear,R1,CHARGE,Complete",
    "{c},{n},clear,R1,REACT,Started",
    "{hold},{n},clear,R1,REACT,Held",
    "{restart},{n},clear,R1,REACT,Restarted",
    "{late},{n},clear,R1,REACT,Complete",
)
LAYOUTS = {
    "start and end": STEPS,
    "start and minutes": table(
        "Lot;Material;Equipment;Phase;Started;Duration_min", "{n};clear;r1;charge;{a};30", "{n};clear;r1;react;{c};120"
    ),
    "end and a clock's duration": table(
        "Batch,Unit,Step,Finished,Duration", "{n},R1,charge,{b},0:30", "{n},R1,react,{d},2:00:00"
    ),
    "one date and two clocks": table(
        "Date,Batch,Step,Start,End", "{a:%d.%m.%Y},{n},charge,22:00,22:30", "{c:%d.%m.%Y},,react,23:00,01:00"
    ),
    "held time in a column": table(
        "Batch,Step,Start,End,Hold time (min)", "{n},charge,{a},{b},", "{n},react,{c},{late},45"
    ),
    "a planned start too": table(
        "Batch,Step,Planned start,Actual start,Actual end", "{n},charge,{d},{a},{b}", "{n},react,{d},{c},{d}"
    ),
    "events": EVENTS,
    "events under another heading": EVENTS.replace("Event", "Wat"),
    "a time and an end": STEPS.replace("Start Time", "Timestamp"),
    "events, newest first": "\n".join([EVENTS.splitlines()[0], *EVENTS.splitlines()[:0:-1]]),
    "states": EVENTS.replace("Event", "State").replace("Started", "RUNNING").replace("Restarted", "RUNNING"),
    "events that name the step": table(
        "Time,Batch,Event", "{a},{n},Charge start", "{b},{n},Charge stop", "{c},{n},Start react", "{d},{n},Stop react"
    ),
    "a row for each batch": table("Batch,Tank,Charge start,Charge end,React start,React end", "{n},R1,{a},{b},{c},{d}"),
    "a row for each batch, with hours": table(
        "Batch,Start of charge,End of charge,ReactStart,React hours", "{n},{a},{b},{c},2"
    ),
}


@pytest.fixture
def learn(tmp_path):
    def run(*files, plant=PLANT, draft=False, **options):
        (tmp_path / "plant.yaml").write_text(plant)
        paths = [file if isinstance(file, Path) else tmp_path / f"{n}.csv" for n, file in enumerate(files)]
        for path, file in zip(paths, files, strict=True):
            if isinstance(file, str):
                path.write_text(file)
        return batchpace.learn(tmp_path / "plant.yaml", paths, draft=draft, table=TableOptions(**options))

    return run


def hours(result):
    return {row["step"]: (row["batches"], row["median_s"] / 3600) for row in result.rows() if row["batches"]}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("draft", [False, True])
def test_every_layout_gives_the_same_times(learn, layout, draft):
    result = learn(LAYOUTS[layout], plant="" if draft else PLANT, draft=draft)
    assert list(hours(result).values()) == [(6, 0.5), (6, 2)]
    (recipe,) = result.plant.recipes
    assert {each.duration_s for each in result.plant.placements(recipe, "react").values()} == {7200}


def test_every_row_is_used_or_left_out_with_a_reason(learn):
    odd = [
        "2027-03-20 08:00,B20,clear,R1,REACT,Started",
        "2027-03-20 08:10,B20,clear,R1,,Aborted",
        "2027-03-21 08:00,B21,amber,R1,REACT,Started",
        "2027-03-22 08:00,B22,clear,R1,REACT,Comment",
        "2027-03-22 09:00,B22,clear,R1,REACT,Complete",
        "2027-03-23 08:00,B23,clear,R9,REACT,Started",
        "2027-03-24 08:00,B24,clear,R2,REACT,Started",
        "Total,,,,,",
    ]
    report = learn(EVENTS.replace("Timestamp", "Time") + "\n".join(odd).replace("Total", "# Total")).as_json()
    (file,) = report["files"]
    assert (file["rows"], file["used"], report["steps"]["clear/react"]["held_s"]) == (50, 36, 6 * 2700)
    assert file["left_out"] == {
        "an event of no step": 6,
        "it was aborted, or left its unit early": 2,
        "the recipe 'amber', which the plant file lacks": 1,
        "the event 'Comment', which is no start, hold, restart or end": 1,
        "its start is not in the history": 1,
        "the unit 'R9', which the plant file lacks": 1,
        "its end is not in the history": 1,
        "units, headings, comments or totals": 1,
    }


def test_files_that_overlap_count_each_row_once(learn):
    result = learn(STEPS, STEPS)
    assert hours(result)["clear/react"] == (6, 2)
    assert result.as_json()["files"][1]["left_out"] == {"a repeat of another row": 12}


def test_other_headings_can_be_named(learn):
    text = STEPS.replace("Start Time,End Time", "Van,Tot").replace("Step", "Fase")
    assert hours(learn(text, columns={"start": "Van", "end": "Tot", "step": "Fase"}))["clear/react"] == (6, 2)
    assert "no file has a column" in refusal(learn, STEPS, columns={"unit": "Ketel"})


def test_a_batch_engine_gives_each_phase_its_own_time(learn):
    report = learn(INPUTS / "batch-engine.csv", plant="", draft=True).as_json()
    rows = [line.split(",") for line in (INPUTS / "batch-engine.csv").read_text().splitlines()[1:]]
    found = {(o["batch"], o["step"], o["start"][:19], o["end"][:19]) for o in report["operations"]}
    assert found == {(row[0], row[4].lower().replace("_", "-"), row[5][:19], row[6][:19]) for row in rows}


def test_a_date_is_joined_to_the_clock_beside_it(learn):
    assert list(hours(learn(INPUTS / "date-and-clock.csv", plant="", draft=True)).values()) == [(26, 6)]


def test_a_brew_log_and_its_samples_fit_every_beer(learn):
    plant = (INPUTS / "brewery.yaml").read_text()
    result = learn(INPUTS / "batches.csv", INPUTS / "gravity.csv", plant=plant)
    assert hours(result) == {
        "pale/ferment": (5, 120),
        "pale/crash": (5, 72),
        "stout/ferment": (5, 240),
        "stout/crash": (5, 72),
    }
    assert [result.as_json()["steps"][f"{beer}/ferment"]["model"]["batches"] for beer in ("pale", "stout")] == [5, 5]
    alone = hours(learn(INPUTS / "gravity.csv", plant=plant))
    assert [alone[f"{beer}/ferment"][1] for beer in ("pale", "stout")] == pytest.approx([120, 240], rel=0.03)


@pytest.mark.parametrize("heading", ["Beer", "Quality"])
@pytest.mark.parametrize("further", [[], [INPUTS / "batches.csv"]])
def test_fit_keeps_products_apart_under_any_heading(cli, tmp_path, heading, further):
    (log := tmp_path / "log.csv").write_text((INPUTS / "gravity.csv").read_text().replace("Beer", heading))
    flags = "--step", "pale/ferment", "--out", tmp_path / "new.yaml", "--json"
    report = json.loads(cli("fit", INPUTS / "brewery.yaml", log, *further, *flags).out)
    assert (report["batches"], report["duration_s"]) == (5, pytest.approx(5 * 86400, rel=0.03))


def test_a_column_that_tells_batches_apart_is_asked_about(cli, tmp_path):
    text = (INPUTS / "gravity.csv").read_text().replace("pale", "P1").replace("stout", "S2")
    (log := tmp_path / "log.csv").write_text(text)
    outcome = cli("predict", INPUTS / "brewery.yaml", log, "--step", "pale/ferment")
    assert (outcome.code, "'Beer' tells batches apart (S2, P1); say --column 'recipe=Beer'" in outcome.err) == (2, True)
    assert cli("predict", INPUTS / "brewery.yaml", log, "--step", "pale/ferment", "--ignore-column", "Beer").code == 0


@pytest.mark.parametrize("by", ["unit and time", "batch tag"])
def test_a_historians_signals_are_joined_to_a_record(learn, by):
    plant = PLANT.replace("5h}", "5h, model: {kind: first_order, signal: monomer, initial: 100, done_at: 20}}")
    lines = ["Tag,Time,Value"]
    for day in range(13, 19):
        start = datetime.fromisoformat(f"2027-03-{day} 23:00")
        lines += [f"R1.monomer,{start + timedelta(minutes=m)},{100 * 0.2 ** (m / 118):.2f}" for m in range(0, 120, 2)]
        lines += [f"R1.BatchID,{start - timedelta(hours=1)},B{day}", f"R1.BatchID,{start + timedelta(hours=2)},-"] * (
            by == "batch tag"
        )
    record = STEPS.replace("Unit,", "").replace("R1,", "") if by == "batch tag" else STEPS
    react = learn(record, "\n".join(lines), plant=plant).as_json()["steps"]["clear/react"]
    assert (react["batches"], list(react["units"]), react["model"]["batches"]) == (6, ["R1"], 6)


def test_a_query_is_read_as_its_rows(learn, tmp_path, monkeypatch):
    with sqlite3.connect(tmp_path / "mes.db") as database:
        database.execute("create table phases (batch, recipe, unit, step, t0, t1)")
        database.executemany("insert into phases values (?,?,?,?,?,?)", [r.split(",") for r in STEPS.splitlines()[1:]])
    database.close()
    (query := tmp_path / "steps.sql").write_text('select batch, recipe, unit, step, t0 "start", t1 "end" from phases')
    assert "steps.sql: a query needs the database's URL" in refusal(learn, query)
    monkeypatch.setenv("MES", f"sqlite:///{tmp_path / 'mes.db'}")
    assert hours(learn(query, plant="erp: {url_env: MES}\n", draft=True))["clear/react"] == (6, 2)


def test_one_rework_leaves_a_rare_products_route_alone(learn):
    rare = table("", "{n},rare,R2,charge,{a},{b}", "{n},rare,R2,react,{c},{d}", days=[14, 16]).replace("B1", "X1")
    rework = (
        "X16,rare,R2,adjust,2027-03-17 02:00,2027-03-17 03:00\nX16,rare,R2,react,2027-03-17 03:00,2027-03-17 03:20\n"
    )
    result = learn(STEPS + rare + rework, plant="", draft=True)
    assert [step.name for step in result.plant.recipes["rare"].steps] == ["charge", "react"]
    assert {unit: each.duration_s for unit, each in result.plant.placements("rare", "react").items()} == {"R2": 7200}
    assert result.as_json()["steps"]["rare/react"]["reworked"] == 1


@pytest.mark.parametrize("layout", ["steps", "tags"])
def test_two_lines_may_use_one_batch_number_at_the_same_time(learn, layout):
    forms = ["{n},clear,@,charge,{a},{b}", "{n},clear,@,react,{c},{d}"]
    head = "Batch,Recipe,Unit,Step,Start,End"
    if layout == "tags":
        head, forms = (
            "Tag,Time,Value",
            ["@.BatchID,{a},{n}", "@.Phase,{a},charge", "@.Phase,{b},idle", "@.Phase,{c},react"],
        )
        forms += ["@.Phase,{d},idle", "@.BatchID,{d},-"]
        head += "\nR1.Phase,2027-03-12 00:00,idle"
    result = learn(table(head, *(form.replace("@", unit) for unit in ("R1", "R2") for form in forms)))
    assert hours(result) == {"clear/charge": (12, 0.5), "clear/react": (12, 2)}


def test_the_columns_of_a_sheet_may_stand_in_any_order(learn):
    sheet = table("React end,Batch,React start,Charge start", "{d},{n},{c},{a}")
    assert hours(learn(sheet)) == {"clear/charge": (6, 1), "clear/react": (6, 2)}


@pytest.mark.parametrize(
    ("heading", "first", "rest"), [("Event", "Started", ""), ("Start,End", *["2027-03-01,2027-03-09"] * 2)]
)
def test_a_log_with_an_event_or_a_start_beside_its_readings_is_still_a_log(tmp_path, heading, first, rest):
    rows = (f"B1,2027-03-01 0{hour}:00,{12 - hour},{rest if hour else first}\n" for hour in range(8))
    (log := tmp_path / "log.csv").write_text(f"Batch,Time,SG,{heading}\n{''.join(rows)}")
    assert Histories.of([log], parse_plant(PLANT), TableOptions(), of_one_step=True).logs == [log]


@pytest.mark.parametrize("columns", [{}, {"time": "Start Time"}])
def test_a_row_never_lasts_until_the_next_while_a_column_may_hold_its_end(learn, columns):
    assert hours(learn(STEPS, columns=columns))["clear/react"] == (6, 2)
    assert "--column 'end=" in refusal(learn, STEPS.replace("End Time", "Klaar"), columns=columns)


def test_names_are_printed_in_a_locale_that_lacks_their_letters(tmp_path: Path) -> None:
    rows = "".join(f"B{day},Märzen,R1,boil,2027-03-1{day} 06:00,2027-03-1{day} 08:00\n" for day in range(4))
    (tmp_path / "steps.csv").write_text(f"Batch,Recipe,Unit,Step,Start,End\n{rows}", encoding="utf-8")
    (tmp_path / "plant.yaml").write_text("name: Brewery\n")
    command = [sys.executable, "-m", "batchpace", "learn", "plant.yaml", "steps.csv", "--draft", "--out", "new.yaml"]
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=True)
    assert "Märzen/boil" in done.stdout.decode()
