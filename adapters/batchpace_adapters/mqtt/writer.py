"""Publishes the agent's writes."""

import asyncio
import json
from collections.abc import Mapping
from time import monotonic

from batchpace.messages import Command, Echo, Go
from batchpace_adapters.links.channel import Channel
from batchpace_adapters.links.values import command_fields, same, text
from batchpace_adapters.mqtt.client import Client, Publication
from batchpace_adapters.mqtt.panel import Panel


class TopicWriter:
    """A publish that the broker denies looks like any other, so a command counts as staged once the PLC repeats it.

    Commands go at QoS 0 and unretained: a broker must never keep one for a PLC that is away.
    """

    def __init__(self, channel: Channel, panel: Panel) -> None:
        self._channel, self._tags, self._panel = channel, channel.tags.tags, panel
        self._unconfirmed: list[tuple[Command, float]] = []

    async def run(self, client: Client) -> None:
        while True:
            write = await self._channel.outbox.get()
            self._panel.open()
            match write:
                case Command():
                    await self._stage(client, write)
                case Go(unit, seq):
                    await client.publish(Publication(self._tags[unit, "cmd_go"].topic, b"%d" % seq))
                case Echo(_, beat):
                    self._channel.echoed(beat)
                    await client.publish(Publication(self._tags["", "agent_heartbeat"].topic, b"%d" % beat))
                case list(shown):
                    for one in shown:
                        self._panel.show(one)

    def confirm(self, unit: str, held: object) -> None:
        """Takes what the PLC says that it has staged."""
        if not isinstance(held, dict):
            raise ValueError("the payload is not a JSON object")
        for entry in list(self._unconfirmed):
            command, _ = entry
            if command.unit == unit and same(command.seq, held.get("seq")):
                error = text("error", held.get("error") or None)[:200] or _difference(command, held)
                self._unconfirmed.remove(entry)
                self._channel.staged(command, error)

    async def expire(self) -> None:
        while True:
            await asyncio.sleep(0.1)
            while self._unconfirmed and self._unconfirmed[0][1] < monotonic():
                command, _ = self._unconfirmed.pop(0)
                topic = self._tags[command.unit, "staged"].topic
                self._channel.staged(command, f"the PLC did not repeat the command on {topic}")

    async def _stage(self, client: Client, command: Command) -> None:
        setpoints = {name: float(value) for name, value in command.setpoints.items()}
        try:
            payload = json.dumps(command_fields(command) | {"setpoints": setpoints}, allow_nan=False)
        except ValueError:
            self._channel.staged(command, "a value is not a finite number")
            return
        self._unconfirmed.append((command, monotonic() + self._channel.tags.connection.timeout))
        await client.publish(Publication(self._tags[command.unit, "command"].topic, payload.encode()))


def _difference(command: Command, held: Mapping[str, object]) -> str:
    setpoints = held.get("setpoints")
    pairs = [(name, sent, held.get(name)) for name, sent in command_fields(command).items()]
    for name, value in command.setpoints.items():
        pairs.append((name, float(value), setpoints.get(name) if isinstance(setpoints, dict) else None))
    return next((f"{name}: sent {a!r} but the PLC holds {b!r:.60}" for name, a, b in pairs if not same(a, b)), "")
