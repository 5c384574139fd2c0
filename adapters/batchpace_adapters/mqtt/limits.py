"""What a broker does not allow. It closes a client that oversteps, and in MQTT 3.1.1 it gives no reason."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from paho.mqtt.enums import MQTTProtocolVersion

from batchpace.model.connections import Connection
from batchpace_adapters.links.errors import LinkError
from batchpace_adapters.mqtt.client import Client, ClosedError, open_client

MOST_SUBSCRIPTIONS = 50
"""For one client, on AWS IoT."""
ONE_CLIENT = (
    "allows this user one client (use_username_as_clientid, or a `client_id`), so sensors share the connection "
    "with commands, agent_status is not published, and `check` interrupts a running agent"
)


@dataclass(frozen=True, slots=True)
class BrokerLimits:
    stated: bool = False
    most_bytes: float = math.inf
    retains: bool = True
    qos: int = 1

    def notes(self) -> Iterator[str]:
        if self.most_bytes < 2**24:
            yield f"takes packets of up to {self.most_bytes:.0f} bytes (max_packet_size), so a longer plan is cut short"
        if not self.retains:
            yield "retains nothing (retain_available false), so a panel sees only what is sent while it listens"
        if not self.qos:
            yield "allows only QoS 0 (max_qos 0), so agent_status is sent at that level"


async def ask_limits(connection: Connection) -> BrokerLimits:
    """A broker that speaks MQTT 5 states its limits to a client that greets it in that version."""
    try:
        async with open_client(connection, version=MQTTProtocolVersion.MQTTv5) as client:
            stated = client.stated
    except (LinkError, OSError):
        return BrokerLimits()
    most_bytes, retains = getattr(stated, "MaximumPacketSize", math.inf), getattr(stated, "RetainAvailable", 1)
    return BrokerLimits(True, most_bytes, bool(retains), min(getattr(stated, "MaximumQoS", 1), 1))


async def allows_one_client(connection: Connection) -> bool:
    """Whether a second client ousts the first, as on a broker that knows its clients by their user."""
    if connection.client_id or not (connection.user or connection.certificate):
        return bool(connection.client_id)
    async with open_client(connection) as first:
        try:
            async with open_client(connection):
                await first.ping()
        except ClosedError:
            return True
    return False


async def subscribe(client: Client, topics: Collection[str]) -> list[str]:
    """Returns the topics that the broker refused. Wildcards may bring other topics as well."""
    groups = _filters(topics)
    try:
        refused = await client.subscribe(groups)
        exact = [topic for name in refused if groups[name] != [name] for topic in groups[name]]
        return [name for name in refused if groups[name] == [name]] + await client.subscribe(exact)
    except ClosedError:
        cause = "it may limit their number, or not allow the topics"
        raise LinkError(f"the broker closed the connection over {len(groups)} subscriptions; {cause}") from None


def _filters(topics: Collection[str]) -> dict[str, list[str]]:
    """Filter → its topics. Levels become `+` until the filters are few enough, and no topic matches two of them."""
    by_depth: dict[int, list[list[str]]] = defaultdict(list)
    for topic in topics:
        by_depth[topic.count("/") + 1].append(topic.split("/"))
    masks = dict.fromkeys(by_depth, frozenset[int]())
    groups = {depth: _grouped(by_depth[depth], mask) for depth, mask in masks.items()}
    while sum(map(len, groups.values())) > MOST_SUBSCRIPTIONS:
        depth = max(groups, key=lambda depth: len(groups[depth]))
        if not (wider := [masks[depth] | {level} for level in range(depth) if level not in masks[depth]]):
            break
        masks[depth] = min(wider, key=lambda mask: len(_grouped(by_depth[depth], mask)))
        groups[depth] = _grouped(by_depth[depth], masks[depth])
    return {name: members for group in groups.values() for name, members in group.items()}


def _grouped(topics: list[list[str]], mask: frozenset[int]) -> dict[str, list[str]]:
    members: dict[tuple[str, ...], list[list[str]]] = defaultdict(list)
    for levels in topics:
        members[tuple(level for place, level in enumerate(levels) if place not in mask)].append(levels)
    return {
        "/".join(names[0] if len(set(names)) == 1 else "+" for names in zip(*group, strict=True)): [
            "/".join(levels) for levels in group
        ]
        for group in members.values()
    }
