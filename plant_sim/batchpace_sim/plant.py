"""A simulated plant: physics and PLCs, with no clock and no socket."""

import math
from collections.abc import Callable, Iterable

from batchpace.messages import Answer, Command, Echo, Go, Heartbeat, PlantEvent, Staged, UnitStatus, Write
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.settings import Follow
from batchpace_sim.floor import Floor
from batchpace_sim.interlocks import is_valid, refusal
from batchpace_sim.outcome import Outcome, completed_at, measure
from batchpace_sim.plc import Plc
from batchpace_sim.sensors import SensorFault
from batchpace_sim.vessels import Job

_SETTLE_S = 5.0
"""An agent believes plain tags once they have stood for a few seconds, and must not wait a whole stride for that."""


class SimulatedPlant:
    """Speaks `batchpace.messages`. Time passes only in `advance`, and a seed gives one plant however it is stepped.

    Without `sensors` it sends no readings, and is otherwise the same.
    """

    def __init__(self, plant: Plant, start: float, seed: int = 0, *, sensors: bool = True) -> None:
        self.plant, self.start = plant, start
        self.lead_s = _lead_s(plant)
        """How far it may run ahead of the agent's last echo."""
        self.floor = Floor(plant, start, seed, sensors)
        self.plc = Plc(self.floor, max(self.lead_s, plant.control.heartbeat_timeout))
        self.speed: float | None = None
        """Plant-seconds a second while it is paced, or None for flat out. It may be changed at any time."""
        self.quiet_until = start
        """Whoever knows that the agent has no start to make before then may say so, for longer strides."""
        self.on_write: Callable[[Write], None] | None = None
        """Called after each write has taken effect."""
        self._settled_at = start

    @property
    def now(self) -> float:
        return self.floor.now

    @property
    def beat(self) -> int:
        return self.floor.beat_of(self.floor.now)

    def advance(self, until: float) -> list[PlantEvent]:
        """Lets time pass, but not past a change of any unit's status. Returns readings, changes and heartbeats."""
        floor = self.floor
        # A fault that was injected since the last call shows at the next beat.
        shows_at = self.start + self.beat - floor.beats_before if floor.touched else math.inf
        settled_at = self._settled_at if self._settled_at > floor.now else math.inf
        readings = floor.move_to(max(floor.now, min(until, shows_at, floor.next_change(), settled_at)))
        changes = self.plc.changes()
        if any(self.plant.follows(status.unit) == Follow.TAGS for status in changes):
            self.stop_in(_SETTLE_S)
        return [*readings, *changes, *self.heartbeats()]

    def stop_in(self, seconds: float) -> None:
        """Ends a stride then, so that the agent can act on news that takes this long to reach it."""
        self._settled_at = self.now + seconds

    def write(self, write: Write) -> list[PlantEvent]:
        """Takes a write from the agent. A command is staged, and a `Go` acts on it at once."""
        events: list[PlantEvent] = []
        match write:
            case Command() if write.unit not in self.plant.units:
                events.append(Staged(write.unit, write.seq, "there is no such unit"))
            case Command():
                self.plc.stage(write)
                events.append(Staged(write.unit, write.seq))
            case Go():
                self.plc.go(write)
                events += self.plc.changes()
            case Echo():
                self.plc.echoes[write.connection] = write.beat
        if self.on_write:
            self.on_write(write)
        return events

    def statuses(self) -> list[UnitStatus]:
        return self.plc.statuses()

    def heartbeats(self) -> list[Heartbeat]:
        return [Heartbeat(connection, self.beat, self.now) for connection in self.plant.connections]

    def has_completed(self, orders: Iterable[Order]) -> bool:
        return all(completed_at(self.floor, order) is not None for order in orders)

    def outcome(self, orders: Iterable[Order]) -> Outcome:
        return measure(self.floor, self.plc, orders)

    def true_duration_s(self, job: Job) -> float:
        """How long the job takes, if it is not steered and meets no fault."""
        transfer_s = self.plant.step(job.recipe, job.step).transfer
        least_s = max(transfer_s if transfer_s < math.inf else 0.0, 1.0)
        return math.ceil(max(self.floor.process_of(job).done_s, least_s) - 1e-5)

    def slow_down(self, unit: str, factor: float, nth_batch: int | None = None) -> None:
        """Makes one step run `factor` times too slowly: that of the unit's `nth_batch`, or else its present or next."""
        vessel = self.floor.vessels[unit]
        if nth_batch is None and vessel.run and vessel.run.ended is None:
            vessel.run.slowness = factor
            self.floor.retime(vessel.run)
        else:
            self.floor.slowness[unit, nth_batch or vessel.batches + 1] = factor

    def set_duration(self, unit: str, nth_batch: int, duration_s: float) -> None:
        """Makes the first step of the unit's `nth_batch`, which has not begun, take this long."""
        self.floor.durations_s[unit, nth_batch] = duration_s

    def break_unit(self, unit: str) -> None:
        """The unit goes to HELD. Its batch is trapped, and makes no progress, until `repair`."""
        self.floor.set_broken(unit, True)

    def repair(self, unit: str) -> None:
        self.floor.set_broken(unit, False)

    def set_manual(self, unit: str, on: bool) -> None:
        """A unit in manual finishes its step, takes no commands and gives up its batch only to an operator."""
        self.floor.vessels[unit].manual = on
        self.floor.touched.add(unit)

    def set_sensor_fault(self, unit: str, fault: SensorFault | None) -> None:
        self.floor.vessels[unit].sensor_fault = fault

    def start_by_hand(
        self, units: str | tuple[str, ...], batch: str, recipe: str, step: str, quantity: float = 0.0
    ) -> Answer:
        """An operator starts a step at the panel. A batch that the plant has not seen may begin at any step."""
        job = Job((units,) if isinstance(units, str) else units, batch, recipe, step, quantity)
        if not is_valid(self.plant, job):
            return Answer.INVALID
        if any(self.floor.vessels[unit].broken for unit in job.units):
            return Answer.NOT_IN_AUTO
        if (reason := refusal(self.floor, job, by_hand=True)) is not None:
            return reason
        self.floor.begin(job, {}, by_hand=True)
        return Answer.ACCEPTED

    def discard(self, batch: str) -> None:
        """An operator throws a batch away. Its units go to IDLE, and a step that was running never shows an end."""
        self.floor.discard(batch)

    def restart_plc(self) -> None:
        """Beats, sequence numbers and statuses are retained. Staged commands and the agent's heartbeat are lost."""
        self.plc.restart()


def _lead_s(plant: Plant) -> float:
    steps = [(name, step) for name, recipe in plant.recipes.items() for step in recipe.steps]
    spans = [place.duration_s for name, step in steps for place in plant.placements(name, step.name).values()]
    spans += [step.max_wait for _, step in steps if step.max_wait]
    return float(min(max(round(min(spans) / 12), 60), 900))
