"""What all parts of the controller share: the plant, the time, the memory and this tick's effects."""

from collections.abc import Iterable

from batchpace.control.effects import Effect, Note, NoteKind
from batchpace.control.memory import Memory, Row
from batchpace.plant.spec import Plant
from batchpace.plant.times import spell_time

AGENT = "agent"
PLC = "PLC"


class Context:
    def __init__(self, plant: Plant, stored: Iterable[Row]) -> None:
        self.plant = plant
        self.now = 0.0
        self.effects: list[Effect] = []
        self.memory = Memory(self.emit, stored)
        self.journal_error = ""
        self.news: list[str] = []
        """What has happened since the last solve that calls for another, each fit to open a sentence."""

    def emit(self, effect: Effect) -> None:
        self.effects.append(effect)

    def note(self, kind: NoteKind, text: str, who: str = AGENT) -> None:
        self.emit(Note(self.now, who, kind, text))

    def when(self, at: float) -> str:
        return spell_time(at, self.plant.zone)
