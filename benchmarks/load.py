"""The live agent under load: 100 units and 1,000 tags, with steps starting and ending while it solves.

This process is the agent, with its real journal and solver worker. The plant is another process.
"""

import argparse
import asyncio
import contextlib
import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from importlib import import_module
from itertools import count
from pathlib import Path

import numpy as np
import psutil

from batchpace.cli.links import make_links
from batchpace.control.controller import Controller
from batchpace.control.effects import Effect, Event
from batchpace.control.requests import AddOrders
from batchpace.estimation.estimator import warm_up
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.messages import Command, Go, Link, PlantEvent, Reading, Shed, UnitStatus, Write
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.settings import Mode
from batchpace.ports import PlantLink
from batchpace.runtime.agent import Agent
from batchpace.runtime.worker import SolverWorker
from batchpace_adapters.sqlite import SqliteJournal

LINES, UNITS_OF_A_KIND, SIGNALS, HZ = 5, 10, 10, 10
OPEN_ORDERS, WARM_UP_S = 100, 15.0
SCHEMES = {"opcua": "opc.tcp", "mqtt": "mqtt"}


def plant_text(transport: str, port: int) -> str:
    """Five lines of ten mixers and ten reactors. Each of a line's ten recipes follows a signal of its own."""
    units, recipes = {}, {}
    for line in range(LINES):
        for kind in (f"mixer{line}", f"reactor{line}"):
            units |= {f"{kind}-{number}": {"kind": kind} for number in range(UNITS_OF_A_KIND)}
        for signal in range(SIGNALS):
            model = {"kind": "first_order", "signal": f"s{signal}", "initial": 100, "done_at": 20, "noise": 0.5}
            step = {"model": model | {"sample_every": "1s", "batch_spread": 0.2}, "setpoints": {"heat": 60}}
            mix = step | {"name": "mix", "units": {f"mixer{line}": "30s"}, "holds": True}
            react = step | {"name": "react", "units": {f"reactor{line}": "25s"}}
            recipes[f"r{signal * LINES + line}"] = {"steps": [mix, react]}
    plant = {"version": 1, "name": "Load", "objective": {"completion": 1}, "units": units, "recipes": recipes}
    return json.dumps(plant | {"connections": {"plc": {"url": f"{SCHEMES[transport]}://127.0.0.1:{port}"}}})


def stolen_s() -> float:
    """For how long the host of a virtual machine has kept a core from it, on average."""
    return getattr(psutil.cpu_times(), "steal", 0.0) / psutil.cpu_count()


@dataclass
class Figures:
    """One phase's measurements."""

    began: float = field(default_factory=time.monotonic)
    ticks_s: list[float] = field(default_factory=list)
    steps_s: list[float] = field(default_factory=list)
    to_command_s: list[float] = field(default_factory=list)
    to_go_s: list[float] = field(default_factory=list)
    memory_mb: list[float] = field(default_factory=list)
    solving_s: float = 0.0
    length_s: float = 0.0
    cpu_s: float = field(default_factory=time.process_time)
    stolen_s: float = field(default_factory=stolen_s)
    sent: int = 0
    readings: int = 0
    shed: int = 0
    longest_queue: int = 0
    starts: int = 0
    link_losses: int = 0


class Probe:
    """The agent's monitor, and a tap on its link."""

    def __init__(self, link: PlantLink) -> None:
        self._link, self.figures = link, Figures()
        self._completed: dict[tuple[str, str], float] = {}
        self._freed: dict[str, float] = {}
        self._enabled: dict[tuple[str, int], float] = {}

    async def run(self, deliver: Callable[[PlantEvent], None]) -> None:
        def tap(event: PlantEvent) -> None:
            if isinstance(event, Reading):
                self.figures.readings += 1
            elif isinstance(event, Shed):
                self.figures.readings += event.readings
            elif (
                isinstance(event, UnitStatus) and event.ended_beat and (event.batch, event.step) not in self._completed
            ):
                self._completed[event.batch, event.step] = self._freed[event.unit] = time.perf_counter()
            elif isinstance(event, Link):
                self.figures.link_losses += not event.up
            deliver(event)

        await self._link.run(tap)

    def send(self, write: Write) -> None:
        now = time.perf_counter()
        if isinstance(write, Command) and write.step == "react" and (write.unit, write.seq) not in self._enabled:
            # The later of two completions lets it start: that of its mix, and that of the reactor's last batch.
            enabled = max(self._completed[write.batch, "mix"], self._freed.get(write.unit, 0.0))
            self._enabled[write.unit, write.seq] = enabled
            self.figures.to_command_s.append(now - enabled)
        elif isinstance(write, Go) and (write.unit, write.seq) in self._enabled:
            self.figures.to_go_s.append(now - self._enabled.pop((write.unit, write.seq)))
        self._link.send(write)

    def tick(self, seconds: float) -> None:
        self.figures.ticks_s.append(seconds)

    def solve(self, seconds: float, outcome: str) -> None:
        self.figures.solving_s += seconds

    def engine(self, name: str, solves: int, improvements: int) -> None:
        pass

    def command(self, unit: str, action: str, outcome: str) -> None:
        self.figures.starts += outcome == "accepted"

    def shed(self, readings: int) -> None:
        self.figures.shed += readings


class TimedController(Controller):
    def __init__(self, plant: Plant, probe: Probe) -> None:
        super().__init__(plant, Mode.AUTO)
        self._probe = probe

    def step(self, now: float, events: Iterable[Event] = ()) -> list[Effect]:
        began, figures, events = time.perf_counter(), self._probe.figures, list(events)
        effects = super().step(now, events)
        figures.steps_s.append(time.perf_counter() - began)
        figures.longest_queue = max(figures.longest_queue, len(events))
        return effects


class Trial:
    def __init__(self, agent: Agent, probe: Probe, plant: asyncio.subprocess.Process) -> None:
        self._agent, self._probe, self._plant, self._numbers = agent, probe, plant, count()

    async def phase(self, hz: float, seconds: float) -> Figures:
        before = await self._set_rate(hz)
        figures = self._probe.figures = Figures()
        me = psutil.Process()
        while time.monotonic() - figures.began < seconds:
            await self._top_up()
            family = [me, *(child for child in me.children() if child.pid != self._plant.pid)]
            with contextlib.suppress(psutil.NoSuchProcess):
                figures.memory_mb.append(sum(process.memory_info().rss for process in family) / 1e6)
            await asyncio.sleep(2)
        figures.sent, figures.length_s = await self._set_rate(hz) - before, time.monotonic() - figures.began
        figures.cpu_s, self._probe.figures = time.process_time() - figures.cpu_s, Figures()
        figures.stolen_s = stolen_s() - figures.stolen_s
        return figures

    async def changes_lost(self) -> tuple[int, int, int]:
        """The starts and ends that the plant made, those of them that the agent missed, and the double starts."""
        self._plant.stdin.close()
        truth = json.loads(await self._plant.stdout.readline())
        await asyncio.sleep(3)
        runs, lost = self._agent.controller.view().runs, 0
        for batch, step, ended in truth["runs"]:
            run = runs.get((batch, step))
            lost += (run is None) + (ended and (run is None or run.ended is None or run.end_unseen))
        return sum(1 + ended for *_, ended in truth["runs"]), lost, truth["duplicate_starts"]

    async def _set_rate(self, hz: float) -> int:
        self._plant.stdin.write(f"{hz}\n".encode())
        return int(await self._plant.stdout.readline())

    async def _top_up(self) -> None:
        missing = OPEN_ORDERS - sum(entry.state == "open" for entry in self._agent.controller.view().orders.values())
        numbers = [next(self._numbers) for _ in range(missing)]
        await self._agent.ask(AddOrders(tuple(Order(f"B{n}", f"r{n % (LINES * SIGNALS)}") for n in numbers), "load"))


async def measure(folder: Path, worker: SolverWorker, transport: str, soak_s: float, flood_s: float) -> None:
    (folder / "plant.yaml").write_text(plant_text(transport, 1))
    arguments = sys.executable, Path(__file__).with_name("load_plant.py"), folder / "plant.yaml"
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(*arguments, stdin=pipe, stdout=pipe, limit=2**26)
    try:
        text = plant_text(transport, int(await process.stdout.readline()))
        plant = parse_plant(text)
        probe = Probe(make_links(plant)["plc"])
        with contextlib.closing(SqliteJournal(folder / "load.journal", text)) as journal:
            agent = Agent(TimedController(plant, probe), {"plc": probe}, worker, journal, probe)
            async with asyncio.TaskGroup() as tasks:
                running = tasks.create_task(agent.run())
                await agent.ticking.wait()
                trial = Trial(agent, probe, process)
                await trial.phase(HZ, WARM_UP_S)
                soak, flood = await trial.phase(HZ, soak_s), await trial.phase(10 * HZ, flood_s)
                changes = await trial.changes_lost()
                running.cancel()
    finally:
        process.stdin.close()  # It then stops its broker too.
        await process.wait()
    report(soak, flood, *changes)


def spread_ms(seconds: list[float]) -> str:
    if not seconds:
        return "none"
    middle, high, most = 1000 * np.quantile(seconds, [0.5, 0.99, 1])
    return f"{middle:.1f} / {high:.1f} / {most:.0f} ms (n = {len(seconds):,})"


def memory(figures: Figures) -> str:
    quarters = [f"{part.mean():.0f}" for part in np.array_split(figures.memory_mb, 4) if len(part)]
    return f"{', '.join(quarters)}; {max(figures.memory_mb, default=0):.0f} MB"


def report(soak: Figures, flood: Figures, changes: int, lost: int, duplicates: int) -> None:
    rows: list[tuple[str, Callable[[Figures], object], str]] = [
        ("Samples a second, out / in", lambda f: f"{f.sent / f.length_s:,.0f} / {f.readings / f.length_s:,.0f}", ""),
        ("Starts acknowledged", lambda f: f.starts, ""),
        ("Share of the time with a solve under way", lambda f: f"{f.solving_s / f.length_s:.0%}", ""),
        ("The agent's share of a core", lambda f: f"{f.cpu_s / f.length_s:.0%}", ""),
        ("Share of the time that the machine's host took", lambda f: f"{f.stolen_s / f.length_s:.1%}", ""),
        ("Tick with its journal write: median / p99 / longest", lambda f: spread_ms(f.ticks_s), "p99 under 5 ms"),
        ("Of that, the controller's step", lambda f: spread_ms(f.steps_s), ""),
        ("Completion in, to next start's command out", lambda f: spread_ms(f.to_command_s), "p99 under 10 ms"),
        ("The same, to its go, after the PLC has confirmed", lambda f: spread_ms(f.to_go_s), ""),
        ("Agent and worker memory: by quarter; peak", memory, "under 500 MB, flat"),
        ("Most events waiting for one tick", lambda f: f"{f.longest_queue:,}", "bounded"),
        ("Samples shed and counted", lambda f: f"{f.shed:,}", ""),
        ("Times the link was lost", lambda f: f.link_losses, "0"),
    ]  # fmt: skip
    print(f"| | {HZ} Hz for {soak.length_s:.0f} s | {10 * HZ} Hz for {flood.length_s:.0f} s | Target at {HZ} Hz |")
    print("| --- | --- | --- | --- |")
    for name, figure, target in rows:
        print(f"| {name} | {figure(soak)} | {figure(flood)} | {target} |")
    print(f"\nOf the plant's {changes:,} starts and ends, the agent missed {lost}. Double starts: {duplicates}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--transport", choices=SCHEMES, default="opcua", help="mqtt needs Mosquitto")
    parser.add_argument("--soak", type=float, default=1200, metavar="SECONDS", help="the time at 10 Hz")
    parser.add_argument("--flood", type=float, default=60, metavar="SECONDS", help="the time at 100 Hz")
    parser.add_argument("--folder", type=Path, help="where the journal goes; its disk's speed is part of each tick")
    args = parser.parse_args()
    import_module("batchpace.cli.commands.run")  # The memory must count all that `batchpace run` loads.
    with SolverWorker(yielding=True) as worker, tempfile.TemporaryDirectory(dir=args.folder) as folder:
        warm_up()
        worker.wait_ready()
        asyncio.run(measure(Path(folder), worker, args.transport, args.soak, args.flood))


if __name__ == "__main__":
    main()
