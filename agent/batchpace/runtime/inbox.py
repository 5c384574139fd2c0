"""Holds events between ticks. Readings may be shed; nothing else is."""

import asyncio
from collections import deque

from batchpace.control.effects import Event
from batchpace.messages import Reading, UnitStatus

_READINGS_PER_SENSOR = 32


class Inbox:
    def __init__(self) -> None:
        self.urgent = asyncio.Event()
        """Set by anything that should not wait for the timer."""
        self._events: list[Event] = []
        self._readings: dict[tuple[str, str], deque[Reading]] = {}
        self._revisions: dict[str, int] = {}
        self._repeats: dict[str, int] = {}
        self._shed = 0

    def put(self, event: Event) -> None:
        if isinstance(event, Reading):
            queue = self._readings.get((event.unit, event.signal))
            if queue is None:
                queue = self._readings[event.unit, event.signal] = deque(maxlen=_READINGS_PER_SENSOR)
            self._shed += len(queue) == _READINGS_PER_SENSOR
            queue.append(event)
        elif isinstance(event, UnitStatus) and self._revisions.get(event.unit) == event.revision:
            index = self._repeats.setdefault(event.unit, len(self._events))
            self._events[index : index + 1] = [event]
        else:
            if isinstance(event, UnitStatus):
                self._revisions[event.unit] = event.revision
            # A repeat must not take the place of one that came before this event.
            self._repeats.clear()
            self._events.append(event)
            self.urgent.set()

    def take(self) -> tuple[list[Event], int]:
        """The events, and how many readings were shed since the last call."""
        events, shed = self._events, self._shed
        for queue in self._readings.values():
            events.extend(queue)
            queue.clear()
        self._events, self._repeats, self._shed = [], {}, 0
        self.urgent.clear()
        return events, shed
