"""One connection's life, from the attempt to the break, as the agent sees it. It is the same on every protocol."""

import asyncio
import logging
import math
from collections.abc import Callable
from dataclasses import replace
from time import monotonic, time
from typing import cast

from batchpace.messages import (
    Command,
    Display,
    Echo,
    Heartbeat,
    Link,
    LinkCaution,
    PastReadings,
    PlanNotice,
    PlantEvent,
    Reading,
    Shed,
    Staged,
    StatusTag,
    TagValue,
    UnitStatus,
    UnitUnreadable,
    Write,
)
from batchpace.model.tags import DISPLAY, Tag, TagMap
from batchpace_adapters.links.errors import LinkError
from batchpace_adapters.links.event_order import EventOrder
from batchpace_adapters.links.outbox import Outbox
from batchpace_adapters.links.signs_of_life import SignsOfLife
from batchpace_adapters.links.values import YEAR_2000, clock_time, followed_text

log = logging.getLogger(__name__)

_MOST_AHEAD_S = 60.0
FIRST_VALUES_S = 2.5
"""How long after connecting a tag may stay silent."""


class Channel:
    """Turns what a protocol hears into events, and holds the writes. No write outlives the connection.

    With a handshake the link is up once the PLC has shown that it runs, since a stopped PLC's server still answers.
    """

    def __init__(
        self,
        tags: TagMap,
        heartbeat_timeout_s: float,
        deliver: Callable[[PlantEvent], None],
        life: SignsOfLife | None = None,
    ) -> None:
        self.tags, self.heartbeat_timeout_s, self._deliver = tags, heartbeat_timeout_s, deliver
        self.life = life or SignsOfLife(tags, heartbeat_timeout_s)
        self.outbox, self._in_order = Outbox(), EventOrder()
        self.up = False
        self.has_backlog = False
        """Whether readings from the server's history are waiting. None of them gives way to a later one."""
        self.beat: int | None = None
        self._beat_at = -math.inf
        self.clock: float | None = None
        """A simulated plant's time. A real one has none."""
        self._earlier: tuple[int | None, float] = None, -math.inf
        self._start: float | None = None
        self._clock_told: float | None = None
        self._connected_at: float | None = None
        self._moved = monotonic()
        self._echo: int | None = None
        self._early: dict[tuple[str, str], PlantEvent] = {}
        self._unreadable: dict[str, str] = {}
        self._staging: list[tuple[str, int]] = []
        self._warned: dict[str, str] = {}
        self._unheard = [tag for tag in tags.used if tag.followed]

    @property
    def in_lockstep(self) -> bool:
        """Whether this is a simulated plant that moves on only when the agent has echoed its beat."""
        return self.clock is not None and self._echo is not None

    def connected(self) -> None:
        """The server has taken the subscriptions."""
        self._connected_at = self._moved = monotonic()
        self.life.restart()
        self.flush()

    def set_start(self, value: object) -> None:
        """Only `batchpace sim` has this tag, so it tells a simulator's clock from any other tag at that address."""
        self._start = clock_time(value)

    def set_clock(self, value: object) -> None:
        tag, at = self.tags.tags["", "sim_clock"], clock_time(value)
        if self._start is None and not self.tags.connection.simulated:
            self.warn(tag, "is ignored; if the server is a simulator, give its connection `simulated: true`")
            return
        self.warn(tag, "" if at else "is not a Unix time, and is ignored")
        self.clock, self._start = at or self.clock, self._start or at

    def just_sent(self, tag: Tag, at: float | None) -> None:
        """A source has given a new value this time, which shows whether its clock is behind."""
        if at and at > YEAR_2000 and self.clock is None and (text := self.life.lag(tag, at)) is not None:
            self._caution(f"clock of {tag}", text)

    def flush(self) -> None:
        """Ends a burst of values, and passes on those of the units without a handshake."""
        if not self.tags.units and self._connected_at is not None and (self.clock or not self.life.stopped):
            self._come_up()
        if not self.up:
            return
        self.has_backlog = False
        past = []
        for event in self._in_order.take():
            event = event if event.at is None or self.is_usable_time(event.at) else replace(event, at=None)
            if isinstance(event, Reading) and event.unit not in self.tags.watched:
                past.append(event)
            else:
                self._deliver(event)
        if past:
            self._deliver(PastReadings(tuple(past)))
        if self.tags.watched and not self.tags.units and self.clock != self._clock_told:
            assert self.clock
            self._clock_told = self.clock
            self._deliver(Heartbeat(self.tags.name, math.floor(self.clock - (self._start or 0)) + 1, self.clock))

    def heartbeat(self, beat: int) -> None:
        last = self._earlier_beat() if self.beat is None else self.beat
        self.beat, self._beat_at = beat, monotonic()
        # A simulated plant moves only once its beat is echoed, so its first value has to count.
        if last in (None, beat) and (self.up or self.clock is None):
            return
        self._moved = monotonic()
        self._come_up()
        self.flush()
        self._deliver(Heartbeat(self.tags.name, beat, self.clock))

    def follow(self, earlier: "Channel") -> None:
        """A heartbeat that differs from one heard a moment ago has moved, even if a connection lies between them."""
        self._earlier = earlier.beat, earlier._beat_at

    def _earlier_beat(self) -> int | None:
        beat, at = self._earlier
        return beat if monotonic() - at < min(FIRST_VALUES_S, self.heartbeat_timeout_s) else None

    def status(self, status: UnitStatus) -> None:
        self._unreadable.pop(status.unit, None)
        self._emit(status, (status.unit, ""))

    def unreadable(self, unit: str, reason: str) -> None:
        if self._unreadable.get(unit) != reason:
            self._unreadable[unit] = reason
            self._emit(UnitUnreadable(unit, reason), (unit, ""))

    def tag_value(self, tag: Tag, value: object, at: float | None, fault: str = "", dated: bool = True) -> None:
        """A status tag of a unit that follows `tags`. It is passed on at the next `flush`, if it has changed."""
        try:
            text = None if fault else followed_text(tag.name, value, self.tags.connection)
        except ValueError as error:
            text, fault = None, str(error)
        self._in_order.add(TagValue(tag.unit, cast(StatusTag, tag.name), text, at, fault, dated))
        if at and at > YEAR_2000:
            self.life.date(at)

    def reading(self, tag: Tag, value: float | None, at: float | None, good: bool) -> None:
        """A reading without a finite value is passed on as a bad 0."""
        if value is None or not math.isfinite(value):
            value, good = 0.0, False
        if at and at > YEAR_2000:
            self.life.date(at)
        if tag.unit in self.tags.watched or self.has_backlog:
            self._in_order.add(Reading(tag.unit, tag.signal, value, at, good))
            return
        at = at if self.is_usable_time(at) else None
        self._emit(Reading(tag.unit, tag.signal, value, at, good), (tag.unit, tag.name))

    def shed(self, readings: int) -> None:
        self._deliver(Shed(readings))

    def is_usable_time(self, at: float | None) -> bool:
        """A clock that was never set gives 1601 or 1970, and one in the wrong zone may give the future."""
        return at is not None and YEAR_2000 < at < (time() + _MOST_AHEAD_S if self.clock is None else math.inf)

    def put(self, write: Write) -> None:
        if not isinstance(write, Command):
            if self.up and self._has_tag_for(write):
                self.outbox.put(write)
            return
        self._staging.append((write.unit, write.seq))
        if strangers := [unit for unit in write.units if unit not in self.tags.units]:
            self.staged(write, f"{strangers[0]} is not on the connection {self.tags.name}")
        elif not self.up:
            self.staged(write, "the link is down")
        elif not self.outbox.put(write):
            self.staged(write, "too many writes are waiting")

    def staged(self, command: Command, error: str = "") -> None:
        self._staging.remove((command.unit, command.seq))
        self._deliver(Staged(command.unit, command.seq, error))

    def echoed(self, beat: int) -> None:
        if self._is_awaited():
            self._moved = monotonic()
        self._echo = beat

    def warn(self, subject: object, problem: str) -> None:
        """Logs a tag's problem when it is new. An empty problem ends it."""
        if (problem or self._warned) and self._warned.get(str(subject), "") != problem:
            self._warned[str(subject)] = problem
            log.warning("%s: %s %s", self.tags.name, subject, problem or "works again")

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(min(0.25, self.heartbeat_timeout_s / 4))
            self.look()

    def look(self) -> None:
        """Raises when the heartbeat, or another sign of life, stands still."""
        if self.clock is None:
            self.life.check()
        if self._connected_at is not None and monotonic() - self._connected_at > FIRST_VALUES_S:
            self._miss()
            if self.life.is_unproven and self.clock is None:
                self._caution("silence", self.life.silence(self._in_order.told))
        self.flush()
        if self.tags.units and not self._is_awaited() and monotonic() - self._moved > self.heartbeat_timeout_s:
            what = "no heartbeat has come in" if self.beat is None else "the heartbeat has stood still for"
            raise LinkError(f"{what} {self.heartbeat_timeout_s:g} s")

    def close(self) -> None:
        self.up, self._connected_at = False, None
        while self._staging:
            self._deliver(Staged(*self._staging.pop(0), "the link went down"))

    def _caution(self, topic: str, text: str) -> None:
        if self.life.cautions.get(topic, "") != text:
            self.life.cautions[topic] = text
            self._deliver(LinkCaution(self.tags.name, topic, text))

    def _miss(self) -> None:
        for tag in self._unheard:
            if (tag.unit, tag.name) not in self._in_order.told:
                self.tag_value(tag, None, None, f"no value has come for {tag.address}")
        self._unheard = []
        if self.tags.connection.simulated and self.clock is None:
            self.warn(self.tags.tags["", "sim_clock"], "has not come, so the wall's clock counts")

    def _has_tag_for(self, write: Write) -> bool:
        if isinstance(write, Display):
            return any((write.unit, name) in self.tags.tags for name in ("display", *DISPLAY))
        if isinstance(write, PlanNotice | Echo):
            return ("", "agent_heartbeat" if isinstance(write, Echo) else "plan") in self.tags.tags
        return (write.unit, "cmd_go") in self.tags.tags

    def _is_awaited(self) -> bool:
        """Whether a simulated plant is standing still because the agent has yet to echo its beat."""
        return self.in_lockstep and self._echo != self.beat

    def _come_up(self) -> None:
        if not self.up:
            self.up = True
            for event in (Link(self.tags.name, True), *self._early.values()):
                self._deliver(event)
            self._early.clear()

    def _emit(self, event: PlantEvent, key: tuple[str, str]) -> None:
        if self.up:
            self._deliver(event)
        else:
            self._early[key] = event
