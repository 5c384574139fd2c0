"""A log gives the rows of one signal in one step of one recipe, whatever else it holds."""

import pytest

from batchpace.api.logs.records import read_step
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.learning.subject import find_subject
from tests.files.reading import refusal

PLANT = parse_plant("""
version: 1
follow: tags
units: {R1: {tags: {batch: s=R1.Id, pv_monomer: s=AI_101}}, R2: {tags: {batch: s=R2.Id}}}
recipes:
  clear:
    steps:
      - {name: charge, units: {R1: 1h}}
      - name: react
        units: {R1: 1h, R2: 1h}
        phases: [HEAT*, REACT]
        model: {kind: first_order, signal: monomer, initial: 99, done_at: 20}
  amber: {like: clear}
""")
ROWS = [("A", 10, 99), ("A", 11, 60), ("A", 12, 30), ("B", 20, 98), ("B", 21, 50)]
RIGHT = [([0, 60, 120], [99, 60, 30]), ([0, 60], [98, 50])]


def log(head, *forms, first=""):
    lines = [form.format(b=b, t=f"2027-03-01 06:{m}", v=v, c=b * (m % 10 == 0)) for b, m, v in ROWS for form in forms]
    return "\n".join([head, *filter(None, [first]), *lines])


ON_CHANGE = log("batch,time,monomer", "{c},{t},{v}")
LOGS = {
    "two tags": log("batch,time,tag,value", "{b},{t},monomer,{v}", "{b},{t},inhibitor,7"),
    "a tag by its address": log("batch,time,TagName,Value", "{b},{t},Site/AI_101,{v}", "{b},{t},Operator,4th shift"),
    "qualities": log("batch,time,monomer,quality", "{b},{t},{v},Good", "{b},{t},0,Bad"),
    "OPC codes": log("batch,time,monomer,monomer_quality", "{b},{t},{v},192", "{b},{t},0,24"),
    "a status that is no quality": log("batch,time,monomer,status", "{b},{t},{v},Running"),
    "two recipes": log("batch,Product,time,monomer", "{b},CLEAR,{t},{v}", "{b}2,Amber,{t},7"),
    "two steps": log("batch,phase,time,monomer", "{b},Heat up,{t},{v}", first="A,charge,2027-03-01 06:00,1"),
    "steps and no batch": log("step,time,monomer", "react,{t},{v}").replace(",30", ",30\ncharge,2027-03-01 06:15,1"),
    "batch on change": ON_CHANGE,
    "on change, newest first": "\n".join([ON_CHANGE.splitlines()[0], *ON_CHANGE.splitlines()[:0:-1]]),
    "idle rows": log("batch,time,monomer", "{b},{t},{v}").replace(",30", ",30\n,2027-03-01 06:15,1"),
    "units in cells": log("batch,time,monomer", "{b},{t},{v} g/L"),
    "a unit of measure": log("batch,time,monomer,unit", "{b},{t},{v},g/L"),
    "two units": log("batch,time,monomer,unit", "{b},{t},{v},R1", "{b},{t},7,R2"),
}


@pytest.fixture
def read(tmp_path):
    def run(text, **columns):
        (tmp_path / "log.csv").write_text(text)
        subject = find_subject(PLANT, tmp_path, "clear/react", "R1")
        (found,) = read_step([tmp_path / "log.csv"], subject, TableOptions(columns), None)
        return sorted(
            ((b.at_s[b.values > 0].tolist(), b.values[b.values > 0].tolist()) for b in found.batches), reverse=True
        )

    return run


@pytest.mark.parametrize("name", LOGS)
def test_every_form_gives_the_steps_own_readings(read, name):
    assert read(LOGS[name]) == RIGHT


def test_naming_a_column_or_a_tag_never_merges_tags(read):
    assert read(LOGS["two tags"], monomer="value") == RIGHT
    assert read(LOGS["two tags"].replace("monomer", "QT_7"), monomer="QT_7") == RIGHT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LOGS["two tags"].replace("monomer", "QT_7"), "--column 'monomer=QT_7'"),
        (log("batch,time,tag,value", "{b},{t},North/monomer,{v}", "{b},{t},South/monomer,7"), "several tags fit"),
        (log("batch,time,sensor,monomer", "{b},{t},red,{v}", "{b},{t},blue,7"), "keep the rows of one"),
        (log("batch,recipe,time,monomer", "{b},amber,{t},{v}"), "no row is of the recipe 'clear'"),
        (log("batch,step,time,monomer", "{b},{v},{t},{v}"), "--ignore-column 'step'"),
        (log("batch,time,monomer,quality", "{b},{t},{v},Bad"), "no row has a good"),
    ],
)
def test_what_cannot_be_told_apart_is_refused(read, text, message):
    assert message in refusal(read, text)


@pytest.mark.parametrize(
    ("heading", "cell"), [("Elapsed (h)", 3), ("Brew date", "2027-02-01"), ("Start,End", "2027-02-01,2027-04-01")]
)
def test_a_few_samples_with_further_times_beside_them_are_no_record(read, heading, cell):
    assert read(log(f"batch,time,monomer,{heading}", "{b},{t},{v}," + str(cell))) == RIGHT


def test_a_log_of_times_elapsed_may_repeat_its_batchs_start(read):
    rows = (f"A,{minute},{99 - minute},charged,2027-03-01 06:00" for minute in range(9))
    ((at_s, _),) = read("batch,Time (min),QT7,note,Start Time\n" + "\n".join(rows), monomer="QT7")
    assert at_s == list(range(0, 540, 60))
