"""A small plant, an agent that only records, and a cable that can be cut."""

import asyncio
import json
import socket
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

from batchpace.cli.links import make_links
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.messages import Action, Command, Heartbeat, Link
from batchpace.model.tags import tag_maps

PATIENCE_S = 20
START = Command(("R1",), 1, Action.START, "B1", "resin", "react", 2.5, 10_000, {"temperature": 85.1})


def plant_text(connections, units=None, heartbeat_timeout="20s", sample_every="1min"):
    model = {"kind": "first_order", "signal": "monomer", "initial": 100, "done_at": 20, "noise": 0.5}
    step = {"name": "react", "units": {"reactor": "2h"}, "setpoints": {"temperature": 85.1}}
    document = {
        "version": 1,
        "control": {"heartbeat_timeout": heartbeat_timeout},
        "connections": connections,
        "units": {name: {"kind": "reactor"} | keys for name, keys in ({"R1": {}, "R2": {}} | (units or {})).items()},
        "recipes": {"resin": {"steps": [step | {"model": model | {"sample_every": sample_every}}]}},
    }
    return json.dumps(document, indent=1, default=str)


def plant_at(url, units=None, heartbeat_timeout="20s", sample_every="1min", **connection):
    quick = {"interval": "10ms"} if url.startswith("opc") else {}
    connections = {"plc": {"url": url, "timeout": "10s"} | quick | connection}
    return parse_plant(plant_text(connections, units, heartbeat_timeout, sample_every))


def followed(template):
    """R1 follows three tags, and people report on R2."""
    tags = dict.fromkeys(("batch", "step", "state"), template)
    return {"R1": {"follow": "tags", "tags": tags}, "R2": {"follow": "operator"}}


def tags_of(plant):
    return tag_maps(plant)["plc"]


def command(**changes):
    return replace(START, **changes)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


async def eventually(condition, within_s=PATIENCE_S):
    async with asyncio.timeout(within_s):
        while not (found := condition()):
            await asyncio.sleep(0.005)
    return found


@asynccontextmanager
async def background(*jobs):
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        for result in await asyncio.gather(*tasks, return_exceptions=True):
            if isinstance(result, Exception):
                raise result


class Agent:
    def __init__(self, plant):
        self.links = make_links(plant)
        self.events = []
        self._read = 0

    def send(self, *writes):
        for write in writes:
            self.links["plc"].send(write)

    def seen(self, kind, **fields):
        return [event for event in self.events if _matches(event, kind, fields)]

    async def next(self, kind, **fields):
        """The first such event after the one that was returned last."""

        def find():
            places = range(self._read, len(self.events))
            return next((at + 1 for at in places if _matches(self.events[at], kind, fields)), 0)

        try:
            self._read = await eventually(find)
        except TimeoutError:
            raise AssertionError(f"no {kind.__name__} {fields}; {self.seen(Link)} {self.events[-5:]}") from None
        return self.events[self._read - 1]

    def skip_to_now(self):
        self._read = len(self.events)


def _matches(event, kind, fields):
    return isinstance(event, kind) and all(getattr(event, name) == value for name, value in fields.items())


@asynccontextmanager
async def agent_on(plant, wait=True):
    agent = Agent(plant)
    async with background(*(link.run(agent.events.append) for link in agent.links.values())):
        if wait:
            await agent.next(Heartbeat)
        yield agent


async def refusal(url, **keys):
    async with agent_on(plant_at(url, **keys), wait=False) as agent:
        link = await agent.next(Link)
    assert not link.up
    return link.reason


class Cable:
    """A TCP relay. Once cut it loses everything and closes nothing, as a pulled cable does."""

    def __init__(self, port):
        self._target, self.port = port, 0
        self._cuts, self._whole = 0, True
        self._ends, self._near_ends, self._tasks = [], [], []
        self.upstream = bytearray()

    def cut(self):
        self._cuts += 1
        self._whole = False

    def mend(self):
        """New connections work again. The old ones stay half-open."""
        self._whole = True

    def drop_connection(self, number):
        self._near_ends[number].transport.abort()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for end in self._ends:
            end.transport.abort()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _accept(self, reader, writer):
        self._tasks.append(asyncio.current_task())
        self._ends.append(writer)
        self._near_ends.append(writer)
        if self._whole:
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target)
            self._ends.append(far_writer)
            await asyncio.gather(self._pump(reader, far_writer, self.upstream), self._pump(far_reader, writer, None))

    async def _pump(self, reader, writer, record):
        cuts = self._cuts
        with suppress(OSError):
            while data := await reader.read(65536):
                if cuts == self._cuts:
                    writer.write(data)
                    if record is not None:
                        record += data
        if cuts == self._cuts:
            writer.close()
