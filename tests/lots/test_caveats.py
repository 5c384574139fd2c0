"""What `plan` cannot give is said, or refused."""

import json

import pytest

from batchpace.cli.plan_handover import lots_opening
from batchpace.files.yaml.plant_file import load_plant

DOWN = {"unavailable": [{"from": "2020-01-01T00:00", "to": "2199-01-01T00:00"}]}


def notes_in(text):
    return [line for line in text.splitlines() if line.startswith("note: ")]


@pytest.fixture
def plan(cli, tmp_path, no_worker):
    """Plans x and y, which both mix on A and dry on B unless told otherwise."""

    def run(*flags, mix=(), dry=(), units=(), demand="x,,5,"):
        steps = [{"name": "mix", "units": {"A": "1h"}, **dict(mix)}, {"name": "dry", "units": {"B": "1h"}, **dict(dry)}]
        spec = {"version": 1, "units": {"A": {"capacity": 9}, "B": {"capacity": 9}, **dict(units)}}
        spec["changeovers"], spec["resources"] = {"wash": {"same": {"cost": 5}}}, {"crew": 1}
        spec["changeovers"]["cip"] = {"same": {"time": "30min"}, "needs": {"crew": 1}}
        spec["calendars"] = {"day": {"days": ["mon", "tue"], "from": "06:00", "to": "07:30"}}
        spec["recipes"] = {name: {"steps": [{k: v for k, v in s.items() if v} for s in steps]} for name in "xy"}
        (tmp_path / "plant.yaml").write_text(json.dumps(spec))
        (tmp_path / "demand.csv").write_text(f"recipe,low,quantity,high\n{demand}\n")
        return cli("plan", tmp_path / "plant.yaml", tmp_path / "demand.csv", "--start", "2027-03-01 06:00", *flags)

    return run


@pytest.mark.parametrize(
    ("key", "step", "rule"),
    [
        ("pool", "mix", {"pool": True}),
        ("same_unit", "dry", {"same_unit": True, "duration": "1h", "units": None}),
        ("storage", "dry", {"storage": {"limit": 2}}),
    ],
)
def test_plan_and_run_name_a_rule_that_does_not_bind_lots(plan, tmp_path, capsys, key, step, rule):
    done = plan("--out", tmp_path / "plan.json", demand="x,,5,\ny,,0,", **{step: rule})
    lots_opening(tmp_path / "plan.json", load_plant(tmp_path / "plant.yaml"))
    [of_plan], [of_run] = notes_in(done.err), notes_in(capsys.readouterr().err)
    assert (done.code, of_plan) == (0, of_run)
    assert f"`{key}`" in of_plan
    assert of_plan.endswith(f": x/{step}")


@pytest.mark.parametrize(
    ("options", "hours"),
    [
        ({}, 3),
        ({"mix": {"needs": {"crew": 1}}, "dry": {"needs": {"crew": 1}}}, 4),
        ({"mix": {"holds": True}, "dry": {"transfer": "30min"}}, 3.5),
        ({"mix": {"min_wait": "2h"}}, 5),
        ({"mix": {"works_in": "day"}}, 25.5),
        ({"mix": {"fits_in": "day"}}, 26),
        ({"units": {"A": {"capacity": 9, "changeover": "cip"}}, "dry": {"needs": {"crew": 1}}}, 3.5),
    ],
)
def test_lots_keep_the_rules_of_the_scheduler(plan, tmp_path, options, hours):
    found = json.loads((done := plan("--json", "--out", tmp_path / "plan.json", demand="x,,18,", **options)).out)
    assert (found["front"][0]["makespan_s"] / 3600, notes_in(done.err)) == (pytest.approx(hours), [])
    assert bool(found["front"][0]["cleanings"]) == ("units" in options)


def test_a_lot_is_put_off_to_keep_its_max_wait(plan):
    [front, *_] = json.loads(plan("--json", demand="x,,18,", mix={"max_wait": "1h"}, dry={"units": {"B": "5h"}}).out)[
        "front"
    ]
    mixed, dried = ([lot for lot in front["lots"] if lot["step"] == name] for name in ("mix", "dry"))
    assert dried[1]["start_s"] == pytest.approx(6 * 3600)
    assert dried[1]["start_s"] - mixed[1]["end_s"] <= 3600.01


def test_plan_and_run_say_so_when_the_loads_leave_no_way_to_keep_a_hold(plan, tmp_path, capsys):
    units = {"A": {"capacity": 4}, "B": {"min_load": 8}}
    done = plan("--out", tmp_path / "plan.json", demand="x,,8,", mix={"holds": True}, units=units)
    assert done.code == 0
    lots_opening(tmp_path / "plan.json", load_plant(tmp_path / "plant.yaml"))
    assert ["does not keep every `holds`" in each for each in notes_in(done.err + capsys.readouterr().err)] == [
        True,
        True,
    ]


@pytest.mark.parametrize(
    ("demand", "notes"),
    [
        ("x,4,5,6\ny,,0,", []),
        ("x,4,5,6\ny,0,5,6", ["note: at confidence 0 an output of 0 will do, so there are no lots of y"]),
        ("x,,5,", ["note: --confidence changes nothing, since the demand has no range from low to high"]),
    ],
)
def test_what_the_confidence_does_unexpectedly_is_said(plan, demand, notes):
    done = plan("--confidence", 0, demand=demand)
    assert (done.code, notes_in(done.err)) == (0, notes)


def test_a_previous_plan_of_other_products_is_pointed_out(plan, tmp_path):
    plan("--out", tmp_path / "plan.json")
    done = plan("--previous", tmp_path / "plan.json")
    assert (done.code, notes_in(done.err)) == (0, [])
    assert "none of these products" in plan("--previous", tmp_path / "plan.json", demand="y,,5,").err


def test_no_plan_waits_for_a_unit_that_is_down_for_good(plan):
    units = {"A": {"capacity": 3, "changeover": "wash"}, "C": DOWN}
    front = json.loads(plan("--json", mix={"units": {"A": "1h", "C": "1h"}}, units=units).out)["front"]
    assert [(found["makespan_s"], found["changeover_cost"]) for found in front] == [(3 * 3600, 5)]


@pytest.mark.parametrize(
    ("options", "years"),
    [
        ({"units": {"A": DOWN}}, "172"),
        ({"units": {"A": {"min_load": 1e9}, "B": {}}, "mix": {"per_quantity": "1h"}, "demand": "x,,1e9,"}, "114,077"),
    ],
)
def test_a_plan_of_centuries_is_refused(plan, options, years):
    result = plan(**options)
    assert (result.code, result.out) == (2, "")
    assert f"x, step mix: a lot on A would end after {years} years" in result.err


def test_forecast_wear_needs_a_capacity_to_reduce(plan, tmp_path):
    (tmp_path / "wear.csv").write_text("parameter,value\nA.factor,1\nA.scale,9\nA.shape,2\n")
    result = plan("--wear", tmp_path / "wear.csv", "--period", 3, units={"A": {}})
    assert result.code == 2
    assert "wear.csv:2: wear reduces the capacity, and the plant file gives A none" in result.err
