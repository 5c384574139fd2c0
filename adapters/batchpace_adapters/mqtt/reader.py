"""Turns a broker's messages into events."""

import asyncio
import math
from collections.abc import Callable, Iterable
from time import monotonic
from zoneinfo import ZoneInfo

from batchpace.model.tags import STATUS, Tag
from batchpace_adapters.links.channel import FIRST_VALUES_S, Channel
from batchpace_adapters.links.revisions import Revisions
from batchpace_adapters.links.values import BAD_QUALITY, Sample, number, unit_status, whole
from batchpace_adapters.mqtt.client import Message
from batchpace_adapters.mqtt.decoding import TagDecoder, may_be_blank, topics_of

_BEHIND = 2000
"""With more messages than this waiting, the agent is not keeping up."""


class Reader:
    """A retained message may be days old. So none counts as a heartbeat or a status, or as a reading without a time.

    It does count as the value of a followed tag, since most gateways publish those only when they change.
    """

    def __init__(self, channel: Channel, zone: ZoneInfo, on_staged: Callable[[str, object], None]) -> None:
        self._channel, self._zone, self._on_staged = channel, zone, on_staged
        self._connection = channel.tags.connection
        self.topics = topics_of(channel.tags)
        self.decoder = TagDecoder(channel.tags, {}, zone)
        self.sensor_topics = [topic for topic, tags in self.topics.items() if all(tag.signal for tag in tags)]
        self._shown: dict[Tag, Sample] = {}
        """The latest of each followed tag."""
        self.heard_at = self._began = monotonic()
        self._live_since = math.inf
        """When the first message came that was not a retained one."""
        self.simulated = asyncio.Event()
        """Set once the plant has shown a clock of its own."""
        self._beat: int | None = None
        self._fields: dict[str, dict[str, object]] = {unit: {} for unit in channel.tags.units}
        self._revisions = Revisions()
        self._status_at: dict[str, float] = {}

    def keep_to(self, topics: Iterable[str]) -> None:
        """A wildcard brings other topics too, which another client may be reading. Waits count from now."""
        self.decoder = TagDecoder(self._channel.tags, {topic: self.topics[topic] for topic in topics}, self._zone)
        self.heard_at = self._began = monotonic()

    def handle(self, messages: list[Message]) -> None:
        self.heard_at, fresh = monotonic(), False
        if len(messages) > _BEHIND and self._channel.clock is None:
            messages = self._thinned(messages)
        for topic, payload, retained in messages:
            for tag, sample in self.decoder.take(topic, payload, retained):
                self._pass_on(tag, sample, retained)
                fresh = fresh or not retained
        if fresh:
            self._live_since = min(self._live_since, self.heard_at)
            self._channel.life.stirred()
        self._channel.flush()

    def _thinned(self, messages: list[Message]) -> list[Message]:
        """Keeps each sensor's latest. Otherwise they would all grow old, and the broker would drop some uncounted."""
        sensors = {topic for topic in self.sensor_topics if len(self.topics[topic]) == 1}
        latest = {message[0]: message for message in messages if message[0] in sensors}
        kept = [*latest.values(), *(message for message in messages if message[0] not in sensors)]
        self._channel.shed(len(messages) - len(kept))
        return kept

    def catch_up(self) -> None:
        """Passes on what no message brings: what Sparkplug has held back or does not repeat, and blanks."""
        for tag, sample in self.decoder.due():
            self._pass_on(tag, sample, retained=False)
            if sample.at:
                self._channel.life.stirred()
        if monotonic() - self._began > FIRST_VALUES_S / 2:
            # A gateway that has just come back may send its heartbeat ahead of its ids.
            is_live = monotonic() - self._live_since > FIRST_VALUES_S / 2
            for tag in (tag for tags in self.decoder.topics.values() for tag in tags if tag.followed):
                if tag not in self._shown and may_be_blank(tag):
                    doubt = self.decoder.doubt_of_blank(tag.unit, self._shown, is_live)
                    self._channel.tag_value(tag, "", None, doubt and f"no value has come for {tag.address}; {doubt}")
        self._channel.flush()

    def _pass_on(self, tag: Tag, sample: Sample, retained: bool) -> None:
        if sample.at and tag.unit and not (retained or sample.historical or sample.repeated):
            self._channel.just_sent(tag, sample.at)
        if tag.signal:
            self._reading(tag, sample, retained)
        elif tag.followed:
            self._shown[tag] = sample
            self._channel.tag_value(tag, sample.value, sample.at, sample.fault)
        elif not retained or (tag.name in STATUS and tag.name != "revision"):
            try:
                self._take(tag, sample)
            except ValueError as error:
                self._spoilt(tag, str(error))

    async def watch_statuses(self) -> None:
        """A topic that is misspelt, or that the broker keeps from the agent, is just silent."""
        timeout_s = self._channel.heartbeat_timeout_s
        while True:
            await asyncio.sleep(min(0.5, timeout_s / 4))
            # Measured to the last message, so that a broken link is not blamed on its units.
            for unit in self._channel.tags.units:
                if self.heard_at - self._status_at.get(unit, self._began) > max(timeout_s, FIRST_VALUES_S):
                    self._channel.unreadable(unit, "its status is not being published")

    def _reading(self, tag: Tag, sample: Sample, retained: bool) -> None:
        value = number(sample.value)
        fault = sample.fault or ("it is not a number" if value is None else "")
        self._channel.warn(tag, f"cannot be read: {fault}" if fault and fault != BAD_QUALITY else "")
        if not retained or self._channel.is_usable_time(sample.at):
            self._channel.reading(tag, value, sample.at, not fault)

    def _take(self, tag: Tag, sample: Sample) -> None:
        if sample.fault:
            raise ValueError(sample.fault)
        if tag.name == "heartbeat" and not self._channel.tags.units:
            self._channel.life.heartbeat.see((sample.value, sample.at))
        elif tag.name == "sim_start":
            self._channel.set_start(sample.value)
        elif tag.name == "heartbeat":
            self._heartbeat(whole("the heartbeat", sample.value))
        elif tag.name == "sim_clock":
            self._channel.set_clock(sample.value)
            if self._channel.clock is not None:
                self.simulated.set()
        elif tag.name == "staged":
            self._on_staged(tag.unit, sample.value)
        elif tag.name == "status":
            self._status_at[tag.unit] = self.heard_at
            if not isinstance(values := sample.value, dict):
                raise ValueError("the payload is not a JSON object")
            if "beat" not in values:
                raise ValueError("the status has no beat")
            self._channel.status(unit_status(tag.unit, whole("beat", values["beat"]), values, self._connection))
        else:
            self._fields[tag.unit][tag.name] = sample.value
            if tag.name == "revision" and self._beat is not None:
                self._commit(tag.unit, self._beat)

    def _commit(self, unit: str, beat: int) -> None:
        self._status_at[unit] = self.heard_at
        values = dict(self._fields[unit])
        if number(values.get("started_beat")) == 0:
            # A broker retains no empty text, which is all that a unit has before its first step.
            values = {name: "" for name, kind in STATUS.items() if kind == "STRING"} | values
        try:
            if self._revisions.believe(unit, values):
                self._channel.status(unit_status(unit, beat, values, self._connection))
        except ValueError as error:
            self._channel.unreadable(unit, str(error))

    def _heartbeat(self, beat: int) -> None:
        self._beat = beat
        # A simulated plant's first beat counts at once, and must not come before the statuses.
        early = len(self._status_at) < len(self._fields) and self.heard_at - self._began < FIRST_VALUES_S
        if not (early and self._channel.clock is not None):
            self._channel.heartbeat(beat)

    def _spoilt(self, tag: Tag, fault: str) -> None:
        if tag.name == "status" or tag.name in STATUS:
            self._fields[tag.unit].pop(tag.name, None)
            self._channel.unreadable(tag.unit, f"{tag.topic}: {fault}")
        else:
            self._channel.warn(tag, f"cannot be read: {fault}")
