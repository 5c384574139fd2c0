"""What the PLC's side of a connection does on any protocol."""

import asyncio
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from batchpace.messages import Action, Command, Heartbeat, PlantEvent, Reading, TagValue, UnitStatus
from batchpace.model.connections import Connection
from batchpace.model.states import Code
from batchpace.model.tags import SIGNAL, STATUS, Tag, TagMap

_UNMAPPED_STATE = -1


def status_values(status: UnitStatus, connection: Connection) -> dict[str, Any]:
    """A unit's status tags, with the revision last."""
    values = {name: getattr(status, name) for name in STATUS if name != "revision"}
    code = _code(status.state, connection)
    return values | {"state": code, "answer": int(status.answer), "revision": status.revision}


def command_from(fields: Mapping[str, Any], setpoints: Mapping[str, float]) -> Command:
    return Command(
        tuple(str(fields["units"]).split(",")),
        int(fields["seq"]),
        Action(fields["action"]),
        str(fields["batch"]),
        str(fields["recipe"]),
        str(fields["step"]),
        float(fields["quantity"]),
        int(fields["deadline"]),
        {name: float(value) for name, value in setpoints.items()},
    )


def plain_value(tag: Tag, event: TagValue, connection: Connection) -> Any:
    """A followed tag's value, in the type that a PLC would give it."""
    if tag.name == "state":
        return _code(event.value or "", connection)
    return event.value == "true" if tag.name == "manual" else event.value or ""


def _code(state: str, connection: Connection) -> Code:
    return next(iter(connection.codes_of(state)), _UNMAPPED_STATE)


@dataclass(slots=True)
class Share:
    """The events that one connection carries."""

    readings: dict[Tag, list[Reading]] = field(default_factory=dict)
    changes: list[tuple[Tag, TagValue]] = field(default_factory=list)
    statuses: list[UnitStatus] = field(default_factory=list)
    heartbeat: Heartbeat | None = None

    @property
    def start(self) -> float | None:
        """When the clock began."""
        beat = self.heartbeat
        return None if beat is None or beat.clock is None else float(math.floor(beat.clock + 1e-6) - (beat.beat - 1))


def share_of(tags: TagMap, events: list[PlantEvent]) -> Share:
    share = Share()
    for event in events:
        if isinstance(event, Reading) and (tag := tags.tags.get((event.unit, SIGNAL + event.signal))):
            share.readings.setdefault(tag, []).append(event)
        elif isinstance(event, TagValue) and (tag := tags.tags.get((event.unit, event.tag))):
            share.changes.append((tag, event))
        elif isinstance(event, UnitStatus) and event.unit in tags.units:
            share.statuses.append(event)
        elif isinstance(event, Heartbeat) and event.connection == tags.name:
            share.heartbeat = event
    return share


async def cancel_all(tasks: Collection[asyncio.Task[object]]) -> None:
    """Asks until all have ended: before Python 3.12, a library's `wait_for` can swallow a cancellation."""
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=0.1)
