"""Finds a tag's value, time and quality in an MQTT payload, plain or JSON."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo

from batchpace.model.connections import Payload
from batchpace.model.tags import Tag
from batchpace_adapters.links.values import BAD_QUALITY, NO_VALUE, Sample, number

MOST_BYTES = 2**20
_MILLISECONDS_FROM = 1e11
"""As seconds this is the year 5138, and as milliseconds 1973."""
_ID_KEYS = ("id", "name", "tag", "tagName")
_OWN_TIME, _OWN_QUALITY = ("t", "ts", "timestamp"), ("q",)
"""What gateways call these in an entry of a list."""
_ENTRY_KEYS = {"v", *_ID_KEYS, *_OWN_TIME, *_OWN_QUALITY}
"""An object with no other keys is such an entry, wherever it stands. Elsewhere `t` and `q` may be sensors."""
_INDEX = re.compile(r"(\d{1,9})(?:\.|$)")

_Trail = tuple[tuple[object, bool], ...]
"""A value, and then each object around it from the nearest outwards, with whether that is an entry of a list."""


class PayloadDocument:
    """One payload, which is parsed once however many tags it holds. Raises `ValueError`."""

    def __init__(self, payload: bytes, paths: Payload, zone: ZoneInfo) -> None:
        if len(payload) > MOST_BYTES:
            raise ValueError(f"the payload is larger than {MOST_BYTES} bytes")
        try:
            self._text = payload.decode().removeprefix("\ufeff").strip(" \t\r\n\0")
        except UnicodeError:
            raise ValueError("the payload is not UTF-8 text") from None
        self._paths, self._zone = paths, zone
        self._parsed: object = None
        self._entries: dict[tuple[int, str], dict[str, list[object]]] = {}

    def samples(self, tag: Tag) -> list[Sample]:
        """What it says of the tag: nothing if it is about the topic's other tags. Raises `ValueError`."""
        own_path = tag.path
        # Plain text stays text, or the batch 1e3 would become a number.
        if not self._text.startswith(("{", '"') if tag.type == "STRING" and not own_path else ("{", '"', "[")):
            if self._text == "null":
                return [Sample(None, None, NO_VALUE)]
            if own_path or tag.type == "JSON":
                raise ValueError("the payload is not a JSON object")
            return [Sample(self._text)]
        try:
            whole = self._parsed = json.loads(self._text) if self._parsed is None else self._parsed
        except (ValueError, RecursionError):
            raise ValueError("the payload is not valid JSON") from None
        path, found = own_path or ("" if tag.type == "JSON" else self._paths.value), []
        is_series = (tag.signal or tag.followed) and not (path.startswith("[") or _INDEX.match(path))
        for item in whole if is_series and isinstance(whole, list) else [whole]:
            if not isinstance(item, dict | list) and not own_path:
                found.append(Sample(item, None, NO_VALUE if item is None else ""))
            elif trails := list(self._follow(item, path, ())):
                found += map(self._sample, trails)
            elif not own_path and "[" not in path:
                raise ValueError(f"the payload has no `{path}`")
        return found

    def _follow(self, part: object, path: str, around: _Trail, is_entry: bool = False) -> Iterator[_Trail]:
        """Keys and ids may hold dots and brackets themselves, so the document says where each one ends."""
        is_entry = is_entry or (isinstance(part, dict) and {"v", "q"} <= part.keys() <= _ENTRY_KEYS)
        trail = ((part, is_entry), *around)
        if not path:
            yield trail
        elif isinstance(part, dict) and path in part:
            yield ((part[path], False), *trail)
        elif isinstance(part, dict):
            for end in (mark.start() for mark in re.finditer(r"[.\[]", path) if path[: mark.start()] in part):
                yield from self._follow(part[path[:end]], path[end:].removeprefix("."), trail)
        elif isinstance(part, list) and path.startswith("["):
            key, _, rest = path[1:].partition("=")
            for end in (mark.start() for mark in re.finditer("]", rest)):
                for entry in self._by_id(part, key).get(rest[:end], ()):
                    yield from self._follow(entry, rest[end + 1 :].removeprefix("."), trail, is_entry=True)
        elif isinstance(part, list) and (index := _INDEX.match(path)):
            if named_by := id_key(part):
                raise ValueError(f"the list's entries change places; write [{named_by}=NAME] in place of .{index[1]}")
            for entry in part[int(index[1]) :][:1]:
                yield from self._follow(entry, path[index.end() :], trail, is_entry=True)

    def _by_id(self, entries: list[object], key: str) -> dict[str, list[object]]:
        if (found := self._entries.get((id(entries), key))) is None:
            found = self._entries[id(entries), key] = {}
            for entry in entries:
                if isinstance(entry, dict) and key in entry:
                    found.setdefault(str(entry[key]), []).append(entry)
        return found

    def _sample(self, trail: _Trail) -> Sample:
        value, around, paths = trail[0][0], trail[1:] or trail, self._paths
        at = _time(next(self._nearest(around, paths.time, _OWN_TIME), None), self._zone)
        for quality in self._nearest(around, paths.quality, _OWN_QUALITY):
            if str(quality).lower() not in (str(good).lower() for good in paths.good):
                return Sample(value, at, BAD_QUALITY)
        return Sample(value, at, NO_VALUE if value is None else "")

    def _nearest(self, around: _Trail, path: str, in_an_entry: tuple[str, ...]) -> Iterator[object]:
        for holder, is_entry in around:
            if isinstance(holder, dict) or holder is around[-1][0]:
                for tried in (path, *in_an_entry) if is_entry else (path,):
                    yield from (trail[0][0] for trail in self._follow(holder, tried, ()))


def kind_of(value: object) -> str:
    """Its type, in JSON's words. A plain payload has none, so there what it spells counts."""
    if value is None:
        return "null"
    if isinstance(value, dict | list):
        return "JSON"
    if isinstance(value, bool) or value in ("true", "false"):
        return "boolean"
    return "text" if number(value) is None else "number"


def id_key(entries: list[object]) -> str | None:
    """The key by which a list's entries name their tags, if they do."""
    objects = [entry if isinstance(entry, dict) else {} for entry in entries]
    return next((key for key in _ID_KEYS if objects and all(key in entry for entry in objects)), None)


def _time(value: object, zone: ZoneInfo) -> float | None:
    if (count := number(value)) is not None:
        return count / 1000 if count > _MILLISECONDS_FROM else count
    if isinstance(value, str):
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(value)
            return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    return None
