"""Listens to every topic of a connection, for `check --connect`."""

import asyncio
from dataclasses import replace
from time import monotonic, time
from zoneinfo import ZoneInfo

from batchpace.model.tags import Tag, TagMap
from batchpace_adapters.links.findings import Finding, is_simulated
from batchpace_adapters.links.values import YEAR_2000, Sample, unit_status, whole
from batchpace_adapters.mqtt.client import Message
from batchpace_adapters.mqtt.decoding import TagDecoder, may_be_blank, subscription_of, topics_of
from batchpace_adapters.mqtt.payloads import kind_of

_LEAST_WAIT_S = 1.2
_MUST_BE_LIVE = ("heartbeat", "status", "revision")


class Listener:
    """The latest word on each tag."""

    def __init__(self, tags: TagMap, zone: ZoneInfo) -> None:
        self._tags, self._began = tags, monotonic()
        self.decoder = TagDecoder(tags, topics_of(tags), zone)
        self._shown: dict[Tag, Sample] = {}
        self._found: dict[Tag, Finding] = {}
        self._live: set[Tag] = set()
        self._beats: set[object] = set()

    def handle(self, messages: list[Message]) -> None:
        for topic, payload, retained in messages:
            for tag, sample in self.decoder.take(topic, payload, retained):
                self._note(tag, sample, retained)

    def _note(self, tag: Tag, sample: Sample, retained: bool) -> None:
        self._shown[tag] = sample
        try:
            self._found[tag] = self._finding(tag, sample, retained)
        except ValueError as error:
            self._found[tag] = Finding(tag, fault=str(error))
        if not retained:
            self._live.add(tag)

    def _is_known(self, tag: Tag) -> bool:
        return tag in self._found or (may_be_blank(tag) and not self._doubt(tag))

    def _doubt(self, tag: Tag) -> str:
        return self.decoder.doubt_of_blank(tag.unit, self._shown, is_live=bool(self._live))

    async def wait(self, refused: list[str], timeout_s: float) -> None:
        """Waits until the PLC has shown that it runs, or the time is up."""
        began, tags = monotonic(), self._tags.used
        awaited = {tag for tag in tags if tag.name in _MUST_BE_LIVE and subscription_of(tag) not in refused}
        followed = {tag for tag in tags if tag.followed and subscription_of(tag) not in refused}
        await asyncio.sleep(min(_LEAST_WAIT_S, timeout_s))
        while True:
            for tag, sample in self.decoder.due():
                self._note(tag, sample, retained=False)
            is_whole = awaited <= self._live and all(map(self._is_known, followed)) and self._is_beating()
            if is_whole or monotonic() - began >= timeout_s:
                return
            await asyncio.sleep(0.1)

    def findings(self, refused: list[str]) -> list[Finding]:
        waited = f"{monotonic() - self._began:.0f} s"
        return [self._verdict(tag, subscription_of(tag) in refused, waited) for tag in self._tags.used]

    def _is_beating(self) -> bool:
        simulated = is_simulated(self._tags, (self._found[tag] for tag in self._live))
        return ("", "heartbeat") not in self._tags.tags or len(self._beats) > 1 or simulated

    def _finding(self, tag: Tag, sample: Sample, retained: bool) -> Finding:
        value, connection, at = sample.value, self._tags.connection, sample.at
        age_s = time() - at if at and at > YEAR_2000 else None if retained else 0.0
        quality = "Bad" if sample.fault else "Good"
        finding = Finding(tag, value, kind_of(value), quality, age_s, sample.fault, "retained" * retained)
        if sample.fault:
            return finding
        if tag.name == "heartbeat" and not retained:
            self._beats.add(whole("the heartbeat", value) if self._tags.units else repr(sample))
        elif tag.name == "status":
            values = value if isinstance(value, dict) else {}
            status = unit_status(tag.unit, whole("beat", values.get("beat")), values, connection)
            return replace(finding, value=f"{status.state}{' in manual' * status.manual}, revision {status.revision}")
        return finding.judged(self._tags)

    def _verdict(self, tag: Tag, refused: bool, waited: str) -> Finding:
        found = self._found.get(tag, Finding(tag))
        if tag.written or tag.name == "staged":
            return Finding(tag, note="not tried: that would take a write")
        if found.fault:
            return found
        if tag.optional and tag not in self._found:
            return Finding(tag, note="optional, and not there")
        if refused:
            return Finding(tag, fault="the broker refuses the subscription")
        if tag not in self._found:
            if self._is_known(tag):
                return Finding(tag, "", note="nothing is retained, so the unit counts as empty; is the topic right?")
            silence = f"nothing came on {tag.topic} in {waited}" + f"; {self._doubt(tag)}" * may_be_blank(tag)
            if subscription_of(tag) != tag.topic:
                silence += "; a Sparkplug node sends only changes, and `run` asks for a birth unless it is in shadow"
            # A wireless sensor may speak once in a quarter of an hour.
            return Finding(tag, note=silence) if tag.signal else Finding(tag, fault=silence)
        if tag.name in _MUST_BE_LIVE and tag not in self._live:
            return replace(found, fault=f"only a retained message came in {waited}, which may be old")
        if tag.name == "heartbeat" and not self._is_beating():
            return replace(found, fault=f"it stood still for {waited}")
        return found
