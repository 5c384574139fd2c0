"""PLCs that a test works by hand. They have no simulated clock, and beat twenty times a second."""

import asyncio
import json
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace

import aiomqtt
from asyncua import ua

from batchpace.messages import Command, Go, Reading, State, UnitStatus
from batchpace.model.tags import SIMULATOR
from batchpace_sim.servers.mqtt import broker
from batchpace_sim.servers.opcua import OpcUaServer
from batchpace_sim.servers.plc_side import command_from, status_values
from tests.links.rig import background, eventually, plant_at, tags_of


class Plc:
    period_s = 0.05

    def __init__(self, tags):
        self.tags, self.port = tags, 0
        self.beat, self.beating = 0, True
        self.writes = []
        self.statuses = {unit: UnitStatus(unit, 0, 1, State.IDLE) for unit in tags.units}

    async def change(self, unit, **fields):
        self.statuses[unit] = replace(self.statuses[unit], revision=self.statuses[unit].revision + 1, **fields)
        await self.show(self.statuses[unit])

    def written(self, kind):
        return [write for write in self.writes if isinstance(write, kind)]

    async def take(self, write):
        self.writes.append(write)

    async def keep_beating(self):
        while True:
            self.beat += self.beating
            await self.pulse()
            await asyncio.sleep(self.period_s)


class UaPlc(Plc):
    def __init__(self, tags):
        super().__init__(tags)
        self.core = OpcUaServer([tags], self.take)
        self.space = self.core.server.iserver.aspace

    def node(self, unit, name):
        return self.core.nodes["plc", self.tags.tags[unit, name]]

    def get(self, unit, name):
        return self.space.read_attribute_value(self.node(unit, name), ua.AttributeIds.Value).Value.Value

    async def set(self, unit, name, value, **keys):
        await self.core.set(self.tags, self.tags.tags[unit, name], value, **keys)

    def remove(self, unit, name):
        """Returns the function that puts the node back."""
        node = self.node(unit, name)
        data = self.space[node]
        del self.space[node]
        return lambda: self.space.__setitem__(node, data)

    def retype(self, unit, name, variant):
        attributes = self.space[self.node(unit, name)].attributes
        attributes[ua.AttributeIds.Value].value = ua.DataValue(variant)
        attributes[ua.AttributeIds.DataType].value = ua.DataValue(ua.NodeId(variant.VariantType.value))

    async def show(self, status):
        await self.core.show([status])

    async def measure(self, unit, value, at, good=True):
        await self.core.show([Reading(unit, "monomer", value, at, good)])

    async def pulse(self):
        if ("", "heartbeat") in self.tags.tags:
            await self.set("", "heartbeat", self.beat)


@asynccontextmanager
async def ua_plc(port=0, prepare=None, without=SIMULATOR, **keys):
    plc = UaPlc(tags_of(plant_at("opc.tcp://127.0.0.1", **keys)))
    await plc.core.build()
    if prepare:
        await prepare(plc.core.server)
    await plc.core.add_tags()
    for name in without:
        plc.remove("", name)
    await plc.core.show(list(plc.statuses.values()))
    async with plc.core.listening("127.0.0.1", port) as plc.port, background(plc.keep_beating()):
        plc.url = f"opc.tcp://127.0.0.1:{plc.port}"
        yield plc


class MqttPlc(Plc):
    """Written from docs/reference/connections.md, with the default topics."""

    def __init__(self, tags, client):
        super().__init__(tags)
        self.client, self.heard = client, []
        self.silent, self.repeat = set(), lambda document: document

    async def publish(self, topic, payload, retain=False):
        text = json.dumps(payload) if isinstance(payload, dict | list | bool) else payload
        await self.client.publish(f"batchpace/{topic}", text, retain=retain)

    async def flush(self):
        """Returns when the broker has dealt with all that was published."""
        await self.publish("plc/plan", mark := str(len(self.heard)))
        await eventually(lambda: mark in self.on("plc/plan"))

    async def show(self, status):
        values = status_values(status, self.tags.connection)
        if self.tags.connection.status == "json":
            await self.publish(f"{status.unit}/status", values | {"beat": self.beat})
        else:
            for name, value in values.items():
                await self.publish(f"{status.unit}/{name}", value)

    async def measure(self, unit, value, at, good=True):
        await self.publish(f"{unit}/pv_monomer", {"value": value, "time": at, "quality": good})

    async def pulse(self):
        for unit in self.statuses:
            if unit not in self.silent:
                await self.show(self.statuses[unit])
        await self.publish("plc/heartbeat", self.beat)

    def on(self, topic):
        return [message.payload.decode() for message in self.heard if message.topic.value == f"batchpace/{topic}"]

    async def listen(self):
        async for message in self.client.messages:
            self.heard.append(message)
            _, unit, tag = message.topic.value.split("/")
            if tag == "command":
                document = json.loads(message.payload)
                await self.take(command_from(document, document["setpoints"]))
                if repeated := self.repeat(document):
                    await self.publish(f"{unit}/staged", repeated)
            elif tag == "cmd_go":
                await self.take(Go(unit, int(message.payload)))


@asynccontextmanager
async def mqtt_plc(port=0, on_port=None, login=None, **keys):
    """With its own embedded broker, or on the one at `on_port`."""
    async with AsyncExitStack() as stack:
        port = on_port or await stack.enter_async_context(broker("127.0.0.1", port))
        client = await stack.enter_async_context(aiomqtt.Client("127.0.0.1", port, **(login or {})))
        plc = MqttPlc(tags_of(plant_at("mqtt://127.0.0.1", **keys)), client)
        plc.port, plc.url = port, f"mqtt://127.0.0.1:{port}"
        await client.subscribe([(tag.topic, 0) for tag in plc.tags.tags.values() if tag.written] or "none")
        tasks = [asyncio.create_task(plc.listen()), asyncio.create_task(plc.keep_beating())]
        try:
            yield plc
        finally:
            while running := [task for task in tasks if task.cancel()]:
                await asyncio.wait(running, timeout=0.1)
            for task in tasks:
                with suppress(asyncio.CancelledError, aiomqtt.MqttError):
                    task.result()


async def retained(port, topic):
    """What the broker keeps on a topic, or None."""
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe([(f"batchpace/{topic}", 0)])
        await client.subscribe("end")
        await client.publish("end", "")
        async for message in client.messages:
            if message.topic.value == "end":
                break
            if message.retain and message.topic.value == f"batchpace/{topic}":
                return message.payload.decode()
    return None


def commands_and_gos(plc):
    return [(type(write).__name__, write.seq) for write in plc.written(Command | Go)]
