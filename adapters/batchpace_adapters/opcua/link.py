"""A plant link over OPC UA."""

import asyncio
import math
from contextlib import AsyncExitStack

from batchpace.model.tags import TagMap
from batchpace_adapters.links.base import ReconnectingLink
from batchpace_adapters.links.channel import Channel
from batchpace_adapters.links.findings import Finding
from batchpace_adapters.links.tasks import race
from batchpace_adapters.opcua.connecting import Connector
from batchpace_adapters.opcua.history import Heard
from batchpace_adapters.opcua.inspection import inspect_nodes
from batchpace_adapters.opcua.session import Session, open_session
from batchpace_adapters.opcua.statuses import StatusReader
from batchpace_adapters.opcua.subscription import Subscription
from batchpace_adapters.opcua.writer import NodeWriter


class OpcUaLink(ReconnectingLink):
    """Subscribes to signals and revisions, reads statuses, and writes commands."""

    def __init__(self, tags: TagMap, heartbeat_timeout_s: float) -> None:
        super().__init__(tags, heartbeat_timeout_s)
        self._connector, self._heard = Connector(tags.connection), Heard()

    def resume_from(self, at: float | None) -> None:
        self._heard = Heard(at)

    async def _serve(self, channel: Channel, stack: AsyncExitStack) -> None:
        session = await stack.enter_async_context(open_session(self._connector, self.tags.used))
        statuses = StatusReader(session, channel)
        subscription = Subscription(session, channel, statuses, self._heard)
        with session.noticing_closure():
            await race(subscription.start())
            channel.connected()
            jobs = [subscription.listen(), subscription.mend(), channel.watch(), NodeWriter(session, channel).run()]
            await race(*jobs, statuses.sweep() if self.tags.units else _watch_server(session, channel))

    async def inspect(self) -> list[Finding]:
        async with open_session(self._connector, self.tags.used) as session:
            self.notes = [f"The link uses {name}." for name in [self._connector.security] if name]
            with session.noticing_closure():
                return await inspect_nodes(session, self.tags, self.heartbeat_timeout_s)


async def _watch_server(session: Session, channel: Channel) -> None:
    """Without a heartbeat, the server's own clock shows that it lives."""
    clock = channel.life.server_clock
    while True:
        at = await session.server_time()
        clock.limit_s = math.inf if at is None else channel.heartbeat_timeout_s
        clock.see(at)
        await asyncio.sleep(min(1.0, channel.heartbeat_timeout_s / 4))
