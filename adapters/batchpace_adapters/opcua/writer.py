"""Carries out the agent's writes, one after the other."""

import asyncio
from collections.abc import Mapping, Sequence
from time import monotonic

from asyncua import ua

from batchpace.messages import Command, Display, Echo, Go
from batchpace.model.tags import DISPLAY, SETPOINT, Tag
from batchpace_adapters.links.channel import Channel
from batchpace_adapters.links.values import command_fields, same
from batchpace_adapters.opcua.session import Session, plain
from batchpace_adapters.opcua.variants import TimeNode, fit, read_time_node, read_types

_LOOK_AGAIN_S = 30.0

Values = Mapping[Tag, str | int | float]


class _NotWrittenError(Exception):
    """The server answered, but did not take a value."""

    def __init__(self, cause: str, tag: Tag | None = None) -> None:
        super().__init__(f"{tag}: {cause}" if tag else cause)
        self.cause = cause


class NodeWriter:
    """A write that gets no answer in time ends the connection, so none can land late among its successors."""

    def __init__(self, session: Session, channel: Channel) -> None:
        self._session, self._channel, self._tags = session, channel, channel.tags.tags
        self._types: dict[Tag, ua.VariantType] = {}
        self._times: dict[Tag, TimeNode] = {}
        self._absent_at: dict[Tag, float] = {}

    async def run(self) -> None:
        while True:
            match await self._channel.outbox.get():
                case Command() as command:
                    try:
                        await self._stage(command)
                    except _NotWrittenError as error:
                        self._channel.staged(command, str(error))
                    else:
                        self._channel.staged(command)
                case Go(unit, seq):
                    await self._write_or_warn(self._tags[unit, "cmd_go"], seq)
                case Echo(_, beat):
                    self._channel.echoed(beat)
                    await self._write_or_warn(self._tags["", "agent_heartbeat"], beat)
                case list(shown):
                    await self._show([one for one in shown if isinstance(one, Display)])

    async def _stage(self, command: Command) -> None:
        """A write of several nodes is not atomic, so `cmd_seq` is 0 for as long as the rest is in doubt."""
        seq, go = self._tags[command.unit, "cmd_seq"], self._tags[command.unit, "cmd_go"]
        values = {self._tags[command.unit, f"cmd_{name}"]: value for name, value in command_fields(command).items()}
        for unit in command.units:
            for name, value in command.setpoints.items():
                if (tag := self._tags.get((unit, SETPOINT + name))) is None:
                    raise _NotWrittenError(f"{unit} has no setpoint {name}")
                values[tag] = float(value)
        await self._fit(values | {go: command.seq})
        del values[seq]
        if not await self._write({seq: 0, go: 0}):
            await self._confirm({seq: 0, go: 0})
        await self._write(values)
        await self._confirm({seq: 0, go: 0} | values)
        await self._write({seq: command.seq})
        await self._confirm({seq: command.seq})

    async def _fit(self, values: Values) -> list[tuple[Tag, ua.Variant]]:
        for tag, type_ in (await read_types(self._session, [tag for tag in values if tag not in self._types])).items():
            if isinstance(type_, str):
                raise _NotWrittenError(type_, tag)
            self._types[tag] = type_
        fitted = []
        for tag, value in values.items():
            try:
                fitted.append((tag, fit(value, self._types[tag])))
            except ValueError as error:
                del self._types[tag]  # It may be mended in the PLC before the next try.
                raise _NotWrittenError(str(error), tag) from None
        return fitted

    async def _write(self, values: Values) -> bool:
        """Returns whether the server says that the values are already in the PLC."""
        statuses = await self._session.write(await self._fit(values))
        for tag, status in zip(values, statuses, strict=True):
            if fault := self._session.fault(tag, status):
                del self._types[tag]
                raise _NotWrittenError(fault, tag)
        return not any(status.value for status in statuses)

    async def _confirm(self, values: Values) -> None:
        """A gateway passes a write on to its PLC a moment after it has answered."""
        give_up, pause_s = monotonic() + self._session.connection.timeout, 0.005
        while difference := await self._difference(values):
            if monotonic() >= give_up:
                raise difference
            await asyncio.sleep(pause_s := min(2 * pause_s, 0.05))

    async def _difference(self, values: Values) -> _NotWrittenError | None:
        for (tag, value), read in zip(values.items(), await self._session.read(list(values)), strict=True):
            if fault := self._session.fault(tag, read.StatusCode):
                return _NotWrittenError(fault, tag)
            if not same(value, plain(read)):
                return _NotWrittenError(f"wrote {value!r} but read back {plain(read)!r}", tag)
        return None

    async def _write_or_warn(self, tag: Tag, value: int) -> None:
        try:
            await self._write({tag: value})
        except _NotWrittenError as error:
            self._channel.warn(tag, f"cannot be written: {error.cause}")
        else:
            self._channel.warn(tag, "")

    async def _show(self, displays: Sequence[Display]) -> None:
        values = {
            self._tags[display.unit, name]: getattr(display, name)
            for display in displays
            for name in DISPLAY
            if (display.unit, name) in self._tags
        }
        await self._look_for([tag for tag in values if tag not in self._types])
        fitted = []
        for tag in (tag for tag in values if tag in self._types):
            try:
                time_node = self._times.get(tag)
                fitted.append((tag, time_node.fit(values[tag]) if time_node else fit(values[tag], self._types[tag])))
            except (ValueError, OverflowError):
                self._channel.warn(tag, f"cannot be shown in a node of type {self._types[tag].name}")
        for (tag, _), status in zip(fitted, await self._session.write(fitted), strict=True):
            fault = self._session.fault(tag, status)
            self._channel.warn(tag, fault and f"cannot be written: {fault}")

    async def _look_for(self, optional: Sequence[Tag]) -> None:
        now = monotonic()
        due = [tag for tag in optional if tag not in self._absent_at or now - self._absent_at[tag] > _LOOK_AGAIN_S]
        for tag, type_ in (await read_types(self._session, due)).items():
            if isinstance(type_, str):
                self._absent_at[tag] = now
                self._channel.warn(tag, "" if tag.optional else f"cannot be written: {type_}")
            else:
                self._types[tag] = type_
                if tag.type == "DT":
                    self._times[tag] = await read_time_node(self._session, tag, type_)
