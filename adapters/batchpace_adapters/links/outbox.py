"""The writes that wait for one connection. It is bounded however fast they come."""

import asyncio
from collections import deque
from itertools import islice

from batchpace.messages import Command, Display, Echo, Go, PlanNotice, Write

CAPACITY = 1000
_SHOWN_AT_ONCE = 25


class Outbox:
    """Commands, gos and echoes keep their order. What is only shown waits behind them, and only its latest is sent."""

    def __init__(self) -> None:
        self._ordered: deque[Command | Go | Echo] = deque()
        self._shown: dict[str | None, Display | PlanNotice] = {}
        self._filled = asyncio.Event()

    def put(self, write: Write) -> bool:
        """False if there is no room."""
        if isinstance(write, Display | PlanNotice):
            self._shown[write.unit if isinstance(write, Display) else None] = write
        elif isinstance(write, Echo) and self._ordered and isinstance(self._ordered[-1], Echo):
            # Only neighbours merge: the PLC refuses a Go that has overtaken the Echo before it.
            self._ordered[-1] = write
        elif len(self._ordered) < CAPACITY:
            self._ordered.append(write)
        else:
            return False
        self._filled.set()
        return True

    async def get(self) -> Command | Go | Echo | list[Display | PlanNotice]:
        while not (self._ordered or self._shown):
            self._filled.clear()
            await self._filled.wait()
        if self._ordered:
            return self._ordered.popleft()
        return [self._shown.pop(key) for key in list(islice(self._shown, _SHOWN_AT_ONCE))]
