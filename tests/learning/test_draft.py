"""A simulated plant's records give back its rules."""

import json
from datetime import UTC, datetime, timedelta

import pytest

import batchpace
from batchpace.files.yaml.plant_file import parse_plant
from tests.learning.exports import export

START = "2027-03-01 00:00"
TRUE = parse_plant("""
version: 1
calendars: {days: {days: [mon, tue, wed, thu, fri], from: "06:00", to: "16:00"}}
changeovers:
  clean: {same: {time: 1h}, same_family: {time: 2h}, other: {time: 8h}, within: 10d}
units: {PM: {}, R1: {kind: reactor, changeover: clean}, R2: {kind: reactor, changeover: clean}, DRUM: {}}
recipes:
  A1:
    family: amines
    steps:
      - {name: premix, units: {PM: 170min}, starts_in: days, holds: true}
      - {name: react, units: {reactor: 9h}, transfer: 30min, holds: true, spread: 0.05}
      - {name: cool, same_unit: true, duration: 2h}
      - {name: drum, units: {DRUM: 3h}, works_in: days}
  A2: {like: A1}
  D1: {like: A1, family: dyes, change: {react: {units: {R2: 13h}}}}
  D2: {like: D1}
""")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The orders come one by one, so that every product follows every other."""
    recipes = [
        "A1",
        "A2",
        "D1",
        "D2",
        "A2",
        "A1",
        "A1",
        "D2",
        "D1",
        "D1",
        "A1",
        "A2",
        "A2",
        "D2",
        "D1",
        "A2",
        "A1",
        "D2",
    ] * 3
    rows = (f"B{n},{recipe},{7 * n}h\n" for n, recipe in enumerate(recipes))
    (path := tmp_path_factory.mktemp("draft") / "orders.csv").write_text("order,recipe,release\n" + "".join(rows))
    orders = batchpace.load_orders(path, TRUE, START)
    (runs,) = batchpace.simulate(TRUE, orders, policies=["dispatch"], runs=1, jobs=1).runs.values()
    return path, runs.study, runs.trials[0].outcome


def drafted(path, text):
    path.with_name("history.csv").write_text(text)
    return batchpace.learn(path.with_name("none.yaml"), path.with_name("history.csv"), draft=True)


@pytest.mark.parametrize("layout", ["steps", "events", "tags"])
def test_a_draft_has_the_units_holds_shifts_and_families_of_the_true_plant(made, layout):
    path, study, outcome = made
    result = drafted(path, export(layout, TRUE, study.counted_orders, [outcome], study.start))
    plant = result.plant
    premix, react, cool, drum = plant.recipes["A1"].steps
    assert (premix.holds, react.holds, cool.same_unit, cool.holds) == (True, True, True, False)
    assert (react.transfer, list(plant.placements("D1", "react"))) == (1800, ["R2"])
    assert (premix.starts_in[:13], react.starts_in, drum.works_in) == ("mon-fri 06:00", None, "mon-fri 06:00-16:00")
    assert plant.placements("A1", "drum")["DRUM"].duration_s == pytest.approx(3 * 3600, rel=0.01)
    assert plant.families["D1"] == plant.families["D2"] != plant.families.get("A1")
    assert [plant.changeover("R2", "D1", after).time / 3600 for after in ("D2", "A1")] == [2, 8]
    assert any("not learnt" in note and "crews" in note for note in result.notes)


def test_turns_a_shared_oven_and_a_long_cleaning_after_one_product(tmp_path):
    lines, now = ["Batch,Product,Unit,Step,Quantity,Start,End"], datetime(2027, 3, 1, tzinfo=UTC)

    def add(names, hours, took):
        lines.append(f"{names},{now + timedelta(hours=hours)},{now + timedelta(hours=hours + took)}")

    for n, product in enumerate(["pale", "stout", "lager", "pale", "lager"] * 4):
        turns = n % 3 + 1
        for turn in range(turns):
            add(f"B{n},{product},K,boil,{20 * turns}", 2 * turn, 1)
        add(",,K,CIP,", 6, 3 if product == "stout" else 1)
        add(f"B{n},{product},COLD,lager,{20 * turns}", 6, 30)
        now += timedelta(hours=11)
    result = drafted(tmp_path / "any", "\n".join(lines))
    boil, lager = result.plant.recipes["pale"].steps
    assert (boil.turn_size, lager.needs, result.plant.resources) == (20, {"COLD": 1}, {"COLD": 3})
    assert "stout → lager" in result.document().as_text()


def test_a_major_cleaning_is_found_and_does_not_lengthen_the_others(tmp_path):
    def history(hours):
        lines, now = ["Batch,Product,Unit,Step,Start,End"], datetime(2027, 3, 1, tzinfo=UTC)
        for number in range(30):
            for names, took in (f"B{number},pale,K,boil", 3), (",,K,CIP", hours(number)):
                lines.append(f"{names},{now},{(now := now + timedelta(hours=took))}")
        return "\n".join(lines)

    (table,) = drafted(tmp_path / "any", history(lambda n: 6 if n % 4 == 2 else 1)).plant.changeovers.values()
    assert (table.same.time, table.major.every, table.major.time) == (3600, 4, 6 * 3600)
    (table,) = drafted(
        tmp_path / "any", history(lambda n: 6 if n in (1, 4, 11, 13, 22, 27) else 1)
    ).plant.changeovers.values()
    assert (table.same.time, table.major) == (3600, None)


def test_a_break_and_a_short_friday_are_drafted(tmp_path):
    windows = [
        {"days": ["mon", "tue", "wed", "thu", "fri"], "from": "07:00", "to": "12:00"},
        {"days": ["mon", "tue", "wed", "thu"], "from": "12:45", "to": "17:00"},
    ]
    steps = [{"name": "fill", "units": {"K": "197min"}, "works_in": "days"}]
    keys = {"version": 1, "calendars": {"days": windows}, "units": {"K": {}}, "recipes": {"A": {"steps": steps}}}
    (path := tmp_path / "orders.csv").write_text("order,recipe\n" + "".join(f"B{n},A\n" for n in range(60)))
    true = parse_plant(json.dumps(keys))
    plan = batchpace.schedule(true, batchpace.load_orders(path, true, START), budget_s=0.05)
    rows = (f"{row['order']},K,fill,{row['start']},{row['end']}\n" for row in plan.rows())
    plant = drafted(path, "Batch,Unit,Step,Start,End\n" + "".join(rows)).plant
    assert list(plant.calendars.values()) == [true.calendars["days"]]
    assert plant.placements("product", "fill")["K"].duration_s == pytest.approx(197 * 60, rel=0.002)


def test_batches_that_start_and_end_together_are_a_load_and_a_short_one_keeps_its_own_time(tmp_path):
    hours, lines = {"A1": 16, "A2": 24, "D1": 10}, ["Batch,Product,Unit,Step,Quantity,Start,End"]
    for number, load in enumerate(["A1 A2", "A1 A1 A2", "A1 A2", "D1 D1", "A1", "A2"] * 4):
        start = datetime(2027, 3, 1, tzinfo=UTC) + timedelta(hours=41 * number)
        end = start + timedelta(hours=max(map(hours.get, load.split())))
        for place, product in enumerate(load.split()):
            names = f"B{number}-{place},{product},OVEN"
            lines.append(f"{names},dry,40,{start + timedelta(minutes=place)},{end}")
            lines.append(f"{names},cool,40,{end},{end + timedelta(hours=2)}")
    plant = drafted(tmp_path / "any", "\n".join(lines)).plant
    assert (plant.units["OVEN"].batches, plant.units["OVEN"].capacity, plant.resources) == (3, 120, {})
    assert {name: round(plant.placements(name, "dry")["OVEN"].duration_s / 3600) for name in hours} == hours
    assert plant.step("A1", "dry").load == plant.step("A2", "dry").load != plant.step("D1", "dry").load is not None
    assert (plant.step("A1", "cool").same_unit, plant.step("A1", "cool").load) == (True, None)


@pytest.mark.parametrize("as_tags", [False, True])
def test_a_load_that_lists_its_batches_is_of_each_of_them(tmp_path, capsys, as_tags):
    rows = []
    for number in range(12):
        start, (a, b) = datetime(2027, 3, 1, tzinfo=UTC) + timedelta(hours=41 * number), (f"A{number}", f"B{number}")
        stays = (a, "A", "R", 40, 0, 3), (b, "B", "R", 30, 4, 6), (f"{a} + {b}", "A", "OVEN", 70, 7, 23)
        rows += [(*stay[:4], *(start + timedelta(hours=at) for at in stay[4:])) for stay in stays]
    lines = ["Batch,Product,Unit,Qty,Start,End", *(",".join(map(str, row)) for row in rows)]
    if as_tags:
        lines = ["Time,Tag,Value", "2027-02-28 00:00Z,R.BatchID,-", "2027-04-01 00:00Z,R.BatchID,-"]
        for batch, product, unit, quantity, start, end in rows:
            shown = {"BatchID": batch, "Product": product, "Qty": quantity}
            lines += [*(f"{start},{unit}.{tag},{value}" for tag, value in shown.items()), f"{end},{unit}.BatchID,-"]
    plant = drafted(tmp_path / "any", "\n".join(lines)).plant
    assert (plant.units["OVEN"].batches, plant.units["OVEN"].capacity) == (2, 70)
    assert "unchanged" not in capsys.readouterr().err
    assert {name: len(recipe.steps) for name, recipe in plant.recipes.items()} == {"a": 2, "b": 2}
