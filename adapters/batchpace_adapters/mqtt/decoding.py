"""Turns a broker's messages into the tags' samples, for `run` and `check --connect` alike."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from zoneinfo import ZoneInfo

from batchpace.model.addresses import metric_address, topic_address
from batchpace.model.tags import STATUS, Tag, TagMap
from batchpace_adapters.links.values import Sample, scaled
from batchpace_adapters.mqtt.payloads import PayloadDocument
from batchpace_adapters.sparkplug.tags import MetricTags

_NOT_RETAINED = 'a broker keeps no empty payload, so publish a blank as "" with its quotes'
_DECLARE = "if the topic is right and the gateway retains every id, give the connection `missing_batch: empty`"
_NOT_LIVE = "`missing_batch: empty` counts once the gateway is heard publishing, so name a `heartbeat` in its `tags`"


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

    def doubt_of_blank(self, unit: str, shown: Mapping[Tag, Sample], is_live: bool) -> str:
        """Why a text of this unit that has not come cannot be taken for a blank, or nothing if it can.

        Silence alone says nothing, since a misspelt topic is silent too. It takes the unit's own word that it is idle,
        or the engineer's word for a gateway that `is_live`.
        """
        tags, connection = self._tags.tags, self._tags.connection
        batch, witness = tags.get((unit, "batch")), tags.get((unit, "state")) or tags.get((unit, "step"))
        if witness and witness in shown:
            is_idle = not shown[witness].fault and connection.state_name(shown[witness].value) == "idle"
            return "" if is_idle else _NOT_RETAINED
        if batch is None or (batch in shown and shown[batch].value != ""):
            return _NOT_RETAINED
        if connection.missing_batch == "unknown":
            return f"{_NOT_RETAINED}; or, {_DECLARE}"
        return "" if is_live else _NOT_LIVE

    def _scaled(self, found: Iterable[tuple[Tag, Sample]]) -> Iterator[tuple[Tag, Sample]]:
        for tag, sample in found:
            scaling = self._scalings.get(tag)
            yield tag, replace(sample, value=scaled(sample.value, scaling)) if scaling else sample
