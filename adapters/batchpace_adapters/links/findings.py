"""What `check --connect` finds of each tag. A value is judged alike on every protocol."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, replace
from time import monotonic

from batchpace.model.tags import SIMULATOR, STATUS, Tag, TagMap
from batchpace_adapters.links.values import clock_time, followed_text, number, status_field


@dataclass(frozen=True, slots=True)
class Finding:
    """What a look at one tag showed."""

    tag: Tag
    value: object = None
    type: str = ""
    quality: str = ""
    age_s: float | None = None
    fault: str = ""
    """Why the agent could not work with this tag."""
    note: str = ""

    def judged(self, tags: TagMap) -> "Finding":
        """With the fault that `run` would find in its value, or with a followed tag's text as `run` would take it."""
        tag = self.tag
        try:
            if self.fault or tag.written:
                return self
            if tag.followed:
                return replace(self, value=followed_text(tag.name, self.value, tags.connection))
            if tag.name in STATUS:
                status_field(tag.name, self.value, tags.connection)
        except ValueError as error:
            return replace(self, fault=str(error))
        is_numeric = tag.signal or tag.name in SIMULATOR
        return replace(self, fault="it is not a number") if is_numeric and number(self.value) is None else self

    async def once_moved(self, read: Callable[[], Awaitable[object]], timeout_s: float) -> "Finding":
        """For a heartbeat, which fails if `read` keeps giving its value."""
        began = monotonic()
        while not self.fault and await read() == self.value:
            if monotonic() - began > timeout_s:
                return replace(self, fault=f"it stood still for {timeout_s:g} s")
            await asyncio.sleep(0.1)
        return self


def is_simulated(tags: TagMap, findings: Iterable[Finding]) -> bool:
    """Whether the agent would follow a simulator's clock here."""
    timed = {found.tag.name for found in findings if not found.tag.unit and clock_time(found.value)}
    return "sim_clock" in timed and ("sim_start" in timed or bool(tags.connection.simulated))
