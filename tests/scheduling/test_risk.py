"""Futures with durations given by hand. Times are in hours."""

import numpy as np
import pytest

from batchpace.scheduling.plan import Plan, Situation, UnitPast
from batchpace.scheduling.risk import HoldRiskSimulation
from tests.scheduling.random_plants import HOUR
from tests.scheduling.small_plants import problem_of, retimed, started, step

MIX = step("mix", {"P": 2, "Q": 2}, holds=True, max_wait="1h")
WASH = {"changeovers": {"wash": {"same": {"time": "30min"}}}}


def overruns(recipes, running, judged="mix", units=None, past=None, **sections):
    """Order A is judged. `running` maps (order, step) to its unit and to its end in each of two futures."""
    orders = ["A a", *dict.fromkeys(f"{order} {order[0].lower()}" for order, _ in running if order != "A")]
    facts = {key: started(unit, -1, min(ends)) for key, (unit, ends) in running.items()}
    problem = problem_of(recipes, orders, units=units, **sections).at(Situation(0, facts, past or {}))
    rehearsal = HoldRiskSimulation(problem, retimed(problem, Plan()), ("A", judged))
    found = rehearsal.overruns(lambda key: np.ones(2), lambda key: np.array(running[key][1]) * HOUR)
    return found and [(times / HOUR).tolist() for times in found]


def test_each_future_takes_whichever_vessel_is_first_free_and_clean():
    recipes = {"a": [MIX, step("react", {"R": 6, "S": 6})]}
    running = {("A1", "react"): ("R", [1, 9]), ("A2", "react"): ("S", [9, 4])}
    assert overruns(recipes, running, units={unit: {"changeover": "wash"} for unit in "RS"}, **WASH)[0] == [-1, 1.5]


@pytest.mark.parametrize(("other_ends", "late"), [(1, 4), (2, 5), (2.5, 4.5), (7.5, -1)])
def test_of_two_premixes_for_one_vessel_the_newer_answers_for_whichever_spoils(other_ends, late):
    recipes = {"a": [MIX, step("react", {"R": 6})]}
    assert overruns(recipes, {("A1", "mix"): ("Q", [other_ends, 9])})[0] == pytest.approx([late, -1], abs=1e-3)


def test_a_start_does_not_answer_for_a_batch_that_would_spoil_anyway():
    recipes = {
        "a": [MIX, step("react", {"R": 1, "S": 1})],
        "b": [MIX, step("react", {"R": 6})],
        "c": [step("s", {"R": 9})],
    }
    assert overruns(recipes, {("B", "mix"): ("Q", [1, 3]), ("C", "s"): ("R", [9, 8])})[0] == [-1, -1]


def test_a_batch_that_has_passed_through_a_vessel_is_not_in_the_way_of_a_later_one():
    recipes = {"a": [MIX, step("react", {"R": 2}, holds=True), step("filter", {"F": 1})]}
    assert overruns(recipes, {("A1", "mix"): ("Q", [5, 2.5])})[0] == pytest.approx([-1, 0.5], abs=1e-3)


def test_a_vessel_is_free_only_when_its_batch_has_moved_on():
    recipes = {"a": [MIX, step("react", {"R": 6}, holds=True), step("filter", {"F": 1}, transfer="1h")]}
    running = {("A1", "react"): ("R", [0.5, 0.5]), ("A2", "filter"): ("F", [0.5, 5])}
    assert overruns(recipes, running)[0] == [-1, 3]


def test_a_start_waits_for_the_next_shift():
    recipes = {"a": [MIX, step("react", {"R": 6}, starts_in="day")]}
    calendars = {"day": {"days": ["mon", "tue"], "from": "00:00", "to": "03:00"}}
    assert overruns(recipes, {("A1", "react"): ("R", [3, 3.1])}, calendars=calendars)[0] == [0, 21]


@pytest.mark.parametrize(("asked", "late"), [(1, [-1, -1]), (2, [1, 0]), (3, [3, 0]), (4, [3, 2])])
def test_a_step_waits_until_as_many_are_free_as_it_needs(asked, late):
    recipes = {
        "a": [MIX, step("react", {"R": 6}, needs={"crew": asked})],
        "b": [step("s", {"U": 1}, needs={"crew": 1})],
        "c": [step("s", {"V": 1}, needs={"crew": 2})],
    }
    running = {("B", "s"): ("U", [4, 5]), ("C", "s"): ("V", [6, 3])}
    assert overruns(recipes, running, resources={"crew": 4})[0] == late


MERGE = [
    MIX,
    step("catalyst", {"C": 1}, after=[], holds=True, max_wait="4h"),
    step("react", {"R": 6}, after=["mix", "catalyst"]),
]


def test_at_a_merge_the_other_branch_may_be_what_makes_it_late():
    assert overruns({"a": MERGE}, {("A", "catalyst"): ("C", [1, 5])})[0] == [-1, 2]


def test_at_a_merge_the_batch_that_already_waits_presses():
    own, pressure = overruns({"a": MERGE}, {("A", "mix"): ("P", [1, 0.5]), ("A1", "react"): ("R", [1, 9])}, "catalyst")
    assert (own, pressure) == ([-4, 4], [-1, -0.5])


def test_a_cleaning_that_is_due_counts():
    recipes = {"a": [MIX, step("react", {"R": 6})], "b": [step("s", {"U": 1}, needs={"crew": 1})]}
    sections = {"changeovers": {"wash": {"same": {"time": "1h"}, "needs": {"crew": 1}}}, "resources": {"crew": 1}}
    running, past = {("B", "s"): ("U", [1, 4])}, {"R": UnitPast("a")}
    assert overruns(recipes, running, units={"R": {"changeover": "wash"}}, past=past, **sections)[0] == [-1, 2]


def test_with_nothing_left_to_chance_there_is_nothing_to_rehearse():
    assert overruns({"a": [MIX, step("react", {"R": 6})]}, {("A1", "react"): ("R", [2, 2])}) is None
