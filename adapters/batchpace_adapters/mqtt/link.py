"""A plant link over MQTT."""

import asyncio
from contextlib import AsyncExitStack, suppress
from zoneinfo import ZoneInfo

from batchpace.model.tags import TagMap
from batchpace_adapters.links.base import ReconnectingLink
from batchpace_adapters.links.channel import Channel
from batchpace_adapters.links.errors import LinkError
from batchpace_adapters.links.findings import Finding
from batchpace_adapters.links.tasks import finish, race, stop
from batchpace_adapters.mqtt.client import Client, open_client
from batchpace_adapters.mqtt.inspection import Listener
from batchpace_adapters.mqtt.limits import ONE_CLIENT, BrokerLimits, allows_one_client, ask_limits, subscribe
from batchpace_adapters.mqtt.listening import Births, SensorFeed, subscribe_or_warn
from batchpace_adapters.mqtt.panel import Panel
from batchpace_adapters.mqtt.reader import Reader
from batchpace_adapters.mqtt.writer import TopicWriter

_SIMULATOR_S = 1.3
"""A simulated plant repeats its clock every second."""


class MqttLink(ReconnectingLink):
    """Subscribes to the PLC's topics and publishes the agent's. A time without an offset is read in `zone`."""

    def __init__(self, tags: TagMap, heartbeat_timeout_s: float, zone: ZoneInfo) -> None:
        super().__init__(tags, heartbeat_timeout_s)
        self._zone, self._births = zone, Births(lambda: self.may_write())
        self._is_real = not tags.connection.may_be_simulated
        self._writes = any(tag.written for tag in tags.used)

    async def _serve(self, channel: Channel, stack: AsyncExitStack) -> None:
        connection, panel = self.tags.connection, Panel(channel)
        writer = TopicWriter(channel, panel)
        reader = Reader(channel, self._zone, writer.confirm)
        shared = await self._limits_of_one_client()
        channel.warn("the broker's login", ONE_CLIENT if shared else "")
        client = await stack.enter_async_context(open_client(connection, reader.handle))
        listening = self._listen(client, reader, channel, stack, apart=bool(self.tags.units) and not shared)
        showing = panel.run_on(client, shared) if shared else panel.run()
        try:
            await race(client.watch(), listening, writer.run(client), writer.expire(), showing)
        finally:
            # A heartbeat that arrives while the connection closes must not bring the link up again.
            reader.keep_to(())

    async def inspect(self) -> list[Finding]:
        connection, listener = self.tags.connection, Listener(self.tags, self._zone)
        shared = await self._limits_of_one_client()
        limits = shared or (await ask_limits(connection) if self._writes else BrokerLimits())
        self.notes = [f"The broker {note}." for note in (*[ONE_CLIENT] * bool(shared), *limits.notes())]
        if topics := listener.decoder.sparkplug.stored_births:
            with suppress(LinkError):
                async with open_client(connection, listener.handle) as client:
                    await subscribe(client, topics)
                    await client.ping()
        async with open_client(connection, listener.handle) as client:
            refused = await subscribe(client, listener.decoder.topics)
            await race(listener.wait(refused, self.heartbeat_timeout_s), client.watch())
            if self.tags.units and limits.most_bytes < 512:
                raise LinkError(f"the broker's max_packet_size of {limits.most_bytes:.0f} is too small for a command")
            return listener.findings(refused)

    async def _limits_of_one_client(self) -> BrokerLimits | None:
        """None if the link may have all the clients that it wants."""
        is_one = self._writes and await allows_one_client(self.tags.connection)
        return await ask_limits(self.tags.connection) if is_one else None

    async def _listen(
        self, client: Client, reader: Reader, channel: Channel, stack: AsyncExitStack, apart: bool
    ) -> None:
        every, fed = list(reader.topics), set(reader.sensor_topics if apart else ())
        feed = SensorFeed(channel, self._zone, fed, self._births)
        sensors = asyncio.create_task(feed.run())
        stack.push_async_callback(lambda: finish(stop([sensors])))

        async def rejoin_if_simulated() -> None:
            """A simulated plant's heartbeat must come after the samples of its stride."""
            await reader.simulated.wait()
            sensors.cancel()
            reader.keep_to(every)
            await subscribe_or_warn(client, fed, channel)
            await asyncio.Future()

        try:
            await feed.tried.wait()
            reader.keep_to([topic for topic in every if topic not in fed])
            await self._births.subscribe(client, reader.decoder)
            await subscribe_or_warn(client, list(reader.decoder.topics), channel)
            await self._wait_for_simulator(reader)
            channel.connected()
            births = self._births.attend(client, reader, channel)
            await race(channel.watch(), reader.watch_statuses(), rejoin_if_simulated(), births)
        finally:
            sensors.cancel()  # Now, so that the two connections close side by side.

    async def _wait_for_simulator(self, reader: Reader) -> None:
        """With no heartbeat to wait for, the link must not come up before it is known whose clock counts."""
        if self.tags.watched and not self.tags.units and not self._is_real:
            await race(reader.simulated.wait(), asyncio.sleep(_SIMULATOR_S))
            self._is_real = not reader.simulated.is_set()
