"""Wires a plant's connections to the adapters, and to a simulated plant's servers."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING

from batchpace.model.connections import Connection
from batchpace.model.plant import Plant
from batchpace.model.tags import TEMPLATES, TagMap, tag_maps

if TYPE_CHECKING:
    from batchpace_adapters.links.base import ReconnectingLink
    from batchpace_sim.plant import SimulatedPlant

LOOPBACK = "127.0.0.1"
# In one process a round trip should be quick, and a stalled event loop stalls the server too.
_IN_PROCESS_INTERVAL_S, _IN_PROCESS_TIMEOUT_S = 0.002, 30.0


def make_links(plant: Plant) -> dict[str, "ReconnectingLink"]:
    """A `PlantLink` for each connection. A missing password or certificate raises `InputError`."""
    return {name: _link(tags, plant) for name, tags in tag_maps(plant).items()}


def _link(tags: TagMap, plant: Plant) -> "ReconnectingLink":
    # Each library takes a good part of a second to import, so only the one in use is.
    if tags.connection.protocol == "mqtt":
        from batchpace_adapters.mqtt.link import MqttLink

        return MqttLink(tags, plant.control.heartbeat_timeout, plant.zone)
    if tags.connection.speaks.polled:
        from batchpace_adapters.polling.link import PollingLink

        return PollingLink(tags, plant.control.heartbeat_timeout)
    from batchpace_adapters.opcua.link import OpcUaLink

    return OpcUaLink(tags, plant.control.heartbeat_timeout)


@asynccontextmanager
async def serve_plant(
    plant: Plant, sim: "SimulatedPlant", speed: float | None, transport: str | None = "opcua"
) -> AsyncIterator[Plant]:
    """Serves and paces `sim` on loopback, and yields the plant with its connections pointing there.

    A `transport` of None keeps each connection's own protocol.
    """
    from batchpace_sim.servers.site import Site

    if transport:
        plant = _over(plant, transport)
    site = Site(plant, sim)
    async with site.running(speed, LOOPBACK, free_ports=True):
        served = {name: _served(plant.connections[name], port) for name, port in site.servers.ports.items()}
        yield plant.with_fields(connections=plant.connections | served)


def _over(plant: Plant, transport: str) -> Plant:
    """Addresses mean nothing on another protocol, so a connection that changes to one gets the default addresses."""
    changed = {name for name, connection in plant.connections.items() if connection.protocol != transport}
    connections = dict(plant.connections)
    template, maps = TEMPLATES[transport], tag_maps(plant)
    named: dict[str, dict[str, str]] = {unit: {} for unit in plant.units}
    for name in changed:
        for unit, tag in maps[name].tags if name in maps else ():
            # Without a handshake, only the tags that are named are read.
            is_watched_here = unit in maps[name].watched and name == plant.connection_of(unit)
            if is_watched_here and not maps[name].tags[unit, tag].written:
                named[unit][tag] = template
        sensors = {unit: dict.fromkeys(tags, template) for unit, tags in connections[name].sensors.items()}
        connections[name] = Connection(url=_url(transport, 1), sensors=sensors)
    units = {
        name: unit.model_copy(update={"tags": named[name]}) if plant.connection_of(name) in changed else unit
        for name, unit in plant.units.items()
    }
    return plant.with_fields(connections=connections, units=units)


def _served(connection: Connection, port: int) -> Connection:
    mapping = {"address", "tags", "sensors", "states", "namespace", "status", "payload"}
    plain = Connection(url=_url(connection.protocol, port), **{key: getattr(connection, key) for key in mapping})
    return plain.model_copy(update={"interval": _IN_PROCESS_INTERVAL_S, "timeout": _IN_PROCESS_TIMEOUT_S})


def _url(protocol: str, port: int) -> str:
    return f"{'opc.tcp' if protocol == 'opcua' else 'mqtt'}://{LOOPBACK}:{port}"
