"""What every record comes down to: a batch in a phase on a unit, from one time to another."""

from dataclasses import dataclass

NO_START, NO_END = "its start is not in the history", "its end is not in the history"
ABORTED = "it was aborted, or left its unit early"
REPEAT = "a repeat of another row"


@dataclass(frozen=True, slots=True)
class PhaseRun:
    """Its names are as the record spells them, and empty where it does not say. Times are Unix times."""

    batch: str
    recipe: str
    phase: str
    unit: str
    start: float
    end: float
    left: float | None = None
    """When the batch left the unit, if the record shows that."""
    held_s: float = 0.0
    quantity: float | None = None
    family: str = ""
    doubt: str = ""
    """Why its times say nothing of how long the phase takes."""
    is_unit_shared: bool = False
    """The record names one unit for all the batch's phases."""
    file: str = ""
    lines: tuple[int, ...] = ()

    @property
    def worked_s(self) -> float:
        return self.end - self.start - self.held_s
