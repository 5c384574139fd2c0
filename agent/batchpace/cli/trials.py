"""Keeps a trial on a simulated plant out of the real plant's journal, where it would finish real orders."""

import asyncio
import contextlib
import logging
import tempfile
from collections.abc import Mapping
from pathlib import Path
from time import monotonic

from batchpace.messages import Heartbeat, Link, PlantEvent
from batchpace.model.plant import Plant
from batchpace.model.tags import tag_maps
from batchpace_adapters.links.base import ReconnectingLink

log = logging.getLogger("batchpace")
_PROBE_S = 5.0


async def default_journal(plant: Plant, plant_file: Path, links: Mapping[str, ReconnectingLink]) -> Path:
    """The one beside the plant file, unless a simulated plant on this machine answers."""
    name, real = _first_connection(plant), plant_file.with_suffix(".journal")
    if name is None or not (connection := plant.connections[name]).may_be_simulated:
        return real
    first = await _first_heartbeat(links[name], name)
    if first is None:
        advice = "For a trial, stop now and start `batchpace sim` first, or the trial will go into"
        log.warning(
            "No sign of life comes from %s, so it counts as the real plant. %s %s", connection.url, advice, real
        )
    if first is None or first.clock is None:
        return real
    return trial_journal(plant, first.clock - (first.beat - 1))


def trial_journal(plant: Plant, start: float) -> Path:
    """For the simulated plant whose clock began at `start`. An agent that is restarted finds the same one."""
    port = plant.connections[_first_connection(plant) or next(iter(plant.connections))].port
    return Path(tempfile.gettempdir()) / f"batchpace-sim-{port}-{round(start)}.journal"


def forget_trial(plant: Plant, start: float) -> None:
    """An earlier trial with the same `--start` has finished orders that this simulated plant has never seen."""
    for suffix in ("", "-wal", "-shm"):
        with contextlib.suppress(OSError):
            Path(f"{trial_journal(plant, start)}{suffix}").unlink()


def _first_connection(plant: Plant) -> str | None:
    """That of the first unit, or else any that carries a unit's status or the sensors of one without a handshake."""
    names = [name for name, tags in tag_maps(plant).items() if tags.units or tags.watched]
    first = plant.connection_of(next(iter(plant.units)))
    return first if first in names else next(iter(names), None)


async def _first_heartbeat(link: ReconnectingLink, connection: str) -> Heartbeat | None:
    """A blank one stands in as soon as the plant is known to be real."""
    events = list[PlantEvent]()
    listening = asyncio.create_task(link.run(events.append))
    try:
        give_up = monotonic() + _PROBE_S
        while monotonic() < give_up:
            await asyncio.sleep(0.01)
            if beat := next((event for event in events if isinstance(event, Heartbeat)), None):
                return beat
            if link.shows_real_plc or Link(connection, up=True) in events:
                return Heartbeat(connection, 0)
        return None
    finally:
        listening.cancel()
        await asyncio.wait([listening])
