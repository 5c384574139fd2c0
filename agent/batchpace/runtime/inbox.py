"""Holds events between ticks. Readings may be shed; no change of state is."""

import asyncio
from collections import deque
from collections.abc import Callable, Container

from batchpace.control.drivers.handshake import content
from batchpace.control.effects import Event
from batchpace.messages import Heartbeat, Link, PastReadings, Reading, Shed, UnitStatus, UnitUnreadable

_READINGS_PER_SENSOR = 32
_MOST_IN_ORDER = 500_000


class Inbox:
    """`follows` says whether a running step reads a signal. Others keep their latest, for a step that begins.

    The readings of the units `in_order` all stay among the other events, since their tags may come as late as they do.
    """

    def __init__(self, follows: Callable[[str, str], bool], in_order: Container[str] = ()) -> None:
        self._follows, self.in_order = follows, in_order
        self.urgent = asyncio.Event()
        """Set by anything that should not wait for the timer."""
        self.has_news = False
        """Whether more than readings, repeats and heartbeats is waiting."""
        self._events: list[Event] = []
        self._readings: dict[tuple[str, str], deque[Reading]] = {}
        self._unfollowed: dict[tuple[str, str], Reading] = {}
        self._latest: dict[str, UnitStatus] = {}
        self._repeats: dict[str, int] = {}
        """Unit → where the latest repeat of its status stands in the events."""
        self._shed = 0

    def put(self, event: Event) -> None:
        if isinstance(event, Reading):
            self._put_reading(event)
        elif isinstance(event, PastReadings):
            self._events += event.readings
        elif isinstance(event, Shed):
            self._shed += event.readings
        elif isinstance(event, UnitStatus) and self._is_repeat(event):
            self._latest[event.unit] = event
            index = self._repeats.setdefault(event.unit, len(self._events))
            self._events[index : index + 1] = [event]
        else:
            self.has_news |= not isinstance(event, Heartbeat)
            self._note_news(event)
            self._events.append(event)
            self.urgent.set()

    def take(self) -> tuple[list[Event], int]:
        """The events, and how many readings were shed since the last call."""
        events, shed = self._events, self._shed
        events.extend(self._unfollowed.values())
        for queue in self._readings.values():
            events.extend(queue)
        self._readings, self._unfollowed = {}, {}
        self._events, self._repeats, self._shed, self.has_news = [], {}, 0, False
        self.urgent.clear()
        return events, shed

    def _put_reading(self, reading: Reading) -> None:
        sensor = reading.unit, reading.signal
        if reading.unit in self.in_order and len(self._events) < _MOST_IN_ORDER:
            self._events.append(reading)
        elif not self._follows(*sensor):
            self._unfollowed[sensor] = reading
        elif (queue := self._readings.get(sensor)) is None:
            self._readings[sensor] = deque([reading], _READINGS_PER_SENSOR)
        else:
            self._shed += len(queue) == _READINGS_PER_SENSOR
            queue.append(reading)

    def _is_repeat(self, status: UnitStatus) -> bool:
        latest = self._latest.get(status.unit)
        return latest is not None and status.beat >= latest.beat and content(status) == content(latest)

    def _note_news(self, event: Event) -> None:
        """A later repeat must not take the place of one that came before this event."""
        if isinstance(event, Link):
            self._latest, self._repeats = {}, {}
        elif isinstance(event, UnitStatus | UnitUnreadable):
            self._repeats.pop(event.unit, None)
            self._latest.pop(event.unit, None)
            if isinstance(event, UnitStatus):
                self._latest[event.unit] = event
