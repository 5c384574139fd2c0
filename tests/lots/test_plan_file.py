"""A lot plan that release 1 wrote opens whole, and runs."""

import json
from pathlib import Path

from batchpace.cli.plan_handover import lots_opening
from batchpace.lots.checker import check
from batchpace.lots.plan_file import load_chosen
from tests.cases import case

RELEASED = Path(__file__).with_name("lot-plan-v1.json")


def test_a_plan_of_version_1_opens_whole_and_passes_the_check():
    plant, stored = case("plasticiser")[0], json.loads(RELEASED.read_text())["front"][0]
    problem, plan = load_chosen(RELEASED, plant)
    assert (problem.period, plan.makespan_s, check(problem, plan)) == (24, stored["makespan_s"], [])
    [request] = lots_opening(RELEASED, plant)(0.0)
    assert [order.quantity for order in request.orders] == [lot["input"] for lot in stored["lots"]]
