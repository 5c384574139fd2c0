"""The subscription to signals, followed tags, revisions and the heartbeat."""

import asyncio
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from time import monotonic, time

from asyncua import ua

from batchpace.model.tags import SIMULATOR, Tag
from batchpace_adapters.links.channel import Channel
from batchpace_adapters.links.errors import LinkError
from batchpace_adapters.links.values import number, whole
from batchpace_adapters.opcua import notifications
from batchpace_adapters.opcua.history import Heard, Recall
from batchpace_adapters.opcua.session import Session, chunks, plain, unwrapped
from batchpace_adapters.opcua.statuses import StatusReader

_QUEUE = 500
_SAMPLES_PER_TURN = 200
_KEEP_ALIVE_S = 1.0
_RENEW_S = _LONGEST_SAMPLING_S = 60.0
_MOST_SKEW_S = 5.0
_NOT_GOOD, _CODE = 0xC000_0000, 0xFFFF_0000
_FORCED = ua.StatusCodes.GoodLocalOverride
_OVERFLOWED = 0x0480
_NO_VALUE_YET = ua.StatusCodes.BadWaitingForInitialData
_GONE = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)


class Subscription:
    """Sends its own Publish requests, one at a time. So the only queue is the server's, which is bounded."""

    def __init__(self, session: Session, channel: Channel, statuses: StatusReader, earlier: Heard) -> None:
        self._session, self._channel, self._statuses, self._earlier = session, channel, statuses, earlier
        tags = channel.tags
        self._watched = [
            tag for tag in tags.used if tag.signal or tag.followed or tag.name in ("revision", "heartbeat")
        ]
        self._monitored: dict[int, int] = {}
        """Handle (a place in `_watched`) → the server's id for the item."""
        self._unmonitored: set[int] = set()
        self._heard: dict[int, tuple[float, object, int]] = {}
        """When each sensor or followed tag last came, with its value and status."""
        self._renewed: dict[int, float] = {}
        """When an item was made, for those whose first value has yet to come."""
        self._latest: dict[Tag, float] = {}
        """The source times of the values that have yet to be passed on."""
        self._id, self._silence_s = 0, 0.0

    async def start(self) -> None:
        connection = self._channel.tags.connection
        if connection.may_be_simulated:
            await self._look_for_simulator()
        if self._channel.clock is None:
            await self._recall()
        keep_alive = math.ceil(_KEEP_ALIVE_S / connection.interval)
        request = ua.CreateSubscriptionRequest()
        request.Parameters = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * connection.interval,
            RequestedLifetimeCount=30 * keep_alive,
            RequestedMaxKeepAliveCount=keep_alive,
            PublishingEnabled=True,
        )
        granted = (await self._session.call(request, ua.CreateSubscriptionResponse)).Parameters
        self._id = granted.SubscriptionId
        self._silence_s = granted.RevisedPublishingInterval / 1000 * (granted.RevisedMaxKeepAliveCount + 1)
        await self._monitor(range(len(self._watched)))

    async def listen(self) -> None:
        request, beat = ua.PublishRequest(), None
        while True:
            answer = await self._session.ask(request, self._silence_s + self._channel.tags.connection.timeout)
            publication = notifications.decode(answer)
            done = [ua.SubscriptionAcknowledgement(self._id, publication.sequence)] if publication.bodies else []
            request.Parameters.SubscriptionAcknowledgements = done
            heard = await self._take(publication)
            beat = beat if heard is None else heard
            if not publication.more:
                await self._statuses.read_changed()
                self._channel.flush()
                if beat is not None:
                    self._channel.heartbeat(beat)
                if self._channel.up:
                    self._earlier.until, self._earlier.unfinished = time(), None
                    self._earlier.latest |= self._latest
                    self._latest.clear()

    async def mend(self) -> None:
        """Once a second: probes the server, and subscribes again to nodes that are missing or quiet."""
        while True:
            await asyncio.sleep(1)
            await self._session.check_namespaces()
            await self._session.locate([self._watched[handle] for handle in self._unmonitored])
            await self._monitor(sorted(self._unmonitored.union(self._quiet())))

    async def _recall(self) -> None:
        if not (recall := self._earlier.unfinished):
            recall = Recall(self._session, self._channel, self._earlier)
            await recall.read(self._watched)
        for handle, tag in enumerate(self._watched):
            for place, (at, value, status) in enumerate(recall.found.get(tag, ())):
                self._channel.has_backlog, dated = True, place > 0 or tag not in recall.undated
                self._pass_on(handle, value, status, at, _shift_s(recall.skew_s), None, dated)

    async def _look_for_simulator(self) -> None:
        start, clock = (self._channel.tags.tags["", name] for name in SIMULATOR)
        for tag, take in ((start, self._channel.set_start), (clock, self._channel.set_clock)):
            if not self._session.nodes[tag].is_null():
                (value,) = await self._session.read([tag])
                if not self._session.fault(tag, value.StatusCode):
                    take(plain(value))
        if self._channel.clock is not None:
            self._watched.append(clock)

    async def _take(self, publication: notifications.NotificationMessage) -> int | None:
        """Passes on the readings, and returns the heartbeat if it is among the samples."""
        channel, beat, now = self._channel, None, monotonic()
        members, sent_at = self._session.members, publication.sent_at
        shift_s = 0.0 if sent_at is None or channel.clock is not None else _shift_s(time() - sent_at)
        for count, (handle, value, status, at) in enumerate(publication.samples(), start=1):
            tag = self._watched[handle]
            if members and tag in members:
                value, status = self._session.pick(tag, value, status)
            if status in _GONE:
                self._unmonitored.add(handle)
            if status & _CODE == _NO_VALUE_YET:
                pass  # A gateway that has yet to poll its PLC.
            elif tag.name == "revision":
                self._statuses.changed.add(tag.unit)
            elif tag.unit:
                self._pass_on(handle, value, status, at if at is not None and at > 0 else None, shift_s, now)
            elif status & _NOT_GOOD:
                raise LinkError(f"{tag}: {self._fault(tag, status)}")
            elif tag.name == "sim_clock":
                channel.set_clock(value)
            elif channel.tags.units:
                beat = whole("the heartbeat", value)
            else:
                channel.life.heartbeat.see(value)
            if count % _SAMPLES_PER_TURN == 0:
                await asyncio.sleep(0)
        return beat

    def _pass_on(
        self,
        handle: int,
        value: object,
        status: int,
        at: float | None,
        shift_s: float,
        now: float | None,
        dated: bool = True,
    ) -> None:
        """`now` is None for a row of the history."""
        channel, tag, before = self._channel, self._watched[handle], self._heard.get(handle)
        self._heard[handle] = now or monotonic(), value, status
        renewed = self._renewed.pop(handle, None) is not None
        if at is not None:
            self._latest[tag] = at
            at += shift_s
        if before and _is_same(before[1], value):
            at = None if renewed else at  # The value still stands, and its time is that of its last change.
        elif before and now:
            channel.life.stirred()
            if not renewed:
                channel.just_sent(tag, at)
        if status & _OVERFLOWED == _OVERFLOWED:
            channel.warn("the server's queue", "overflowed, so some samples are lost")
        if tag.followed:
            fault = self._fault(tag, status) if status & _NOT_GOOD else ""
            channel.tag_value(tag, unwrapped(value), at, fault, dated)
        else:
            channel.reading(tag, number(value), at, not status & _NOT_GOOD and status & _CODE != _FORCED)

    def _fault(self, tag: Tag, status: int) -> str:
        return self._session.fault(tag, ua.StatusCode(ua.UInt32(status & _CODE)))

    async def _monitor(self, handles: Iterable[int]) -> None:
        for part in chunks(list(handles), self._session.most_monitored):
            if old := [self._monitored.pop(handle) for handle in part if handle in self._monitored]:
                removal = ua.DeleteMonitoredItemsRequest()
                removal.Parameters = ua.DeleteMonitoredItemsParameters(self._id, old)
                with suppress(ua.UaStatusCodeError):  # The server may have dropped them itself.
                    await self._session.call(removal, ua.DeleteMonitoredItemsResponse)
            self._unmonitored.difference_update(part)
            self._renewed |= dict.fromkeys(part, monotonic())
            request = ua.CreateMonitoredItemsRequest()
            items = [self._item(handle) for handle in part]
            request.Parameters = ua.CreateMonitoredItemsParameters(self._id, ua.TimestampsToReturn.Source, items)
            results = (await self._session.call(request, ua.CreateMonitoredItemsResponse)).Results
            for handle, result in zip(part, results, strict=True):
                self._note(handle, result)

    def _note(self, handle: int, result: ua.MonitoredItemCreateResult) -> None:
        tag = self._watched[handle]
        if result.StatusCode.value == _NO_VALUE_YET:
            self._unmonitored.add(handle)
            return
        fault = self._session.fault(tag, result.StatusCode)
        if fault and not tag.unit:
            raise LinkError(f"{tag}: {fault}")
        self._channel.warn(tag, fault and f"cannot be subscribed to: {fault}")
        if fault:
            self._unmonitored.add(handle)
            if tag.followed:
                self._channel.tag_value(tag, None, None, fault)
            elif tag.signal and self._heard.get(handle, (0.0, None, 0))[2] != result.StatusCode.value:
                self._heard[handle] = monotonic(), None, result.StatusCode.value
                self._channel.reading(tag, None, None, good=False)
        else:
            self._monitored[handle] = result.MonitoredItemId

    def _item(self, handle: int) -> ua.MonitoredItemCreateRequest:
        tag = self._watched[handle]
        queued = tag.signal or tag.followed
        connection = self._channel.tags.connection
        interval_s, longest_s = connection.interval, min(_LONGEST_SAMPLING_S, (connection.stale_after or math.inf) / 4)
        if tag.signal and self._channel.clock is None:
            # A gateway may poll its PLC as often as it is asked to sample.
            interval_s = max(interval_s, min(self._channel.tags.signals[tag], longest_s))
        return ua.MonitoredItemCreateRequest(
            ua.ReadValueId(self._session.nodes[tag], ua.AttributeIds.Value),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(handle, 1000 * interval_s, QueueSize=_QUEUE if queued else 1, DiscardOldest=True),
        )

    def _quiet(self) -> Iterator[int]:
        """A constant value sends no notifications, yet a fermentation that stands still is news to the estimator.

        A new item brings the value again, and mends one that died when a download to the PLC made its node anew.
        A read would not do: a gateway can take seconds over that of a dead device, and answer nothing else meanwhile.
        """
        now, every_s = monotonic(), self._channel.tags.signals
        for handle, tag in enumerate(self._watched):
            if tag.signal or tag.followed:
                heard_at, _, status = self._heard.get(handle, (0.0, None, 0))
                due_s = 1.5 * every_s[tag] if tag.signal else _RENEW_S
                if status & _NOT_GOOD:
                    due_s = max(due_s, _RENEW_S)
                if now - max(heard_at, self._renewed.get(handle, 0.0)) > due_s + self._silence_s:
                    yield handle


def _shift_s(skew_s: float) -> float:
    """A PLC's clock is often wrong, but its messages say by how much."""
    return skew_s if abs(skew_s) > _MOST_SKEW_S else 0.0


def _is_same(before: object, value: object) -> bool:
    return before == value or (before != before and value != value)  # The latter for NaN.
