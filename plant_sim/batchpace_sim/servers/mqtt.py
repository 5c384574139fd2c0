"""A simulated plant on MQTT: its PLC as a client, and a broker for it to talk through."""

import asyncio
import json
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import Any

import aiomqtt
from amqtt.broker import Broker

from batchpace.messages import Echo, Go, Heartbeat, PlantEvent, Reading, TagValue, UnitStatus, Write
from batchpace.model.addresses import topic_address
from batchpace.model.tags import SIMULATOR, Tag, TagMap
from batchpace_sim.servers.plc_side import cancel_all, command_from, plain_value, share_of, status_values

_SAMPLES_PER_MESSAGE = 200

Clients = dict[asyncio.Task[None], asyncio.StreamWriter]


class MqttServer:
    """Serves the connections that share one broker. `write` takes the agent's writes to the plant."""

    def __init__(
        self,
        maps: Sequence[TagMap],
        write: Callable[[Write], Awaitable[None]],
        levels: Collection[tuple[str, str]] = (),
    ) -> None:
        """`levels` are the signals, by unit and name, that are shown only when they change, and so are repeated."""
        self._maps, self._write, self._levels = maps, write, levels
        taken = ("command", "cmd_go", "agent_heartbeat")
        self._inputs = {tag.topic: (tags, tag) for tags in maps for tag in tags.tags.values() if tag.name in taken}
        self._latest: dict[tuple[object, ...], PlantEvent] = {}
        self._client: aiomqtt.Client | None = None
        self._publishing = asyncio.Lock()
        self._connected: Clients = {}

    @asynccontextmanager
    async def listening(self, host: str, port: int) -> AsyncIterator[int]:
        """Yields the port that was bound."""
        async with broker(host, port, self._connected) as bound:
            address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
            options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
            async with aiomqtt.Client(address, bound, keepalive=0, socket_options=options) as client, self.on(client):
                yield bound

    @asynccontextmanager
    async def on(self, client: aiomqtt.Client) -> AsyncIterator[None]:
        """Runs the PLC on a client that is connected to any broker."""
        if self._inputs:
            await client.subscribe([(topic, 0) for topic in self._inputs])
        self._client = client
        tasks = [asyncio.create_task(self._listen(client)), asyncio.create_task(self._repeat())]
        try:
            yield
        finally:
            self._client = None
            await cancel_all(tasks)
            for task in tasks:
                with suppress(asyncio.CancelledError, aiomqtt.MqttError):
                    task.result()

    def clients(self) -> Sequence[object]:
        return [*self._connected][1:]  # The first is the PLC.

    def is_backed_up(self) -> bool:
        return any(writer.transport.get_write_buffer_size() for writer in self._connected.values())

    async def show(self, events: list[PlantEvent]) -> None:
        for event in events:
            if isinstance(event, UnitStatus | Heartbeat):
                self._latest[type(event), event.unit if isinstance(event, UnitStatus) else event.connection] = event
            elif isinstance(event, TagValue):
                self._latest[TagValue, event.unit, event.tag] = event
            elif isinstance(event, Reading) and (event.unit, event.signal) in self._levels:
                self._latest[Reading, event.unit, event.signal] = replace(event, at=None)
        await self._publish([message for tags in self._maps for message in _messages(tags, events)])

    async def _publish(self, messages: list[tuple[Tag, str]]) -> None:
        async with self._publishing:
            with suppress(aiomqtt.MqttError):
                for tag, payload in messages:
                    if self._client:
                        await self._client.publish(tag.topic, payload)

    async def _repeat(self) -> None:
        """Nothing is retained, so this is how an agent that has just connected learns the state."""
        while True:
            await self.show(list(self._latest.values()))
            await asyncio.sleep(1)

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            if message.retain:
                continue
            tags, tag = self._inputs[message.topic.value]
            try:
                write = _write_in(tags, tag, json.loads(message.payload))
            except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
                continue
            await self._write(write)
            if tag.name == "command":
                staged = tags.tags[tag.unit, "staged"]
                await self._publish([_message(staged, json.loads(message.payload))])


@asynccontextmanager
async def broker(host: str, port: int, connected: Clients | None = None) -> AsyncIterator[int]:
    """An embedded broker that lets anyone in. Yields the port that was bound."""
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    # With its own listener, amqtt neither tells which port it got nor closes its clients' sockets.
    core = Broker({"listeners": {"default": {"type": "external", "bind": "none"}}, "plugins": plugins})
    clients = {} if connected is None else connected

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(core.stream_connected(reader, writer, "default"))
        clients[task] = writer
        task.add_done_callback(forget)

    def forget(task: asyncio.Task[None]) -> None:
        clients.pop(task).close()
        if not task.cancelled():
            task.exception()  # One client's broken connection is no fault of the broker.

    await core.start()
    try:
        listener = await asyncio.start_server(accept, host, port)
        try:
            yield listener.sockets[0].getsockname()[1]
        finally:
            listener.close()
            for writer in clients.values():
                writer.close()
            if clients:
                await asyncio.wait(list(clients), timeout=1)
    finally:
        await core.shutdown()


def _write_in(tags: TagMap, tag: Tag, value: Any) -> Write:
    if tag.name == "command":
        if (command := command_from(value, value["setpoints"])).unit != tag.unit:
            raise ValueError("the command is for another unit")
        return command
    return Go(tag.unit, int(value)) if tag.name == "cmd_go" else Echo(tags.name, int(value))


def _messages(tags: TagMap, events: list[PlantEvent]) -> Iterator[tuple[Tag, str]]:
    """The heartbeat ends a stride, or the clock where there is no handshake."""
    share = share_of(tags, events)
    clock: list[tuple[Tag, str]] = []
    if share.heartbeat:
        times = zip(SIMULATOR, (share.start, share.heartbeat.clock), strict=True)
        clock = [_message(tags.tags["", name], at) for name, at in times]
    clock_is_last = tags.watched and not tags.units
    yield from () if clock_is_last else clock
    for tag, change in share.changes:
        value = plain_value(tag, change, tags.connection)
        yield tag, json.dumps(_sample(tags, tag, value, change.at, change.value is not None))
    for tag, samples in share.readings.items():
        for start in range(0, len(samples), _SAMPLES_PER_MESSAGE):
            part = samples[start : start + _SAMPLES_PER_MESSAGE]
            documents = [_sample(tags, tag, one.value, one.at, one.good) for one in part]
            yield tag, json.dumps(documents if len(documents) > 1 else documents[0])
    for status in share.statuses:
        values = status_values(status, tags.connection)
        if tags.connection.status == "json":
            yield _message(tags.tags[status.unit, "status"], values | {"beat": status.beat})
        else:
            yield from (_message(tags.tags[status.unit, name], value) for name, value in values.items())
    if share.heartbeat and ("", "heartbeat") in tags.tags:
        yield _message(tags.tags["", "heartbeat"], share.heartbeat.beat)
    yield from clock if clock_is_last else ()


def _message(tag: Tag, value: object) -> tuple[Tag, str]:
    if tag.path:
        return tag, json.dumps(_nested({tag.path: value}))
    return tag, value if isinstance(value, str) and not value.startswith(("{", '"')) else json.dumps(value)


def _sample(tags: TagMap, tag: Tag, value: object, at: float | None, good: bool) -> dict[str, Any]:
    paths = tags.connection.payload
    if (scaling := topic_address(tag.address).scaling) and scaling.scale and isinstance(value, int | float):
        value = (value - scaling.offset) / scaling.scale
    quality = {} if good else {paths.quality: "bad"}
    return _nested({tag.path or paths.value: value, paths.time: at} | quality)


def _nested(values: dict[str, Any]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for path, value in values.items():
        *parents, last = path.split(".")
        place = document
        for key in parents:
            place = place.setdefault(key, {})
        place[last] = value
    return document
