"""Each rule, with the plan worked out by hand, under every method."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from batchpace.model.orders import Order
from batchpace.scheduling.graph.task_graph import graph_of
from batchpace.scheduling.plan import Breach, Pin, Plan, Situation
from batchpace.scheduling.problem import build_problem
from tests.scheduling.random_plants import HOUR, START
from tests.scheduling.small_plants import LINE, METHODS, at, plant_of, problem_of, retimed, solved, step, where

every_method = pytest.mark.parametrize("method", METHODS)
WEEKDAYS = {"day": {"days": ["mon", "tue", "wed", "thu", "fri"], "from": "07:00", "to": "15:00"}}


@every_method
def test_a_tank_that_finishes_on_sunday_stays_blocked_until_mondays_shift(method):
    beer = [step("ferment", {"FV": 6 * 24 + 2}, holds=True), step("rack", {"BT": 4}, transfer="2h", starts_in="day")]
    plan = solved(problem_of({"beer": beer}, ["A beer", "B beer"], calendars=WEEKDAYS), method).plan
    monday = 7 * 24 + 7
    assert where(plan, "A", "rack") == ("BT", monday)
    assert plan.slots["A", "ferment"].leaves_s == (monday + 2) * HOUR
    assert where(plan, "B", "ferment") == ("FV", monday + 2)


@every_method
def test_an_order_that_fits_only_its_second_choice_of_unit_goes_there(method):
    units = {"Fast": {"capacity": 10}, "Slow": {"capacity": 50}}
    orders = [Order("big", "r", 40), Order("small", "r", 10)]
    plan = solved(problem_of({"r": [step("s", {"Fast": 1, "Slow": 5})]}, orders, units=units), method).plan
    assert (where(plan, "big", "s"), where(plan, "small", "s")) == (("Slow", 0), ("Fast", 0))


@every_method
def test_a_shift_keeps_its_local_hour_across_a_change_of_clocks(method):
    saturday = datetime(2027, 3, 27, tzinfo=ZoneInfo("Europe/Amsterdam"))
    recipes = {"r": [step("s", {"U": 1}, starts_in="day")]}
    problem = problem_of(recipes, ["A r"], start=saturday, calendars=WEEKDAYS, timezone="Europe/Amsterdam")
    assert where(solved(problem, method).plan, "A", "s") == ("U", 2 * 24 + 7 - 1)


@every_method
def test_a_shift_that_the_change_of_clocks_swallows_takes_no_start(method):
    saturday = datetime(2027, 3, 27, 12, tzinfo=ZoneInfo("Europe/Amsterdam"))
    calendars = {"early": {"days": ["sun", "mon"], "from": "02:30", "to": "03:15"}}
    recipes = {"r": [step("s", {"U": 1}, starts_in="early")]}
    problem = problem_of(recipes, ["A r"], start=saturday, calendars=calendars, timezone="Europe/Amsterdam")
    assert where(solved(problem, method).plan, "A", "s") == ("U", 12 + 23 + 2.5)


@every_method
def test_a_step_with_a_max_wait_is_put_off_until_the_next_can_follow(method):
    recipes = {"r": [step("mix", {"P": 2}, max_wait="1h"), step("react", {"R": 6})]}
    plan = solved(problem_of(recipes, ["A r", "B r"]), method).plan
    assert (where(plan, "B", "mix"), where(plan, "B", "react")) == (("P", 5), ("R", 8))


@every_method
def test_a_held_batch_stays_out_of_a_downtime(method):
    recipes = {"r": [step("a", {"U": 2}, holds=True), step("b", {"V": 1}, starts_in="day")]}
    units = {"U": {"unavailable": [{"from": "2027-03-01 04:00", "to": "2027-03-01 06:00"}]}}
    plan = solved(problem_of(recipes, ["A r"], units=units, calendars=WEEKDAYS), method).plan
    assert where(plan, "A", "a") == ("U", 6)


@every_method
def test_two_held_batches_do_not_swap_units(method):
    recipes = {
        "there": [step("a", {"U": 1}, holds=True), step("b", {"V": 1})],
        "back": [step("a", {"V": 1}, holds=True), step("b", {"U": 1})],
    }
    assert solved(problem_of(recipes, ["A there", "B back"]), method).plan.cost.makespan_s == 4 * HOUR


@every_method
def test_a_resource_limits_how_many_steps_run_at_once(method):
    recipes = {"r": [step("s", {"U": 2, "V": 2, "W": 2}, needs={"crew": 2})]}
    plan = solved(problem_of(recipes, ["A r", "B r", "C r"], resources={"crew": 5}), method).plan
    assert sorted(slot.start_s / HOUR for slot in plan.slots.values()) == [0, 0, 2]


@every_method
def test_a_batch_in_between_may_spare_a_long_changeover(method):
    recipes = {name: [step("s", {"U": 1})] for name in ("dark", "amber", "pale")}
    table = {"pairs": [{"from": "dark", "to": "pale", "time": "9h"}, {"to": "dark", "time": "9h", "cost": 1}]}
    problem = problem_of(
        recipes, ["P pale", "A amber", "D dark"], units={"U": {"changeover": "wash"}}, changeovers={"wash": table}
    )
    plan = solved(problem, method).plan
    assert [where(plan, order, "s")[1] for order in "DAP"] == [0, 1, 2]


@every_method
def test_pins_of_a_unit_and_of_a_start_each_hold_on_their_own(method):
    pins = {("A", "react"): Pin(units=("R2",)), ("B", "react"): Pin(start_s=20 * HOUR)}
    plan = solved(problem_of(LINE, ["A resin", "B resin"]).at(Situation(pins=pins)), method).plan
    assert (where(plan, "A", "react"), where(plan, "B", "react"), plan.breaches) == (("R2", 2), ("R1", 20), ())


@every_method
def test_an_order_that_cannot_be_planned_is_named_and_the_rest_are_planned(method):
    orders = [Order("huge", "r", 99), Order("next", "r", 1, after=("huge",)), Order("fine", "r", 1, release=at(3))]
    plan = solved(problem_of({"r": [step("s", {"U": 1})]}, orders, units={"U": {"capacity": 5}}), method).plan
    assert plan.unplanned == {
        "huge": "no unit for s takes its quantity",
        "next": "it waits for huge, which is not planned",
    }
    assert where(plan, "fine", "s") == ("U", 3)


def test_shifts_that_never_meet_a_max_wait_leave_the_order_unplanned():
    calendars = WEEKDAYS | {"night": {"days": ["sat"], "from": "22:00", "to": "02:00"}}
    recipes = {"r": [step("a", {"U": 1}, starts_in="day", max_wait="1h"), step("b", {"V": 1}, starts_in="night")]}
    plan = retimed(problem_of(recipes, ["A r"], calendars=calendars), Plan())
    assert plan.unplanned == {"A": "no plan was found from a on; there is one without the max_wait of a"}


def test_the_reason_for_an_unplanned_order_names_the_one_rule_in_its_way():
    recipes = {"r": [step("a", {"U": 9}, needs={"crew": 1})]}
    plan = retimed(problem_of(recipes, ["A r"], calendars=WEEKDAYS, resources={"crew": {"day": 1}}), Plan())
    assert plan.unplanned == {"A": "no plan was found from a on; there is one without the limit on crew"}


def test_a_plan_may_run_for_years_on_a_calendar():
    recipes = {"r": [step("age", {"Cask": 300 * 24}, starts_in="day")]}
    plan = retimed(problem_of(recipes, [f"O{n} r" for n in range(8)], calendars=WEEKDAYS), Plan())
    assert (len(plan.slots), plan.unplanned) == (8, {})


def test_pins_that_collide_name_the_one_that_gives_way():
    pins = {(order, "s"): Pin(("U",), HOUR) for order in "AB"}
    result = solved(problem_of({"r": [step("s", {"U": 2})]}, ["A r", "B r"]).at(Situation(pins=pins)))
    assert (result.plan.breaches, result.status) == ((Breach("pin", "B", "s", 2 * HOUR),), "feasible")


def test_a_plan_pinned_in_full_is_kept_when_only_a_batch_in_between_makes_it_fit():
    recipes = {name: [step("s", {"U": 1})] for name in ("dark", "amber", "pale")}
    recipes["pale"] = [step("prepare", {"V": 1}), *recipes["pale"]]
    wash = {"wash": {"pairs": [{"from": "dark", "to": "pale", "time": "9h"}]}}
    problem = problem_of(
        recipes, ["P pale", "A amber", "D dark"], units={"U": {"changeover": "wash"}}, changeovers=wash
    )
    hours = {("D", "s"): 0, ("P", "prepare"): 0, ("A", "s"): 1, ("P", "s"): 2}
    result = solved(problem.at(Situation(pins={key: Pin(start_s=at_h * HOUR) for key, at_h in hours.items()})))
    assert {key: slot.start_s / HOUR for key, slot in result.plan.slots.items()} == hours
    assert result.status == "optimal"


def test_a_plan_that_is_off_a_pinned_unit_is_not_called_optimal():
    recipes = {"r": [step("a", {"U": 1, "V": 1}), {"name": "b", "same_unit": True, "duration": "1h"}]}
    pins = {("A", "a"): Pin(("U",)), ("A", "b"): Pin(("V",))}
    result = solved(problem_of(recipes, ["A r"]).at(Situation(pins=pins)))
    assert (result.plan.breaches, result.status) == ((Breach("pin", "A", "b", 0.0),), "feasible")


def test_a_large_pool_is_shared_without_listing_every_set():
    units = {f"U{number}": {"capacity": 10} for number in range(40)}
    recipes = {"r": [step("s", dict.fromkeys(units, 2), pool=True)]}
    problem = problem_of(recipes, [Order(name, "r", 200) for name in "AB"], units=units)
    assert len(graph_of(problem).modes) < 400
    assert solved(problem).plan.cost.makespan_s == 2 * HOUR


def test_a_lot_runs_one_step_and_waits_for_anothers_start():
    plant = plant_of({"r": [step("a", {"U": 1}, holds=True, per_quantity="1h"), step("b", {"V": 1})]})
    lots = [Order("1", "r", 2, lot_step="a", after_start=("2",)), Order("2", "r", 2, release=at(4), lot_step="b")]
    slot = solved(build_problem(plant, lots, START)).plan.slots["1", "a"]
    assert (slot.start_s, slot.end_s, slot.leaves_s) == (4 * HOUR, 7 * HOUR, 7 * HOUR)


def test_a_duration_may_be_overridden_for_one_order_on_one_unit():
    plant, orders = plant_of({"r": [step("s", {"U": 1})]}), [Order("A", "r"), Order("B", "r")]
    plan = solved(build_problem(plant, orders, START, durations={("A", "s", "U"): 9 * HOUR})).plan
    assert (where(plan, "A", "s"), plan.cost.makespan_s) == (("U", 1), 10 * HOUR)
