"""The simulated plant's units, and the jobs and cleanings in them."""

import math
from dataclasses import dataclass, field

from batchpace.model.plant import Plant, Step
from batchpace_sim.physics import Process
from batchpace_sim.sensors import Sensor, SensorFault


@dataclass(frozen=True, slots=True)
class Job:
    """A step of a batch, on the units that are to run it. A lot runs its one step and leaves."""

    units: tuple[str, ...]
    batch: str
    recipe: str
    step: str
    quantity: float = 0.0
    lot: bool = False


@dataclass(eq=False, slots=True)
class Run:
    """A job that has started. Its times are Unix times."""

    job: Job
    spec: Step
    process: Process
    sensor: Sensor | None
    started: float
    by_hand: bool
    holds: bool
    slowness: float = 1.0
    steered: list[tuple[float, float]] = field(default_factory=list)
    """(when, value) of the setpoint that steers it."""
    due: float = math.inf
    """When it will end if nothing changes."""
    ended: float | None = None
    aborted: bool = False
    """It ended because its batch was discarded."""
    left: dict[str, float] = field(default_factory=dict)
    """Unit → when the batch was out of it, or went on to its next step there."""
    calendars: tuple[str, ...] = ()
    """It works only while all of them are open."""
    paused: bool = False
    shift_changes: float = math.inf
    """When it will next pause or go on."""
    host: "Run | None" = None
    """The step whose batch it has taken over in its unit."""
    place: tuple[str, int] | None = None
    """For a batch's first step in a unit: that unit, and the batch's number among those that it has had."""
    poured_at: float | None = None
    """When it began to empty into the unit that its turns fill."""


@dataclass(eq=False, slots=True)
class Wash:
    """A cleaning that has started, `after_s` after the unit's last batch had left."""

    unit: str
    recipe: str
    started: float
    ends: float
    after_s: float
    number: int
    """Counts the cleanings since that batch, from 1."""
    by_hand: bool
    done: bool = False


@dataclass(eq=False, slots=True)
class Vessel:
    """A unit. `run` is its latest step, and stays after the batch has left."""

    name: str
    run: Run | None = None
    empties: float = math.inf
    """When the batch that is being drawn from it will be out."""
    batches: int = 0
    since_major: int = 0
    """Its batches since the last major cleaning."""
    broken: bool = False
    manual: bool = False
    sensor_fault: SensorFault | None = None
    cleanings: list[Wash] = field(default_factory=list)
    """Since its latest step."""
    filling: Run | None = None
    """The first turn that was poured in, until its next step starts here."""
    dumped_at: float | None = None
    """When those turns were thrown away."""

    @property
    def being_cleaned(self) -> bool:
        return bool(self.cleanings) and not self.cleanings[-1].done

    @property
    def is_empty(self) -> bool:
        return not self.occupant and (self.filling is None or self.dumped_at is not None)

    @property
    def is_free(self) -> bool:
        return self.is_empty and not (self.broken or self.manual)

    @property
    def soiled_by(self) -> tuple[Job, float] | None:
        """The batch that has left it last, and when."""
        if self.filling and self.dumped_at is not None:
            return self.filling.job, self.dumped_at
        return (self.run.job, self.run.left[self.name]) if self.run and self.name in self.run.left else None

    @property
    def occupant(self) -> Run | None:
        return self.run if self.run and self.name not in self.run.left else None


def nominal_duration_s(plant: Plant, job: Job) -> float:
    """How long the recipe says that the job works."""
    spec, placements = plant.step(job.recipe, job.step), plant.placements(job.recipe, job.step)
    if not job.units:
        return (spec.duration or 0.0) + spec.per_quantity * job.quantity
    rounds = 1
    if spec.pool and not spec.same_unit and not job.lot:
        rounds = max(1, math.ceil(job.quantity / sum(plant.units[unit].capacity for unit in job.units) - 1e-6))
    return max(placements[u].duration_s * rounds + placements[u].per_quantity_s * job.quantity for u in job.units)


def pauses_of(plant: Plant, job: Job) -> tuple[str, ...]:
    """The calendars outside which the job stands still."""
    own = plant.step(job.recipe, job.step).works_in
    return (own,) if own else tuple(sorted({name for unit in job.units if (name := plant.units[unit].works_in)}))
