"""The metrics that are read off the agent's state. No label holds an order's id, since those never stop coming."""

from collections import Counter
from collections.abc import Iterator
from importlib.metadata import version
from typing import get_args

from batchpace.control.alarms.standing import AlarmKind
from batchpace.control.records import OrderState
from batchpace.messages import State
from batchpace.model.plant import Plant
from batchpace.model.settings import Mode
from batchpace.web.snapshots import Snapshot
from batchpace_adapters.prometheus import Figure

_VERSION = version("batchpace")
_UNIT_ALARMS = ("unit", "sensor", "stalled", "command")


def figures(plant: Plant, snapshot: Snapshot) -> Iterator[Figure]:
    view, units = snapshot.view, snapshot.view.units.items()
    yield Figure("build_info", "Always 1.", ("version", "plant"), {(_VERSION, plant.name): 1})
    for name, meaning, value in (
        ("ticking", "Whether ticks are happening on time.", snapshot.ticking),
        ("plant_timestamp_seconds", "The plant's time at the latest tick.", view.now),
        ("plan_changes_total", "Steps that changed unit or position in the published plan.", snapshot.plan_changes),
        ("starts_awaiting_approval", "Starts that are due and wait for a person.", len(view.to_approve)),
    ):
        yield Figure(name, meaning, (), {(): value})
    links = {(name,): not fault for name, fault in view.links.items()}
    yield Figure("link_up", "Whether the connection is up and its PLC alive.", ("connection",), links)
    orders = Counter(each.state for each in view.orders.values() if not each.order.maintains) + Counter(view.archived)
    yield Figure("orders", "Orders in the book.", ("state",), {(each,): orders[each] for each in get_args(OrderState)})
    alarms = Counter(alarm.kind for alarm in view.alarms)
    yield Figure("alarms", "Standing alarms.", ("kind",), {(each,): alarms[each] for each in get_args(AlarmKind)})

    states = {(name, state): unit.state == state for name, unit in units for state in [*State, "unknown"]}
    yield Figure("unit_state", "1 for the unit's present state.", ("unit", "state"), states)
    modes = {(name, mode): unit.mode == mode for name, unit in units for mode in Mode}
    yield Figure("unit_mode", "1 for the unit's present mode.", ("unit", "mode"), modes)
    available = {(name,): not unit.outage for name, unit in units}
    yield Figure("unit_available", "Whether the plan may use the unit.", ("unit",), available)
    standing = {(alarm.subject, alarm.kind) for alarm in view.alarms}
    alarmed = {(name, kind): (name, kind) in standing for name in view.units for kind in _UNIT_ALARMS}
    yield Figure("unit_alarm", "Whether the unit has an alarm of this kind.", ("unit", "kind"), alarmed)

    running = [(unit, found) for key, found in view.predictions.items() for unit in view.runs[key].units]
    ends = {(unit, level): getattr(found, level) for unit, found in running for level in ("p05", "p50", "p95")}
    meaning = "When the unit's running step will end, on the plant's clock."
    yield Figure("predicted_end_timestamp_seconds", meaning, ("unit", "level"), ends)
    rates = {(unit,): found.rate for unit, found in running if found.source == "sensor"}
    meaning = "The running batch's rate over the nominal one, where a sensor shows it."
    yield Figure("batch_rate_ratio", meaning, ("unit",), rates)
