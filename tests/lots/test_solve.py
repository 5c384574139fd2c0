import pytest

from batchpace.lots.checker import check
from batchpace.lots.methods import construction
from batchpace.lots.methods.drafts import make_draft, used
from batchpace.lots.methods.front import Front, timed
from batchpace.lots.methods.milp import Formulation
from batchpace.lots.methods.polish import polished
from batchpace.lots.methods.tables import LotModel
from batchpace.lots.solve import solve
from batchpace.model.errors import InputError
from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.plan import Budget
from tests.lots import plasticiser
from tests.lots.random_plants import problem_of, random_problem

SMALL = Budget(work=0.03)


def line(first, second, storage=None, per_quantity="0s"):
    """One recipe, x, through two steps of an hour. `first` and `second` are their units."""
    steps = [
        {"name": name, "units": dict.fromkeys(units, "1h"), "per_quantity": per_quantity}
        for name, units in (("mix", first), ("dry", second))
    ]
    steps[0]["storage"] = storage or {}
    return {"units": first | second, "recipes": {"x": {"steps": steps}}}


def test_auto_reaches_the_known_front():
    found = [(round(plan.makespan_s / 3600, 2), round(plan.changeover_cost, 1)) for plan in plasticiser.front()]
    for hours, cost in ((54.59, 349.8), (54.85, 336.1), (55.64, 331.3), (56.66, 321.7)):
        assert any(h <= hours and c <= cost for h, c in found)


def test_more_than_the_fewest_lots_do_away_with_storage():
    front = plasticiser.front("total")
    assert (front[-1].storage_cost, front[-1].changeover_cost) == (0, pytest.approx(321.7))
    assert len(front[-1].lots) > 20
    assert [plan.makespan_s for plan in front] == sorted(plan.makespan_s for plan in front)
    assert [plan.cost("total") for plan in front] == sorted((plan.cost("total") for plan in front), reverse=True)


def test_counted_work_repeats():
    problem = plasticiser.problem()
    assert solve(problem, SMALL, seed=3) == solve(problem, SMALL, seed=3) != solve(problem, SMALL, seed=4)


@pytest.mark.parametrize(
    ("method", "cases"), [("auto", range(60)), ("smopso", range(60, 75)), ("imopso", range(75, 90))]
)
def test_every_plan_for_random_plants_passes_the_checker(method, cases, monkeypatch):
    monkeypatch.setattr(construction, "_MOST_EXACT_LOTS", 0)
    monkeypatch.setattr(construction, "_RANDOM_CUTS", 30)
    fronts = [(problem, solve(problem, Budget(work=0.015), method=method)) for problem in map(random_problem, cases)]
    plans = [(problem, plan) for problem, front in fronts if isinstance(front, list) for plan in front]
    assert len(plans) > len(cases) / 2
    assert [fault for problem, plan in plans for fault in check(problem, plan)] == []


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_splitting_a_lot_lets_the_steps_overlap(method):
    # One lot takes 2 × (1 + 6) h. Two or three take 3 × (1 + 3) = 4 × (1 + 2) h, and four 5 × (1 + 1.5) h.
    problem = problem_of(line({"A": {}}, {"B": {}}, per_quantity="1h"), {"x": 6})
    [plan] = solve(problem, Budget(work=0.05), method=method)
    assert plan.makespan_s == pytest.approx(12 * 3600, abs=0.01)


def test_the_milp_trades_changeovers_against_time():
    def recipe(*hours):
        return {"steps": [{"name": unit, "units": {unit: f"{h}h"}} for unit, h in zip("AB", hours, strict=True)]}

    spec = {
        "units": {"A": {"changeover": "wash", "min_load": 1}, "B": {"changeover": "wash", "min_load": 1}},
        "changeovers": {"wash": {"pairs": [{"from": "x", "cost": 9}, {"from": "y", "cost": 2}]}},
        "recipes": {"x": recipe(1, 5), "y": recipe(5, 1)},
    }
    front = solve(problem_of(spec, {"x": 1, "y": 1}), Budget(work=1), method="milp")
    assert [(plan.makespan_s / 3600, plan.changeover_cost) for plan in front] == [(7, 18), (11, 4)]


def test_the_milp_is_given_a_start_that_keeps_its_rows():
    model = LotModel(plasticiser.problem())
    first = construction.first_draft(model, Allowance(0, counted=True))
    formulation = Formulation(model, dict.fromkeys(range(12), 3), float(first.score["makespan_s"][0]))
    start = formulation.values_of(first)
    assert formulation.program.minimise([(formulation.makespan, 1)], {"time_limit": 0.0}, start) is not None


def test_two_units_fill_one_lot_together_where_nothing_can_be_stored():
    small = {"capacity": 6, "min_load": 4}
    spec = line({"A1": small, "A2": small}, {"B": {"capacity": 12, "min_load": 10}}, {"limit": 0})
    problem = problem_of(spec, {"x": 22})
    [plan] = solve(problem, SMALL)
    assert (plan.makespan_s, len(plan.lots), check(problem, plan)) == (3 * 3600, 6, [])


def test_quick_lots_overtake_a_slow_one():
    spec = line({"slow": {"capacity": 10}, "quick": {"capacity": 10}}, {"B": {"capacity": 10}}, {"limit": 0})
    spec["recipes"]["x"]["steps"][0]["units"] = {"slow": "5h", "quick": "2h"}
    [plan] = solve(problem_of(spec, {"x": 40}), Budget(work=0.1))
    assert plan.makespan_s == 7 * 3600


def test_a_long_run_uses_the_smaller_unit_too():
    spec = line({"A1": {"capacity": 5}, "A2": {"capacity": 7}}, {"B1": {"capacity": 10}, "B2": {"capacity": 8}})
    assert solve(problem_of(spec, {"x": 1500}), SMALL)[0].makespan_s <= 151 * 3600


def test_lots_keep_out_of_downtime_and_start_in_their_calendar():
    spec = line({"A": {"unavailable": [{"from": "2027-03-01T00:30", "to": "2027-03-01T03:00"}]}}, {"B": {}})
    spec["calendars"] = {"late": {"days": ["tue"], "from": "08:00", "to": "09:00"}}
    spec["recipes"]["x"]["steps"][1]["starts_in"] = "late"
    [plan] = solve(problem_of(spec, {"x": 5}), SMALL)
    assert plan.lots[0].start_s >= 3 * 3600
    assert plan.lots[1].start_s == 32 * 3600


@pytest.mark.parametrize(("quantity", "limit", "step"), [(2000, 9999, "dry"), (20, 0, "mix")])
def test_a_calendar_that_is_in_the_way_is_named(quantity, limit, step, monkeypatch):
    monkeypatch.setattr(construction, "_RANDOM_CUTS", 3)
    spec = line({"A": {"min_load": 10}}, {"B": {"capacity": 10}}, {"limit": limit})
    spec["calendars"] = {day: {"days": [day], "from": "08:00", "to": "08:30"} for day in ("mon", "thu")}
    spec["recipes"]["x"]["steps"][1]["starts_in"] = "thu"
    if step == "mix":
        spec["recipes"]["x"]["steps"][0]["starts_in"] = "mon"
    with pytest.raises(InputError, match=rf"x, step {step}: .* `starts_in` \(.*thu\)"):
        raise solve(problem_of(spec, {"x": quantity}), Budget(work=0.001))


@pytest.mark.parametrize(
    ("time", "cost", "costs"), [("10h0.2s", 0, [0]), ("11h", 4.99999, [5]), ("10h1min", 4.99, [5, 4.99])]
)
def test_a_plan_that_is_barely_faster_or_cheaper_is_left_out(time, cost, costs):
    pairs = [{"from": "x", "time": "10h", "cost": 5}, {"from": "y", "time": time, "cost": cost}]
    spec = {
        "units": {"A": {"changeover": "wash", "min_load": 1}},
        "changeovers": {"wash": {"pairs": pairs}},
        "recipes": {name: {"steps": [{"name": "mix", "units": {"A": "1h"}}]} for name in "xy"},
    }
    assert [plan.changeover_cost for plan in solve(problem_of(spec, {"x": 1, "y": 1}), SMALL)] == costs


def test_a_fuzzy_demand_rises_to_the_smallest_lot():
    problem = problem_of(line({"A": {"min_load": 5}}, {"B": {}}), {"x": (3, 4, 8)}, confidence=0.5)
    [plan] = solve(problem, SMALL)
    assert [lot.input for lot in plan.lots] == pytest.approx([5, 5])


def test_polishing_finds_the_best_sizes():
    spec = line({"A": {}}, {"B": {}}, per_quantity="1h")
    spec["recipes"]["x"]["steps"][1]["per_quantity"] = "2h"
    model = LotModel(problem_of(spec, {"x": 9}))
    draft = make_draft(model, [(0, 0, 0, 0.5), (1, 0, 1, 0.5)] * 2)
    better = polished(model, draft, 0.0, tight=True)
    assert timed(model, better)
    assert used(better)["size"] * 9 == pytest.approx([3, 3, 6, 6])
    assert Front(model, better).plans()[0].makespan_s == pytest.approx(24 * 3600)


@pytest.mark.parametrize(
    ("first", "second", "limit", "quantity", "cause"),
    [
        (
            {},
            {"min_load": 5},
            99,
            3,
            r"x, step dry: .* less than the smallest lot \(5 on B\); the least it can make is 5",
        ),
        ({"capacity": 6, "min_load": 5}, {}, 99, 8, "x, step mix: .* no number of lots .* it can make 6 or 10"),
        ({"capacity": 5, "wear": {"factor": 2, "scale": 1, "shape": 1}}, {}, 99, 8, "mix: no unit can take a lot"),
        ({"capacity": 1}, {}, 99, 1e7, "x, step mix: .* more than 2,000 lots of 1"),
        ({"min_load": 9}, {"capacity": 4}, 2, 12, "x, step mix: its smallest lot gives 9, but the buffer holds 2"),
        ({"capacity": 4}, {"min_load": 9}, 2, 12, "x, step mix: dry needs 9 at once"),
        ({"capacity": 6, "min_load": 6}, {"capacity": 4, "min_load": 4}, 3, 12, "mix: no lots .* storage limit of 3"),
        ({}, {}, 99, 0, "nothing to plan"),
    ],
)
def test_a_demand_that_cannot_be_met_is_explained(first, second, limit, quantity, cause):
    problem = problem_of(line({"A": first}, {"B": second}, {"limit": limit}), {"x": quantity}, period=5)
    with pytest.raises(InputError, match=cause):
        raise solve(problem, SMALL)
