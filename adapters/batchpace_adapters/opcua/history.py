"""Fills a gap from the server's own history, where it keeps one."""

import asyncio
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from time import time

from asyncua import ua

from batchpace.model.tags import Tag
from batchpace_adapters.links.channel import Channel
from batchpace_adapters.links.errors import LinkError, explain
from batchpace_adapters.links.values import YEAR_2000, number
from batchpace_adapters.opcua.session import Session, plain

_LONGEST_S, _BUDGET_S = 60 * 86400.0, 10.0
_PAGE, _MOST_VALUES = 500, 20_000
_HAS_HISTORY = 1 << ua.AccessLevel.HistoryRead
_NO_VALUE = [getattr(ua.StatusCodes, f"Bad{name}") for name in ("BoundNotFound", "NoData", "WaitingForInitialData")]
_LEADING = ("batch", "state", "step")
"""The first of these that a unit has shows when its present batch or step began."""

Past = list[tuple[float, object, int]]
"""Source time, value and status, oldest first."""


@dataclass(slots=True)
class Heard:
    """What earlier connections have passed on."""

    until: float | None = None
    """When the agent last heard from this server, by its own clock."""
    latest: dict[Tag, float] = field(default_factory=dict)
    """The source time of each tag's latest value, by the server's clock."""
    unfinished: "Recall | None" = None
    """A reading of the history that was too slow. The next connection takes what it found, and does not ask again."""


class Recall:
    """Reads what the agent has missed: since it last heard from the server, or else since each batch began."""

    def __init__(self, session: Session, channel: Channel, heard: Heard) -> None:
        self._session, self._channel, self._heard = session, channel, heard
        self._now = time()
        self.skew_s = 0.0
        """How far the agent's clock is ahead of the server's."""
        self.found: dict[Tag, Past] = {}
        self.undated: set[Tag] = set()
        """The tags whose first value may be older than its time, since the history does not reach its change."""
        self._cut_short: set[str] = set()

    async def read(self, tags: Sequence[Tag]) -> None:
        """A server may answer in order, so after a request that it is still working on, the connection is useless."""
        try:
            async with asyncio.timeout(_BUDGET_S):
                await self._gather([tag for tag in tags if self._may_have_gap(tag)], self.found)
        except ua.UaStatusCodeError as error:
            self._channel.warn("the server's history", f"could not be read to its end: {explain(error)}")
        except TimeoutError:
            self._heard.unfinished = self
            raise LinkError("the server's history is too slow, so the agent connects again without it") from None

    def _may_have_gap(self, tag: Tag) -> bool:
        away_s = math.inf if self._heard.until is None else time() - self._heard.until
        return tag.followed or (bool(tag.signal) and away_s > self._channel.tags.signals[tag])

    async def _gather(self, tags: list[Tag], found: dict[Tag, Past]) -> None:
        rights = await self._session.read(tags, ua.AttributeIds.AccessLevel)
        if not (kept := [tag for tag, right in zip(tags, rights, strict=True) if (plain(right) or 0) & _HAS_HISTORY]):
            return
        if isinstance(clock := await self._session.server_time(), datetime):
            self._now, self.skew_s = clock.timestamp(), time() - clock.timestamp()
        until, began = self._heard.until, dict[str, float]()
        for unit in dict.fromkeys(tag.unit for tag in kept):
            began[unit] = await self._batch_began(unit, kept) if until is None else until - self.skew_s
        # A reading is of use only after the status that shows its batch.
        others = [tag for tag in tags if tag.followed and tag.unit in began and tag not in kept]
        for tag, read in zip(others, await self._session.read(others), strict=True):
            found[tag] = _dated([read])
        for tag in sorted(kept, key=lambda tag: not tag.followed):
            since = max(self._heard.latest.get(tag, began[tag.unit]), self._now - _LONGEST_S)
            if since < self._now:
                found[tag] = await (self._changes(tag, since) if tag.followed else self._readings(tag, since))

    async def _batch_began(self, unit: str, kept: list[Tag]) -> float:
        """Now, if nothing shows it."""
        tags = self._channel.tags
        if unit in tags.units:
            names = ((unit, "started_beat"), (unit, "left_beat"), ("", "heartbeat"))
            started, left, beat = (
                number(plain(one)) for one in await self._session.read([tags.tags[n] for n in names])
            )
            return self._now - (beat - started) if started and beat and not left else self._now
        if not (lead := next((tags.tags[unit, name] for name in _LEADING if (unit, name) in tags.tags), None)):
            return self._now
        stamp = (await self._session.read([lead]))[0].SourceTimestamp
        changed_at = float(stamp.timestamp()) if stamp and stamp.year > 2000 else self._now
        if lead not in kept:
            return changed_at
        changes = list(_changes_in(await self._read(lead, self._now - _LONGEST_S, None)))
        if len(changes) == 1 and changed_at > changes[0][0]:
            # A ring buffer's oldest row is no change, and this server stamps a value each time that it polls it.
            self._cut_short.add(unit)
        return changes[-1][0] if len(changes) > 1 or unit in self._cut_short else changed_at

    async def _changes(self, tag: Tag, since: float) -> Past:
        """From the value that stood at `since`, or else from the oldest that is kept."""
        changes = list(_changes_in(await self._read(tag, self._now - _LONGEST_S, since)))
        first = max(sum(at <= since for at, *_ in changes) - 1, 0)
        if changes and not first and (changes[0][0] > since or tag.unit in self._cut_short):
            # The value's own time may be that of its change.
            present = _dated(await self._session.read([tag]))
            if len(changes) == 1 and present and YEAR_2000 < present[0][0] <= changes[0][0]:
                return present
            self.undated.add(tag)
        return changes[first:]

    async def _readings(self, tag: Tag, since: float) -> Past:
        """No closer together than the model samples them."""
        kept: Past = []
        for one in await self._read(tag, since, since):
            is_new = one[0] > self._heard.latest.get(tag, since - 1)
            if is_new and (not kept or one[0] - kept[-1][0] >= 0.9 * self._channel.tags.signals[tag]):
                kept.append(one)
        return kept

    async def _read(self, tag: Tag, oldest: float, enough: float | None) -> Past:
        """Backwards from now, until it has a value from `enough`, or if that is None, until the value has changed."""
        past: Past = []
        start, end = (datetime.fromtimestamp(at, UTC) for at in (self._now + 1, oldest - 0.001))
        request, item = ua.HistoryReadRequest(), ua.HistoryReadValueId(self._session.nodes[tag])
        details = ua.ReadRawModifiedDetails(False, start, end, _PAGE, False)
        request.Parameters = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, [item])
        while True:
            (result,) = (await self._session.call(request, ua.HistoryReadResponse, _BUDGET_S)).Results
            if fault := self._session.fault(tag, result.StatusCode):
                self._channel.warn(tag, f"has a history that cannot be read: {fault}")
            page = getattr(result.HistoryData, "DataValues", None) or ()
            past += _dated([self._session.member_of(tag, value) for value in page])
            item.ContinuationPoint = result.ContinuationPoint
            if len(past) >= _MOST_VALUES or (past and _reaches(past, enough)):
                break
            if not item.ContinuationPoint:
                if len(page) < _PAGE or not past:
                    break
                # Some servers end at a full page as if there were no more.
                details.StartTime = datetime.fromtimestamp(min(at for at, *_ in past) - 1e-4, UTC)
        if item.ContinuationPoint:
            request.Parameters.ReleaseContinuationPoints = True
            await self._session.ask(request)
        return sorted(past, key=lambda one: one[0])


def _reaches(past: Past, enough: float | None) -> bool:
    return any(one[1] != past[0][1] for one in past) if enough is None else past[-1][0] <= enough


def _dated(values: list[ua.DataValue]) -> Past:
    found = ((one.SourceTimestamp, plain(one), one.StatusCode.value if one.StatusCode else 0) for one in values)
    return [(stamp.timestamp(), value, status) for stamp, value, status in found if stamp and status not in _NO_VALUE]


def _changes_in(past: Past) -> Iterator[tuple[float, object, int]]:
    """A historian may store a value again and again."""
    for place, one in enumerate(past):
        if not place or one[1:] != past[place - 1][1:]:
            yield one
