"""Where each sensor is. Wireless ones move from unit to unit, and from batch to batch."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from batchpace.control.effects import Event
from batchpace.control.state.book import Book
from batchpace.messages import Reading
from batchpace.model.plant import Plant
from batchpace.model.tags import SIGNAL, carrier_of, unit_signals

Sensor = tuple[str, str]
"""The unit that the plant file has it on, and its signal."""


def plant_sensors(plant: Plant) -> list[Sensor]:
    """Those that the plant file has."""
    tags = ((unit, tag) for unit, own in unit_signals(plant).items() for tag in own if carrier_of(plant, unit, tag))
    return [(unit, tag.removeprefix(SIGNAL)) for unit, tag in tags]


def moved_sensors(book: Book) -> dict[Sensor, str]:
    """Sensor → the unit whose readings it gives. That is none if its batch is in none, or another has its place."""
    found: dict[Sensor, str] = {}
    for (home, signal), use in book.memory.sensors.items():
        stays = (stay for stay in book.batch(use.order).stays if stay.left is None)
        latest = max(stays, key=lambda stay: stay.entered, default=None)
        found[home, signal] = use.unit or (latest.unit if latest else "")
    return {**{(unit, signal): "" for (_, signal), unit in found.items()}, **found}


def placed(events: Iterable[Event], moved: dict[Sensor, str]) -> Iterator[Event]:
    for event in events:
        if not isinstance(event, Reading) or (unit := moved.get((event.unit, event.signal))) is None:
            yield event
        elif unit:
            yield replace(event, unit=unit)


def has_sensor(book: Book, unit: str, signal: str) -> bool:
    """A step that is followed by hand samples has none."""
    moved = moved_sensors(book)
    is_own = (unit, signal) not in moved and carrier_of(book.plant, unit, SIGNAL + signal) is not None
    return is_own or any((each, where) == (signal, unit) for (_, each), where in moved.items())
