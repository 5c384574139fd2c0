"""The simulated plant's units, and the jobs and cleanings in them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.recipes import Step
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
    own_due: float = math.inf
    """When its own work will be done if nothing changes."""
    load: list["Run"] = field(default_factory=list)
    """The runs that end together with it, itself among them, if it is in a load."""
    empties: float = math.inf
    """When the batch will be out, once it is being drawn."""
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

    @property
    def due(self) -> float:
        """When it will end if nothing changes."""
        return max(run.own_due for run in self.load or [self] if run is self or not run.aborted)


@dataclass(eq=False, slots=True)
class Repair:
    """Maintenance that has started."""

    order: Order
    started: float
    ends: float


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
    cost: float
    done: bool = False


@dataclass(eq=False, slots=True)
class Vessel:
    """A unit. `runs` has the latest step of each batch of its load, also after they have left."""

    name: str
    runs: list[Run] = field(default_factory=list)
    batches: int = 0
    since_major: int = 0
    """Its batches since the last major cleaning."""
    came_after: tuple[tuple[str, ...], int] = (), 0
    """The recipes, and that count, before its latest load."""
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
    def run(self) -> Run | None:
        return self.runs[-1] if self.runs else None

    @property
    def being_cleaned(self) -> bool:
        return bool(self.cleanings) and not self.cleanings[-1].done

    @property
    def is_empty(self) -> bool:
        return not self.occupant and (self.filling is None or self.dumped_at is not None)

    @property
    def soiled_by(self) -> tuple[list[Job], float] | None:
        """The batch or load that has left it last, and when."""
        if self.filling and self.dumped_at is not None:
            return [self.filling.job], self.dumped_at
        if not self.runs or self.occupants:
            return None
        return [run.job for run in self.runs], max(run.left[self.name] for run in self.runs)

    @property
    def occupants(self) -> list[Run]:
        return [run for run in self.runs if self.name not in run.left]

    @property
    def occupant(self) -> Run | None:
        """Of several, one that still runs."""
        return min(self.occupants, key=lambda run: run.ended is not None, default=None)


def work_of(maintenance: Order) -> Step:
    assert maintenance.route
    return maintenance.route.recipe.steps[0]


def recipes_of(jobs: Iterable[Job]) -> tuple[str, ...]:
    return tuple(job.recipe for job in jobs)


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
