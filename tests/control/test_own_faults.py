"""A fault in the agent stops starts and raises an alarm, and the agent keeps watching."""

import pytest

from batchpace.control import own_faults
from batchpace.control.alarms import conditions
from batchpace.control.dispatch.steering import Steering
from batchpace.control.planning.replanner import Replanner
from tests.control.rig import QUICK, RealRig, orders


def broken(*_, **__):
    raise ZeroDivisionError
    yield


@pytest.mark.parametrize(
    ("owner", "name", "doing"),
    [
        (Steering, "act", "steering"),
        (Replanner, "update", "re-timing the plan"),
        (conditions, "of_plan", "raising alarms"),
    ],
)
def test_starts_stop_until_the_fault_has_passed(monkeypatch, caplog, owner, name, doing):
    monkeypatch.setattr(own_faults, "STANDS_S", 20.0)
    rig = RealRig(QUICK, orders(1))
    rig.run_to(0.01)
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, broken)
        view = rig.run_to(0.06)
    assert [(run.step, run.ended is not None) for run in view.runs.values()] == [("premix", True)]
    assert f"A fault in the agent while {doing} (ZeroDivisionError) stops all starts; see its log" in [
        alarm.text for alarm in view.alarms
    ]
    assert f"A fault in the agent while {doing}" in caplog.messages
    assert len(caplog.messages) < 4
    assert rig.finish(within_hours=1).orders_completed == 1
    assert not rig.alarms()
