"""A plant link that polls a PLC. It has no way to write."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from importlib import import_module
from time import monotonic

from batchpace.model.errors import InputError
from batchpace.model.registers import PolledAddress
from batchpace.model.tags import Tag, TagMap
from batchpace_adapters.links.base import ReconnectingLink
from batchpace_adapters.links.channel import Channel
from batchpace_adapters.links.errors import LinkError
from batchpace_adapters.links.findings import Finding
from batchpace_adapters.links.values import number, scaled

_INTERVAL_S = 1.0

Polled = dict[PolledAddress, tuple[object, str]]
"""Each address's value, or why it has none."""
Poll = Callable[[], Awaitable[Polled]]


class PollingLink(ReconnectingLink):
    """These protocols have no times, so a value dates from when it was read."""

    def __init__(self, tags: TagMap, heartbeat_timeout_s: float) -> None:
        super().__init__(tags, heartbeat_timeout_s)
        connection, parse = tags.connection, tags.connection.speaks.polled
        assert parse
        self._addresses = {tag: parse(tag.address) for tag in tags.used}
        self._interval_s = connection.interval if "interval" in connection.model_fields_set else _INTERVAL_S
        try:
            self._driver = import_module(f"{__package__}.{connection.protocol}")
        except ModuleNotFoundError as error:
            cause = f"the connection {tags.name} needs {error.name}"
            raise InputError(f"{cause}; install Batchpace with the extra [{connection.protocol}]") from None

    def _connected(self) -> AbstractAsyncContextManager[Poll]:
        return self._driver.connected(self.tags.connection, {*self._addresses.values()})  # type: ignore[no-any-return]

    async def _values(self, poll: Poll) -> dict[Tag, tuple[object, str]]:
        polled = await poll()
        return {tag: (scaled(polled[at][0], at.scaling), polled[at][1]) for tag, at in self._addresses.items()}

    async def _serve(self, channel: Channel, stack: AsyncExitStack) -> None:
        poll = await stack.enter_async_context(self._connected())
        before: dict[Tag, tuple[object, str]] = {}
        sampled_at: dict[Tag, float] = {}
        while True:
            began, values = monotonic(), await self._values(poll)
            if before and repr([*values.values()]) != repr([*before.values()]):  # As text, since NaN equals nothing.
                channel.life.stirred()
            for tag, (value, fault) in values.items():
                if tag.followed:
                    channel.tag_value(tag, value, None, fault)
                elif not tag.unit:
                    if fault:
                        raise LinkError(f"{tag}: {fault}")
                    channel.life.heartbeat.see(value)
                elif (value, fault) != before.get(tag) or began - sampled_at[tag] >= self.tags.signals[tag]:
                    sampled_at[tag] = began
                    channel.warn(tag, fault and f"cannot be read: {fault}")
                    channel.reading(tag, number(value), None, not fault)
            # Only now, or the wait for a silent device would count against the heartbeat of a healthy one.
            (channel.look if before else channel.connected)()
            before = values
            await asyncio.sleep(began + self._interval_s - monotonic())

    async def inspect(self) -> list[Finding]:
        async with self._connected() as poll:
            found = {}
            for tag, (value, fault) in (await self._values(poll)).items():
                type_ = self._addresses[tag].type or ("" if fault else type(value).__name__)
                found[tag] = Finding(tag, value, type_, fault=fault).judged(self.tags)

            async def beat_now() -> object:
                return (await self._values(poll))[self.tags.tags["", "heartbeat"]][0]

            if beat := self.tags.tags.get(("", "heartbeat")):
                found[beat] = await found[beat].once_moved(beat_now, self.heartbeat_timeout_s)
        return list(found.values())
