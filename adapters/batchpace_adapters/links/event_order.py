"""Puts the tags and readings of units without a handshake in the order in which they happened."""

import math
from collections.abc import Iterator

from batchpace.messages import Reading, TagValue


class EventOrder:
    """A server sends a burst of changes tag by tag, but a sample must not come before the batch that it belongs to."""

    def __init__(self) -> None:
        self._waiting: list[TagValue | Reading] = []
        self.told: dict[tuple[str, str], tuple[str | None, str]] = {}
        """The latest value and fault of each status tag."""

    def add(self, event: TagValue | Reading) -> None:
        if isinstance(event, TagValue):
            if self.told.get((event.unit, event.tag)) == (event.value, event.fault):
                return
            self.told[event.unit, event.tag] = event.value, event.fault
        self._waiting.append(event)

    def take(self) -> Iterator[TagValue | Reading]:
        """One tag's values keep their order whatever their times say, so that its latest is what stands."""
        events, self._waiting = self._waiting, []
        latest: dict[tuple[str, str, bool], float] = {}
        places = []
        for index, event in enumerate(events):
            is_reading = isinstance(event, Reading)
            key = event.unit, event.signal if isinstance(event, Reading) else event.tag, is_reading
            latest[key] = max(latest.get(key, -math.inf), math.inf if event.at is None else event.at)
            places.append((latest[key], is_reading, index))
        return (events[index] for *_, index in sorted(places))
