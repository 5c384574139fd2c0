"""Lists what a broker carries, for `batchpace browse`."""

import asyncio
import json
from collections.abc import Iterator
from contextlib import suppress

from batchpace.model.addresses import SPARKPLUG
from batchpace.model.connections import Connection
from batchpace_adapters.links.errors import LinkError
from batchpace_adapters.links.listing import Listed, Listing
from batchpace_adapters.links.tasks import race
from batchpace_adapters.mqtt.client import Message, open_client
from batchpace_adapters.mqtt.payloads import MOST_BYTES, id_key, kind_of
from batchpace_adapters.sparkplug.nodes import STORED, EdgeNode, parts_of

_MOST_DEPTH, _MOST_ITEMS = 6, 16


async def browse_topics(connection: Connection, listing: Listing, under: str, wait_s: float) -> None:
    """Listens to the topics `under` a prefix."""
    nodes: dict[tuple[str, str], EdgeNode] = {}

    def handle(messages: list[Message]) -> None:
        for topic, payload, retained in messages:
            parts, stored = parts_of(topic), topic.startswith(STORED)
            for found in _metrics(nodes, parts, payload, stored) if parts else _tags(topic, payload):
                listing.add(found, "as at its birth" if stored else "retained" * retained)

    wanted = f"{under.rstrip('/#')}/#".removeprefix("/" if not under else "")
    if wanted == "#" or wanted.startswith(SPARKPLUG):
        with suppress(LinkError):  # Some brokers hang up over a topic that they do not know.
            async with open_client(connection, handle) as client:
                await client.subscribe([STORED + wanted])
                await client.ping()
    async with open_client(connection, handle) as client:
        if await client.subscribe([wanted]):
            raise LinkError(f"the broker refuses a subscription to {wanted}; name a topic with --topic")
        await race(client.watch(), asyncio.sleep(wait_s))
    listing.notes += [f"The edge node {node} {node.trouble}." for node in nodes.values() if node.trouble]


def _metrics(
    nodes: dict[tuple[str, str], EdgeNode], parts: tuple[str, str, str, str], payload: bytes, stored: bool
) -> Iterator[Listed]:
    group, kind, name, device = parts
    values = nodes.setdefault((group, name), EdgeNode(group, name)).take(kind, device, payload, stored)
    for (_, metric), one in EdgeNode(group, name).take(kind, device, payload, False) if stored else values:
        address = "/".join(filter(None, (SPARKPLUG, group, name, device)))
        yield Listed(f"{address}#{metric}", one.value, kind_of(one.value), "Bad" if one.fault else "Good")


def _tags(topic: str, payload: bytes) -> Iterator[Listed]:
    try:
        text = payload[: MOST_BYTES + 1].decode("utf-8-sig").strip(" \t\r\n\0")
    except UnicodeError:
        yield Listed(topic, None, "binary")
        return
    try:
        document = json.loads(text) if text.startswith(("{", "[", '"')) else text
    except (ValueError, RecursionError):
        document = text
    for path, value in _leaves(document, "", 0):
        yield Listed(f"{topic}#{path.removeprefix('.')}" if path else topic, value, kind_of(value))


def _leaves(document: object, path: str, depth: int) -> Iterator[tuple[str, object]]:
    parts: list[tuple[str, object]] = []
    if isinstance(document, dict):
        parts = [(f".{key}", value) for key, value in document.items()]
    elif isinstance(document, list) and (key := id_key(document)):
        parts = [(f"[{key}={one[key]}]", {k: v for k, v in one.items() if k != key}) for one in document]
    elif isinstance(document, list):
        parts = [(f".{place}", value) for place, value in enumerate(document[:_MOST_ITEMS])]
    if not parts or depth == _MOST_DEPTH:
        yield path, document
        return
    for step, value in parts:
        yield from _leaves(value, path + step, depth + 1)
