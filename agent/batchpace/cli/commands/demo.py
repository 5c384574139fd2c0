"""`batchpace demo`."""

import asyncio
import json
import logging
import math
import tempfile
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from rich.console import Console
from rich.live import Live

from batchpace.cli.console_access import console_access
from batchpace.cli.demo_plant import DemoLevers, followed_by, run_by_hand
from batchpace.cli.links import serve_plant
from batchpace.cli.live import Setup, all_done, live_agent
from batchpace.cli.output.logs import set_up_logs
from batchpace.cli.output.terminal import render
from batchpace.cli.plan_handover import demo_lots, stock_lines, stock_summary
from batchpace.cli.stopping import until_stopped
from batchpace.control.requests import AddOrders
from batchpace.estimation.estimator import warm_up
from batchpace.examples import FOLDER
from batchpace.files.order_file import load_orders
from batchpace.files.yaml.documents import read_text
from batchpace.files.yaml.plant_file import load_plant
from batchpace.model.errors import InputError
from batchpace.model.orders import Order
from batchpace.model.settings import Follow, Mode
from batchpace.model.times import spell_duration
from batchpace.model.wording import unknown
from batchpace.runtime.agent import Agent
from batchpace.runtime.worker import SolverWorker
from batchpace.scheduling.plan import Budget, Plan
from batchpace.scheduling.problem import build_problem
from batchpace.scheduling.timing.retime import retime
from batchpace_sim.plant import SimulatedPlant

_CASES = sorted({path.parent.name for name in ("orders", "demand") for path in FOLDER.glob(f"*/{name}.csv")})
_PACED_S = 55.0
# Counted work, so that a seed gives the same run on any machine.
_BUDGET = Budget(work=0.05)


def demo(
    case: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(_CASES)}.")] = "resin",
    transport: Annotated[Literal["opcua", "mqtt"], typer.Option(help="How the agent reaches the plant.")] = "opcua",
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Chooses the batches' rates and the noise.")] = 0,
    fast: Annotated[bool, typer.Option("--fast", help="Run as fast as the machine can.")] = False,
    speed: Annotated[
        float | None, typer.Option(metavar="N", help="Plant seconds per second. By default the demo takes a minute.")
    ] = None,
    mode: Annotated[Mode, typer.Option(help="In advise, each start waits for approval in the console.")] = Mode.AUTO,
    follow: Annotated[
        Follow, typer.Option(help="Without the handshake, simulated people start the steps.")
    ] = Follow.HANDSHAKE,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where the console is. Port 0 is any free one.")
    ] = "127.0.0.1:0",
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Run the agent against a simulated plant, over real sockets on this machine."""
    if case not in _CASES:
        raise InputError(f"--case: {unknown('case', case, _CASES)}")
    if speed is not None and (fast or not 0 < speed < math.inf):
        raise InputError("--speed must be a number above 0, and cannot go with --fast")
    if mode == Mode.SHADOW and follow == Follow.HANDSHAKE:
        raise InputError("--mode shadow starts nothing, so the demo would never end; try advise")
    screen = Console(stderr=True)
    set_up_logs("text", logging.ERROR)
    file = FOLDER / case / "plant.yaml"
    plant = followed_by(load_plant(file), follow)
    start = datetime(2027, 3, 1, tzinfo=plant.zone)

    async def play(orders: tuple[Order, ...], journal: Path) -> dict[str, Any]:
        sim = SimulatedPlant(plant, start.timestamp(), seed)
        sim.floor.orders |= {order.id: order for order in orders}
        # Without a speed the plant waits for the agent. The levers set one once that has ticked.
        async with serve_plant(plant, sim, None, transport) as served:
            levers, opening = DemoLevers(sim, speed), AddOrders(orders, "demo")
            setup = Setup(served, read_text(file), journal, mode, lambda _: [opening], seed, _BUDGET, console, levers)
            async with live_agent(setup, worker) as agent, asyncio.TaskGroup() as tasks:
                levers.attend(agent)
                people = None if served.handshake_units else tasks.create_task(run_by_hand(sim, agent))
                await _watch(agent, screen)
                if people:
                    people.cancel()
                return _summary(agent, sim)

    with (
        tempfile.TemporaryDirectory(prefix="batchpace-") as folder,
        console_access(listen, Path(folder, "demo")).bound() as console,
        SolverWorker() as worker,
    ):
        screen.print(f"Console: {console.directions(screen.file.isatty())}", soft_wrap=True, markup=False)
        with screen.status("Loading the solver. The first time it is compiled, which takes about a minute."):
            warm_up()
            worker.wait_ready()
        if file.with_name("demand.csv").exists():
            orders = demo_lots(file.parent, plant, start, seed, screen)
        else:
            orders = tuple(load_orders(file.with_name("orders.csv"), plant, start))
        if not fast and speed is None:
            problem = build_problem(plant, orders, start)
            speed = worker.solve(problem, _BUDGET, start=retime(problem, Plan())).plan.cost.makespan_s / _PACED_S
        summary = until_stopped(play(orders, Path(folder, "demo.journal")))
    if summary is None:
        raise typer.Exit(130)
    print(json.dumps(summary) if as_json else _in_words(summary))


async def _watch(agent: Agent, screen: Console) -> None:
    """Shows the plant until every order is done. Without a terminal, it shows it now and then."""
    done = asyncio.ensure_future(all_done(agent))
    try:
        with Live(console=screen, auto_refresh=False) as live:
            while True:
                replans = await asyncio.to_thread(agent.journal.audit, 3, None, "plan")
                picture = render(agent.controller.plant, agent.controller.view(), replans, screen.size)
                if screen.is_terminal:
                    live.update(picture, refresh=True)
                elif not done.done():
                    screen.print(picture, "")
                if done.done():
                    return
                await asyncio.wait([done], timeout=0.25 if screen.is_terminal else 10.0)
    finally:
        done.cancel()


def _summary(agent: Agent, sim: SimulatedPlant) -> dict[str, Any]:
    """All but the solves and plan changes are the simulated plant's own record."""
    entries = agent.controller.view().orders.values()
    outcome = sim.outcome([entry.order for entry in entries if entry.state != "cancelled"])
    names = "orders orders_completed starts_acknowledged starts_refused duplicate_starts hold_breaches"
    figures = {name: getattr(outcome, name) for name in [*names.split(), "completion_s", "makespan_s", "cost"]}
    figures |= stock_summary(sim.plant, outcome.stocks)
    figures["milp_solves"] = agent.solving.milp_solves
    return figures | {"solves": agent.controller.solves, "plan_changes": agent.controller.plan_changes}


def _in_words(summary: dict[str, Any]) -> str:
    lines = {
        "Orders completed": f"{summary['orders_completed']} of {summary['orders']}",
        "Last order done after": spell_duration(summary["makespan_s"]),
        "Sum of end times": f"{summary['completion_s'] / 3600:,.1f} h",
        "Hold limits breached": summary["hold_breaches"],
        "Starts acknowledged": summary["starts_acknowledged"],
        "Starts refused": summary["starts_refused"],
        "Duplicate starts": summary["duplicate_starts"],
        "Solves": summary["solves"],
        "Changes to the plan": summary["plan_changes"],
        **stock_lines(summary),
    }
    return "\n".join(f"{label:<23}{value}" for label, value in lines.items())
