from datetime import time

import pytest

from batchpace.examples import CASES, FOLDER
from batchpace.files.yaml.plant_file import load_plant, parse_plant
from tests.files.reading import refusal

PLANT = """\
version: 1
name: Crème
timezone: Europe/Amsterdam
resources: {crew: 1}
calendars:
  day: {days: [mon], from: 05:00, to: 17:00, except: [2027-03-29]}
changeovers:
  wash: {pairs: [{from: resin, time: 1h}]}
units:
  M1: {capacity: 10, changeover: wash, limits: {heat: {min: 0, max: 90}}}
  R1: {kind: reactor, unavailable: [{from: 2027-03-17 00:00, to: 2027-03-19 12:00}]}
recipes:
  resin:
    steps:
      - {name: mix, units: {M1: 4h}, holds: true, starts_in: day, needs: {crew: 1}, setpoints: {heat: 40}}
      - name: react
        units: {reactor: {duration: 12h, model: {noise: 2}}}
        transfer: 1h
        holds: true
        model: {kind: first_order, signal: monomer, initial: 100, done_at: 20}
      - {name: cool, same_unit: true, duration: 2h}
"""


def edited(old, new):
    assert old in PLANT
    return parse_plant(PLANT.replace(old, new, 1), "p.yaml")


@pytest.mark.parametrize("name", CASES)
def test_every_example_loads(name):
    plant = load_plant(FOLDER / name / "plant.yaml")
    steps = [(recipe, step) for recipe, spec in plant.recipes.items() for step in spec.steps]
    assert all(plant.placements(recipe, step.name) for recipe, step in steps if step.units or step.same_unit)


STEER = "{heat: 40}, steer: {setpoint: %s, min: %d, max: 60, q10: 2, per_hour: 1}"
UNFITTED = "request_finish: true, model: {kind: profile, signal: heat, done_at: 80}"
MISTAKES = [
    ("version: 1", "version: 2\nnew_key: 1", 1, "upgrade Batchpace"),
    ("version: 1\n", "", 1, "the key 'version' is missing"),
    ("Europe/Amsterdam", "Amsterdam", 3, "did you mean 'Europe/Amsterdam'?"),
    ("Europe/Amsterdam", "../Europe", 3, "unknown time zone"),
    ("Crème", r'"\ud800"', 2, "not valid YAML"),
    ("name: Crème", "connections: {plc: {sensors: {R9: {pv_monomer: s=x}}}}", 2, "'R9'"),
    ("[mon]", "[mun]", 6, "calendars.day.days[1]: must be 'mon'"),
    ("[mon]", "mon", 6, "needs a list"),
    ("17:00", "17", 6, "not a time of day"),
    ("2027-03-29", "29/03/2027", 6, "not a date"),
    ("from: resin", "from: resn", 8, "unknown recipe 'resn'; did you mean 'resin'?"),
    ("capacity: 10", "capacty: 10", 10, "units.M1: unknown key 'capacty'; did you mean 'capacity'?"),
    ("capacity: 10", "capacity: true", 10, "units.M1.capacity: must be a number"),
    ("capacity: 10", "capacity: nan", 10, "must be a finite number"),
    ("capacity: 10", "capacity: -1", 10, "must be above 0, not '-1'"),
    ("capacity: 10", "capacity: 10,5", 10, "write a decimal point"),
    ("capacity: 10", "capacity:10", 10, "space after the colon"),
    ("capacity: 10", "capacity: 10, min_load: 11", 10, "above the unit's capacity"),
    ("capacity: 10", "wear: {factor: 1, scale: 1, shape: 1}", 10, "needs a `capacity`"),
    ("capacity: 10", "connection: plc2", 10, "unknown connection 'plc2'"),
    ("capacity: 10", "tags: {stat: s=x}", 10, "'state'"),
    ("changeover: wash", "changeover: rinse", 10, "unknown changeover table 'rinse'; choose from wash"),
    ("min: 0", "min: 95", 10, "min (95) is above max (90)"),
    ("  R1:", "  M1: {}\n  R1:", 11, "the key 'M1' is already on line 10"),
    ("  R1:", f"  {'x' * 81}:", 11, "80 bytes"),
    ("  R1:", "\tR1:", 11, "no tab"),
    ("  R1:", "   R1:", 11, "indentation"),
    ("kind: reactor", "knd: reactor", 11, "did you mean 'kind'?"),
    ("2027-03-19 12:00", "2027-03-16", 11, "must end after it begins"),
    ("2027-03-19 12:00", "2027-03-28 02:30", 11, "does not exist in Europe/Amsterdam"),
    ("{M1: 4h}", "{M2: 4h}", 15, "recipes.resin.steps[mix].units.M2: unknown unit or kind 'M2'"),
    ("{M1: 4h}", "{M1: 4}", 15, "'4' is not a duration"),
    ("{M1: 4h}", "{M1: 0h}", 15, "must be above 0"),
    ("{M1: 4h}", "{M1: 99999d}", 15, "limit of 10 years"),
    ("{M1: 4h}", "{M1: }", 15, "has no value"),
    ("{M1: 4h}", "[M1]", 15, "needs keys and values"),
    ("{M1: 4h}", "{}", 15, "the step needs `units`"),
    ("{M1: 4h}", "{M1: 4h}, duration: 1h", 15, "`duration` goes with `same_unit`"),
    ("{M1: 4h}", "{M1: 4h}, request_finish: true", 15, "this step has none"),
    ("{M1: 4h}", f"{{M1: 4h}}, {UNFITTED}", 15, "no curve cannot see the step's end on M1"),
    ("duration: 2h}", f"duration: 2h, {UNFITTED}}}", 21, "no curve cannot see the step's end;"),
    ("{M1: 4h}", "{M1: {duration: 4h, model: {noise: 1}}}", 15, "the step has none"),
    ("units: {M1: 4h}", "same_unit: true, duration: 1h", 15, "no previous unit"),
    ("starts_in: day", "starts_in: days", 15, "unknown calendar 'days'"),
    ("needs: {crew: 1}", "needs: {crow: 1}", 15, "unknown resource 'crow'"),
    ("needs: {crew: 1}", "needs: {crew: 2}", 15, "needs 2, but the plant has 1"),
    ("{heat: 40}", "{heat: 95}", 15, "outside the limits of M1"),
    ("{heat: 40}", STEER % ("hat", 30), 15, "did you mean 'heat'?"),
    ("{heat: 40}", STEER % ("heat", 50), 15, "leaves out the step's own value of 40"),
    ("{heat: 40}}", "{heat: 40}", 15, "bracket opened here is not closed"),
    ("{noise: 2}", "{nois: 2}", 17, "did you mean 'noise'?"),
    ("{noise: 2}", "{noise: -2}", 17, "units.reactor.model.noise: must be above 0"),
    ("{noise: 2}", "{done_at: 200}", 17, "must lie between"),
    ("{noise: 2}", "*noise", 17, "no finished anchor '&noise'"),
    ("transfer: 1h", "transfer: 13h", 18, "13 h is longer than the step's 12 h"),
    ("transfer: 1h", "max_wait:", 18, "has no value"),
    ("transfer: 1h", "transfer: !!python/name:os.getcwd ''", 18, "no YAML tags"),
    ("done_at: 20", "doneat: 20", 20, "did you mean 'done_at'?"),
    ("name: cool", "name: mix", 21, "already has a step called 'mix'"),
    (", duration: 2h", "", 21, "needs a `duration`"),
    ("duration: 2h}\n", "duration: 2h}\n---\nversion: 1\n", 23, "second YAML document"),
]


@pytest.mark.parametrize(("old", "new", "line", "cause"), MISTAKES)
def test_one_mistake_gives_one_message_at_its_line(old, new, line, cause):
    [message] = refusal(edited, old, new).splitlines()
    assert message.startswith(f"p.yaml:{line}: ")
    assert cause in message


def test_a_profile_fitted_on_each_of_its_units_may_request_the_finish():
    plant = edited("{M1: 4h}", f"{{M1: {{duration: 4h, model: {{curve: [20, 80]}}}}}}, {UNFITTED}")
    assert next(iter(plant.recipes.values())).steps[0].request_finish


def test_faults_of_different_kinds_come_together():
    text = PLANT.replace("capacity: 10", "capacity: ten").replace("starts_in: day", "starts_in: night")
    lines = refusal(parse_plant, text.replace("transfer", "transfr")).splitlines()
    assert [line.split(":")[1] for line in lines] == ["10", "15", "18"]


def test_a_mistake_under_an_anchor_is_reported_once():
    assert len(refusal(edited, "  R1:", "  A: &a {capacity: x}\n  B: *a\n  C: {<<: *a}\n  R1:").splitlines()) == 1


@pytest.mark.parametrize(
    "entry", ["password: hunter2", "url: 'opc.tcp://ann:hunter2@plc'", "insecure: hunter2", "hunter2"]
)
def test_a_pasted_password_is_not_repeated(entry):
    assert "hunter2" not in refusal(parse_plant, f"{PLANT}connections:\n  plc: {{{entry}}}\n")


def test_a_pool_cannot_span_connections():
    text = PLANT.replace("{M1: 4h}", "{M1: 4h, R1: 4h}, pool: true").replace(
        "kind: reactor", "kind: reactor, connection: b"
    )
    text += "connections: {a: {}, b: {url: 'opc.tcp://127.0.0.1:4841'}}\n"
    assert "one connection" in refusal(parse_plant, text)


@pytest.mark.parametrize("name", ["007", "1.10", "no", "true", "null", "1e3", "2027-03-01", "0x1F"])
def test_a_name_stays_as_typed(name):
    plant = parse_plant(PLANT.replace("M1", name).replace("name: mix", f"name: {name}").replace("resin", "12"))
    assert list(plant.placements("12", name)) == [name]


def test_clock_times_and_days():
    (day,) = edited("[mon], from: 05:00, to: 17:00", "[Monday, TUE], from: 5:30, to: 24:00").calendars["day"]
    assert (day.days, day.opens, day.closes) == (("mon", "tue"), time(5, 30), time(0))


def test_merge_keys_empty_units_and_infinity():
    units = edited("  R1:", "  A: &a {capacity: 5, min_load: 1}\n  B: {capacity: .inf, <<: *a}\n  C:\n  R1:").units
    assert [(units[name].capacity, units[name].min_load) for name in "BC"] == [(float("inf"), 1), (float("inf"), 0)]


def test_an_override_changes_only_its_key():
    model = parse_plant(PLANT).placements("resin", "react")["R1"].model
    assert (model.noise, model.done_at) == (2, 20)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "plant.yaml"
    path.write_bytes(PLANT.replace("\n", "\r\n").encode(encoding))
    assert load_plant(path).model_dump() == parse_plant(PLANT).model_dump()


def test_what_is_no_plant_file(tmp_path):
    assert refusal(load_plant, tmp_path) == f"{tmp_path}: this is a folder, not a file"
    assert "no such file" in refusal(load_plant, tmp_path / "plant.yaml")
    assert "is empty" in refusal(parse_plant, "# nothing yet\n")
    assert "keys and values (version, units, recipes)" in refusal(parse_plant, "order,recipe\nA,pale\n")
    assert "plant.yaml:2: the control character U+0000" in refusal(parse_plant, "a: 1\nb: \0")


def test_limits():
    laughs = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(40))
    assert "aliases written out" in refusal(parse_plant, laughs)
    assert "no finished anchor" in refusal(parse_plant, "a: &a [*a]")
    assert "nested deeper" in refusal(parse_plant, "a: " + "[" * 100)
    assert "limit of 4 MB" in refusal(parse_plant, "#" * 4_000_001)
    steps = ", ".join(f"{{name: s{n}, units: {{M1: 1h}}}}" for n in range(200))
    recipes = f"  big: &big {{steps: [{steps}]}}\n" + "".join(f"  r{n}: *big\n" for n in range(25))
    assert "limit of 5,000 steps" in refusal(parse_plant, PLANT + recipes)
