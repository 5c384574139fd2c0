"""`batchpace report`, on journals whose story is known."""

import json
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from batchpace.control.requests import (
    CancelOrder,
    ReloadPlant,
    ReportCleaning,
    ReportStep,
    ReturnToService,
    TakeOutOfService,
)
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.model.orders import Order
from batchpace.runtime.replay import replay
from batchpace_adapters.sqlite import SqliteJournal
from tests.control import followed
from tests.control.followed import HOUR, START, Followed, cellar
from tests.safety.test_replay import record

CIP = "changeovers: {cip: {same: {time: 1h}, other: {time: 1h}, valid_for: 9d}}"
STATES = "running_s", "held_s", "cleaning_s", "down_s", "idle_s"


@pytest.fixture
def follow(tmp_path, monkeypatch):
    @contextmanager
    def start(text, orders):
        with closing(SqliteJournal(tmp_path / "plant.journal", text)) as journal:
            monkeypatch.setattr(followed, "MemoryJournal", lambda: journal)
            yield Followed(text, orders)

    return start


@pytest.fixture
def reported(cli, tmp_path):
    def run(*flags, path=tmp_path / "plant.journal"):
        outcome = cli("report", path, "--json", *flags)
        assert outcome.code == 0, outcome.err
        return json.loads(outcome.out)

    return run


def hours(report):
    return {unit["unit"]: tuple(round(unit[state] / HOUR, 1) for state in STATES) for unit in report["units"]}


def at(plant, hour):
    plant.now = START + hour * HOUR
    plant.tick()


def tell(plant, order, step, unit, started, ended):
    for name, hour in (("started", started), ("ended", ended)):
        at(plant, hour)
        assert not plant.report(order, step, unit, **{name: hour})


def one_tank(extra="", tank="", boil=""):
    text = cellar("operator", extra=extra, tank=tank).replace(f"  T2: {{kind: tank, {tank}}}\n", "")
    return text.replace("{K: 2h},", "{K: 2h}, " + boil)


def two_batches(follow, name="B1"):
    """B1 goes into the tank 3 h late, and B2 follows it at once."""
    orders = Order(name, "pale", due=START + 17 * HOUR, weight=9), Order("B2", "pale", due=START + 40 * HOUR)
    with follow(one_tank(), orders) as plant:
        for story in [(name, "boil", "K", 0, 2), (name, "ferment", "T1", 5, 15), (name, "dryhop", "T1", 15, 19)]:
            tell(plant, *story)
            if story[1] == "ferment":
                assert not plant.report("B2", "boil", "K", started=5, ended=7)
        tell(plant, "B2", "ferment", "T1", 19, 29)
        tell(plant, "B2", "dryhop", "T1", 29, 33)


def test_reported_steps_give_each_units_time_and_the_orders_on_time(follow, reported):
    two_batches(follow)
    report = reported()
    assert hours(report) == {"K": (4, 15, 0, 0, 14), "T1": (28, 0, 0, 0, 5)}
    assert (report["bottleneck"], report["on_time"]) == ("T1", 0.5)
    assert [part["unit"] for part in report["bottlenecks"][:3]] == ["K", "T1", "T1"]
    first = report["orders"][0]
    assert [round(first[name] / HOUR) for name in ("planned_end_s", "end_s", "late_s")] == [16, 19, 2]


def test_a_period_cuts_steps_and_counts_an_overdue_order(follow, reported):
    two_batches(follow)
    report = reported("--from", "2027-03-01 06:00", "--to", "2027-03-01 18:00")
    assert hours(report) == {"K": (1, 11, 0, 0, 0), "T1": (12, 0, 0, 0, 0)}
    assert [(order["order"], order["end_s"], order["late_s"]) for order in report["orders"]] == [("B1", None, HOUR)]


def test_a_late_start_costs_its_own_order_and_the_next(follow, reported):
    two_batches(follow)
    advice = reported()["advice"]
    assert (advice["starts"], advice["late"]) == (6, 1)
    assert [round(advice[name] / HOUR, 1) for name in ("low_s", "gain_s", "high_s")] == [3, 6, 6]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_start_is_late_from_when_it_fell_due_whatever_the_agent_did_since(follow, reported, restarts):
    with follow(one_tank(), ["B1"]) as plant:
        tell(plant, "B1", "boil", "K", 0, 2)
        at(plant, 4)
        if restarts:
            plant.restart()
        tell(plant, "B1", "ferment", "T1", 5, 15)
        tell(plant, "B1", "dryhop", "T1", 15, 19)
    assert reported()["advice"]["gain_s"] == pytest.approx(3 * HOUR, abs=60)


def test_a_start_before_its_time_or_on_another_unit_has_not_followed(follow, reported):
    with follow(cellar("operator"), [Order("B1", "pale", release=START + 5 * HOUR)]) as plant:
        tell(plant, "B1", "boil", "K", 1, 3)
        (advised,) = next(step.units for step in plant.view.plan if step.step == "ferment")
        tell(plant, "B1", "ferment", {"T1": "T2", "T2": "T1"}[advised], 3, 13)
    advice = reported()["advice"]
    assert [advice[name] for name in ("followed", "early", "elsewhere", "high_s")] == [0, 1, 1, 0]


def test_calendars_outages_cleanings_and_breaches(follow, reported):
    extra = CIP + "\ncalendars: {day: {days: [mon, tue], from: '00:00', to: '20:00'}}"
    with follow(one_tank(extra, "works_in: day, changeover: cip", "max_wait: 30min,"), ["B1"]) as plant:
        for story in [("boil", "K", 0, 2), ("ferment", "T1", 3, 13), ("dryhop", "T1", 13, 17)]:
            tell(plant, "B1", *story)
        at(plant, 19)
        assert not plant.ask(ReportCleaning("T1", "ann", START + 17 * HOUR, START + 19 * HOUR))
        plant.ask(TakeOutOfService("K", "ann"))
        at(plant, 24)
        plant.ask(ReturnToService("K", "ann"))
    report = reported()
    assert hours(report) == {"K": (2, 1, 0, 5, 16), "T1": (14, 0, 2, 0, 8)}
    kettle, tank = report["units"]
    assert (kettle["occupancy"], tank["occupancy"], tank["closed_s"]) == pytest.approx((3 / 19, 14 / 20, 4 * HOUR))
    assert [(each["step"], each["by_s"]) for each in report["breaches"]] == [("boil", 1800)]


def test_tags_archived_orders_and_old_cleanings_all_count(follow, reported, monkeypatch):
    monkeypatch.setattr("batchpace.control.state.cleanings._KEPT", 1)
    with follow(cellar(tank="changeover: cip", extra=CIP), ["B1", "B2", "B3"]) as plant:
        for batch in ("B1", "B2", "B3"):
            plant.run("K", batch, "CHARGE", 2)
            plant.empty("K", then_s=0)
            plant.run("T1", batch, "ferment", 10)
            plant.run("T1", batch, "dryhop", 4)
            plant.empty("T1")
            plant.run("T1", "", "CIP", 1)
            plant.empty("T1")
        before = reported("--to", "2027-03-03 04:00")
        at(plant, 24 * 100)
        at(plant, 24 * 101)
        assert "B1" not in plant.view.orders
    after = reported("--to", "2027-03-03 04:00")
    assert hours(after)["T1"][:3] == (42, 0, 3)
    assert [after[part] for part in ("units", "orders", "steps")] == [before[p] for p in ("units", "orders", "steps")]


def test_a_plant_that_the_agent_ran_matches_the_simulator_and_could_gain_nothing(cli, reported, tmp_path):
    line = record(tmp_path / "plant.journal", lambda line: None, orders=4)
    report = reported()
    for unit in report["units"]:
        runs = [run for run in line.sim.floor.runs if unit["unit"] in run.job.units]
        assert unit["running_s"] == pytest.approx(sum(run.ended - run.started for run in runs), abs=4)
    advice, react = report["advice"], report["steps"][1]
    assert (advice["starts"], advice["followed"], advice["high_s"]) == (8, 8, 0)
    assert react["predictions"] == 4
    assert 0 < react["error_s"] < 30
    assert "when advised: none." in cli("report", tmp_path / "plant.journal").out


def test_the_page_stands_alone_and_keeps_names_as_text(follow, cli, tmp_path):
    two_batches(follow, "<script>x")
    assert cli("report", tmp_path / "plant.journal", "--out", tmp_path / "r.html").code == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;x" in page
    assert not any(part in page for part in ("<script", "src=", "href=", "url("))


def test_a_version_1_journal_opens_and_bad_periods_are_refused(cli, reported, tmp_path):
    path = tmp_path / "v1.journal"
    with closing(sqlite3.connect(path)) as db:
        db.executescript((Path(__file__).parents[1] / "safety/journal-v1.sql").read_text(encoding="utf-8"))
    before = path.read_bytes()
    assert [unit["running_s"] for unit in reported(path=path)["units"]] == [60, 90, 0]
    for flags, cause in [
        (("--from", "2028-01-01"), "the journal runs from 2027-03-01 00:00"),
        (("--from", "2027-03-01 00:02", "--to", "2027-03-01 00:01"), "must end after its start"),
        (("--to", "soon"), "'soon' is not a time"),
        (("--out", path), "would overwrite"),
    ]:
        outcome = cli("report", path, *flags)
        assert (outcome.code, cause in outcome.err) == (2, True), outcome.err
    assert path.read_bytes() == before


def test_a_hold_is_downtime_and_each_unit_has_its_share_of_a_moved_batch(follow, reported):
    with follow(cellar(), ["B1"]) as plant:
        plant.run("T1", "B1", "FERMENT", 2)
        plant.show("T1", state="held", then_s=5 * HOUR)
        plant.run("T1", "B1", "FERMENT", 1)
        plant.empty("T1", then_s=0)
        plant.run("T2", "B1", "FERMENT", 7)
        plant.run("T2", "B1", "DRYHOP", 1)
        plant.show("T1", state="aborted", then_s=2 * HOUR)
        plant.show("T1", state="idle", then_s=HOUR)
        plant.empty("T2")
    found = hours(reported())
    assert (found["T1"], found["T2"]) == ((3, 0, 0, 7, 9), (11, 0, 0, 0, 8))


@pytest.mark.parametrize(("old", "new"), [("  pale:", "  ipa:"), ("name: boil", "name: brew"), ("K", "KETTLE")])
def test_no_edit_of_the_plant_file_changes_an_old_report(follow, reported, cli, tmp_path, old, new):
    with follow(text := cellar("operator"), ["B1"]) as plant:
        for step, unit, started, ended in ("boil", "K", 0, 2), ("ferment", "T1", 2, 12), ("dryhop", "T1", 12, 16):
            tell(plant, "B1", step, unit, started, ended)
        before = reported()
        edited = text.replace(old, new)
        assert not plant.ask(ReloadPlant(parse_plant(edited), "ann"))
        plant.journal.keep_plant_file(edited)
    after = reported()
    assert (after["orders"], after["steps"], hours(after)["K"]) == (
        before["orders"],
        before["steps"],
        hours(before)["K"],
    )
    assert not cli("replay", tmp_path / "plant.journal").code


KILN = """version: 1
follow: operator
changeovers: {purge: {same: {time: 1h}, other: {time: 2h}, major: {every: 2, time: 5h}}}
units: {MIX: , KILN: {batches: 2, changeover: purge}}
recipes:
  short: {steps: [{name: mix, units: {MIX: 1h}}, {name: fire, units: {KILN: 4h}, load: hot, holds: true},
    {name: pack, duration: 1h}]}
  long: {like: short, change: {fire: {units: {KILN: 6h}}}}
"""


def test_a_load_counts_once_with_its_longest_time_and_the_changeover_that_is_due(follow, reported):
    recipes = {"A": "short", "B": "long", "C": "short", "D": "short"}
    with follow(KILN, [Order(*each) for each in recipes.items()]) as plant:
        at(plant, 30)
        for mixed, (name, fired, ended, left) in enumerate(
            [("A", 2, 8, 8), ("B", 2, 8, 9), ("C", 12, 16, 16), ("D", 22, 26, 26)]
        ):
            assert not plant.report(name, "mix", "MIX", started=mixed, ended=mixed + 1)
            assert not plant.report(name, "fire", "KILN", started=fired, ended=ended, left=left)
    report = reported()
    assert hours(report)["KILN"] == (14, 1, 2 + 5, 0, 8)
    assert [each["recipe_s"] - each["actual_s"] for each in report["steps"]] == [0] * 4


def test_a_replay_judges_no_batch_of_a_load_by_its_own_time(follow, tmp_path):
    with follow(KILN, [Order("A", "short"), Order("B", "long"), Order("C", "short")]) as plant:
        at(plant, 30)
        for name, started, ended in [("A", 2, 8), ("B", 2, 8), ("C", 12, 16)]:
            assert not plant.report(name, "fire", "KILN", started=started, ended=ended, left=ended)
    with closing(SqliteJournal(tmp_path / "plant.journal", KILN)) as journal, journal.recording() as recording:
        assert [each.order for each in replay(recording, parse_plant(KILN)).steps] == ["C"]


def test_maintenance_that_is_cancelled_half_way_is_over(follow, reported):
    work = "{MIX: {maintenance: [{name: check, duration: 9h, from: 2027-03-01, to: 2027-03-09}]},"
    with follow(KILN.replace("{MIX: ,", work), []) as plant:
        at(plant, 2)
        assert not plant.ask(ReportStep("MIX check 2027-03-01", "maintenance", "ann", started=START))
        assert not plant.ask(CancelOrder("MIX check 2027-03-01", "ann"))
        at(plant, 10)
        plant.ask(TakeOutOfService("KILN", "ann"))
    assert hours(reported())["MIX"] == (0, 0, 0, 2, 8)
