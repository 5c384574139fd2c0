"""The plant at one tick, as a value. With the book, it is all that planning and dispatch go by."""

from collections.abc import Collection, Mapping
from dataclasses import field

from batchpace.control.causes import Cause, Outage
from batchpace.control.state.units import UnitCondition
from batchpace.estimation.prediction import Prediction
from batchpace.messages import Command
from batchpace.model.values import value
from batchpace.scheduling.plan import Key


@value
class PlantState:
    now: float
    units: Mapping[str, UnitCondition]
    link_faults: Mapping[str, Cause | None]
    out_of_service: Mapping[str, float | None]
    """Unit that a person has taken out → until when, if they said."""
    contested: str
    """The unit that somebody else was seen to command, until a person has cleared that."""
    simulated: bool
    journal_error: str
    halted: bool
    """Whether a fault in the agent stops starts."""
    maintained: Mapping[str, str] = field(default_factory=dict)
    """Unit → the maintenance that is under way in it."""
    predictions: Mapping[Key, Prediction] = field(default_factory=dict)
    outages: Mapping[str, Cause] = field(default_factory=dict)
    """The units that the plan must go around."""
    starting: Mapping[Key, Command] = field(default_factory=dict)
    """The steps whose start is under way."""
    held_back: Mapping[Key, float] = field(default_factory=dict)
    """Perishable step → when it may next be released."""
    starting_up: bool = False
    """Whether starts wait for the first plan."""

    def barred(self, unit: str) -> Cause | None:
        """Why the unit can take no batch, by its own word or a person's, if that is so."""
        if unit == self.contested:
            return Cause(Outage.CONTESTED, unit)
        return self.units[unit].stuck or (Cause(Outage.OUT_OF_SERVICE, unit) if unit in self.out_of_service else None)

    def can_see(self, units: Collection[str]) -> bool:
        return all(unit in self.out_of_service or not self.units[unit].unreadable for unit in units)
