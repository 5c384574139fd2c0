"""Tells a server that is quiet from one that is frozen, where there is no handshake's heartbeat to go by."""

import math
from collections.abc import Mapping
from time import monotonic, time

from batchpace.model.addresses import metric_address
from batchpace.model.tags import Tag, TagMap
from batchpace.model.times import spell_duration
from batchpace_adapters.links.errors import LinkError

_UNSEEN = object()
_QUIET_SAMPLES, _QUIET_AT_REST_S = 10, 86400.0
_MOST_BEHIND_S = 120.0
NEEDS_A_SIGN = "name a `heartbeat` in the connection's `tags`, or set `stale_after`"


class Sign:
    """Something that changes for as long as a server is alive."""

    def __init__(self, limit_s: float, complaint: str, stopped: bool = False) -> None:
        self.limit_s, self._complaint, self.stopped = limit_s, complaint, stopped
        self._value: object = _UNSEEN
        self._moved = monotonic()

    def see(self, value: object) -> None:
        if self._value not in (_UNSEEN, value):
            self.move()
        self._value = value

    def move(self) -> None:
        self._moved, self.stopped = monotonic(), False

    def restart(self) -> None:
        self._moved = monotonic()

    def check(self, still_s: float = 0.0) -> None:
        if max(still_s, monotonic() - self._moved) > self.limit_s:
            self.stopped = True
            raise LinkError(f"{self._complaint} for {spell_duration(self.limit_s)}")


class SignsOfLife:
    """They outlive a connection: a frozen server lets the agent in again, and must not count as up until it thaws."""

    def __init__(self, tags: TagMap, heartbeat_timeout_s: float) -> None:
        named = ("", "heartbeat") in tags.tags and not tags.units
        self.heartbeat = Sign(heartbeat_timeout_s if named else math.inf, "the heartbeat has stood still", named)
        self.data = Sign(tags.connection.stale_after or math.inf, "nothing new has come")
        self.server_clock = Sign(math.inf, "the server's clock and all its tags have stood still")
        self._all = self.heartbeat, self.data, self.server_clock
        self._tags, self._least_quiet_s = tags, 3 * heartbeat_timeout_s
        # A Sparkplug node needs no other sign, since its death is announced.
        followed = (tag for tag in tags.used if tag.followed and not metric_address(tag.address))
        self.is_unproven = any(followed) and not (named or tags.units or tags.connection.stale_after)
        """Whether units are followed here, and the plant file names nothing that shows that their PLC runs."""
        self._began, self._is_live = time(), False
        self._news_at: float | None = None
        self._behind: dict[Tag, tuple[float, float]] = {}
        self.cautions: dict[str, str] = {}

    def stirred(self) -> None:
        """A value has changed, or a message that is not an old one has come."""
        self.data.move()
        self.server_clock.move()
        self._news_at, self._is_live = time(), True

    def date(self, at: float) -> None:
        """Until something moves, the newest time on a value shows since when the plant has been quiet."""
        if not self._is_live:
            self._news_at = min(self._began, max(at, self._news_at or at))

    @property
    def quiet_s(self) -> float:
        return time() - (self._news_at or self._began)

    def silence(self, told: Mapping[tuple[str, str], tuple[str | None, str]]) -> str:
        """What to tell people if an unproven link has been too quiet, given each followed tag's text and fault."""
        busy = {unit for (unit, name), (text, _) in told.items() if name == "batch" and text not in (None, "", "0")}
        states = {unit: text for (unit, name), (text, _) in told.items() if name == "state"}
        busy = (busy - states.keys()) | {unit for unit, text in states.items() if text == "running"}
        every_s = [every_s for tag, every_s in self._tags.signals.items() if tag.unit in busy]
        limit_s = max(_QUIET_SAMPLES * min(every_s), self._least_quiet_s) if every_s else _QUIET_AT_REST_S
        if self.quiet_s <= limit_s:
            return ""
        quiet = f"Nothing new has come on {self._tags.name} for over {spell_duration(limit_s)}"
        return f"{quiet}, so its PLC may have stopped and its values may be old; if it runs, {NEEDS_A_SIGN}"

    def lag(self, tag: Tag, at: float) -> str | None:
        """What to tell people of a value that has just been sent with this time, or None if it proves nothing.

        A backlog is old too, but it catches up. A wrong clock stays as far behind from one value to the next.
        """
        if (lag_s := time() - at) <= max(_MOST_BEHIND_S, self._tags.signals.get(tag, 0.0)):
            return None if self._behind.pop(tag, None) is None else ""
        (earlier, earlier_lag_s), self._behind[tag] = self._behind.get(tag, (at, 0.0)), (at, lag_s)
        if at <= earlier or earlier_lag_s - lag_s > (at - earlier) / 2:
            return None
        behind = f"The clock that dates {tag} is {spell_duration(60 * round(lag_s / 60))} behind"
        return f"{behind}, so its values count as old and may go unused; set that clock or its time zone"

    @property
    def stopped(self) -> bool:
        return any(sign.stopped for sign in self._all)

    def restart(self) -> None:
        for sign in self._all:
            sign.restart()

    def check(self) -> None:
        for sign in self._all:
            sign.check()
        if not (self._is_live or self.data.stopped):
            self.data.check(self.quiet_s)
