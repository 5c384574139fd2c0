import json

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

from batchpace.cli.main import build_app
from batchpace.examples import CASES, FOLDER
from batchpace.files.yaml.json_schema import plant_schema

CELLAR = FOLDER / "cellar" / "plant.yaml"


@pytest.mark.parametrize("name", [name for name in CASES if name != "empty"])
def test_what_init_writes_passes_the_check_it_suggests(cli, tmp_path, name):
    made = cli("init", tmp_path / "new" / "site", "--case", name)
    [command] = [line.split()[1:] for line in made.out.splitlines() if "batchpace check" in line]
    checked = cli(*command)
    warnings = [line for line in checked.err.splitlines() if "`phases`" not in line]
    assert (made.code, checked.code, warnings) == (0, 0, [])
    assert "No errors" in checked.out


def test_init_writes_nothing_beside_a_file_that_it_would_overwrite(cli, tmp_path):
    (tmp_path / "plant.yaml").write_text("mine")
    assert cli("init", tmp_path).code == cli("init", tmp_path / "plant.yaml").code == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("plant.yaml", "mine")]
    assert "did you mean 'brewery'?" in cli("init", tmp_path, "--case", "brewry").err


def test_check_shows_how_orders_were_read(cli, tmp_path):
    orders = tmp_path / "orders.csv"
    orders.write_text("Nr;recipe;quantity;due\nA;pale;1,250;02/03/2027\n")
    flags = ("--column", "order=Nr", "--decimal", "point", "--dates", "day-first", "--start", "2027-03-01")
    report = json.loads(cli("check", CELLAR, orders, "--json", *flags).out)
    assert report["orders"] == [
        {"order": "A", "recipe": "pale", "quantity": 1250, "weight": 1, "after": [], "release_s": None, "due_s": 86400}
    ]
    assert report["recipes"]["pale"][0] == {"step": "brew", "durations_s": {"BH": 21600}}
    assert report["warnings"] == [
        "order A cannot be made: its quantity is 1250, and the largest unit for brew holds 40"
    ]


def test_check_warns_of_what_is_allowed_but_odd(cli, tmp_path):
    plant = tmp_path / "plant.yaml"
    steps = "[{name: a, units: {A: 1h}}, {name: b, same_unit: true, duration: 1h}]"
    plant.write_text(f"version: 1\nunits: {{A: , B: }}\nrecipes: {{r: {{steps: {steps}}}}}\n")
    outcome = cli("check", plant)
    assert outcome.code == 0
    assert "add `holds: true` to a" in outcome.err
    assert "no step can run on the unit B" in outcome.err


def test_check_names_the_keys_that_have_no_effect(cli, tmp_path):
    plant = tmp_path / "plant.yaml"
    shift = "{days: [mon], from: '08:00', to: '16:00'}"
    plant.write_text(f"""
version: 1
calendars: {{day: {shift}, night: {shift}}}
resources: {{crew: {{day: 1}}, crane: 1}}
units: {{A: {{follow: operator, mode: auto}}}}
recipes: {{r: {{steps: [{{name: a, units: {{A: 1h}}, needs: {{crew: 1}}}}]}}}}
""")
    assert [line.removeprefix("warning: ") for line in cli("check", plant).err.splitlines()] == [
        "the unit A follows `operator`, so it is never commanded, even with `mode: auto`",
        "no step or cleaning needs the resource crane",
        "nothing follows the calendar night",
    ]


@pytest.mark.parametrize(
    ("first", "second", "control", "warning"),
    [
        ("", "units: {A: 1h, B: 1h}, pool: true", "", None),
        (", holds: true", "units: {A: 1h, B: 1h}, pool: true", "", "larger than B may go through the pooled step b"),
        (", max_wait: 1h", "units: {A: 1h, B: 1h}, pool: true", "", "in rounds"),
        (", holds: true", "units: {A: 1h}, transfer: 5min", "", "b can never start"),
        (", holds: true", "units: {A: 1h, B: 1h}, transfer: 5min", "", None),
        ("", "units: {B: 1h, A: 1h}", "heartbeat_timeout: 0.5s", "will lose healthy links"),
    ],
)
def test_check_warns_of_what_a_real_plant_could_not_do(cli, tmp_path, first, second, control, warning):
    plant, orders = tmp_path / "plant.yaml", tmp_path / "orders.csv"
    steps = f"[{{name: a, units: {{A: 1h}}{first}}}, {{name: b, {second}}}]"
    units = "{A: {capacity: 10}, B: {capacity: 5}}"
    plant.write_text(f"version: 1\ncontrol: {{{control}}}\nunits: {units}\nrecipes: {{r: {{steps: {steps}}}}}\n")
    orders.write_text("order,recipe,quantity\nX,r,8\nY,r,9\n")
    found = json.loads(cli("check", plant, orders, "--json").out)["warnings"]
    assert (sum(warning in text for text in found) == 1) if warning else not found


@pytest.mark.parametrize("flags", [["missing.csv"], ["--start", "soon"], ["--column", "x"], ["--timezone", "Mars"]])
def test_bad_input_exits_with_2(cli, flags):
    outcome = cli("check", CELLAR, *flags)
    assert (outcome.code, outcome.out, outcome.err[:7]) == (2, "", "error: ")


def test_check_fails_when_a_connection_does(cli, monkeypatch):
    monkeypatch.setattr("batchpace.cli.output.connections.report_connections", lambda plant: print("refused") or False)
    outcome = cli("check", CELLAR, "--connect", "--json")
    assert (outcome.code, json.loads(outcome.out)["connected"], outcome.err) == (1, False, "refused\n")


def schema_faults(text):
    as_an_editor_sees_it = json.loads(json.dumps(YAML(typ="safe").load(text), default=str))
    return list(Draft202012Validator(plant_schema()).iter_errors(as_an_editor_sees_it))


def test_the_schema_is_one(cli):
    schema = json.loads(cli("schema").out)
    Draft202012Validator.check_schema(schema)
    assert schema["$defs"]["Step"]["properties"]["transfer"]["default"] == "0s"


@pytest.mark.parametrize("name", CASES)
def test_the_schema_accepts_the_examples(name):
    assert schema_faults((FOLDER / name / "plant.yaml").read_text(encoding="utf-8")) == []


@pytest.mark.parametrize(
    ("old", "new"), [("M5: 1d", "M5: 1"), ("7d", "7 dys"), ("{drift", "{drif"), ("name: boil", "nam: b")]
)
def test_the_schema_rejects_mistakes(old, new):
    assert schema_faults((FOLDER / "brewery" / "plant.yaml").read_text(encoding="utf-8").replace(old, new))


@pytest.mark.parametrize("command", [command.name for command in build_app([]).registered_commands])
def test_every_command_explains_itself(cli, command):
    shown = cli(command, "--help")
    assert shown.code == 0
    assert f"batchpace {command}" in shown.out
