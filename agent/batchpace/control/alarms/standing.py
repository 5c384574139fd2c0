"""Which alarms stand, and since when."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pydantic import computed_field

from batchpace.control.effects import Note
from batchpace.control.published import NameOrBlank, Time
from batchpace.control.state.memory import StoredTable

AlarmKind = Literal[
    "link", "unit", "sensor", "stalled", "hold", "command", "start", "order", "solver", "journal", "drift",
    "deviation", "delivery", "plant", "erp", "commitment", "unusual",
]  # fmt: skip
AlarmKey = tuple[AlarmKind, str, str]
"""Kind, subject and topic."""
URGENT = ("link", "journal", "hold", "command")
_BACK_WITHIN_S = 900.0
"""After a restart, some alarms take a while to come again."""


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
    topic: str
    """Tells it from others of its kind on the subject."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def urgent(self) -> bool:
        return self.kind in URGENT


class StandingAlarms:
    """`raised` is the journal's table of their times, so that an alarm keeps its time across a restart."""

    def __init__(self, raised: StoredTable[AlarmKey, float]) -> None:
        self.active: dict[AlarmKey, Alarm] = {}
        self._raised, self._awaited_until = raised, math.nan

    def update(self, conditions: Iterable[Condition], now: float) -> Iterator[Note]:
        before, self.active = self.active, {}
        self._awaited_until = now + _BACK_WITHIN_S if math.isnan(self._awaited_until) else self._awaited_until
        for kind, subject, topic, text in conditions:
            self._raised.put(key := (kind, subject, topic), since := min(self._raised.get(key, now), now))
            self.active.setdefault(key, Alarm(kind, subject, text, since, topic))
        for key in [key for key in self._raised if key not in self.active]:
            if key in before or now > self._awaited_until:
                self._raised.drop(key)
        yield from (Note("alarm", alarm.text) for key, alarm in self.active.items() if key not in before)
        yield from (
            Note("cleared", f"Cleared: {alarm.text}") for key, alarm in before.items() if key not in self.active
        )
