"""`batchpace run`."""

import asyncio
import logging
import sys
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from batchpace.api.inputs import load_orders
from batchpace.cli import flags
from batchpace.cli.console_access import console_access
from batchpace.cli.live import Setup, all_done, checked_links, live_agent
from batchpace.cli.output.logs import LogFormat, set_up_logs
from batchpace.cli.stopping import until_stopped
from batchpace.cli.trials import default_journal
from batchpace.control.requests import AddStarted, ImportOrders, Request
from batchpace.diagnostics import notes_to
from batchpace.files.order_file import load_sheet
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.documents import read_text
from batchpace.files.yaml.plant_file import load_plant
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.settings import Mode
from batchpace.runtime.worker import SolverWorker

log = logging.getLogger("batchpace")


def _console_flag(variable: str, metavar: str, text: str) -> Any:
    return typer.Option(envvar=f"BATCHPACE_{variable}", metavar=metavar, help=text, rich_help_panel="The console")


@notes_to(partial(log.warning, "note: %s"))
def run(
    plant_file: flags.PlantFile,
    orders: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Orders to add. Those that the journal knows are passed over.")
    ] = None,
    started: flags.StartedFile = None,
    lots: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A plan from `batchpace plan`, whose chosen lots are added.")
    ] = None,
    mode: Annotated[Mode, typer.Option(help="The furthest that the agent may go. In shadow it writes nothing.")] = (
        Mode.SHADOW
    ),
    journal: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The agent's memory. By default, beside the plant file.")
    ] = None,
    until_done: Annotated[bool, typer.Option("--until-done", help="Exit when no order is open.")] = False,
    log_format: Annotated[LogFormat, typer.Option(help="How the log on standard error is written.")] = "text",
    listen: Annotated[
        str, _console_flag("LISTEN", "HOST:PORT", "Where the console, API and metrics are. HTTPS off loopback.")
    ] = "127.0.0.1:8750",
    allow_host: Annotated[
        list[str] | None, _console_flag("ALLOW_HOST", "NAME", "A host name by which the console is reached.")
    ] = None,
    tls_certificate: Annotated[
        Path | None, _console_flag("TLS_CERTIFICATE", "FILE", "Serve HTTPS with this PEM certificate chain.")
    ] = None,
    tls_key: Annotated[Path | None, _console_flag("TLS_KEY", "FILE", "The certificate's private key.")] = None,
    behind_proxy: Annotated[
        bool,
        typer.Option(
            "--behind-proxy",
            envvar="BATCHPACE_BEHIND_PROXY",
            help="A proxy adds TLS, so serve plain HTTP off loopback too.",
            rich_help_panel="The console",
        ),
    ] = False,
    *,
    table: TableOptions,
) -> None:
    """Run the agent against the plant's PLCs, until Ctrl-C."""
    set_up_logs(log_format, logging.INFO)
    plant = load_plant(plant_file)
    openings = [_opening(orders, started, plant, table)]
    if lots:
        from batchpace.cli.plan_handover import lots_opening  # Slow to import, and a restart should be quick.

        openings.append(lots_opening(lots, plant))
    access = console_access(listen, journal or plant_file, allow_host or (), tls_certificate, tls_key, behind_proxy)

    def opening(now: float) -> list[Request]:
        return [request for read in openings for request in read(now)]

    async def serve(worker: SolverWorker) -> None:
        links = checked_links(plant)
        path = journal or await default_journal(plant, plant_file, links)
        log.info("%s runs in %s mode, with the journal %s", plant.name, mode, path)
        setup = Setup(plant, read_text(plant_file), path, mode, opening, console=console, plant_file=plant_file)
        async with live_agent(setup, worker, links) as agent:
            await (all_done(agent) if until_done else asyncio.Event().wait())

    with access.bound() as console, SolverWorker(yielding=True) as worker:
        # A log in JSON is for a collector, even where that reads it from a terminal, as under `docker run -t`.
        log.info("The console is at %s", console.directions(sys.stderr.isatty() and log_format == "text"))
        if access.certificate:
            log.info("Its certificate is %s", access.certificate)
        until_stopped(serve(worker))


def _opening(
    orders: Path | None, started: Path | None, plant: Plant, table: TableOptions
) -> Callable[[float], list[Request]]:
    """Checks the files at once, and reads them again when the plant's time is known."""
    if orders is None:
        if started:
            raise InputError("--started needs --orders, whose steps it lists")
        return lambda now: []

    def read(now: float) -> list[Request]:
        origin = datetime.fromtimestamp(now, plant.zone)
        adding = ImportOrders(load_sheet(orders, plant, origin, table), orders.name, orders.name, "keep")
        if started is None:
            return [adding]
        book = load_orders(orders, plant, origin, started=started, table=table)
        if any(fact.foretold for fact in book.started.values()):
            log.warning("%s has ends that are still to come. The agent predicts those itself", started)
        return [adding, AddStarted.of(book.started, book.start.timestamp(), started.name)]

    load_orders(orders, plant, started=started, table=table)
    return read
