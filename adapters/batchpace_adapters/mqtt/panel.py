"""Publishes what is only for display, in such a way that it cannot harm a command."""

import asyncio
import hashlib
import json
from contextlib import suppress
from dataclasses import replace

from batchpace.messages import Display, PlanNotice
from batchpace_adapters.links.channel import Channel
from batchpace_adapters.links.errors import LinkError, explain
from batchpace_adapters.links.tasks import race
from batchpace_adapters.links.values import whole_seconds
from batchpace_adapters.mqtt.client import Client, ClosedError, Publication, open_client
from batchpace_adapters.mqtt.limits import BrokerLimits, ask_limits

_SUBJECT = "the connection for display"
_QUIET_S, _FIRST_RETRY_S, _LAST_RETRY_S = 2.0, 0.3, 30.0
_SURELY_FITS, _MOST_HEADER_BYTES = 1024, 7


class Panel:
    """It has a client of its own, since a will can only be set on connecting and in shadow mode there must be none."""

    def __init__(self, channel: Channel) -> None:
        self._channel, self._tags = channel, channel.tags.tags
        self._limits = BrokerLimits()
        self._waiting: dict[str, str] = {}
        self._filled = asyncio.Event()

    def open(self) -> None:
        """The agent has begun to write."""
        if ("", "agent_status") in self._tags:
            self._filled.set()

    def show(self, shown: Display | PlanNotice) -> None:
        if isinstance(shown, PlanNotice):
            self._waiting[self._tags["", "plan"].topic] = shown.json
        elif tag := self._tags.get((shown.unit, "display")):
            end, start = (whole_seconds(at) for at in (shown.predicted_end, shown.planned_start))
            document = {"predicted_end": end, "next_batch": shown.next_batch, "planned_start": start}
            self._waiting[tag.topic] = json.dumps(document)
        self._filled.set()

    async def run(self) -> None:
        await self._filled.wait()
        self._take_limits(await ask_limits(self._channel.tags.connection))
        wait_s = _FIRST_RETRY_S
        while True:
            try:
                await self._serve()
            except (LinkError, OSError) as error:
                # If the broker is gone altogether, the link ends meanwhile and says so itself.
                await asyncio.sleep(wait_s)
                self._channel.warn(_SUBJECT, f"is down: {explain(error)}")
                wait_s = min(2 * wait_s, _LAST_RETRY_S)

    async def run_on(self, client: Client, limits: BrokerLimits) -> None:
        """On the commands' own client, which is safe only within limits that the broker has stated."""
        await self._filled.wait()
        self._take_limits(limits)
        if limits.stated:
            await self._publish_forever(client)
        self._channel.warn("the broker", "states no limits, so display and plan are not published on its one client")
        await asyncio.Future()

    def _take_limits(self, limits: BrokerLimits) -> None:
        self._limits = limits
        self._channel.warn("the broker", "; it ".join(limits.notes()))

    async def _serve(self) -> None:
        tag, limits, announced = self._tags.get(("", "agent_status")), self._limits, False
        will = Publication(tag.topic, b"offline", limits.retains, limits.qos) if tag else None
        # Under the same id, the broker drops a predecessor and publishes its will before it takes this "online".
        identifier = "batchpace" + hashlib.sha256(tag.topic.encode()).hexdigest()[:14] if tag else ""
        try:
            async with open_client(self._channel.tags.connection, None, identifier, will) as client:
                try:
                    if will:
                        await client.publish(replace(will, payload=b"online"))
                        await client.ping()
                    announced = True
                    self._channel.warn(_SUBJECT, "")
                    await race(client.watch(_QUIET_S), self._publish_forever(client))
                finally:
                    if will:  # A broker discards the will when a client leaves in good order.
                        with suppress(LinkError, OSError):
                            await client.publish(replace(will, qos=0))
        except LinkError:
            if will and not announced and not limits.stated:
                self._limits = replace(limits, qos=0) if limits.qos else replace(limits, retains=False)
            raise

    async def _publish_forever(self, client: Client) -> None:
        while True:
            self._filled.clear()
            while self._waiting:
                topic, text = next(iter(self._waiting.items()))
                await self._publish(client, topic, text)
                if self._waiting[topic] is text:
                    del self._waiting[topic]
            await self._filled.wait()

    async def _publish(self, client: Client, topic: str, text: str) -> None:
        limits = self._limits
        payload = fitted(text, limits.most_bytes - len(topic.encode()) - _MOST_HEADER_BYTES)
        self._channel.warn(topic, "" if payload else "is larger than the broker takes (max_packet_size)")
        if not payload:
            return
        try:
            await client.publish(Publication(topic, payload, limits.retains))
            if not limits.stated or len(payload) > _SURELY_FITS:
                await client.ping()
        except ClosedError:
            if len(payload) > _SURELY_FITS:
                self._limits = replace(limits, most_bytes=len(payload) // 2)
                raise LinkError(f"the broker closed it over {len(payload)} bytes; see its max_packet_size") from None
            if not limits.stated:
                self._limits = replace(limits, retains=False)
            raise


def fitted(text: str, most_bytes: float) -> bytes:
    """The message, or a plan's earliest operations if the whole is too long. It is empty if nothing fits."""
    if len(payload := text.encode()) <= most_bytes:
        return payload
    plan = json.loads(text)
    operations = sorted(plan.get("operations", ()), key=lambda one: one["start"]) if isinstance(plan, dict) else []
    kept = len(operations)
    while kept:
        kept = min(kept - 1, int(kept * most_bytes / len(payload)))
        payload = json.dumps(plan | {"operations": operations[:kept], "left_out": len(operations) - kept}).encode()
        if len(payload) <= most_bytes:
            return payload
    return b""
