"""Ordinary tags as real control systems show them: one at a time, flickering, and now and then Bad."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from random import Random

from batchpace.messages import PlantEvent, TagValue
from batchpace_sim.harness import Harness
from batchpace_sim.plain_tags import E, PlainTags

LONGEST_LAG_S = 2
_FLICKERS = {"batch": "", "recipe": "", "step": "", "state": "idle", "manual": "true"}


class UntidyTags(PlainTags):
    def __init__(self, harness: Harness, draw: Random) -> None:
        super().__init__(harness.sim.plant, harness.sim.start)
        self._harness, self._sim, self._draw = harness, harness.sim, draw
        self._true: dict[tuple[str, str], TagValue] = {}
        self._served: dict[tuple[str, str], TagValue] = {}
        self._spoilt: dict[tuple[str, str], int] = {}
        self._lags_s: dict[tuple[str, str], int] = {}
        self._dated = draw.random() < 0.7
        """Some servers stamp a first value with the moment at which it was asked for."""

    def current(self) -> list[PlantEvent]:
        return [each if self._dated else replace(each, at=self._sim.now) for each in self._served.values()]

    def translate(self, events: Iterable[E]) -> list[E | PlantEvent]:
        shown: list[E | PlantEvent] = []
        for event in events:
            for each in super().translate([event]):
                if each is event or not isinstance(each, TagValue):
                    shown.append(each)
                    continue
                lag_s = self._lags_s.setdefault((each.unit, each.tag), self._draw.randint(0, LONGEST_LAG_S))
                self._harness.at(self._sim.now + lag_s, partial(self._change, each))
        return shown

    def is_spoilt(self, unit: str) -> bool:
        return any(count for (name, _), count in self._spoilt.items() if name == unit)

    def flicker(self) -> None:
        """Not of a tag that is Bad, which would then keep the false value for longer than a flicker."""
        if self._true and not self._spoilt.get(key := self._draw.choice(list(self._true))):
            self._spoil(key, _FLICKERS[key[1]], 1)

    def go_bad(self, for_s: int) -> None:
        if self._true:
            self._spoil(self._draw.choice(list(self._true)), None, for_s)

    def _spoil(self, key: tuple[str, str], value: str | None, for_s: int) -> None:
        self._spoilt[key] = self._spoilt.get(key, 0) + 1
        self._serve(replace(self._true[key], value=value))
        self._harness.at(self._sim.now + for_s, partial(self._mend, key))

    def _mend(self, key: tuple[str, str]) -> None:
        self._spoilt[key] -= 1
        self._change(self._true[key])

    def _change(self, value: TagValue) -> None:
        self._true[value.unit, value.tag] = value
        if not self._spoilt.get((value.unit, value.tag)):
            self._serve(value)

    def _serve(self, value: TagValue) -> None:
        served = self._served[value.unit, value.tag] = replace(value, at=self._sim.now)
        self._harness.send(served)
