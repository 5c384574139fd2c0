"""What people ask for is checked first, and a refusal changes nothing."""

import pytest

from batchpace.control import requests as r
from batchpace.control.effects import Store
from batchpace.model.orders import Order
from batchpace.model.settings import Mode
from tests.control.rig import HOUR, Rig, line, orders

BOOK = (Order("B1", "resin", weight=9), Order("B2", "resin"), Order("B3", "resin", after=("B2",)))


@pytest.fixture
def rig():
    rig = Rig(line(), BOOK)
    rig.run_to(1)
    return rig


@pytest.mark.parametrize(
    ("request_", "fault", "cause"),
    [
        (r.AddOrders((Order("N", "resin"), Order("M", "rosin")), "t"), "invalid", "rosin"),
        (r.AddOrders((Order("N", "resin"), Order("N", "resin")), "t"), "invalid", "listed twice"),
        (r.AddOrders((Order("B2", "resin", weight=2),), "t"), "conflict", "other values"),
        (r.AddOrders((Order("N", "resin", after=("X",)),), "t"), "invalid", "waits for X"),
        (r.ChangeOrder(Order("B2", "resin", after=("B3",)), "t"), "invalid", "wait for each other"),
        (r.ChangeOrder(Order("B1", "resin", release=5.0), "t"), "conflict", "has begun"),
        (r.CancelOrder("X", "t"), "unknown", "not an order"),
        (r.CancelOrder("B2", "t"), "conflict", "B3 waits for B2"),
        (r.PinStep("B1", "premix", "t", ("PM",)), "conflict", "has begun"),
        (r.PinStep("B2", "react", "t", ("F",)), "invalid", "one of R1, R2"),
        (r.PinStep("B2", "reakt", "t", ("R1",)), "unknown", "react"),
        (r.PinStep("B2", "react", "t", start=5.0), "invalid", "between now and"),
        (r.RefuseStart("B2", "premix", "t", float("nan")), "invalid", "between now and"),
        (r.TakeOutOfService("R9", "t"), "unknown", "R9"),
        (r.LabSample("B1", 50.0, 0.0, "t"), "conflict", "has a model"),
    ],
)
def test_a_bad_request_is_refused_whole(rig, request_, fault, cause):
    rig.effects.clear()
    reply = rig.ask(request_)
    assert reply.fault == fault
    assert cause in reply.error
    assert not [effect for effect in rig.effects if isinstance(effect, Store)]


def test_an_order_sent_again_is_not_made_again(rig):
    rig.finish()
    assert rig.ask(r.AddOrders(BOOK, "t")).error == ""
    assert rig.controller.finished


def test_pins_of_a_unit_and_of_a_start_are_kept(rig):
    other = "R1" if rig.planned("B3", "react").units == ("R2",) else "R2"
    rig.ask(r.PinStep("B3", "react", "t", units=(other,)))
    rig.ask(r.PinStep("B2", "premix", "t", start=rig.start + 7 * HOUR))
    rig.finish()
    assert rig.ran("B3", "react").units == (other,)
    assert rig.ran("B2", "premix").start_s == 7 * HOUR


def test_a_refused_start_waits(rig):
    rig.ask(r.RefuseStart("B2", "premix", "t", 5 * HOUR))
    rig.finish()
    assert rig.ran("B2", "premix").start_s == 6 * HOUR


def test_a_late_lab_sample_moves_the_prediction():
    rig = Rig(line().replace("noise: 0.5", "noise: 0.5, sample_every: 30d"), orders(1))
    before = rig.run_to(5).predictions["B1", "react"].p50
    # Two hours in, a nominal batch is at 58.5.
    assert rig.ask(r.LabSample("B1", 65.0, rig.start + 4 * HOUR, "t")).error == ""
    assert rig.controller.view().predictions["B1", "react"].p50 > before + HOUR / 2


def test_the_mode_cannot_be_raised_past_the_command_line():
    rig = Rig(line(), mode=Mode.ADVISE)
    assert rig.ask(r.SetMode(Mode.AUTO, "t", "R1")).fault == "conflict"
    rig.ask(r.SetMode(Mode.SHADOW, "t", "R1"))
    assert [unit.mode for unit in rig.controller.view().units.values()] == ["advise", "shadow", "advise", "advise"]


def test_ids_that_are_passed_over_are_named_with_what_is_lost():
    rig = Rig(line(), orders(3))
    rig.ask(r.CancelOrder("B3", "planner"))
    again = (Order("B1", "resin"), Order("B2", "resin", weight=9), Order("B3", "resin"), Order("B4", "resin"))
    assert not rig.ask(r.AddOrders(again, "week2.csv", keep_known=True)).error
    assert rig.notes("order")[-1] == (
        "Passed over, since the book has them already: B1, B2, B3. Closed, and not made again: B3. "
        "The book keeps its own values for B2"
    )
