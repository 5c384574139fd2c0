"""A plant link over MQTT."""

import asyncio
import hashlib
import secrets
from contextlib import AsyncExitStack, suppress
from time import monotonic
from zoneinfo import ZoneInfo

import aiomqtt

from batchpace.plant.tags import TagMap
from batchpace_adapters.links.base import Finding, ReconnectingLink
from batchpace_adapters.links.channel import Channel
from batchpace_adapters.links.tasks import finish, race
from batchpace_adapters.mqtt.client import open_client, subscribe, until_closed
from batchpace_adapters.mqtt.inspection import Survey
from batchpace_adapters.mqtt.reader import Reader
from batchpace_adapters.mqtt.writer import Writer

_QUIET_S = 0.3
_FAREWELL_S = 0.25


class MqttLink(ReconnectingLink):
    """Subscribes to the PLC's topics and publishes the agent's. A time without an offset is read in `zone`."""

    def __init__(self, tags: TagMap, heartbeat_timeout_s: float, zone: ZoneInfo) -> None:
        super().__init__(tags, heartbeat_timeout_s)
        self._zone = zone

    async def _serve(self, channel: Channel, stack: AsyncExitStack) -> None:
        writer = Writer(channel)
        reader = Reader(channel, self._zone, writer.confirm)
        client = await stack.enter_async_context(open_client(self.tags.connection, _any_id(), reader.handle))
        jobs = [until_closed(client), self._listen(client, reader, channel), reader.watch_statuses()]
        if self.tags.units:
            jobs += [writer.run(client), writer.expire(), self._announce(writer.has_written, stack)]
        try:
            await race(*jobs)
        finally:
            # A heartbeat that arrives while the connection closes must not bring the link up again.
            reader.topics.clear()

    async def inspect(self) -> list[Finding]:
        survey = Survey(self.tags, self._zone)
        async with open_client(self.tags.connection, _any_id(), survey.handle) as client:
            return await survey.run(await subscribe(client, survey.topics), self.heartbeat_timeout_s)

    async def _listen(self, client: aiomqtt.Client, reader: Reader, channel: Channel) -> None:
        for topic in await subscribe(client, reader.topics):
            channel.warn(topic, "cannot be subscribed to: the broker refuses")
        channel.connected()
        await race(channel.watch(), _probe(client, reader))

    async def _announce(self, has_written: asyncio.Event, stack: AsyncExitStack) -> None:
        """A will can only be set on connecting, and in shadow mode there must be none. So it gets its own client."""
        await has_written.wait()
        topic = self.tags.tags["", "agent_status"].topic
        # Under the same id, the broker drops a predecessor and publishes its will before it takes this "online".
        identifier = "batchpace" + hashlib.sha256(topic.encode()).hexdigest()[:14]
        will = aiomqtt.Will(topic, "offline", qos=1, retain=True)
        client = await stack.enter_async_context(open_client(self.tags.connection, identifier, will=will))
        stack.push_async_callback(lambda: finish(_say_offline(client, topic)))
        await client.publish(topic, "online", qos=1, retain=True)
        await until_closed(client)


async def _say_offline(client: aiomqtt.Client, topic: str) -> None:
    """A broker discards the will when a client leaves in good order."""
    with suppress(aiomqtt.MqttError):
        await client.publish(topic, "offline", qos=1, retain=True, timeout=_FAREWELL_S)


async def _probe(client: aiomqtt.Client, reader: Reader) -> None:
    """MQTT's keepalive is too slow to find a half-open link. An unsubscribe is answered, and changes nothing."""
    while True:
        await asyncio.sleep(reader.heard_at + _QUIET_S - monotonic())
        if (asked_at := monotonic()) - reader.heard_at >= _QUIET_S:
            try:
                await client.unsubscribe("batchpace/probe")
            except aiomqtt.MqttError:
                if reader.heard_at < asked_at:
                    raise TimeoutError from None
            await asyncio.sleep(_QUIET_S)


def _any_id() -> str:
    """Every broker takes 23 letters and digits. A random one lets `check` run beside an agent without ousting it."""
    return "batchpace" + secrets.token_hex(7)
