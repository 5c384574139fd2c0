from dataclasses import replace

import pytest

from batchpace.lots.checker import check
from batchpace.lots.plan import Lot, priced
from tests.lots import plasticiser
from tests.lots.random_plants import problem_of

H = 3600
PROBLEM = problem_of(
    {
        "units": {
            "A": {"capacity": 10, "min_load": 2, "changeover": "wash"},
            "B": {"unavailable": [{"from": "2027-03-01T20:00", "to": "2027-03-01T21:00"}]},
        },
        "changeovers": {"wash": {"same": {"time": "1h", "cost": 7}}},
        "calendars": {"day": {"days": ["mon"], "from": "00:00", "to": "12:00"}},
        "recipes": {
            "x": {
                "steps": [
                    {"name": "mix", "units": {"A": "1h"}, "yield": 0.5, "storage": {"limit": 4, "cost": 3}},
                    {"name": "dry", "units": {"B": "1h"}, "starts_in": "day"},
                ]
            }
        },
    },
    {"x": 8},
)
LOTS = Lot("x", "mix", "A", 8, 0, H), Lot("x", "mix", "A", 8, 2 * H, 3 * H), Lot("x", "dry", "B", 8, 3 * H, 4 * H)


def test_a_valid_plan_and_its_figures():
    plan = priced(PROBLEM.plant, LOTS)
    assert (plan.makespan_s, plan.changeover_cost, plan.storage_cost, check(PROBLEM, plan)) == (4 * H, 7, 12, [])
    assert check(PROBLEM, replace(plan, storage_cost=24)) == ["storage_cost is given as 24 but is 12"]


@pytest.mark.parametrize(
    ("index", "change", "fault"),
    [
        (0, {"input": 11}, "does not fit A"),
        (0, {"input": 1}, "does not fit A"),
        (0, {"unit": "B"}, "cannot run on B"),
        (0, {"end_s": H / 2}, "wrong duration"),
        (0, {"start_s": H / 2, "end_s": 1.5 * H}, "has left and it is clean"),
        (2, {"start_s": 2 * H, "end_s": 3 * H}, "falls below 0"),
        (2, {"start_s": 4 * H, "end_s": 5 * H}, "a stock of 8 is over the limit"),
        (2, {"input": 7}, "misses the demand"),
        (2, {"input": 7}, "does not end at 0"),
        (2, {"start_s": 13 * H, "end_s": 14 * H}, "starts outside day"),
        (2, {"start_s": 19.5 * H, "end_s": 20.5 * H}, "unavailable"),
    ],
)
def test_each_broken_rule_is_found(index, change, fault):
    lots = [replace(lot, **change) if number == index else lot for number, lot in enumerate(LOTS)]
    assert fault in "\n".join(check(PROBLEM, priced(PROBLEM.plant, lots)))


def test_a_slip_in_the_methods_wear_does_not_fool_the_checker(monkeypatch):
    plan, later = plasticiser.front()[0], replace(plasticiser.problem(), period=45)
    monkeypatch.setattr(type(later), "capacity", lambda self, unit: 99)
    assert "does not fit" in check(later, plan)[0]


def test_capacity_wears_along_the_weibull_curve():
    problem = plasticiser.problem()
    assert problem.capacity("E1") == pytest.approx(18 * (1 - 1.86 * 0.0973316), abs=1e-4)
    assert (replace(problem, period=0).capacity("E1"), replace(problem, period=10**6).capacity("E1")) == (18, 0)


def test_a_changeover_between_lots_goes_by_their_family():
    recipe = {"family": "clear", "steps": [{"name": "mix", "units": {"A": "1h"}}]}
    table = {"same_family": {"time": "1h", "cost": 1}, "other": {"time": "5h", "cost": 9}}
    keys = {"units": {"A": {"changeover": "wash"}}, "changeovers": {"wash": table}}
    problem = problem_of(keys | {"recipes": {"x": recipe, "y": recipe}}, {"x": 8, "y": 8})
    plan = priced(problem.plant, [Lot("x", "mix", "A", 8, 0, H), Lot("y", "mix", "A", 8, 2 * H, 3 * H)])
    assert (plan.changeover_cost, check(problem, plan)) == (1, [])
