"""Which alarms stand, and since when."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pydantic import computed_field

from batchpace.control.effects import Note
from batchpace.control.published import Internal, NameOrBlank, Time

AlarmKind = Literal[
    "link", "unit", "sensor", "stalled", "hold", "command", "start", "order", "solver", "journal", "drift",
    "deviation", "delivery", "plant", "erp", "commitment",
]  # fmt: skip
AlarmKey = tuple[AlarmKind, str, str]
"""Kind, subject and topic."""
URGENT = ("link", "journal", "hold", "command")


class Condition(NamedTuple):
    kind: AlarmKind
    subject: str
    topic: str
    """What tells it from others of its kind on the subject. The text cannot, as its figures move."""
    text: str


@dataclass(frozen=True, slots=True)
class Alarm:
    kind: AlarmKind
    subject: NameOrBlank
    """The connection, unit or order that it is about, if any."""
    text: str
    since: Time
    topic: Internal[str]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def urgent(self) -> bool:
        return self.kind in URGENT


class StandingAlarms:
    def __init__(self) -> None:
        self.active: dict[AlarmKey, Alarm] = {}

    def update(self, conditions: Iterable[Condition], now: float) -> Iterator[Note]:
        before, self.active = self.active, {}
        for kind, subject, topic, text in conditions:
            known = before.get((kind, subject, topic))
            self.active.setdefault(
                (kind, subject, topic), Alarm(kind, subject, text, known.since if known else now, topic)
            )
        yield from (Note("alarm", alarm.text) for key, alarm in self.active.items() if key not in before)
        yield from (
            Note("cleared", f"Cleared: {alarm.text}") for key, alarm in before.items() if key not in self.active
        )
