"""A plant link that polls a PLC. It has no way to write."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from dataclasses import replace
from importlib import import_module
from time import monotonic

from batchpace.model.errors import InputError
from batchpace.model.registers import PolledAddress
from batchpace.model.tags import Tag, TagMap
from batchpace_adapters.links.base import Finding, ReconnectingLink
from batchpace_adapters.links.channel import Channel
from batchpace_adapters.links.errors import LinkError
from batchpace_adapters.links.values import followed_text, number, scaled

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
            first, began = await self._values(poll), monotonic()
            found = {tag: self._finding(tag, value, fault) for tag, (value, fault) in first.items()}
            if (beat := self.tags.tags.get(("", "heartbeat"))) and not found[beat].fault:
                while (await self._values(poll))[beat] == first[beat]:
                    if monotonic() - began > self.heartbeat_timeout_s:
                        found[beat] = replace(found[beat], fault=f"it stood still for {self.heartbeat_timeout_s:g} s")
                        break
                    await asyncio.sleep(0.2)
        return list(found.values())

    def _finding(self, tag: Tag, value: object, fault: str) -> Finding:
        type_ = self._addresses[tag].type or ("" if fault else type(value).__name__)
        try:
            if not fault and tag.followed:
                value = followed_text(tag.name, value, self.tags.connection)
            elif not fault and tag.signal and number(value) is None:
                fault = "it is not a number"
        except ValueError as error:
            fault = str(error)
        return Finding(tag, value, type_, fault=fault)
