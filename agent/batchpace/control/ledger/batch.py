"""A batch as its facts show it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from batchpace.control.facts import Observation, Report
from batchpace.control.ledger.routes import plain_name
from batchpace.control.records import OrderState, Stay, StepRun
from batchpace.model.orders import Order

DeviationKind = Literal["moved", "repeated", "phase", "skipped", "early", "missing"]


@dataclass(frozen=True, slots=True)
class Deviation:
    """A fact that does not fit the route, with the reading that the agent has taken."""

    number: int
    kind: DeviationKind
    step: str
    text: str


@dataclass(frozen=True, slots=True)
class Batch:
    order: Order | None = None
    """With its present quantities and its own route. None for a batch that no order has."""
    runs: dict[str, StepRun] = field(default_factory=dict)
    stays: tuple[Stay, ...] = ()
    deviations: tuple[Deviation, ...] = ()
    """Those that nobody has confirmed."""
    outcome: tuple[OrderState, float] | None = None
    """How and when it closed."""
    reports: Mapping[str, Report] = field(default_factory=dict)
    observed: Mapping[str, Observation] = field(default_factory=dict)
    """Step → the first observation of it."""
    mismatches: Mapping[int, str] = field(default_factory=dict)
    """Observation → what it shows that the route does not explain."""
    void: tuple[int, ...] = ()
    """What people have said that the other facts leave no place for."""
    repeated_at: float = 0.0
    """When the route was last taken back to an earlier step."""
    latest: list[StepRun] = field(default_factory=list)
    """The runs that no other has followed."""

    @property
    def failed(self) -> list[str]:
        """The steps that it has failed, unless it is to go through them again."""
        return failed_steps(self.runs.values())

    @property
    def missing(self) -> Deviation | None:
        """Says so if the batch has left in mid-step, and it is not known where it is."""
        return next((each for each in self.deviations if each.kind == "missing"), None)


def failed_steps(runs: Iterable[StepRun]) -> list[str]:
    """A failure stands until its step is repeated, even if the result came after the batch had gone on."""
    return [run.step for run in runs if run.failed and plain_name(run.step) == run.step]


def stays_of(run: StepRun, recipe: str) -> Iterator[Stay]:
    yield from run.earlier_stays
    entered = run.started if run.entered is None else run.entered
    yield from (Stay(run.order, recipe, run.step, unit, entered, run.left, run.ended) for unit in run.units)
