"""`batchpace sim`."""

import asyncio
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from time import time
from typing import TYPE_CHECKING, Annotated

import typer

from batchpace.cli import flags
from batchpace.cli.links import LOOPBACK
from batchpace.cli.stopping import until_stopped
from batchpace.cli.trials import forget_trial
from batchpace.diagnostics import warn
from batchpace.files.tables.options import NO_OPTIONS, TableOptions
from batchpace.files.yaml.plant_file import load_plant
from batchpace.messages import PlantEvent, TagValue, UnitStatus
from batchpace.model.addresses import metric_address
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.settings import Follow
from batchpace.model.tags import tag_maps
from batchpace.model.times import instant, spell_duration, spell_time
from batchpace.model.wording import listing, printable, quote
from batchpace_adapters.links.values import YEAR_2000
from batchpace_sim.plant import SimulatedPlant
from batchpace_sim.servers.site import Servers, Site

if TYPE_CHECKING:
    from batchpace_sim.servers.player import Player


def sim(
    plant_file: flags.PlantFile,
    play: Annotated[
        list[Path] | None,
        typer.Option(metavar="HISTORY", help="Serve this recording in place of a simulation. It may be repeated."),
    ] = None,
    speed: Annotated[float, typer.Option(metavar="N", help="Plant seconds per second.")] = 600.0,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Chooses the batches' rates and the noise.")] = 0,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Where the plant's clock starts. By default, now or a recording's own date."),
    ] = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The address to listen on. The servers have no security.")
    ] = LOOPBACK,
    *,
    table: TableOptions,
) -> None:
    """Serve a simulated plant, or a recording, on the ports that the plant file names, until Ctrl-C."""
    plant = load_plant(plant_file)
    if not 0 < speed < math.inf:
        raise InputError("--speed must be a number above 0")
    if play and seed:
        raise InputError("--seed has no meaning with --play")
    if not play and table != NO_OPTIONS:
        raise InputError("the flags for reading tables have a meaning only with --play")
    _check_servable(plant, plant_file)
    origin = _origin(start, plant)
    warn(_mismatches(plant, host))
    if play:
        until_stopped(_play(plant, _player(plant, plant_file, play, table, origin), speed, host))
    else:
        until_stopped(_serve(SimulatedPlant(plant, origin or float(int(time())), seed), speed, host))


def _check_servable(plant: Plant, plant_file: Path) -> None:
    for name, tags in tag_maps(plant).items():
        is_sparkplug = tags.connection.protocol == "mqtt" and any(metric_address(tag.address) for tag in tags.used)
        if is_sparkplug or tags.connection.speaks.polled:
            spoken = "Sparkplug" if is_sparkplug else tags.connection.speaks.title
            cause = f"{name} is {spoken}, which `sim` does not serve"
            raise InputError(f"{cause}; use a copy of the file with OPC UA or plain topics", plant_file)


def _origin(start: str | None, plant: Plant) -> float | None:
    origin = instant(start, plant.zone).timestamp() if start else None
    if origin is not None and origin <= YEAR_2000:
        raise InputError(
            "--start must be after 1 January 2000, since the agent takes an earlier clock for an unset one"
        )
    return origin


def _mismatches(plant: Plant, host: str) -> Iterator[str]:
    for name, connection in plant.connections.items():
        if host == LOOPBACK and not connection.local:
            yield f"`run` with this file would reach {name} at {connection.host}, not this simulated plant"
        if connection.encrypted or connection.user:
            yield f"{name} is served without certificates or users, so `run` needs a file without them"
        if not connection.may_be_simulated:
            yield f"`run` will follow this plant's clock only if the connection {name} has `simulated: true`"


def _player(plant: Plant, plant_file: Path, paths: list[Path], table: TableOptions, origin: float | None) -> "Player":
    # The reader's library is slow to import.
    from batchpace.files.history.reader import read_history
    from batchpace_sim.servers.player import LEAD_S, Player, played_tags

    if not any(tags.watched for tags in tag_maps(plant).values()):
        raise InputError("a recording is served on plain tags; give a unit `follow: tags` and name them", plant_file)
    history = read_history(paths, plant, table)
    wanted, held = ({".".join(tag) for tag in tags} for tags in (played_tags(plant), history.tags))
    if wanted.isdisjoint(held):
        raise InputError(f"the recording has none of the plant's tags ({listing(sorted(wanted))})", paths[0])
    if missing := sorted(wanted - held):
        warn([f"these tags are not in the recording, and stay without a value: {listing(missing)}; see --column"])
    if spare := sorted(held - wanted):
        warn([f"the agent reads none of these with this plant file, so they are not served: {listing(spare)}"])
    if commanded := [unit for unit in plant.units if plant.follows(unit) == Follow.HANDSHAKE]:
        warn([f"units with the handshake stay idle: {listing(commanded)}"])
    is_dated = history.has_dates and history.start > YEAR_2000 + LEAD_S
    origin = origin or (history.start if is_dated else float(int(time())))
    print(f"The recording spans {spell_duration(history.end - history.start)}.", file=sys.stderr)

    def print_news(news: PlantEvent | str) -> None:
        if isinstance(news, str):
            print(news, file=sys.stderr, flush=True)
        elif isinstance(news, TagValue) and news.at:
            value = "bad" if news.value is None else quote(news.value)
            print(spell_time(news.at, plant.zone), printable(f"{news.unit}.{news.tag}: {value}"), sep="  ", flush=True)

    return Player(plant, history, origin, print_news)


async def _play(plant: Plant, player: "Player", speed: float, host: str) -> None:
    async with player.running(speed, host, free_ports=False):
        _announce(plant, player.servers, player.start, speed, host)
        while True:
            await asyncio.sleep(0.1)


async def _serve(simulated: SimulatedPlant, speed: float, host: str) -> None:
    plant = simulated.plant
    site, start = Site(plant, simulated), simulated.now
    async with site.running(speed, host, free_ports=False):
        _announce(plant, site.servers, start, speed, host)
        shown = {status.unit: _describe(status) for status in simulated.statuses()}
        while True:
            await asyncio.sleep(0.1)
            for status in simulated.statuses():
                if (line := _describe(status)) != shown[status.unit]:
                    shown[status.unit] = line
                    print(spell_time(simulated.now, plant.zone), line, sep="  ", flush=True)


def _announce(plant: Plant, servers: Servers, start: float, speed: float, host: str) -> None:
    forget_trial(plant, start)  # Only now that the ports are bound is that trial known to be over.
    for name, port in servers.ports.items():
        scheme = "opc.tcp" if plant.connections[name].protocol == "opcua" else "mqtt"
        print(f"Serving {name} on {scheme}://{host}:{port}", file=sys.stderr)
    print(f"The clock runs {speed:g} times as fast as the wall's. Ctrl-C stops it.", file=sys.stderr)


def _describe(status: UnitStatus) -> str:
    batch = f" {quote(status.batch)} ({status.recipe}, {status.step})" if status.batch and not status.left_beat else ""
    return f"{status.unit}: {status.state}{batch}{', in manual' if status.manual else ''}"
