"""Keeps subscriptions alive, and gives the sensors a connection of their own."""

import asyncio
from collections.abc import Collection, Iterable
from time import monotonic
from zoneinfo import ZoneInfo

import aiomqtt

from batchpace_adapters.links.channel import Channel
from batchpace_adapters.links.errors import explain, retry_after_s
from batchpace_adapters.links.tasks import race
from batchpace_adapters.mqtt.client import any_id, open_client, subscribe, until_closed
from batchpace_adapters.mqtt.reader import Reader
from batchpace_adapters.mqtt.sieve import Message

_QUIET_S = 0.3
_ROUND_S = 0.05
_SUBJECT = "the connection for its sensors"


class SensorFeed:
    """No status or answer waits behind a flood of samples, or is dropped by the broker along with them.

    A broker may throw out a client that falls behind, so this one reconnects without taking the PLC's link down.
    """

    def __init__(self, channel: Channel, zone: ZoneInfo, topics: Collection[str]) -> None:
        self._channel, self._topics = channel, topics
        self._reader, self._waiting = Reader(channel, zone, lambda unit, held: None), list[Message]()
        self.tried = asyncio.Event()
        """Set once the first attempt to subscribe is over, for good or ill."""

    async def run(self) -> None:
        while self._topics:
            try:
                async with open_client(self._channel.tags.connection, any_id(), self._waiting.extend) as client:
                    await race(until_closed(client), self._follow(client), self._read_in_rounds())
            except Exception as error:  # noqa: BLE001 - whatever a broker makes the library raise, it goes on
                self.tried.set()
                # If the broker is gone altogether, the link ends meanwhile and says so itself.
                await asyncio.sleep(_QUIET_S)
                self._channel.warn(_SUBJECT, f"is down: {explain(error)}")
                await asyncio.sleep(retry_after_s(error))
        self.tried.set()

    async def _follow(self, client: aiomqtt.Client) -> None:
        await subscribe_or_warn(client, self._topics, self._channel)
        self._channel.warn(_SUBJECT, "")
        self.tried.set()
        await probe(client, self._reader)

    async def _read_in_rounds(self) -> None:
        """Decoding on every turn of the loop would slow a handshake, which takes many turns."""
        while True:
            await asyncio.sleep(_ROUND_S)
            if self._waiting:
                messages, self._waiting[:] = self._waiting[:], []
                self._reader.handle(messages)


async def subscribe_or_warn(client: aiomqtt.Client, topics: Iterable[str], channel: Channel) -> None:
    for topic in await subscribe(client, topics):
        channel.warn(topic, "cannot be subscribed to: the broker refuses")


async def probe(client: aiomqtt.Client, reader: Reader) -> None:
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
