"""What the runtime needs from the outside."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Protocol

from batchpace.messages import PlantEvent, Write

ARCHIVE = "archive"
"""The table of the orders that closed long ago. It is not read into memory."""
OLD_CLEANINGS, OLD_FORECASTS = "old_cleanings", "old_forecasts"
"""The tables of what the controller has no more use for, and a report has."""
ADVISED = "advised"
"""The table of where each step was last due to start, and since when."""
OLD_FACTS = "old_facts"
"""The table of the facts that have been corrected or withdrawn."""
NOT_IN_MEMORY = (ARCHIVE, ADVISED, OLD_CLEANINGS, OLD_FORECASTS, OLD_FACTS)
LOSSES = "losses"
"""The table in which a journal says that it has found a part of itself gone."""


class PlantLink(Protocol):
    """One connection to a plant. It writes nothing that was not passed to `send`."""

    async def run(self, deliver: Callable[[PlantEvent], None]) -> None:
        """Connects, delivers events and reconnects by itself, until it is cancelled. `deliver` never blocks."""

    def send(self, write: Write) -> None:
        """Queues a write and returns at once. Writes keep their order, and are dropped when the link goes down."""


@dataclass(frozen=True, slots=True)
class AuditLine:
    """Who did what, when and why. `number` is the journal's, and rises with each line."""

    at: float
    who: str
    kind: str
    text: str
    number: int = 0


@dataclass(slots=True)
class JournalBatch:
    """What is written in one transaction. Keys, values and inputs are JSON."""

    rows: dict[tuple[str, str], str | None] = field(default_factory=dict)
    """(table, key) → the row's new value, or None to remove it."""
    audit: list[AuditLine] = field(default_factory=list)
    inputs: list[tuple[float, str, str]] = field(default_factory=list)
    """Time, kind and content of each input, for replay."""
    plans: list[tuple[float, str]] = field(default_factory=list)
    """Time and steps of each plan that was published."""

    def __bool__(self) -> bool:
        return bool(self.rows or self.audit or self.inputs or self.plans)


class JournalError(OSError):
    """The journal cannot be read or written."""


class Journal(Protocol):
    """The agent's memory on disk. Its methods block, and may be called from any thread."""

    def rows(self) -> Sequence[tuple[str, str, str]]:
        """Table, key and value of every row, but for the tables that are `NOT_IN_MEMORY`."""

    def archived(self, keys: Collection[str]) -> Sequence[str]:
        """The values of the archive's rows with these keys."""

    def first_archived(self, count: int, state: str | None) -> Sequence[str]:
        """The values of the archived orders with the lowest numbers, in this state or in any."""

    def write(self, batch: JournalBatch) -> None:
        """Returns once all of the batch would survive a power cut. On a `JournalError` none of it is written.

        A journal that is found to be damaged refuses every batch from then on, even an empty one.
        """

    def audit(self, limit: int, before: int | None = None, kind: str | None = None) -> Sequence[AuditLine]:
        """The latest lines, newest first, with numbers below `before`."""

    def keep_plant_file(self, text: str) -> None:
        """Keeps the text that is now in force, for replay and reports."""

    def recording(self) -> AbstractContextManager["Recording"]: ...


class Recording(Protocol):
    """A journal as it stood when it was opened for reading."""

    def rows(self) -> Sequence[tuple[str, str, str]]:
        """Table, key and value of every row."""

    def inputs(self) -> Iterator[tuple[float, str, str]]:
        """Time, kind and content of the inputs that are still kept, oldest first."""

    def inputs_of(self, kinds: Collection[str]) -> Iterator[tuple[float, str, str]]:
        """The same, of these kinds alone."""

    def plans(self, since: float, until: float) -> Iterator[tuple[float, str]]:
        """Time and steps of the plan that stood at `since`, and of those published up to `until`."""

    def span(self) -> tuple[float, float] | None:
        """The earliest and the latest time of the inputs, the plans and the audit trail."""

    def pruned_before(self) -> dict[str, float]:
        """Each of those that has lost its oldest part → where it now begins."""


class Monitor(Protocol):
    """Counts what the runtime does."""

    def tick(self, seconds: float) -> None: ...

    def solve(self, seconds: float, outcome: str) -> None:
        """The outcome is `optimal`, `feasible`, `failed` or `not_ready`."""

    def engine(self, name: str, solves: int, improvements: int) -> None:
        """What `search` or `milp` did in one solve."""

    def command(self, unit: str, action: str, outcome: str) -> None:
        """The outcome is `accepted`, `refused`, `expired` or `withdrawn`."""

    def shed(self, readings: int) -> None:
        """Readings came faster than ticks took them, and the oldest were dropped."""
