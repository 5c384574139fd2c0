"""What the runtime needs from the outside."""

from collections.abc import Callable
from typing import Protocol

from batchpace.messages import PlantEvent, Write


class PlantLink(Protocol):
    """One connection to a plant. It writes nothing that was not passed to `send`."""

    async def run(self, deliver: Callable[[PlantEvent], None]) -> None:
        """Connects, delivers events and reconnects by itself, until it is cancelled. `deliver` never blocks."""

    def send(self, write: Write) -> None:
        """Queues a write and returns at once. Writes keep their order, and are dropped when the link goes down."""
