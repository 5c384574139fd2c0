"""A link that reconnects by itself."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AsyncExitStack

from batchpace.messages import Link, LinkCaution, PlantEvent, Write
from batchpace.model.tags import TagMap
from batchpace_adapters.links.certificates import check_files
from batchpace_adapters.links.channel import FIRST_VALUES_S, Channel
from batchpace_adapters.links.errors import RETRY_S, explain, retry_after_s
from batchpace_adapters.links.findings import Finding
from batchpace_adapters.links.signs_of_life import NEEDS_A_SIGN, SignsOfLife
from batchpace_adapters.links.tasks import race

log = logging.getLogger(__name__)

_HISTORY_S = 12.0
"""A link may need this long for a server's history before it comes up."""


class ReconnectingLink(ABC):
    """A `PlantLink`. Each attempt gets a fresh client and a fresh `Channel`, so no write survives a break."""

    def __init__(self, tags: TagMap, heartbeat_timeout_s: float) -> None:
        self.tags, self.heartbeat_timeout_s = tags, heartbeat_timeout_s
        self._channel: Channel | None = None
        self.may_write: Callable[[], bool] = lambda: False
        """Whether the mode allows the one write that a link makes of its own: asking a Sparkplug node for a birth."""
        self.notes: list[str] = []
        """What `inspect` has found about the server itself."""
        check_files(tags.connection)

    async def run(self, deliver: Callable[[PlantEvent], None]) -> None:
        told, life = "", SignsOfLife(self.tags, self.heartbeat_timeout_s)
        while True:
            channel = Channel(self.tags, self.heartbeat_timeout_s, deliver, life)
            if self._channel:
                channel.follow(self._channel)
            self._channel = channel
            wait_s = RETRY_S
            # The stack closes the connection only after the agent has been told, since closing can take a while.
            async with AsyncExitStack() as stack:
                try:
                    await self._serve(channel, stack)
                except Exception as error:
                    # Whatever a server makes a library raise, the link goes on.
                    log.debug("%s is down", self.tags.name, exc_info=True)
                    reason, was_up = explain(error), channel.up
                    channel.close()
                    if was_up or reason != told:
                        deliver(Link(self.tags.name, False, told := reason))
                    wait_s = retry_after_s(error)
                finally:
                    channel.up = False
            await asyncio.sleep(wait_s)

    @property
    def shows_real_plc(self) -> bool:
        """Whether a heartbeat has come without a simulator's clock, even if it has yet to move."""
        return self._channel is not None and self._channel.beat is not None and self._channel.clock is None

    def resume_from(self, at: float | None) -> None:  # noqa: B027 - only OPC UA servers have a history
        """Says when an earlier run of the agent last heard from the plant, if there was one."""

    def send(self, write: Write) -> None:
        if self._channel:
            self._channel.put(write)

    async def try_out(self) -> list[str]:
        """Runs for a moment as in shadow mode, and gives what would trouble the agent."""
        events: list[PlantEvent] = []

        async def until_settled() -> None:
            while Link(self.tags.name, True) not in events:
                await asyncio.sleep(0.05)
            await asyncio.sleep(FIRST_VALUES_S + 0.5)

        await race(self.run(events.append), until_settled(), asyncio.sleep(self.heartbeat_timeout_s + _HISTORY_S))
        links = [event for event in events if isinstance(event, Link)]
        faults = (
            [*dict.fromkeys(link.reason for link in links if not link.up)] if links else ["the link did not come up"]
        )
        faults += {event.topic: event.text for event in events if isinstance(event, LinkCaution)}.values()
        if SignsOfLife(self.tags, self.heartbeat_timeout_s).is_unproven and not self.tags.signals:
            faults.append(f"nothing here would show that the PLC has stopped; {NEEDS_A_SIGN}")
        return list(filter(None, faults))

    @abstractmethod
    async def _serve(self, channel: Channel, stack: AsyncExitStack) -> None:
        """Connects and works until the connection fails. `stack` is left to close it."""

    @abstractmethod
    async def inspect(self) -> list[Finding]:
        """Connects once and looks at every tag, writing nothing."""
