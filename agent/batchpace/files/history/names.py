"""Which of a unit's tags a historian's name stands for."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum

from batchpace.files.tables import log_columns
from batchpace.files.tables.header import unit_in
from batchpace.model.errors import InputError
from batchpace.model.phases import fold
from batchpace.model.plant import Plant
from batchpace.model.scales import GRAVITY_NAMES
from batchpace.model.tags import FOLLOWED, SIGNAL, tag_maps, unit_signals
from batchpace.model.wording import quote, unknown

UnitTag = tuple[str, str]
"""A unit and one of its tags: a status tag, `quantity`, or `pv_` and a signal."""
Name = tuple[str, ...]
"""A historian's name. It has several parts where several columns make it up."""

QUANTITY = "quantity"
_COMMON_WORDS = {
    **{
        column.name: (column.name, *column.aliases)
        for column in (log_columns.BATCH, log_columns.RECIPE, log_columns.STEP)
    },
    "state": ("state", "unit state"),
    "manual": ("manual",),
    QUANTITY: (QUANTITY, "qty", "batch size", "cmd quantity"),
}
USUAL_TAGS = {fold(word): tag for tag, words in _COMMON_WORDS.items() for word in words}
"""What plants usually call each tag that is no sensor."""
_NODE_PREFIX = re.compile(r"^(?:nsu?=[^;]*;)?[sig]=")
_ANNOTATION = re.compile(r"\s+[(\[][^()\[\]]*[)\]]$")
_FIELD_WORDS = ("value", "mean", "last", "pv")


class Likeness(IntEnum):
    """How well a name fits a tag, the best first."""

    SAID = 0
    SAME = 1
    WITH_PREFIX = 2
    """The name has a server, a provider or a folder in front."""
    PART = 3
    USUAL = 4
    """The name is the unit's and a usual word for the tag, such as `R1.Phase`."""
    SPARE = 5
    """The name is the unit's and a word that the plant file does not mention."""


@dataclass(frozen=True, slots=True)
class NameMatch:
    tag: UnitTag
    likeness: Likeness

    @property
    def is_spare(self) -> bool:
        return self.likeness == Likeness.SPARE


def is_status(tag: UnitTag) -> bool:
    return tag[1] in FOLLOWED


def spelt_name(name: Name) -> str:
    return ".".join(filter(None, name))


def path_of(text: str) -> list[str]:
    """A name or an address as its folders and its last word, without `s=` and a unit of measure."""
    text = _ANNOTATION.sub("", _NODE_PREFIX.sub("", text.strip()))
    return [word.strip() for word in re.split(r"[./\\|:#\"'\[\]{},=]+|\s-\s", text) if word.strip()]


def _words(text: str) -> tuple[str, ...]:
    return tuple(filter(None, map(fold, path_of(text))))


class TagNames:
    """Matches names to the tags that a plant file gives its units, by address or as UNIT.TAG."""

    def __init__(self, plant: Plant, said: Mapping[str, str], any_signal: bool = False) -> None:
        """`said` is UNIT.TAG → name, from the user. With `any_signal`, each other UNIT.WORD is a signal too."""
        self.units = list(plant.units)
        self._any_signal = any_signal
        self._by_words = {_words(unit): unit for unit in plant.units}
        self._spellings: dict[tuple[str, ...], list[UnitTag]] = defaultdict(list)
        self._said: dict[tuple[str, ...], list[UnitTag]] = defaultdict(list)
        addresses = [((t.unit, t.name), t.address) for tags in tag_maps(plant).values() for t in tags.tags.values()]
        addresses += [((unit, tag), text) for unit, keys in plant.units.items() for tag, text in keys.tags.items()]
        for tag, address in addresses:
            if tag[0] and (is_status(tag) or tag[1].startswith(SIGNAL)) and "{" not in address:
                self._add(tag, _words(address), _words(address.partition("#")[0]))
        for unit, signals in unit_signals(plant).items():
            for name in (*FOLLOWED, QUANTITY, *signals, *(tag for tag in plant.units[unit].tags if SIGNAL in tag)):
                self._add((unit, name), _words(f"{unit}.{name}"), _words(f"{unit}.{name.removeprefix(SIGNAL)}"))
        self._gravities = {
            unit: step.model.signal
            for name, recipe in plant.recipes.items()
            for step in recipe.steps
            if step.model and step.model.is_gravity
            for unit in plant.placements(name, step.name)
        }
        self.said = {self._tag_of(text): name for text, name in said.items()}
        for tag, name in self.said.items():
            self._said[_words(name)].append(tag)
        self._endings: dict[tuple[str, ...], set[tuple[str, ...]]] = defaultdict(set)
        for words in self._spellings:
            for first in range(1, len(words)):
                self._endings[words[first:]].add(words)

    def unit_named(self, text: str) -> str | None:
        return self._by_words.get(_words(text))

    def matches(self, name: Name) -> list[NameMatch]:
        """The tags that the name stands for. There are several if units share a sensor."""
        parts = [words for part in name if (words := _words(part))]
        whole = sum(parts, ())
        forms = [whole]
        if len(whole) > 1 and whole[-1] in _FIELD_WORDS:
            forms.append(whole[:-1])
        # The columns of a name come in any order, and some say nothing of the tag, such as a host's.
        forms += [(*first, *last) for first in parts for last in parts if first is not last] + parts[:-1]
        if said := next((self._said[form] for form in (*forms, *parts[-1:]) if form in self._said), None):
            # `Level (%)` does not stand for `Level (m)`.
            measure = unit_in(spelt_name(name))
            if said := [tag for tag in said if unit_in(self.said[tag]) in ("", measure) or not measure]:
                return [NameMatch(tag, Likeness.SAID) for tag in said]
        found = next(filter(None, map(self._by_spelling, forms)), None) or self._by_guess(name, whole)
        return [match for match in found if match.tag not in self.said]

    def _by_spelling(self, words: tuple[str, ...]) -> list[NameMatch]:
        for first in range(len(words)):
            if tags := self._spellings.get(words[first:]):
                # A topic without its path stands for one tag only if no other tag of the unit shares the topic.
                if len({unit for unit, _ in tags}) < len(tags):
                    return []
                return [NameMatch(tag, Likeness.WITH_PREFIX if first else Likeness.SAME) for tag in tags]
        return []

    def _by_guess(self, name: Name, words: tuple[str, ...]) -> list[NameMatch]:
        tags = {tag for spelling in self._endings.get(words, ()) for tag in self._spellings[spelling]}
        if len(tags) == 1:
            return [NameMatch(tags.pop(), Likeness.PART)]
        unit = next((self._by_words[words[i:-1]] for i in range(len(words)) if words[i:-1] in self._by_words), None)
        if len(words) == len(self.units) == 1:
            unit = self.units[0]
        if unit and words[-1] in USUAL_TAGS:
            return [NameMatch((unit, USUAL_TAGS[words[-1]]), Likeness.USUAL)]
        if unit in self._gravities and words[-1] in map(fold, GRAVITY_NAMES):
            return [NameMatch((unit, SIGNAL + self._gravities[unit]), Likeness.USUAL)]
        if unit and self._any_signal:
            return [NameMatch((unit, SIGNAL + path_of(spelt_name(name))[-1].removeprefix(SIGNAL)), Likeness.SPARE)]
        return []

    def _add(self, tag: UnitTag, *spellings: tuple[str, ...]) -> None:
        for words in spellings:
            if tag not in self._spellings[words]:
                self._spellings[words].append(tag)

    def _tag_of(self, text: str) -> UnitTag:
        unit, _, tag = text.rpartition(".")
        unit = unit or (self.units[0] if len(self.units) == 1 else "")
        if not unit:
            raise InputError(f"--column {quote(text)}: say whose tag it is, like {quote(f'{self.units[0]}.{tag}')}")
        if unit not in self.units:
            raise InputError(f"--column {quote(text)}: {unknown('unit', unit, self.units)}")
        return unit, tag if tag in (*FOLLOWED, QUANTITY) else SIGNAL + tag.removeprefix(SIGNAL)


def best_names(found: Iterable[tuple[Name, Likeness]]) -> list[Name]:
    """Of the names that fit one tag, those that fit it best."""
    found = list(found)
    best = min(likeness for _, likeness in found)
    return list(dict.fromkeys(name for name, likeness in found if likeness == best))
