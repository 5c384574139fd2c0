"""Promises, against distributions that can be worked out by hand."""

import math
from statistics import NormalDist

import pytest

from batchpace.analysis.promises import promise, promises_of
from batchpace.control.planning.outlook import Outlook
from batchpace.model.errors import InputError
from batchpace.model.orders import Order
from batchpace.scheduling.plan import Plan, Slot
from tests.scheduling.random_plants import HOUR, START, part_way, random_graph_problem, random_problem
from tests.scheduling.small_plants import at, plant_of, problem_of, retimed, solved, step

LOG_SD = math.sqrt(math.log1p(0.3**2))
VARYING = {"r": [step("s", {"R": 10}, spread=0.3)]}
DAY = {"calendars": {"day": {"days": ["mon", "tue", "wed", "thu", "fri"], "from": "08:00", "to": "16:00"}}}


def promised(recipes, orders, runs=1000, seed=0, **sections):
    found = promise(plant_of(recipes, **sections), orders, START, runs=runs, seed=seed)
    return {each.order: each for each in found.orders}


def test_one_steps_end_has_its_spread():
    (found,) = promised(VARYING, [Order("A", "r", due=at(12))]).values()
    ends = [found.p05_s, found.p50_s, found.p90_s, found.p95_s]
    scores = [math.log(end_s / found.p50_s) / LOG_SD for end_s in ends]
    assert [NormalDist().cdf(score) for score in scores] == pytest.approx([0.05, 0.5, 0.9, 0.95], abs=0.005)
    assert found.p50_s == pytest.approx(10 * HOUR, rel=0.05)
    assert found.on_time == pytest.approx(NormalDist().cdf(math.log(12 * HOUR / found.p50_s) / LOG_SD), abs=0.01)


def test_steps_that_do_not_vary_give_a_sure_date():
    found = promised(
        {"r": [step("s", {"R": 10})]}, [Order("A", "r", due=at(10), weight=2), Order("B", "r", due=at(19))]
    )
    assert [(each.p05_s / HOUR, each.p95_s / HOUR, each.on_time) for each in found.values()] == [
        (10, 10, 1),
        (20, 20, 0),
    ]


def test_orders_beyond_the_horizon_have_dates():
    orders = [Order(f"Q{number}", "r", due=at(10 * number)) for number in range(1, 13)]
    found = promised({"r": [step("s", {"R": 10})]}, orders, control={"horizon": 3})
    assert [each.p90_s / HOUR for each in found.values()] == list(range(10, 130, 10))


def test_a_slow_batch_may_miss_the_shift_and_lose_a_night():
    steps = [step("a", {"R": 14}, spread=0.2), step("b", {"F": 1}, starts_in="day")]
    (found,) = promised({"r": steps}, [Order("A", "r")], **DAY).values()
    assert found.p50_s < 17 * HOUR
    assert found.p90_s == 33 * HOUR


def test_a_step_that_outgrows_its_shift_still_ends():
    (found,) = promised({"r": [step("s", {"R": 7}, spread=0.3, fits_in="day")]}, [Order("A", "r")], **DAY).values()
    assert 16 * HOUR < found.p90_s < 20 * HOUR


def test_an_order_whose_material_may_spoil_has_no_90_percent_date():
    steps = [step("a", {"R": 9}, spread=0.3), step("b", {"F": 1}, uses={"yeast": 1})]
    materials = {"yeast": {"stock": 5, "shelf_life": "10h"}}
    (found,) = promised({"r": steps}, [Order("A", "r", 1, due=at(99))], materials=materials).values()
    assert (found.p50_s is None, found.p90_s is None) == (False, True)
    assert 0.55 < found.on_time < 0.75
    assert "no material" in found.reason


def test_an_order_that_cannot_be_planned_has_a_reason_and_no_date():
    found = promised(VARYING, [Order("A", "r", 9), Order("B", "r", 1)], units={"R": {"capacity": 5}})
    assert (found["A"].p50_s, found["A"].on_time, bool(found["A"].reason)) == (None, 0, True)
    assert found["B"].p90_s > 10 * HOUR


def test_the_same_question_gets_the_same_answer():
    orders = [Order(name, "r", due=at(25)) for name in "ABC"]
    assert promised(VARYING, orders, 200) == promised(VARYING, orders, 200) != promised(VARYING, orders, 200, seed=1)


def test_too_many_runs_are_refused():
    with pytest.raises(InputError, match="20,000 runs at most"):
        promised(VARYING, [Order(f"Q{number}", "r") for number in range(1000)], runs=50_000)


def test_futures_are_shared_out_among_the_plans():
    problem = problem_of({"r": [step("s", {"R": 10})]}, [Order(name, "r", due=at(10)) for name in "AB"])
    first, second = (
        Plan({(name, "s"): Slot(name, "s", ("R",), turn, turn + 1, turn + 1) for turn, name in enumerate(names)})
        for names in ("AB", "BA")
    )
    assert [each.on_time for each in promises_of(Outlook(problem, first), 10).orders] == [1, 0]
    assert [each.on_time for each in promises_of(Outlook(problem, first), 10, others=[second]).orders] == [0.5, 0.5]


def test_where_nothing_varies_the_dates_are_the_plans_unless_it_can_be_bettered():
    same = 0
    for seed in range(40):
        problem = (random_graph_problem if seed % 2 else random_problem)(seed)
        plan = solved(problem, work=0.002).plan
        problem = part_way(problem, plan, seed) if seed % 4 > 1 else problem
        plan = retimed(problem, plan)
        found = {each.order: each for each in promises_of(Outlook(problem, plan), 2).orders}
        assert {name for name, each in found.items() if each.p95_s is None} == set(plan.unplanned), seed
        ends = {slot.order: slot.end_s for slot in sorted(plan.slots.values(), key=lambda slot: slot.end_s)}
        same += all(each.p50_s == pytest.approx(ends[name], abs=1) for name, each in found.items() if each.p50_s)
    assert same >= 34


def test_an_order_far_down_a_queue_may_pass_others_but_not_its_own_steps():
    problem = problem_of({"r": [step("s", {"R": 10}, spread=0.02)]}, [Order(str(n), "r") for n in range(8)])
    found = sorted(promises_of(Outlook(problem, retimed(problem, Plan()))).orders, key=lambda each: each.p50_s)
    assert found[-1].p05_s / HOUR == pytest.approx(0.84 * 80)
    assert found[-1].p50_s / HOUR == pytest.approx(80, abs=0.3)
    assert found[0].p05_s / HOUR == pytest.approx(10 * (1 - 1.645 * 0.02), abs=0.05)
