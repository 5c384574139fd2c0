"""`batchpace promise`."""

import csv
import json

import pytest

PLANT = """
version: 1
objective: {tardiness: 1}
units: {R: {}}
recipes:
  r:
    steps:
      - {name: s, units: {R: 10h}}
"""


@pytest.fixture
def promise(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "orders.csv").write_text("order,recipe,due\n=A,r,10h\nB,r,30h\n")

    def run(*arguments, plant=PLANT):
        (tmp_path / "plant.yaml").write_text(plant)
        return cli("promise", "plant.yaml", *arguments)

    return run


def test_dates_as_json_text_and_csv(promise, tmp_path):
    found = json.loads(promise("orders.csv", "--start", "2027-03-01", "--json").out)
    assert found["start"] == "2027-03-01T00:00:00+00:00"
    assert [(each["order"], each["p90_s"], each["on_time"]) for each in found["orders"]] == [
        ("=A", 36000, 1),
        ("B", 72000, 1),
    ]
    assert "Mon 01 Mar 20:00" in promise("orders.csv", "--start", "2027-03-01", "--csv", "out.csv").out
    first, _ = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (first["order"], first["p90"]) == ("'=A", "2027-03-01 10:00:00+00:00")


def test_due_times_that_weigh_nothing_are_warned_of(promise):
    assert "no weight" in promise("orders.csv", plant=PLANT.replace("tardiness", "completion")).err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "nothing to promise"),
        (("--journal", "none"), "no such file"),
        (("orders.csv", "--csv", "orders.csv"), "overwrite"),
    ],
)
def test_bad_input_is_refused(promise, arguments, cause):
    outcome = promise(*arguments)
    assert outcome.code == 2
    assert cause in outcome.err


def test_a_promise_past_the_latest_end_is_warned_of(promise, tmp_path):
    (tmp_path / "bound.csv").write_text("order,recipe,due,latest_end\nA,r,30h,9h\nB,r,30h,20h\n")
    warned = promise("bound.csv", "--start", "2027-03-01").err
    assert warned == "warning: order A cannot be promised by its latest_end, Mon 01 Mar 09:00\n"
