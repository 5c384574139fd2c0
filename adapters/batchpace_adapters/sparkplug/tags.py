"""Finds the tags' values in the messages of their edge nodes."""

import math
from collections.abc import Iterable, Iterator, Mapping
from time import monotonic

from batchpace.model.addresses import SPARKPLUG, metric_address
from batchpace.model.tags import Tag
from batchpace_adapters.links.values import Sample
from batchpace_adapters.sparkplug.nodes import STORED, EdgeNode, Key, parts_of

_HOLD_S, _LONGEST_HOLD_S = 1.0, 60.0


class MetricTags:
    """A node that was cut off sends its birth, and then the changes that it has stored meanwhile.

    So what a birth brings is held for a moment, and passed on after those.
    """

    def __init__(self, tags: Iterable[Tag], every_s: Mapping[Tag, float]) -> None:
        self._every_s = every_s
        self.nodes: dict[tuple[str, str], EdgeNode] = {}
        self._tags: dict[tuple[EdgeNode, Key], list[Tag]] = {}
        for tag in tags:
            if at := metric_address(tag.address):
                node = self.nodes.setdefault((at.group, at.node), EdgeNode(at.group, at.node))
                node.wanted.add((at.device, at.metric))
                self._tags.setdefault((node, (at.device, at.metric)), []).append(tag)
        self._held: list[tuple[Tag, Sample]] = []
        self._held_since = self._held_until = -math.inf
        self._standing: dict[Tag, tuple[Sample, float]] = {}
        """Each tag's present value, and when it was last passed on."""

    @property
    def stored_births(self) -> list[str]:
        return [f"{STORED}{SPARKPLUG}/{group}/+/{node}/#" for group, node in self.nodes]

    def take(self, topic: str, data: bytes, retained: bool) -> Iterator[tuple[Tag, Sample]]:
        if not (parts := parts_of(topic)) or not (node := self.nodes.get((parts[0], parts[2]))):
            return
        for key, sample in node.take(parts[1], parts[3], data, retained or topic.startswith(STORED)):
            for tag in self._tags.get((node, key), ()):
                if not tag.unit:
                    yield from [(tag, sample)] * (not sample.historical)
                elif self._held or sample.repeated:
                    self._hold(tag, sample)
                else:
                    yield from self._passed(tag, sample)

    def due(self) -> Iterator[tuple[Tag, Sample]]:
        """What has been held for long enough, and the sensors that stand still, since those are not sent again."""
        now = monotonic()
        if self._held and now >= self._held_until:
            held, self._held = self._held, []
            for tag, sample in sorted(held, key=lambda one: (one[1].at or 0.0) if one[1].historical else math.inf):
                yield from self._passed(tag, sample)
        for tag, (sample, passed_at) in self._standing.items():
            if tag.signal and not (sample.fault or self._held) and now - passed_at > 1.5 * self._every_s[tag]:
                yield from self._passed(tag, Sample(sample.value, repeated=True))

    def _hold(self, tag: Tag, sample: Sample) -> None:
        self._held_since = self._held_since if self._held else monotonic()
        self._held.append((tag, sample))
        if sample.repeated or sample.historical:
            self._held_until = min(monotonic() + _HOLD_S, self._held_since + _LONGEST_HOLD_S)

    def _passed(self, tag: Tag, sample: Sample) -> Iterator[tuple[Tag, Sample]]:
        standing, _ = self._standing.get(tag, (Sample(None), 0.0))
        if not sample.historical:
            self._standing[tag] = sample, monotonic()
        elif tag.followed and (standing.at or 0.0) >= (sample.at or 0.0):
            return  # It has come after the present value, and must not replace that.
        yield tag, sample
