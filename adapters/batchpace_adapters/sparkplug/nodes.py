"""Follows edge nodes through their births, data and deaths."""

from collections.abc import Iterator
from dataclasses import replace

from batchpace.model.addresses import SPARKPLUG
from batchpace_adapters.links.values import BAD_QUALITY, NO_VALUE, Sample
from batchpace_adapters.sparkplug.codec import Metric, decode

STORED = "$sparkplug/certificates/"
"""Under this, a broker that knows Sparkplug keeps each latest birth."""
_KINDS = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")

Key = tuple[str, str]
"""A metric's device, which is empty for the node's own, and its name."""


class EdgeNode:
    """What one node has told this connection. Aliases from an earlier one may since have changed their meaning."""

    def __init__(self, group: str, name: str) -> None:
        self._group, self._name = group, name
        self.command_topic = f"{SPARKPLUG}/{group}/NCMD/{name}"
        self.needs_birth, self.trouble = True, ""
        self.wanted: set[Key] = set()
        """The metrics of which `take` also says that they have lost their value."""
        self._seq: int | None = None
        self._life: object = None
        self._aliases: dict[tuple[str, int], str] = {}
        self._types: dict[Key, int] = {}

    def __str__(self) -> str:
        return f"{self._group}/{self._name}"

    def take(self, kind: str, device: str, data: bytes, stored: bool) -> list[tuple[Key, Sample]]:
        """The values in a message. A `stored` birth explains aliases and types, but its values have long changed."""
        if kind not in _KINDS or (stored and not kind.endswith("BIRTH")):
            return []
        try:
            seq, metrics = decode(data)
        except ValueError as error:
            self.needs_birth, self.trouble = True, f"sent a message that cannot be read: {error}"
            return self._lost(f"its edge node {self.trouble}")
        life = next((metric.raw for metric in metrics if metric.name == "bdSeq"), None)
        if kind == "NDEATH":
            if None not in (life, self._life) and life != self._life:
                return []  # The will of an earlier connection, which the broker has only now given up on.
            self._seq, self.needs_birth, self.trouble = None, False, "is offline"
            return self._lost("its edge node is offline")
        if kind == "NBIRTH" and not stored:
            self._seq, self._life, self._aliases, self._types = None, life, {}, {}
            self.needs_birth, self.trouble = False, ""
        if kind.endswith("BIRTH"):
            self._aliases = {key: name for key, name in self._aliases.items() if key[0] != device}
            self._aliases |= {(device, one.alias): one.name for one in metrics if one.alias is not None}
            self._types |= {(device, one.name): one.datatype for one in metrics}
        return [] if stored else self._news(kind, device, seq, list(self._values(device, metrics)))

    def _news(
        self, kind: str, device: str, seq: int | None, values: list[tuple[Key, Sample]]
    ) -> list[tuple[Key, Sample]]:
        lost = []
        if self._seq is not None and seq not in (None, (self._seq + 1) % 256):
            self.needs_birth, self.trouble = True, "skipped a sequence number, so a change may have been missed"
            lost = self._lost(f"its edge node {self.trouble}")
        self._seq = self._seq if seq is None else seq
        if kind == "DDEATH":
            return lost + self._lost("its device is offline", device)
        if kind.endswith("BIRTH"):
            lost += self._lost("its birth has no such metric", device)
            values = [(key, replace(sample, repeated=True)) for key, sample in values]
        present = {key for key, sample in values if not sample.historical} if lost else ()
        return [(key, sample) for key, sample in lost if key not in present] + values

    def _lost(self, fault: str, device: str | None = None) -> list[tuple[Key, Sample]]:
        return [(key, Sample(None, None, fault)) for key in sorted(self.wanted) if device in (None, key[0])]

    def _values(self, device: str, metrics: list[Metric]) -> Iterator[tuple[Key, Sample]]:
        for metric in metrics:
            if (name := self._name_of(device, metric)) is None:
                self.needs_birth, self.trouble = True, "sends aliases that only its birth explains"
                continue
            try:
                value = metric.value(metric.datatype or self._types.get((device, name), 0))
                fault = NO_VALUE if value is None else "" if metric.good else BAD_QUALITY
            except ValueError as error:
                value, fault = None, str(error)
            yield (device, name), Sample(value, metric.at, fault, historical=metric.historical)

    def _name_of(self, device: str, metric: Metric) -> str | None:
        head, slash, member = metric.name.partition("/")
        if head.startswith("#") and head[1:].isdecimal():
            template = self._aliases.get((device, int(head[1:])))
            return template and template + slash + member
        return metric.name or (None if metric.alias is None else self._aliases.get((device, metric.alias)))


def parts_of(topic: str) -> tuple[str, str, str, str] | None:
    """A Sparkplug topic's group, kind of message, node and device."""
    levels = topic.removeprefix(STORED).split("/")
    if levels[0] != SPARKPLUG or len(levels) not in (4, 5):
        return None
    return levels[1], levels[2], levels[3], "".join(levels[4:])
