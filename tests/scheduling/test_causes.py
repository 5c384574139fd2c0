"""Utilisation, and what a late order waited for."""

import random

import pytest

from batchpace.model.orders import Order
from batchpace.scheduling.causes import Remedy, UnitUse, Wait, late_orders, unit_uses
from batchpace.scheduling.plan import Plan, Situation
from tests.scheduling.random_plants import HOUR
from tests.scheduling.small_plants import at, problem_of, retimed, step

WASH = {"units": {"R": {"changeover": "wash"}}, "changeovers": {"wash": {"same": {"time": "1h"}}}}
DAY = {"calendars": {"day": {"days": ["mon"], "from": "07:00", "to": "15:00"}}}
DOWN = {"units": {"R": {"unavailable": [{"from": "2027-03-01 01:00", "to": "2027-03-01 04:00"}]}}}


def planned(steps, after=(), **sections):
    orders = [Order("A", "r", due=at(0)), Order("B", "r", due=at(1), after=after)]
    problem = problem_of({"r": steps}, orders, **sections)
    return problem, retimed(problem, Plan())


@pytest.mark.parametrize(
    ("steps", "sections", "waits"),
    [
        ([step("s", {"R": 3})], WASH, [("unit", "R", 3), ("changeover", "R", 1)]),
        ([step("s", {"R": 3, "S": 3}, starts_in="day")], DAY, [("shift", "day", 7)]),
        ([step("s", {"R": 3})], DOWN, [("downtime", "R", 4), ("unit", "R", 3)]),
        ([step("s", {"R": 3, "S": 3}, needs={"crew": 1})], {"resources": {"crew": 1}}, [("resource", "crew", 3)]),
        ([step("s", {"R": 3, "S": 3})], {"after": ("A",)}, [("order", "A", 3)]),
        ([step("mix", {"P": 1}, max_wait="0s"), step("s", {"R": 6})], {}, [("unit", "R", 6)]),
    ],
)
def test_a_late_orders_waiting_is_put_down_to_its_causes(steps, sections, waits):
    (late,) = (order for order in late_orders(*planned(steps, **sections)) if order.order == "B")
    assert sorted((wait.cause, wait.name, wait.wait_s / HOUR) for wait in late.waits) == sorted(waits)
    assert late.remedy.gain_s >= late.waits[0].gain_s > 0


WEEKDAYS = {"weekdays": {"days": ["mon", "tue", "wed", "thu", "fri"], "from": "00:00", "to": "18:00"}}
SAME_TANK = [{"same_unit": True, "duration": "2d"}, {"units": {"T": "2d"}}]


def cellar(crash, *dues_d):
    steps = [step("ferment", {"T": 120}, holds=True), {"name": "crash", "starts_in": "weekdays", **crash}]
    orders = [Order(name, "r", due=at(24 * days)) for name, days in zip("AB", dues_d, strict=False)]
    problem = problem_of({"r": steps}, orders, calendars=WEEKDAYS)
    return late_orders(problem, retimed(problem, Plan()))


@pytest.mark.parametrize("crash", SAME_TANK)
def test_a_batch_that_waits_in_its_own_tank_for_monday_is_late_by_the_weekend(crash):
    (late,) = cellar(crash, 7)
    assert late.reason() == (
        "2 d before crash for weekdays to open; it would end 2 d sooner, and on time, if weekdays were always open"
    )


@pytest.mark.parametrize("crash", SAME_TANK)
def test_the_chain_goes_on_through_the_batch_ahead(crash):
    (late,) = cellar(crash, 9, 14)
    assert late.waits == (
        Wait("ferment", "unit", "T", 7 * 24 * HOUR, (), 7 * 24 * HOUR),
        Wait("ferment", "shift", "weekdays", 2 * 24 * HOUR, ("A",), 2 * 24 * HOUR),
    )


def test_a_wait_that_a_later_one_would_swallow_leads_but_is_not_the_remedy():
    steps = [step("a", {"R": 1}), step("b", {"F": 1}, starts_in="day")]
    problem = problem_of({"r": steps}, [Order("A", "r", due=at(2))], **DAY, units={"R": down(0, 5)})
    (late,) = late_orders(problem, retimed(problem, Plan()))
    assert [(wait.cause, wait.wait_s / HOUR, wait.gain_s / HOUR) for wait in late.waits] == [
        ("downtime", 5, 0),
        ("shift", 1, 1),
    ]
    assert late.reason().startswith("5 h before a for the downtime of R")
    assert late.remedy.cause == "shift"


def down(from_h, to_h):
    return {"unavailable": [{"from": f"2027-03-01 {from_h:02}:00", "to": f"2027-03-01 {to_h:02}:00"}]}


def test_a_pause_outside_the_shift_is_a_wait():
    (_, late) = late_orders(*planned([step("s", {"R": 10, "S": 10}, works_in="day")], **DAY))
    assert [(wait.cause, wait.wait_s / HOUR) for wait in late.waits] == [("shift", 7 + 160)]


def test_a_refused_start_is_named():
    problem = problem_of({"r": [step("s", {"R": 1})]}, [Order("A", "r", due=at(1))])
    problem = problem.at(Situation(not_before_s={("A", "s"): 3 * HOUR}))
    assert late_orders(problem, retimed(problem, Plan()))[0].remedy == Remedy("held", "s", 3 * HOUR)


def drawn_line(seed, without=("", "")):
    """A line with every kind of cause. `without` edits one out of the plant, as a planner would."""
    dice, (cause, name) = random.Random(seed), without
    hours = [dice.randint(1, 9) for _ in range(6)]
    shift = {} if cause == "shift" else {"starts_in": "day"}
    names = [f"{name}{n}" for n in range(4)] if cause == "unit" else []

    def on(unit, count):
        return dict.fromkeys([unit, *(names if unit == name else ())], count)

    steps = [
        step("mix", on("M", hours[0]), holds=dice.random() < 0.5, needs={"crew": 1}, uses={"salt": 1}),
        step("react", on("R", hours[1]), holds=dice.random() < 0.5),
        step("pack", on("P", hours[2]), needs={"crew": 1}, **shift),
    ]
    units = {
        "R": {} if cause == "changeover" else {"changeover": "wash"},
        "P": {} if cause == "downtime" else down(9, 10 + hours[3]),
    }
    salt = {
        "stock": 9 if cause == "material" else 2,
        "deliveries": [{"at": f"2027-03-02 0{hours[4]}:00", "quantity": 9}],
    }
    return problem_of(
        {"r": steps},
        [Order(f"B{n}", "r", 1, due=at(n)) for n in range(4)],
        units=units,
        changeovers={"wash": {"same": {"time": f"{hours[5]}h"}}},
        calendars={"day": {"days": ["mon", "tue", "wed", "thu", "fri"], "from": "07:00", "to": "15:00"}},
        resources={"crew": 9 if cause == "resource" else 1},
        materials={"salt": salt},
    )


def test_taking_the_named_cause_out_of_the_plant_moves_the_order():
    named = set()
    for seed in range(15):
        plan = retimed(problem := drawn_line(seed), Plan())
        for late in late_orders(problem, plan):
            helping = [wait for wait in late.waits if wait.gain_s][:1]
            for cause, name in {(each.cause, each.name) for each in (late.remedy, *helping) if late.remedy}:
                without = drawn_line(seed, ("unit" if cause == "turn" else cause, name))
                ends = (retimed(without, kept).slots[late.order, "pack"].end_s for kept in (plan, Plan()))
                assert min(ends) < plan.slots[late.order, "pack"].end_s, (seed, late.order, cause, name)
                named.add(cause)
    assert named >= {"unit", "shift", "resource", "changeover", "downtime", "material"}


def test_a_units_time_is_split_into_running_held_and_changeovers():
    uses = unit_uses(*planned([step("a", {"R": 2}, holds=True), step("b", {"F": 4})], **WASH))
    assert uses[0] == UnitUse("R", 4 * HOUR, HOUR, HOUR, 0.4, 0.5)
