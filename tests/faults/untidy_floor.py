"""What truly happens in an untidy plant, and what its PLCs and tags show of that. It shares no code with the agent."""

import math
from dataclasses import dataclass, field, replace
from functools import cache
from random import Random

from batchpace.messages import Answer, Heartbeat, State, TagValue, UnitStatus
from batchpace.model.plant import Plant

START = 1_803_859_200.0
STEPS = ("react", "cool", "filter", "pack")
KINDS = {"react": "R", "cool": "R", "filter": "F", "pack": "P"}
SECONDS = {"react": 7200, "cool": 3600, "filter": 3600, "pack": 1800}
PHASES = {"react": ("CHARGE", "HEAT"), "cool": ("COOL",), "filter": ("FILTER",), "pack": ("PACK",)}
FEED, CAPACITY = 10_000.0, 30
WAYS = ("handshake", "tags", "operator")
_TAG_SETS = [("batch", "recipe", "step", "state"), ("batch", "step", "state"), ("batch", "step"), ("batch", "state")]


@cache
def untidy_plant(seed: int, ways: tuple[str, ...] = WAYS) -> Plant:
    """Reactors, filters and a packer. Half of the plants are followed in one way, and the others by stage."""
    draw, units = Random(seed), {}
    only = draw.choice(ways) if draw.random() < 0.5 else None
    for kind, count in ("R", draw.randint(2, 4)), ("F", draw.randint(1, 2)), ("P", 1):
        way, tags = only or draw.choice(ways), draw.choice(_TAG_SETS)
        named = dict.fromkeys(tags if way == "tags" else (), "s={unit}.{tag}")
        for number in range(1, count + 1):
            units[f"{kind}{number}"] = {"kind": kind, "capacity": CAPACITY, "follow": way, "tags": named}
    steps = [
        {"name": name, "units": {KINDS[name]: f"{SECONDS[name]}s"}, "holds": name != "pack", "phases": PHASES[name]}
        for name in STEPS
    ]
    steps[0]["uses"], steps[3]["makes"] = {"feed": 1}, {"product": 1}
    steps[1] = {"name": "cool", "same_unit": True, "duration": f"{SECONDS['cool']}s", "holds": True}
    return Plant.model_validate(
        {
            "version": 1,
            "objective": {"completion": 1},
            "connections": {"plc": {"url": "opc.tcp://127.0.0.1:4840"}},
            "materials": {"feed": {"stock": FEED}, "product": {}},
            "units": units,
            "recipes": {"resin": {"steps": steps}},
        }
    )


@dataclass(eq=False)
class TrueBatch:
    id: str
    quantity: float
    step: str = ""
    unit: str = ""
    state: str = "waiting"
    """waiting, running, held, stopped, reset, complete, in transit, packed or gone."""
    ends_at: float = math.inf
    work_s: float = 0.0
    """What is left, while it does not run."""
    phase: str = ""

    @property
    def next_step(self) -> str:
        return STEPS[STEPS.index(self.step) + 1] if self.state == "complete" else "react" * (self.state == "waiting")


@dataclass
class UntidyFloor:
    plant: Plant
    draw: Random
    now: float = START
    batches: dict[str, TrueBatch] = field(default_factory=dict)
    packed: float = 0.0

    def __post_init__(self) -> None:
        self.inside: dict[str, TrueBatch | None] = dict.fromkeys(self.plant.units)
        self.kept: set[str] = set()
        self.changed_at = dict.fromkeys(self.plant.units, -math.inf)
        self._statuses = {unit: UnitStatus(unit, 0, 1, State.IDLE) for unit in self.plant.handshake_units}
        self._tags = {
            (name, tag): TagValue(name, tag, "idle" * (tag == "state"), START - 3600)
            for name, unit in self.plant.units.items()
            for tag in unit.tags
        }
        self._news: list[TagValue] = []

    @property
    def beat(self) -> int:
        return int(self.now - START) + 1000

    def way(self, unit: str) -> str:
        return str(self.plant.follows(unit))

    def empty_units(self, step: str) -> list[str]:
        return [unit for unit, batch in self.inside.items() if unit[0] == KINDS[step] and batch is None]

    def messages(self, anew: bool) -> list:
        """What a link brings now. One that has just come up brings every tag."""
        tags, self._news = list(self._tags.values()) if anew else self._news, []
        statuses = [replace(status, beat=self.beat) for status in self._statuses.values()]
        return [*tags, *statuses, *[Heartbeat("plc", self.beat)] * bool(statuses)]

    def answer(self, unit: str, seq: int, answer: Answer) -> None:
        self._latch(unit, ack_seq=seq, answer=answer)

    def has_answered(self, unit: str, seq: int) -> bool:
        return seq <= self._statuses[unit].ack_seq

    def start(self, batch: TrueBatch, step: str, unit: str) -> None:
        if batch.unit != unit:
            self.take_out(batch)
        batch.step, batch.phase, batch.state = step, PHASES[step][0], "running"
        batch.ends_at = self.now + round(SECONDS[step] * self.draw.uniform(0.9, 1.15))
        self.put_in(batch, unit)

    def put_in(self, batch: TrueBatch, unit: str) -> None:
        batch.unit, self.inside[unit] = unit, batch
        ended = self.beat * (batch.state == "complete")
        self._latch(unit, batch=batch.id, recipe="resin", step=batch.step)
        self._latch(unit, started_beat=self.beat, ended_beat=ended, left_beat=0)
        self.show(batch)

    def take_out(self, batch: TrueBatch) -> None:
        if unit := batch.unit:
            batch.unit, self.inside[unit] = "", None
            self._latch(unit, state=State.IDLE, left_beat=self.beat)
            self._set_tags(unit, batch="", recipe="", step="", state="idle")

    def complete(self, batch: TrueBatch) -> None:
        batch.state, batch.ends_at, batch.phase = "complete", math.inf, ""
        self._latch(batch.unit, ended_beat=self.beat)
        self.show(batch)
        if batch.step == "pack":
            self.take_out(batch)
            batch.state, self.packed = "packed", self.packed + batch.quantity

    def pause(self, batch: TrueBatch, state: str) -> None:
        batch.work_s = batch.ends_at - self.now if batch.state == "running" else batch.work_s
        batch.state, batch.ends_at = state, math.inf
        self.show(batch)

    def resume(self, batch: TrueBatch) -> None:
        batch.state, batch.ends_at = "running", self.now + batch.work_s
        self.show(batch)

    def show(self, batch: TrueBatch) -> None:
        if batch.unit:
            state = State.IDLE if batch.state == "reset" else State(batch.state)
            self._latch(batch.unit, state=state)
            self._set_tags(batch.unit, batch=batch.id, recipe="resin", step=batch.phase, state=state.value)

    def _latch(self, unit: str, **values: object) -> None:
        if status := self._statuses.get(unit):
            self._statuses[unit] = replace(status, revision=status.revision + 1, **values)

    def _set_tags(self, unit: str, **values: str) -> None:
        self.changed_at[unit] = self.now
        for tag, value in values.items():
            if (unit, tag) in self._tags and self._tags[unit, tag].value != value:
                self._tags[unit, tag] = TagValue(unit, tag, value, self.now)
                self._news.append(self._tags[unit, tag])
