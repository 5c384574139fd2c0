"""What is known of each unit, however it is followed, and how far the agent may go on it."""

from batchpace.control.causes import Cause, Outage
from batchpace.control.facts import Observation
from batchpace.control.state.holdings import Holdings
from batchpace.control.state.memory import Memory
from batchpace.messages import State
from batchpace.model.plant import Plant
from batchpace.model.settings import Mode
from batchpace.model.values import value

_WORKING = (None, State.IDLE, State.RUNNING, State.COMPLETE)
_RANK = {mode: rank for rank, mode in enumerate(Mode)}


@value
class Signs:
    """What a unit shows at present, besides the observations that are in the ledger."""

    unreadable: Cause | None = None
    heard: bool = True
    stuck: State | None = None
    """Its state, if that is none of idle, running and complete."""
    manual: bool = False
    cleaning: bool = False
    holds: bool | None = None
    """Whether it is full, where that counts for more than what the ledger has from other units and from people."""
    sees: bool = True
    """Whether it would show a batch by itself."""
    coming: str = ""
    """An id that it has begun to show, while its other tags are awaited."""


@value
class UnitCondition:
    """A unit by the ledger and its own signs. `order`, `recipe` and `step` stay after the batch has left."""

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
    sees: bool = True
    """Whether it would show a batch by itself."""
    coming: str = ""
    mates: tuple[str, ...] = ()
    """The other recipes of that batch's load."""

    @property
    def recipes(self) -> tuple[str, ...]:
        return self.recipe, *self.mates

    @property
    def stuck(self) -> Cause | None:
        """Why nothing may be moved into or out of it, if that is so."""
        if self.manual:
            return Cause(Outage.MANUAL, self.name)
        return None if self.state in _WORKING else Cause(Outage.NOT_WORKING, self.name, detail=str(self.state))


def condition_of(
    name: str, signs: Signs, holdings: Holdings, shown: Observation | None, mismatch: str
) -> UnitCondition:
    """`shown` is the observation that the unit is still showing, if it is showing one."""
    inside = holdings.inside(name)
    filling = next((stay.order for stay in inside if stay.filling), "")
    full = [stay for stay in inside if not stay.filling and signs.holds is not False]
    stay = next((each for each in reversed(full) if shown and each.order == shown.order), full[-1] if full else None)
    if stay:
        state = State.RUNNING if stay.ended is None else State.COMPLETE
        order, recipe, step, left = stay.order, stay.recipe, stay.step, 0.0
    elif signs.holds and not (filling or signs.cleaning):
        state, order, recipe, step, left = State.RUNNING, shown.order if shown else "", "", "", 0.0
    else:
        last, state = holdings.last(name), State.IDLE
        order, recipe, step, left = (
            (last.order, last.recipe, last.step, last.left or 0.0) if last else ("", "", "", 0.0)
        )
    occupied = state != State.IDLE
    # Many machines that follow tags rest in `stopped` between batches.
    rests = signs.stuck in (State.STOPPING, State.STOPPED) and not occupied and signs.holds is None
    shown_state = (state if rests else signs.stuck or state) if signs.heard else None
    unit = name, signs.unreadable, shown_state, signs.manual, order, recipe, step, occupied, left
    return UnitCondition(*unit, mismatch, signs.cleaning, filling, signs.sees, signs.coming)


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
