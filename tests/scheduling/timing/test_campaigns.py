"""Major cleanings, and work in a running step: planned, and run by the agent and by the dispatch rule."""

from itertools import pairwise

import pytest

from batchpace.model.orders import Order
from batchpace.scheduling.check.checker import check
from batchpace.scheduling.plan import Plan, Situation
from batchpace_sim.policies.trial import Study, run_trial
from tests.scheduling.small_plants import HOUR, START, problem_of, retimed, solved, started, step, where

RECIPES = {name: [step("react", {"R": 2})] for name in "ab"}
WASH = {"same": {"time": "1h"}, "other": {"time": "6h"}, "major": {"every": 2, "time": "5h", "cost": 3}}
ALE = [
    step("boil", {"K": 1}, turn_size=10, holds=True),
    step("ferment", {"T": 20}, holds=True),
    {"name": "hop", "duration": "1h", "during": {"step": "ferment", "at": "20h"}},
    {"name": "crash", "same_unit": True, "duration": "2h"},
]


def campaign(recipes, **keys):
    orders = [f"{number} {recipe}" for number, recipe in enumerate(recipes)]
    return problem_of(RECIPES, orders, units={"R": {"changeover": "wash"}}, changeovers={"wash": WASH | keys})


def gaps_h(slots):
    ordered = sorted(slots, key=lambda slot: slot.start_s)
    return [round((then.start_s - first.end_s) / HOUR) for first, then in pairwise(ordered)]


def test_a_long_changeover_counts_as_a_major_cleaning():
    plan = retimed(campaign("aaabbb"), Plan())
    assert (gaps_h(plan.slots.values()), plan.cost.changeover_cost) == ([1, 5, 6, 1, 5], 6)


def test_the_checker_misses_a_major_cleaning():
    plan = retimed(campaign("aaa", major=None), Plan())
    assert "R: 2 starts before 1 has left and it is clean" in check(campaign("aaa"), plan)


def test_the_count_goes_on_from_what_has_started():
    facts = {("0", "react"): started("R", -5, -3, done=True), ("1", "react"): started("R", -2, 0, done=True)}
    assert where(solved(campaign("aaa").at(Situation(started=facts))).plan, "2", "react") == ("R", 5)
    assert where(solved(campaign("aaa").at(Situation(started=facts, batches={"R": 1}))).plan, "2", "react") == ("R", 1)


@pytest.mark.parametrize("policy", ["predictive", "dispatch"])
@pytest.mark.parametrize("keys", [{}, {"within": "9h"}])
def test_a_run_has_a_major_cleaning_after_every_second_batch(policy, keys):
    problem = campaign("aaaaa", **keys)
    outcome = run_trial(Study(problem.plant, problem.orders, START), policy, 0).outcome
    assert (gaps_h(outcome.steps), outcome.changeover_cost, outcome.starts_refused) == ([1, 5, 1, 5], 6, 0)


def test_a_dry_hop_counts_from_the_start_and_holds_up_what_follows():
    plan = solved(problem_of({"ale": ALE}, [Order("1", "ale", 30)])).plan
    assert [where(plan, "1", name)[1] for name in ("ferment", "hop", "crash")] == [3, 23, 24]
    assert plan.slots["1", "ferment"].enters_s == HOUR


@pytest.mark.parametrize("policy", ["predictive", "dispatch"])
def test_a_run_has_its_dry_hop_on_time(policy):
    problem = problem_of({"ale": ALE}, [Order("1", "ale", 30)])
    starts_h = {
        s.step: s.start_s / HOUR
        for s in run_trial(Study(problem.plant, problem.orders, START), policy, 0).outcome.steps
    }
    assert [starts_h[name] - starts_h["ferment"] for name in ("hop", "crash")] == pytest.approx([20, 21], abs=0.1)
