"""Merges, turns, working time, cleanings and materials, each with the plan worked out by hand."""

from dataclasses import replace

import pytest

from batchpace.model.orders import Order
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.plan import Breach, Cleaned, Cleaning, Plan, Situation, Started, UnitPast
from tests.scheduling.random_plants import HOUR
from tests.scheduling.small_plants import at, problem_of, retimed, solved, started, step, where

both_methods = pytest.mark.parametrize("method", ["search", "milp"])
DAY = {"calendars": {"day": {"days": ["mon", "tue", "wed"], "from": "08:00", "to": "16:00"}}}
FILLING = [
    step("brew", {"K": 2}, turn_size=10, holds=True, fill_within="5h"),
    step("ferment", {"FV": 10}, transfer="30min"),
]


def hours(plan, order, name):
    slot = plan.slots[order, name]
    return slot.start_s / HOUR, slot.end_s / HOUR, slot.leaves_s / HOUR


def washed(orders, steps=(), **table):
    wash = {"same": {"time": "1h", "cost": 1}, "other": {"time": "3h"}, **table}
    recipes = {name: list(steps or [step("s", {"U": 2, "V": 2})]) for name in ("r", "other")}
    units = {unit: {"changeover": "wash"} for unit in "UV"}
    return problem_of(recipes, orders, units=units, changeovers={"wash": wash}, resources={"skid": 1}, **DAY)


def cleanings(plan):
    return [(each.unit, each.start_s / HOUR, each.end_s / HOUR) for each in plan.cleanings]


def faults(problem, plan, key, **changes):
    return "\n".join(check(problem, replace(plan, slots={**plan.slots, key: replace(plan.slots[key], **changes)})))


@both_methods
@pytest.mark.parametrize(("release_h", "mix_h"), [(13, 13), (14, 29), (14.5, 29)])
def test_work_that_pauses_does_not_start_at_the_instant_its_shift_closes(method, release_h, mix_h):
    steps = [step("mix", {"M": 2}, holds=True, max_wait="1h"), step("fill", {"F": 2}, works_in="day")]
    problem = problem_of({"r": steps}, [Order("A", "r", release=at(release_h))], **DAY)
    result = solved(problem, method)
    assert (where(result.plan, "A", "mix"), result.plan.breaches) == (("M", mix_h), ())
    assert "starts outside day" in faults(problem, result.plan, ("A", "fill"), start_s=16 * HOUR)


@both_methods
def test_a_step_that_only_starts_in_a_shift_may_do_so_as_it_closes(method):
    problem = problem_of({"r": [step("s", {"U": 2}, starts_in="day")]}, [Order("A", "r", release=at(16))], **DAY)
    assert where(solved(problem, method).plan, "A", "s") == ("U", 16)


def test_shifts_that_only_touch_leave_no_time_to_work_in_both():
    late = {"days": ["mon", "tue"], "from": "16:00", "to": "09:00"}
    steps = [step("s", {"U": 0.5}, works_in="day", starts_in="late")]
    problem = problem_of({"r": steps}, ["A r"], calendars=DAY["calendars"] | {"late": late})
    assert where(solved(problem).plan, "A", "s") == ("U", 32)


@both_methods
def test_two_branches_meet_within_the_shorter_life(method):
    steps = [
        step("catalyst", {"C": 1}, holds=True, max_wait="1h"),
        step("premix", {"P": 5}, after=[], holds=True),
        step("react", {"R": 3}, after=["catalyst", "premix"], transfer="1h"),
    ]
    result = solved(problem_of({"r": steps}, ["A r"]), method)
    assert [hours(result.plan, "A", name) for name in ("catalyst", "premix")] == [(3, 4, 6), (0, 5, 6)]


@both_methods
def test_a_tank_is_kept_until_both_lines_have_drawn_all_of_it(method):
    steps = [
        step("condition", {"BT": 1}, holds=True),
        {"name": "test", "duration": "2h", "min_wait": "1h"},
        step("can", {"CAN": 1}, after=["condition", "test"], transfer="all", share=0.5, per_quantity="1h"),
        step("keg", {"KEG": 1}, after=["condition", "test"], transfer="all"),
    ]
    plan = solved(problem_of({"r": steps}, [Order("A", "r", 6)]), method).plan
    assert (hours(plan, "A", "condition"), where(plan, "A", "test"), plan.cost.makespan_s) == (
        (0, 1, 8),
        ("", 1),
        8 * HOUR,
    )


@both_methods
def test_turns_fill_a_tank_from_the_end_of_the_first(method):
    plan = solved(problem_of({"r": FILLING}, [Order(name, "r", 30) for name in "AB"]), method).plan
    assert [hours(plan, "A", f"brew#{turn}") for turn in (1, 2, 3)] == [(0, 2, 2.5), (2.5, 4.5, 5), (5, 7, 7.5)]
    assert (plan.slots["B", "ferment"].enters_s / HOUR, hours(plan, "B", "ferment")) == (17, (22, 32, 32))


def test_no_turn_runs_in_the_only_tank_that_the_turns_can_fill():
    steps = [step("brew", {"K": 4, "FV": 1}, turn_size=10, holds=True), step("ferment", {"FV": 3}, transfer="1h")]
    plan = retimed(problem_of({"r": steps}, [Order("A", "r", 20)]), Plan())
    assert (where(plan, "A", "brew#1"), where(plan, "A", "brew#2"), plan.unplanned) == (("K", 0), ("K", 5), {})


def test_a_filling_that_has_begun_and_cannot_end_in_time_is_a_breach():
    problem = problem_of({"r": FILLING}, [Order("A", "r", 20)])
    plan = retimed(problem.at(Situation(6 * HOUR, {("A", "brew#1"): started("K", 0, 2, True)})), Plan())
    assert (plan.breaches, plan.slots["A", "ferment"].enters_s) == (
        (Breach("fill_within", "A", "brew#1", HOUR),),
        2 * HOUR,
    )


@both_methods
def test_a_paused_step_keeps_its_unit_and_frees_its_crew(method):
    recipes = {
        "can": [step("s", {"U": 10}, works_in="day", needs={"crew": 1})],
        "night": [step("s", {"V": 4}, needs={"crew": 1})],
    }
    orders = ["A can", Order("B", "night", release=at(10))]
    plan = solved(problem_of(recipes, orders, resources={"crew": 1}, **DAY), method).plan
    assert (hours(plan, "A", "s"), hours(plan, "B", "s")) == ((8, 34, 34), (16, 20, 20))


@both_methods
@pytest.mark.parametrize(
    ("rule", "sections"),
    [({"fits_in": "day"}, {}), ({"needs": {"crew": 0.5}}, {"resources": {"crew": {"day": 0.5}}})],
)
def test_a_step_that_would_outlast_the_shift_waits_for_the_next(method, rule, sections):
    result = solved(problem_of({"r": [step("s", {"U": 5}, **rule)]}, ["A r", "B r"], **sections, **DAY), method)
    assert (where(result.plan, "B", "s")[1], result.status == "optimal") == (32, method == "milp")


@both_methods
def test_cleanings_take_turns_on_one_skid(method):
    plan = solved(washed([f"{name} r" for name in "ABCD"], needs={"skid": 1}), method).plan
    assert sorted(times for _, *times in cleanings(plan)) == [[2, 3], [3, 4]]


@both_methods
@pytest.mark.parametrize(
    ("table", "times"),
    [({"valid_for": "2h"}, [(7, 8)]), ({"valid_for": "2h", "within": "1h"}, [(2, 3), (7, 8)])],
)
def test_a_cleaning_is_put_off_to_stay_valid_or_else_repeated(method, table, times):
    plan = solved(washed(["A r", Order("B", "r", release=at(10))], [step("s", {"U": 2})], **table), method).plan
    assert ([each[1:] for each in cleanings(plan)], plan.cost.changeover_cost) == (times, len(times))


def test_a_batch_does_not_leave_when_its_cleaning_could_not_follow_in_time():
    plan = retimed(washed(["A r", "B r"], [step("s", {"U": 2})], within="1h", starts_in="day"), Plan())
    assert (hours(plan, "A", "s"), cleanings(plan)) == ((5, 7, 7), [("U", 8, 9)])


@pytest.mark.parametrize(
    ("cleaned", "recipe", "times", "start_h"),
    [
        (Cleaned(10.5 * HOUR, "r"), "r", [], 10.5),
        (Cleaned(9 * HOUR, "r"), "other", [(10, 13)], 13),
        (Cleaned(2 * HOUR, "r"), "r", [(10, 11)], 11),
    ],
)
def test_a_cleaning_that_has_begun_counts_while_it_suffices(cleaned, recipe, times, start_h):
    problem = washed([f"A {recipe}"], [step("s", {"U": 2})], valid_for="2h", within="1h")
    plan = retimed(problem.at(Situation(10 * HOUR, units={"U": UnitPast("r", 0, cleaned=cleaned)})), Plan())
    assert ([each[1:] for each in cleanings(plan)], where(plan, "A", "s")[1], plan.breaches) == (times, start_h, ())


def test_a_cleaning_that_is_overdue_is_named_and_done_first_thing():
    problem = washed(["A r"], [step("s", {"U": 2})], within="1h")
    plan = retimed(problem.at(Situation(5 * HOUR, units={"U": UnitPast("r", 0)})), Plan())
    assert (cleanings(plan), plan.breaches) == ([("U", 5, 6)], (Breach("within", "A", "s", 4 * HOUR),))


def stocked(material, orders):
    recipes = {"make": [step("s", {"M": 2}, makes={"x": 1})], "use": [step("s", {"U": 1}, uses={"x": 1})]}
    return problem_of(recipes, orders, materials={"x": material})


@both_methods
def test_a_step_waits_for_a_delivery_and_one_that_none_covers_is_named(method):
    material = {"stock": 5, "deliveries": [{"at": "2027-03-01 09:00", "quantity": 5}]}
    plan = solved(stocked(material, [Order(name, "use", 5) for name in "ABC"]), method).plan
    assert (where(plan, "B", "s")[1], plan.unplanned) == (9, {"C": "x runs out on Mon 01 Mar 09:00"})


@both_methods
@pytest.mark.parametrize(("material", "start_h"), [({"limit": 10, "stock": 10}, 18), ({"shelf_life": "3h"}, 15)])
def test_a_step_is_put_off_until_there_is_room_or_until_its_product_will_keep(method, material, start_h):
    plan = solved(stocked(material, [Order("M", "make", 10), Order("U", "use", 10, release=at(20))]), method).plan
    assert (where(plan, "M", "s")[1], plan.unplanned) == (start_h, {})


def test_a_count_of_the_stock_takes_the_place_of_the_plant_files():
    problem = stocked({"stock": 99}, [Order("M", "make", 4), Order("U", "use", 5)])
    situation = Situation(HOUR, {("M", "s"): started("M", 0, 3)}, supplies={"x": ((0.0, 1.0),)})
    assert where(retimed(problem.at(situation), Plan()), "U", "s")[1] == 3


def test_a_batch_that_was_seen_to_leave_frees_its_unit():
    problem = problem_of(
        {"r": [step("a", {"U": 1}, holds=True), step("b", {"V": 1}, starts_in="day")]}, ["A r", "B r"], **DAY
    )
    facts = {("A", "a"): Started(("U",), 0, HOUR, done=True, left_s=2 * HOUR)}
    assert where(retimed(problem.at(Situation(2 * HOUR, facts)), Plan()), "B", "a")[1] == 2


def test_the_checker_finds_each_of_these_rules_broken():
    filling = problem_of({"r": FILLING}, [Order("A", "r", 20)])
    plan = retimed(filling, Plan())
    assert "does not have its unit" in faults(filling, plan, ("A", "ferment"), enters_s=None)
    assert "too long after the first turn" in faults(filling, plan, ("A", "brew#2"), start_s=6 * HOUR, end_s=8 * HOUR)
    assert "ends before the turn before" in faults(filling, plan, ("A", "brew#2"), start_s=-HOUR, end_s=HOUR)

    timed = problem_of(
        {"r": [step("a", {"U": 5}, fits_in="day", min_wait="1h"), step("b", {"V": 5}, works_in="day")]}, ["A r"], **DAY
    )
    plan = retimed(timed, Plan())
    assert "does not fit in day" in faults(timed, plan, ("A", "a"), start_s=12 * HOUR, end_s=17 * HOUR)
    assert "waits too little" in faults(timed, plan, ("A", "b"), start_s=13 * HOUR)
    assert "wrong duration" in faults(timed, plan, ("A", "b"), end_s=19 * HOUR)

    store = stocked(
        {"shelf_life": "3h", "limit": 10}, [Order("M", "make", 10), Order("U", "use", 10), Order("N", "make", 10)]
    )
    plan = retimed(store, Plan())
    assert "x: runs short" in faults(store, plan, ("U", "s"), start_s=0, end_s=HOUR)
    fresh = stocked({"shelf_life": "3h"}, store.orders)
    assert "x: runs short" in faults(fresh, plan, ("U", "s"), start_s=9 * HOUR, end_s=10 * HOUR)
    assert "x: overflows" in faults(store, plan, ("U", "s"), start_s=4.5 * HOUR, end_s=5.5 * HOUR)


@pytest.mark.parametrize(
    ("times", "fault"),
    [
        ([], "is missing"),
        ([(8, 9)], "is no longer valid"),
        ([(10, 11), (13, 14)], "starts too late"),
        ([(7, 8), (13, 14)], "starts outside day"),
        ([(8, 8.5), (13, 14)], "has the wrong duration"),
        ([(8, 9), (14.5, 15.5)], "needs the unit to itself"),
        ([(8, 9), (11, 12), (13, 14)], "is repeated without need"),
        ([(8, 9), (13, 14), (20, 21)], "is not called for"),
    ],
)
def test_the_checker_finds_a_faulty_cleaning(times, fault):
    orders = [Order("A", "r", release=at(5)), Order("B", "r", release=at(15))]
    problem = washed(orders, [step("s", {"U": 2})], within="2h", valid_for="2h", starts_in="day")
    wrong = tuple(Cleaning("U", "B", start * HOUR, end * HOUR) for start, end in times)
    assert fault in "\n".join(check(problem, replace(retimed(problem, Plan()), cleanings=wrong)))
