"""Subscribes, and gives the sensors a connection of their own."""

import asyncio
from collections.abc import Callable, Collection
from time import monotonic
from zoneinfo import ZoneInfo

from batchpace_adapters.links.channel import Channel
from batchpace_adapters.links.errors import LinkError, explain, retry_after_s
from batchpace_adapters.links.tasks import race
from batchpace_adapters.mqtt.client import Client, Message, Publication, open_client
from batchpace_adapters.mqtt.decoding import TagDecoder
from batchpace_adapters.mqtt.limits import subscribe
from batchpace_adapters.mqtt.reader import Reader
from batchpace_adapters.sparkplug.codec import rebirth_request

_GRACE_S = 0.3
_ROUND_S = 0.05
_ASK_AGAIN_S = 30.0
_SUBJECT = "the connection for its sensors"


class Births:
    """A Sparkplug node tells its aliases and all its values only in a birth. Asking for one is a write."""

    def __init__(self, may_write: Callable[[], bool]) -> None:
        self._may_write, self._may_be_stored = may_write, True

    async def subscribe(self, client: Client, decoder: TagDecoder) -> None:
        """To the births that the broker may keep. A broker that hangs up over such a topic is not asked again."""
        try:
            await subscribe(client, decoder.sparkplug.stored_births if self._may_be_stored else ())
        except LinkError:
            self._may_be_stored = False
            raise

    async def attend(self, client: Client, reader: Reader, channel: Channel) -> None:
        asked_at: dict[str, float] = {}
        while True:
            reader.catch_up()
            for node in reader.decoder.sparkplug.nodes.values():
                hint = "" if self._may_write() else "; in shadow mode the agent cannot ask for a birth"
                channel.warn(f"the edge node {node}", node.trouble and node.trouble + hint)
                is_due = monotonic() - asked_at.get(node.command_topic, -_ASK_AGAIN_S) >= _ASK_AGAIN_S
                if node.needs_birth and is_due and self._may_write():
                    asked_at[node.command_topic] = monotonic()
                    await client.publish(Publication(node.command_topic, rebirth_request()))
            await asyncio.sleep(0.25)


class SensorFeed:
    """No status or answer waits behind a flood of samples, or is dropped by the broker along with them.

    A broker may throw out a client that falls behind, so this one reconnects without taking the PLC's link down.
    """

    def __init__(self, channel: Channel, zone: ZoneInfo, topics: Collection[str], births: Births) -> None:
        self._channel, self._zone, self._topics, self._births = channel, zone, topics, births
        self.tried = asyncio.Event()
        """Set once the first attempt to subscribe is over, for good or ill."""

    async def run(self) -> None:
        while self._topics:
            reader, waiting = Reader(self._channel, self._zone, lambda unit, held: None), list[Message]()
            reader.keep_to(self._topics)
            try:
                async with open_client(self._channel.tags.connection, waiting.extend) as client:
                    await race(client.watch(), self._follow(client, reader), _read_in_rounds(reader, waiting))
            except (LinkError, OSError, ValueError) as error:
                self.tried.set()
                # If the broker is gone altogether, the link ends meanwhile and says so itself.
                await asyncio.sleep(_GRACE_S)
                self._channel.warn(_SUBJECT, f"is down: {explain(error)}")
                await asyncio.sleep(retry_after_s(error))
        self.tried.set()

    async def _follow(self, client: Client, reader: Reader) -> None:
        await self._births.subscribe(client, reader.decoder)
        await subscribe_or_warn(client, self._topics, self._channel)
        self._channel.warn(_SUBJECT, "")
        self.tried.set()
        await self._births.attend(client, reader, self._channel)


async def _read_in_rounds(reader: Reader, waiting: list[Message]) -> None:
    """Decoding on every turn of the loop would slow a handshake, which takes many turns."""
    while True:
        await asyncio.sleep(_ROUND_S)
        if waiting:
            messages, waiting[:] = waiting[:], []
            reader.handle(messages)


async def subscribe_or_warn(client: Client, topics: Collection[str], channel: Channel) -> None:
    for topic in await subscribe(client, topics):
        channel.warn(topic, "cannot be subscribed to: the broker refuses")
