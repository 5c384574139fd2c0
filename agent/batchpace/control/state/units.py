"""What is known of each unit, however it is followed, and how far the agent may go on it."""

from batchpace.control.causes import Cause, Outage
from batchpace.control.state.memory import Memory
from batchpace.messages import State
from batchpace.model.plant import Plant
from batchpace.model.settings import Mode
from batchpace.model.values import value

_WORKING = (None, State.IDLE, State.RUNNING, State.COMPLETE)
_RANK = {mode: rank for rank, mode in enumerate(Mode)}


@value
class UnitCondition:
    """A unit as its driver last saw it. `order`, `recipe` and `step` stay after the batch has left."""

    name: str
    unreadable: Cause | None = None
    state: State | None = None
    """None until it has been heard."""
    manual: bool = False
    order: str = ""
    recipe: str = ""
    step: str = ""
    occupied: bool = False
    left: float = 0.0
    """When its last batch left, if it is idle."""
    mismatch: str = ""
    """What it shows that the plant file does not explain."""
    cleaning: bool = False
    """Whether the plant shows a cleaning."""
    filling: str = ""
    """The order whose turns it is taking in. Until their step starts, all else is as the batch before left it."""

    @property
    def stuck(self) -> Cause | None:
        """Why nothing may be moved into or out of it, if that is so."""
        if self.manual:
            return Cause(Outage.MANUAL, self.name)
        return None if self.state in _WORKING else Cause(Outage.NOT_WORKING, self.name, detail=str(self.state))


class Modes:
    """`ceiling` is the furthest that the command line lets the agent go."""

    def __init__(self, plant: Plant, memory: Memory, ceiling: Mode) -> None:
        self._plant, self._memory = plant, memory
        self.ceilings = {
            name: min(ceiling, unit.mode or ceiling, key=_RANK.__getitem__) for name, unit in plant.units.items()
        }

    def allows(self, unit: str, mode: Mode) -> bool:
        return _RANK[mode] <= _RANK[self.ceilings[unit]]

    def of(self, unit: str) -> Mode:
        chosen = Mode.SHADOW if self._memory.losses else self._memory.unit(unit).mode
        return chosen if self.allows(unit, chosen) else self.ceilings[unit]

    def may_command(self) -> bool:
        return any(self.of(unit) != Mode.SHADOW for unit in self._plant.handshake_units)
