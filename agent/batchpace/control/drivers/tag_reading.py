"""What one unit's ordinary tags say at a moment, once they have settled. It knows nothing of batches or recipes."""

import math
from dataclasses import dataclass

from batchpace.control.drivers.settling import SettledTags, Shown
from batchpace.messages import Reading, State, TagValue
from batchpace.model.phases import is_at_rest, is_blank, is_cleaning, shows
from batchpace.model.plant import Plant
from batchpace.model.tags import status_tags

_NEEDED = ("batch", "step", "state", "occupied")
_PHASES_OF_WORK = (State.IDLE, State.RUNNING, State.COMPLETE)
_ENDINGS = (State.STOPPING, State.STOPPED, State.ABORTING, State.ABORTED)


@dataclass(frozen=True, slots=True)
class Patience:
    settle_s: float
    """A value that stands for less is a flicker."""
    lag_s: float
    """How far apart the tags of one change may come."""

    @classmethod
    def of(cls, plant: Plant) -> "Patience":
        settle_s = plant.control.settle
        if settle_s is None:
            settle_s = min(4.0, max(1.0, plant.shortest_step_s / 10))
        return cls(settle_s, max(2 * settle_s, min(60.0, plant.shortest_step_s / 4)))


@dataclass(frozen=True, slots=True)
class TagPicture:
    """The tags that the unit does not have are None. `state` is idle, running or complete."""

    batch: Shown | None
    recipe: Shown | None
    step: Shown | None
    state: Shown | None
    occupied: Shown | None
    empty: Shown | None
    """The first tag to have shown that the unit holds no batch, if one does."""
    cleaning: bool = False
    """Whether the phase is a cleaning, and no step's."""
    stuck: Shown | None = None
    """The state if it is none of idle, running and complete, or else blank."""
    halt: Shown | None = None
    """`stopped` or `aborted`, if the state has shown that since it was last running or complete."""

    @property
    def id(self) -> str:
        return self.batch.text if self.batch else ""

    @property
    def complete(self) -> bool:
        return self.state is not None and self.state.text == State.COMPLETE

    @property
    def phase(self) -> str | None:
        return self.step.text if self.step else None

    @property
    def resting(self) -> bool:
        return self.step is not None and is_at_rest(self.step.text)


class TagReader:
    """Its `clock` is the source's, so that an old recording and a live plant settle alike."""

    def __init__(self, plant: Plant, unit: str, patience: Patience) -> None:
        self.named, self._lists_cleanings = status_tags(plant, unit), plant.cleaning_table(unit) is not None
        self._steps = [
            s for name, r in plant.recipes.items() for s in r.steps if unit in plant.placements(name, s.name)
        ]
        self._occupied, self._settle_s = plant.units[unit].occupied, patience.settle_s
        holds_s: dict[str, float] = {tag: patience.settle_s for tag in self.named if tag != "manual"}
        if self._occupied:
            holds_s["occupied"] = self._occupied.for_s
        self._tags = SettledTags(holds_s, patience.lag_s)
        self._flags = SettledTags({"manual": patience.settle_s, "stuck": patience.settle_s}, math.inf)
        self._lead_s: float | None = None
        self.clock = self._news_at = -math.inf
        self._halt: Shown | None = None

    def clock_for(self, event: TagValue | Reading | None, now: float) -> float:
        """Moves the clock to an event that has arrived, or else on to the present.

        Between events it runs with the agent's. So it goes back for news that comes late, and a backlog of changes
        settles as each did when it happened.
        """
        self.clock = max(self.clock, -math.inf if self._lead_s is None else now + self._lead_s)
        if event is not None:
            if (at := now if event.at is None else min(event.at, now)) > self._news_at:
                self.clock = self._news_at = at
            self._lead_s = self.clock - now
        return self.clock

    def take(self, event: TagValue | Reading, now: float) -> None:
        at = now if event.at is None else min(event.at, now)
        # Some servers stamp a first value with the moment at which it was asked for.
        dated = at < now - self._settle_s and (isinstance(event, Reading) or event.dated)
        if isinstance(event, Reading):
            assert self._occupied
            if event.good and math.isfinite(event.value):
                self._tags.put("occupied", "yes" if self._occupied.holds(event.value) else "", at, False, self.clock)
            else:
                self._tags.lose("occupied", "has a bad value", self.clock)
        elif event.tag == "manual":
            self._flags.put("manual", event.value or "", at, dated, self.clock)
        elif event.value is None:
            self._tags.lose(event.tag, f"cannot be read: {event.fault or 'its quality is bad'}", self.clock)
        elif event.tag == "state":
            self._take_state(State(event.value), at, dated)
        else:
            blank = event.tag != "step" and is_blank(event.value)
            self._tags.put(event.tag, "" if blank else event.value.strip(), at, dated, self.clock)

    def _take_state(self, state: State, at: float, dated: bool) -> None:
        """A hold or a stop neither begins a step nor ends one."""
        self._flags.put("stuck", "" if state in _PHASES_OF_WORK else state, at, dated, self.clock)
        if state in (State.RUNNING, State.COMPLETE):
            self._halt = None
        elif state in _ENDINGS and not (self._halt and self._halt.text == State.ABORTED):
            how = State.ABORTED if state in (State.ABORTING, State.ABORTED) else State.STOPPED
            self._halt = Shown(how, self._halt.since if self._halt else at)
        if state not in _PHASES_OF_WORK:
            others_tell = state != State.STOPPED and ("batch" in self.named or "step" in self.named)
            latest, settled = self._tags.latest("state"), self._tags.values.get("state")
            # A unit that is held is not over, so an end that had not settled yet was a flicker.
            if settled and latest != State.RUNNING and state not in _ENDINGS:
                latest = settled.text
            state = State(latest or (State.RUNNING if others_tell else State.IDLE))
        self._tags.put("state", state, at, dated, self.clock)

    def go_on_from(self, earlier: "TagReader") -> None:
        if (earlier.named, bool(earlier._occupied)) == (self.named, bool(self._occupied)):
            self._tags, self._flags, self._halt = earlier._tags, earlier._flags, earlier._halt
            self.clock, self._news_at, self._lead_s = earlier.clock, earlier._news_at, earlier._lead_s

    def lose_all(self, fault: str, sensor: bool) -> None:
        for tag in ["occupied"] if sensor else (tag for tag in self.named if tag != "manual"):
            self._tags.lose(tag, fault, self.clock)

    def picture(self) -> TagPicture | None:
        """None while a tag is changing or cannot be read."""
        self._flags.settle(self.clock)
        if not self._tags.settle(self.clock) or self.fault or not self.heard:
            return None
        batch, recipe, step, state, occupied = map(self._tags.values.get, ("batch", "recipe", *_NEEDED[1:]))
        signs = [each for each in (batch, occupied) if each and not each.text]
        signs += [state] if state and state.text == State.IDLE else []
        if step and not (batch or state or occupied) and is_at_rest(step.text):
            signs.append(step)
        cleaning = bool(step and is_cleaning(step.text) and not any(shows(each, step.text) for each in self._steps))
        # Where cleanings are not asked for, a wash under the batch's id may be a part of its recipe.
        cleaning &= self._lists_cleanings or not (batch and batch.text)
        signs += [step] if step and cleaning else []
        recipe = None if "recipe" in self._tags.faults else recipe
        empty, stuck = min(signs, key=lambda sign: sign.since, default=None), self._flags.values.get("stuck")
        return TagPicture(batch, recipe, step, state, occupied, empty, cleaning, stuck, self._halt)

    @property
    def heard(self) -> bool:
        needed = [tag for tag in _NEEDED if tag in self.named or (tag == "occupied" and self._occupied)]
        return bool(needed) and all(tag in self._tags.values for tag in needed)

    @property
    def fault(self) -> str:
        for tag in _NEEDED:
            if fault := self._tags.faults.get(tag):
                source = f"{self._occupied.signal} sensor" if self._occupied and tag == "occupied" else f"{tag} tag"
                return f"{source} {fault}"
        return ""

    @property
    def manual(self) -> bool:
        return "manual" in self._flags.values and self._flags.values["manual"].text == "true"

    @property
    def stuck(self) -> State | None:
        text = self._flags.values["stuck"].text if "stuck" in self._flags.values else ""
        return State(text) if text else None

    def due_at(self, clock: float = math.inf) -> float:
        """When, by the agent's clock, the next value settles or the source's clock reaches `clock`."""
        return min(self._tags.due(), self._flags.due(), clock) - (self._lead_s or 0.0)

    def shift(self, by_s: float) -> None:
        self.clock, self._news_at = self.clock + by_s, self._news_at + by_s
        self._tags.shift(by_s)
        self._flags.shift(by_s)
