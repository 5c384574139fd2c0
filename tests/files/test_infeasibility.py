"""`check` names the line of a key that no plan could keep, and is silent when the key can just be kept."""

import json

import pytest

from batchpace.files.yaml.infeasibility import infeasibilities
from batchpace.files.yaml.plant_file import parse_plant
from tests.cases import case

PLANT = """version: 1
calendars: {day: {days: [mon], from: "08:00", to: "16:00"}, night: {days: [mon], from: "22:00", to: "23:00"}}
resources: {crew: {day: 1}}
materials: {oil: {OIL}}
units: {U: {}, V: {}}
recipes:
  sauce:
    steps:
      - {name: cook, units: {U: 1h}, COOK}
      - {name: cool, units: {V: 2h}, COOL}
      - {name: pack, units: {V: 1h}, after: [cook]}
"""


@pytest.mark.parametrize(
    ("cook", "cool", "oil", "bad", "good", "line", "cause"),
    [
        ("fits_in: day, per_quantity: ?", "", "", "43min", "42min", 9, "for order A, cook takes 8"),
        ("needs: {crew: 1}, per_quantity: ?", "", "", "43min", "42min", 9, "enough of crew"),
        ("needs: {crew: 1}, starts_in: ?", "", "", "night", "day", 9, "enough of crew"),
        ("needs: {crew: 1}, per_quantity: 1h, ?", "", "", "starts_in: day", "works_in: day", 9, "enough of crew"),
        ("turn_size: 2, fill_within: ?", "", "", "239min", "4h", 9, "5 turns of cook end at least 4 h apart"),
        ("starts_in: day, max_wait: ?", "starts_in: night", "", "299min", "5h", 9, "never let cool start"),
        ("max_wait: ?", "", "", "59min", "1h", 9, "both need V"),
        ("uses: {oil: 1}", "", "stock: ?", "9", "10", 4, "orders use 10 of oil"),
        ("uses: {oil: 1}", "makes: {oil: 1}, after: ?", "", "[cook]", "[]", 4, "no oil to begin with"),
        ("makes: {oil: 1}", "", "limit: ?", "9", "10", 4, "would leave 10 of oil"),
    ],
)
def test_a_key_that_cannot_be_kept_is_named_with_its_line(cli, tmp_path, cook, cool, oil, bad, good, line, cause):
    plant, orders = tmp_path / "plant.yaml", tmp_path / "orders.csv"
    orders.write_text("order,recipe,quantity\nA,sauce,10\n", encoding="utf-8")

    def warnings(value):
        text = PLANT.replace("COOK", cook).replace("COOL", cool).replace("OIL", oil).replace("?", value)
        plant.write_text(text, encoding="utf-8")
        return [each for each in json.loads(cli("check", plant, orders, "--json").out)["warnings"] if ".yaml:" in each]

    (found,) = warnings(bad)
    assert f"plant.yaml:{line}: " in found
    assert cause in found
    assert warnings(good) == []


@pytest.mark.parametrize(("unit", "places"), [("U", [("recipes", "sauce", "steps", 0, "holds")]), ("V", [])])
def test_a_batch_cannot_hold_the_unit_that_it_waits_for(unit, places):
    text = PLANT.replace("COOK", "holds: true").replace("{V: 2h}, COOL", f"{{{unit}: 2h}}").replace("OIL", "")
    assert [place for place, _ in infeasibilities(parse_plant(text.replace("[cook]", "[cook, cool]")), [])] == places


@pytest.mark.parametrize("name", ["brewery", "brewhouse", "cellar", "chlor-alkali", "pharma", "resin", "specialty"])
def test_the_examples_have_none(name):
    plant, orders, _ = case(name)
    assert [*infeasibilities(plant, orders), *infeasibilities(plant, [])] == []
