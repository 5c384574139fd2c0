"""Starts that are pinned all through a plan, which therefore shows that they can all be kept."""

import random

import pytest

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.milp.engine import solve_pins
from batchpace.scheduling.plan import ChangePrice, Pin, Plan, Situation
from batchpace.scheduling.problem import build_problem
from batchpace.scheduling.timing.retime import repair_plan
from batchpace.scheduling.timing.runner import use_compiled
from tests.cases import case
from tests.scheduling.small_plants import retimed


@pytest.mark.parametrize("name", ["brewhouse", "specialty"])
def test_highs_keeps_a_random_half_of_a_plans_starts(name):
    use_compiled(with_futures=False)
    plant, orders, start = case(name)
    problem = build_problem(plant, orders[:12], start)
    slots = retimed(problem, Plan()).slots
    pins = {key: Pin(start_s=slots[key].start_s) for key in random.Random(0).sample(sorted(slots), len(slots) // 2)}
    work, first = repair_plan(OpenWork(problem.at(Situation(pins=pins))), Plan())
    assert first.breaches
    incumbent = Incumbent(work, first, Plan(), ChangePrice(), lambda result: None, 0.0)
    solve_pins(incumbent, Allowance(2, counted=True), 0)
    assert incumbent.plan.breaches == ()
