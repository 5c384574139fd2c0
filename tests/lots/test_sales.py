"""Plans from demand with dates, judged from the order file alone."""

import json
import random
from datetime import datetime, timedelta

import pytest

from batchpace.examples import FOLDER
from batchpace.files.order_file import load_orders
from batchpace.files.yaml.plant_file import load_plant
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.plan import Budget
from batchpace.scheduling.problem import build_problem
from batchpace.scheduling.solve import solve

START, DAY = datetime.fromisoformat("2027-03-01T00:00Z"), 86400
CIDERY = """
version: 1
objective: {tardiness: 1}
materials: {juice: {stock: %(juice)s}}
units:
  PRESS: {capacity: 10}
  T1: {kind: tank, capacity: 20, min_load: 5, wear: {factor: 1, scale: 10, shape: 1}}
  T2: {kind: tank, capacity: %(large)s, min_load: 10, wear: {factor: 1, scale: 10, shape: 1}}
  BOTTLER: {}
  KEGGER: {}
recipes:
  dry:
    %(keys)s
    steps:
      - {name: press, units: {PRESS: 2h}, turn_size: 10, holds: true, uses: {juice: 1}}
      - {name: ferment, units: {tank: 4d}, holds: true}
      - {name: bottle, units: {BOTTLER: 4h}, share: 0.75}
      - {name: keg, after: [ferment], units: {KEGGER: 2h}, share: 0.25}
  sweet: {like: dry}
"""


def weekly(quantity, weeks=6, product="dry,"):
    return "".join(f"{product},{quantity},{7 * (week + 1)}d\n" for week in range(weeks))


@pytest.fixture
def plan(cli, tmp_path):
    def run(rows, *flags, keys="", juice=9999, large=40, headings="recipe,package,quantity,due", code=0, **files):
        (tmp_path / "plant.yaml").write_text(CIDERY % {"keys": keys, "juice": juice, "large": large})
        for name, text in {"demand": f"{headings}\n{rows}", **files}.items():
            (tmp_path / f"{name}.csv").write_text(text)
            flags += (f"--{name}", tmp_path / f"{name}.csv") * (name != "demand")
        paths = tmp_path / "plant.yaml", tmp_path / "demand.csv", "--orders-out", tmp_path / "out.csv"
        outcome = cli("plan", *paths, "--start", START.isoformat(), "--json", "--budget", "10min", *flags)
        assert outcome.code == code, outcome.err
        return outcome.err if code else json.loads(outcome.out)

    return run


def sizes(result):
    return [order["quantity"] for order in result["orders"]]


@pytest.mark.parametrize("seed", range(4))
def test_the_order_file_meets_the_demand_fresh_and_in_its_sizes_under_another_schedule(plan, tmp_path, seed):
    draw = random.Random(seed)
    wanted = {
        (r, p, 7 * w): draw.randint(1, 7) for r in ("dry", "sweet") for p in ("bottle", "keg") for w in range(1, 7)
    }
    rows = "".join(f"{recipe},{package},{quantity},{day}d\n" for (recipe, package, day), quantity in wanted.items())
    result = plan(rows, keys="batch_sizes: [10, 20, 40]\n    fresh_for: 16d")
    plant = load_plant(tmp_path / "plant.yaml")
    problem = build_problem(plant, orders := load_orders(tmp_path / "out.csv", plant, START), START)
    found = solve(problem, Budget(work=0.02), seed=9, method="search").plan
    assert (check(problem, found), found.cost.tardiness_s, result["unmet"]) == ([], 0, [])
    assert set(sizes(result)) <= {10, 20, 40}
    assert all(sum(each for _, each in order.step_quantities) == order.quantity for order in orders)
    ends = {order.id: max(s.end_s for s in found.slots.values() if s.order == order.id) / DAY for order in orders}
    left = {
        (order, step): quantity
        for order in sorted(orders, key=lambda o: ends[o.id])
        for step, quantity in order.step_quantities
    }
    for (recipe, package, day), quantity in sorted(wanted.items(), key=lambda item: item[0][2]):
        for order, step in left:
            if (order.recipe, step) == (recipe, package) and day - 16 <= ends[order.id] <= day:
                taken = min(quantity, left[order, step])
                left[order, step], quantity = left[order, step] - taken, quantity - taken
        assert quantity == 0
    assert result["cost"] < next(each["cost"] for each in result["compared"] if each["rule"] == "a batch for each row")


def test_the_costs_decide_between_few_batches_and_little_stock(plan):
    assert sizes(plan(weekly(10, 4), keys="stock_cost: 0")) == [40]
    assert sizes(plan(weekly(10, 4), keys="stock_cost: 1")) == [10] * 4


def test_it_nets_stock_and_open_orders_and_keeps_a_minimum(plan):
    files = {"stock": "recipe,quantity,min_stock\ndry,20,5\n", "orders": "order,recipe,quantity,due\nA,dry,20,14d\n"}
    result = plan(weekly(10), **files)
    assert (sum(sizes(result)), result["unmet"], result["warnings"]) == (25, [], [])
    assert min(level["value"] for level in result["stock"][0]["levels"]) == 5


def test_an_open_order_is_not_counted_on_before_it_is_due(plan):
    assert sizes(plan(weekly(10, 2), orders="order,recipe,quantity,due\nA,dry,20,14d\n")) == [10]


def test_packages_may_stand_in_columns_and_a_range_is_met_at_its_low_end(plan):
    (order,) = plan("dry,12,3,9d\n", headings="recipe,quantity.bottle,quantity.keg,due")["orders"]
    assert (order["quantity"], order["quantity.bottle"], order["quantity.keg"]) == (15, 12, 3)
    assert sizes(plan("dry,10,20,30,9d\n", "--confidence", "0.5", headings="recipe,low,quantity,high,due")) == [15]


def test_a_worn_tank_takes_less(plan):
    assert max(sizes(plan(weekly(40, 1), "--period", "0"))) == 40
    assert max(sizes(plan(weekly(30, 1), "--period", "5"))) <= 40 * 0.6066


@pytest.mark.parametrize(
    ("rows", "given", "short", "reason"),
    [
        ("dry,,10,2d\n", {}, 10, "no batch can end before Fri 05 Mar"),
        (weekly(10), {"juice": 40}, 20, "there is not enough juice"),
        ("dry,,100,7d\n", {}, 40, "T"),
        (weekly(10, 1), {"keys": "batch_sizes: [90]"}, 10, "no batch of dry fits the units in any of its batch_sizes"),
    ],
)
def test_demand_that_cannot_be_met_is_named_with_its_cause(plan, rows, given, short, reason):
    unmet = plan(rows, **given)["unmet"]
    assert sum(each["quantity"] for each in unmet) == pytest.approx(short, abs=0.2)
    assert all(reason in each["reason"] for each in unmet)


def test_the_next_plan_keeps_batches_that_still_serve(plan):
    previous = "order,recipe,quantity,due\nA,dry,10,7d\nB,dry,30,14d\n"
    assert sizes(plan(weekly(10, 4))) != [10, 30]
    assert sizes(plan(weekly(10, 4), previous=previous)) == [10, 30]
    assert sizes(plan(weekly(10, 1), previous=previous)) == [10]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("dry,can,5,7d\n", "demand.csv:2: dry: unknown package 'can'"),
        ("dry,,5,7d\ndry,,5,\n", "demand.csv:3: dry needs a `due`"),
        ("dry,,-5,7d\n", "demand.csv:2: dry: quantity must be between"),
        ("dry,,5e6,7d\n", "the limit is 1,000"),
    ],
)
def test_a_faulty_demand_is_refused(plan, rows, cause):
    assert cause in plan(rows, code=2)


def test_only_a_row_with_no_date_may_give_a_stock_alone(plan):
    headings = "recipe,quantity,due,stock"
    assert sizes(plan("dry,,,4\ndry,10,7d,\n", headings=headings)) == [6]
    assert "demand.csv:2: dry has no quantity" in plan("dry,,7d,4\n", headings=headings, code=2)


def test_a_forecast_becomes_dated_demand(cli, plan, tmp_path):
    (history := tmp_path / "history.csv").write_text("period,dry.keg\n1,8\n2,8\n3,8\n")
    headings, rows = cli("forecast", history, "--due", "2027-03-12 12:00", "--periods", "3").out.split("\n", 1)
    result = plan(rows, "--period", "0", headings=headings)
    assert sum(order["quantity.keg"] for order in result["orders"]) == 24


def test_the_brewhouse_meets_twelve_weeks_for_less_than_either_rule(cli):
    files = FOLDER / "brewhouse/plant.yaml", FOLDER / "brewhouse/demand.csv"
    start = (START - timedelta(hours=1)).isoformat()
    ours, *rules = json.loads(cli("plan", *files, "--start", start, "--json", "--budget", "10min").out)["compared"]
    assert (ours["unmet"], len(rules)) == (0, 2)
    assert all(ours["cost"] < each["cost"] for each in rules)


def test_no_batch_is_made_to_go_stale_where_a_calendar_has_few_dates(cli, tmp_path):
    (tmp_path / "plant.yaml").write_text("""version: 1
calendars: {van: {dates: [2027-03-11, 2027-03-18, 2027-03-29], from: "07:00", to: "20:00"}}
units: {T: {}, CAN: {}}
recipes:
  ale:
    fresh_for: 3d
    steps: [{name: ferment, units: {T: 2d}}, {name: can, units: {CAN: 2h}, fits_in: van}]
""")
    (tmp_path / "demand.csv").write_text("recipe,quantity,due\nale,40,2027-03-19\n")
    files = tmp_path / "plant.yaml", tmp_path / "demand.csv"
    result = json.loads(cli("plan", *files, "--start", START.isoformat(), "--json", "--budget", "10min").out)
    assert (sizes(result), result["unmet"]) == ([40], [])
    assert not [each for each in result["warnings"] if "fresh_for" in each]
