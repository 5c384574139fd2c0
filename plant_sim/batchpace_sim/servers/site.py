"""A plant's servers, and a simulated plant behind them."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Coroutine, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from typing import TYPE_CHECKING, Any

from batchpace.messages import Echo, Go, PlantEvent, UnitStatus, Write
from batchpace.model.connections import Connection
from batchpace.model.plant import Plant
from batchpace.model.tags import TagMap, tag_maps
from batchpace.operating_system import cause_of
from batchpace_sim.pacing import pace
from batchpace_sim.plain_tags import PlainTags
from batchpace_sim.plant import SimulatedPlant
from batchpace_sim.servers.plc_side import cancel_all

if TYPE_CHECKING:
    from batchpace_sim.servers.mqtt import MqttServer
    from batchpace_sim.servers.opcua import OpcUaServer


class Servers:
    """Serves a plant's connections, with one server for those that share a URL. `write` takes the agent's writes."""

    def __init__(self, plant: Plant, opening: list[PlantEvent], write: Callable[[Write], Awaitable[None]]) -> None:
        self._maps, self._opening, self._write = tag_maps(plant), opening, write
        self._levels = {(name, unit.occupied.signal) for name, unit in plant.units.items() if unit.occupied}
        self.all: list[OpcUaServer | MqttServer] = []
        self.ports: dict[str, int] = {}
        """By connection, once it is served."""

    @asynccontextmanager
    async def running(
        self, drive: Callable[[], Coroutine[Any, Any, None]], host: str, free_ports: bool
    ) -> AsyncIterator[None]:
        """Serves what `drive` shows. If that fails, its error is raised in place of the block's own work."""
        async with AsyncExitStack() as stack:
            for maps in self._groups():
                port = await self._listen(stack, maps, host, 0 if free_ports else maps[0].connection.port)
                self.ports |= {tags.name: port for tags in maps}
            clock = asyncio.create_task(drive(), name="pace")
            owner = asyncio.current_task()
            assert owner
            clock.add_done_callback(lambda _: clock.cancelled() or not clock.exception() or owner.cancel())
            try:
                yield
            finally:
                await cancel_all([clock])
                if not clock.cancelled():
                    clock.result()

    async def show(self, events: list[PlantEvent]) -> None:
        for server in self.all:
            await server.show(events)

    def _groups(self) -> Collection[list[TagMap]]:
        groups: dict[object, list[TagMap]] = {}
        for tags in self._maps.values():
            groups.setdefault(_where(tags.connection), []).append(tags)
        return groups.values()

    async def _listen(self, stack: AsyncExitStack, maps: Sequence[TagMap], host: str, port: int) -> int:
        # Each library takes a good part of a second to import, so only the one in use is.
        server: OpcUaServer | MqttServer
        if maps[0].connection.protocol == "opcua":
            from batchpace_sim.servers import opcua

            server = opcua.OpcUaServer(maps, self._write)
            await server.build()
            await server.add_tags()
        else:
            from batchpace_sim.servers import mqtt

            server = mqtt.MqttServer(maps, self._write, self._levels)
        await server.show(self._opening)
        self.all.append(server)
        try:
            return await stack.enter_async_context(server.listening(host, port))
        except OSError as error:
            raise OSError(f"cannot serve {maps[0].name} on {host}:{port}: {cause_of(error)}") from None


class Site:
    """A simulated plant on its servers."""

    def __init__(self, plant: Plant, sim: SimulatedPlant) -> None:
        self._sim, self._plain = sim, PlainTags(plant, sim.start)
        self._unechoed = plant.connections.keys() - {name for name, tags in tag_maps(plant).items() if tags.units}
        self.servers = Servers(plant, self._plain.translate([*sim.statuses(), *sim.heartbeats()]), self._write)

    def running(self, speed: float | None, host: str, free_ports: bool) -> AbstractAsyncContextManager[None]:
        return self.servers.running(lambda: pace(self._sim, self._show, speed), host, free_ports)

    async def _show(self, events: list[PlantEvent]) -> None:
        await self.servers.show(self._plain.translate(events))

    async def _write(self, write: Write) -> None:
        if isinstance(write, Echo):
            # A connection without a handshake takes no echo, and the plant must not wait for one.
            for name in self._unechoed:
                self._sim.write(Echo(name, write.beat))
        events = self._sim.write(write)
        if isinstance(write, Go):
            # The answer comes last. An agent that saw it before the emptied unit would let the clock run on.
            events.sort(key=lambda event: isinstance(event, UnitStatus) and event.unit == write.unit)
            await self._show(events)


def _where(connection: Connection) -> tuple[str, str, int]:
    return connection.protocol, connection.host, connection.port
