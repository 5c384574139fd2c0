"""Orders that are held back, and the count towards a major cleaning, in a running agent."""

import pytest

from batchpace.control.requests import AddOrders, CountBatches
from batchpace.model.orders import Order
from tests.control.rig import HOUR, Rig, line, orders

CAMPAIGN = """version: 1
changeovers: {wash: {same: {time: 1h}, major: {every: 3, time: 5h}, within: 9h}}
units: {R: {changeover: wash}}
recipes: {resin: {steps: [{name: react, units: {R: 2h}}]}}
"""


def test_an_order_waits_with_a_reason_and_starts_with_room_for_a_slow_batch():
    rig = Rig(
        line(model=None, react="spread: 0.2").replace("completion: 1", "tardiness: 5, earliness: 0.1, lead_time: 1")
    )
    rig.book.append(Order("B1", "resin", due=rig.start + 100 * HOUR))
    rig.ask(AddOrders(tuple(rig.book), "ann"))
    view = rig.run_to(1)
    assert str(view.waiting["B1", "premix"]).endswith(", or it is early")
    rig.restart()
    assert rig.finish().orders_completed == 1
    room_h = 2.326 * 0.2 * 6
    assert rig.ran("B1", "premix").start_s / HOUR == pytest.approx(100 - 8.5 - room_h, abs=0.05)


def test_the_count_outlasts_a_restart_and_can_be_corrected():
    rig = Rig(CAMPAIGN, orders(5))
    assert rig.run_to(4).units["R"].batches_since_major == 2
    rig.restart()
    assert rig.controller.view().units["R"].batches_since_major == 2
    assert not rig.ask(CountBatches("R", 3, "ann")).error
    rig.sim.floor.vessels["R"].since_major = 3
    rig.restart()
    starts_h = sorted(round(step.start_s / HOUR) for step in rig.finish().steps)
    assert starts_h == [0, 3, 10, 13, 16]
