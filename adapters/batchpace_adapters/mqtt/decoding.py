"""Turns a broker's messages into the tags' samples, for `run` and `check --connect` alike."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from zoneinfo import ZoneInfo

from batchpace.model.addresses import metric_address, topic_address
from batchpace.model.tags import STATUS, Tag, TagMap
from batchpace_adapters.links.values import Sample, scaled
from batchpace_adapters.mqtt.payloads import PayloadDocument
from batchpace_adapters.sparkplug.tags import MetricTags

NOT_RETAINED = 'a broker keeps no empty payload, so publish a blank as "" with its quotes'


def topics_of(tags: TagMap) -> dict[str, list[Tag]]:
    """What the agent subscribes to. Within one message, whatever commits the rest comes last."""
    topics: dict[str, list[Tag]] = {}
    for tag in sorted(tags.used, key=lambda tag: (tag.name == "heartbeat", tag.name == "revision")):
        if not tag.written:
            topics.setdefault(subscription_of(tag), []).append(tag)
    return topics


def subscription_of(tag: Tag) -> str:
    return metric.subscription if (metric := metric_address(tag.address)) else tag.topic


def may_be_blank(tag: Tag) -> bool:
    """Whether the tag's blank is an empty payload, of which an agent that comes later hears nothing."""
    return tag.followed and STATUS[tag.name] == "STRING" and not tag.path


class TagDecoder:
    def __init__(self, tags: TagMap, topics: Mapping[str, list[Tag]], zone: ZoneInfo) -> None:
        self._tags, self.topics, self._zone = tags, topics, zone
        every = [tag for listed in topics.values() for tag in listed]
        self.sparkplug = MetricTags(every, tags.signals)
        self._scalings = {tag: scaling for tag in every if (scaling := topic_address(tag.address).scaling)}

    def take(self, topic: str, payload: bytes, retained: bool) -> Iterable[tuple[Tag, Sample]]:
        if topic not in self.topics:
            return self._scaled(self.sparkplug.take(topic, payload, retained))
        found, document = [], None
        for tag in self.topics[topic]:
            try:
                document = document or PayloadDocument(payload, self._tags.connection.payload, self._zone)
                found += [(tag, one) for one in document.samples(tag)]
            except ValueError as error:
                found.append((tag, Sample(None, None, str(error))))
        return self._scaled(found) if self._scalings else found

    def due(self) -> Iterator[tuple[Tag, Sample]]:
        return self._scaled(self.sparkplug.due())

    def is_idle(self, unit: str, shown: Mapping[Tag, Sample]) -> bool:
        """Whether the unit's own state, or without one its step, says that it is idle. Silence alone says nothing."""
        tag = self._tags.tags.get((unit, "state")) or self._tags.tags.get((unit, "step"))
        sample = shown.get(tag) if tag else None
        return sample is not None and not sample.fault and self._tags.connection.state_name(sample.value) == "idle"

    def _scaled(self, found: Iterable[tuple[Tag, Sample]]) -> Iterator[tuple[Tag, Sample]]:
        for tag, sample in found:
            scaling = self._scalings.get(tag)
            yield tag, replace(sample, value=scaled(sample.value, scaling)) if scaling else sample
