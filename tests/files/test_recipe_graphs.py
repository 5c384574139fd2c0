"""Recipes as graphs, working time, cleanings and materials in the plant file."""

import math
from datetime import UTC, datetime

import pytest

from batchpace.files.inputs import Fetched
from batchpace.files.order_file import load_sheet
from batchpace.files.yaml.cautions import order_cautions
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.model.errors import InputError
from batchpace.model.operations import duration_s, eligible_units, operations
from batchpace.model.orders import Order, order_fault
from tests.cases import case

START = datetime(2027, 3, 1, tzinfo=UTC)
PLANT = """version: 1
calendars: {day: {days: [mon], from: "07:00", to: "15:00"}, night: {days: [sat], from: "22:00", to: "02:00"}}
resources: {crew: {day: 2, otherwise: 0.5}}
materials: {malt: {stock: 100}}
units: {MT: {capacity: 20}, FV: {capacity: 60, min_load: 20}, CAN: {}}
recipes:
  pale:
    steps:
      - {name: mash, units: {MT: 3h}, turn_size: 20, holds: true, uses: {malt: 1}}
      - {name: ferment, units: {FV: 7d}, holds: true}
      - {name: test, duration: 3h}
      - {name: can, after: [ferment, test], units: {CAN: 1h}, per_quantity: 6min, share: 0.5, transfer: all}
  ipa:
    like: pale
    change: {ferment: {units: {FV: 9d}}}
"""


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("name: ferment,", "name: ferment, after: [test],", 10, "ferment and test each come after the other"),
        ("[ferment, test]", "[ferment, tset]", 12, "unknown step 'tset'; did you mean 'test'"),
        ("duration: 3h", "duration: 9h, fits_in: day", 11, "the longest window of day is 8 h"),
        ("duration: 3h", "duration: 3h, starts_in: day, works_in: night", 11, "never open together"),
        ("duration: 3h", "duration: 3h, holds: true", 11, "`holds` takes a unit"),
        ("duration: 3h", "duration: 3h, min_wait: 2h, max_wait: 1h", 11, "longer than the step's max_wait"),
        ("duration: 3h", "duration: 3h, needs: {crew: 2.5}", 11, "needs 2.5, but the plant has 2"),
        ("duration: 3h", "duration: 3h, fill_within: 1h", 11, "give it a `turn_size`"),
        ("{FV: 7d},", "{FV: 7d}, max_wait: 2h,", 10, "the steps and waits between them take 3 h"),
        ("{FV: 7d},", "{FV: 7d}, transfer: all,", 10, "fill this step's unit one by one"),
        ("{stock: 100}", "{}", 4, "mash uses it, but it has no `stock`"),
        ("{malt: 1}", "{mald: 1}", 9, "unknown material 'mald'"),
        ("day: 2,", "dya: 2,", 3, "unknown calendar 'dya'"),
        ("day: 2,", "day: -2,", 3, "resources.crew.day: must be at least 0"),
        ("like: pale", "like: pael", 14, "did you mean 'pale'"),
        ("like: pale", "like: ipa", 14, "in a circle"),
        ("change: {ferment", "change: {fermnet", 15, "recipes.ipa.change.fermnet: unknown step"),
        ("{FV: 9d}", "{FV: soon}", 15, "'soon'"),
        ("duration: 3h", "duration: 3h, minwait: 1h", 11, "did you mean 'min_wait'"),
    ],
)
def test_a_fault_is_named_once_with_its_line(old, new, line, cause):
    with pytest.raises(InputError) as raised:
        parse_plant(PLANT.replace(old, new, 1))
    assert [(fault.line, cause in fault.cause) for fault in raised.value.faults] == [(line, True)], raised.value


@pytest.mark.parametrize(("key", "opposite"), [("min_load", "max"), ("before", "after"), ("ends_in", "starts_in")])
def test_a_hint_never_offers_the_opposite(key, opposite):
    with pytest.raises(InputError) as raised:
        parse_plant(PLANT.replace("duration: 3h", f"duration: 3h, {key}: 1h"))
    assert opposite not in raised.value.cause


def test_a_recipe_that_is_like_another_differs_only_in_what_it_changes():
    pale, ipa = parse_plant(PLANT).recipes.values()
    assert [one == other for one, other in zip(pale.steps, ipa.steps, strict=True)] == [True, False, True, True]
    assert (ipa.steps[1].holds, ipa.steps[1].units["FV"].duration, ipa.steps[3].transfer) == (True, 9 * 86400, math.inf)


def test_an_order_becomes_turns_and_may_size_or_leave_out_a_step():
    plant, table = parse_plant(PLANT), b"order,recipe,quantity,quantity.test,quantity.can\nA,pale,50,0,10\nB,ipa,60,,\n"
    first, second = load_sheet(Fetched("orders.csv", table), plant, START).orders
    found = [(each.name, each.after, each.empties_early) for each in operations(plant, first).values()]
    assert found == [
        *((f"mash#{turn}", (), turn < 3) for turn in (1, 2, 3)),
        ("ferment", ("mash#1", "mash#2", "mash#3"), False),
        ("can", ("ferment",), False),
    ]
    assert [duration_s(plant, order, "can", ("CAN",)) / 3600 for order in (first, second)] == [2, 4]
    assert "use 110 of malt" in " ".join(order_cautions(plant, [first, second], 0.0))


def test_a_quantity_fits_in_spite_of_rounding_and_not_below_the_least_load():
    plant = parse_plant(PLANT.replace("capacity: 60, min_load: 20", "capacity: 3.3, min_load: 2"))
    assert [eligible_units(plant, Order("A", "pale", q), "ferment") for q in (1.1 * 3, 1, 0)] == [["FV"], [], ["FV"]]


@pytest.mark.parametrize(("can", "keg", "fits"), [(40, 40, False), (30, 0, False), (15, 5, True), (10, 8, True)])
def test_the_packages_of_a_brew_take_no_more_than_it_has(can, keg, fits):
    order = Order("B1", "pale", 20, step_quantities=(("can", can), ("keg", keg)))
    fault = order_fault(case("brewhouse")[0], order)
    assert fault == (None if fits else f"order B1: can and keg take {can + keg} together, and carbonate has only 20")
