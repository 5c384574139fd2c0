"""Turns a YAML tree into plain data of the shape that a section expects, and notes what does not fit."""

import re
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from batchpace.files.yaml.yaml_tree import Node, Place
from batchpace.model.process_models import Model
from batchpace.model.recipes import UnitChoice
from batchpace.model.wording import listing, nearest, quote

Fault = tuple[Place, str]
_LEFT_OUT = object()
_MOST_FAULTS = 200
_OPPOSITES = (
    ({"min", "minimum", "least"}, {"max", "maximum", "most"}),
    ({"before"}, {"after"}),
    ({"start", "starts"}, {"end", "ends"}),
    ({"use", "uses", "consumes", "takes"}, {"make", "makes", "produces"}),
    ({"available"}, {"unavailable"}),
    ({"early", "earliest", "earliness"}, {"late", "latest", "lateness", "tardy", "tardiness"}),
    ({"same"}, {"other", "different"}),
    ({"above"}, {"below"}),
)


class Shaper:
    """Whatever does not fit is left out of the data, so that the rest can still be checked."""

    def __init__(self) -> None:
        self.faults: list[Fault] = []
        self.left_out: set[Place] = set()
        """Places that have a fault already, and are not to be reported again as missing."""

    def section(self, entries: dict[str, Node], section: type[BaseModel], place: Place) -> dict[str, Any]:
        fields = _fields(section)
        data: dict[str, Any] = {}
        for key, node in entries.items():
            if key not in fields:
                self._unknown_key(key, node, [*fields], [name for name in fields if name not in entries], place)
            elif node.is_null and node.value and NoneType in _choices(fields[key]):
                data[key] = None
            elif _means_default(key, node, fields[key]):
                continue
            elif (value := self._value(node, fields[key], (*place, key))) is not _LEFT_OUT:
                data[key] = value
        return data

    def _value(self, node: Node, annotation: Any, place: Place) -> Any:
        choices, value = _choices(annotation), node.value
        keyed = next((kind for kind in choices if _is_section(kind) or get_origin(kind) is dict), None)
        listed = next((kind for kind in choices if get_origin(kind) in (tuple, list)), None)
        if keyed and (isinstance(value, dict) or (node.is_null and keyed is not UnitChoice)):
            entries = value if isinstance(value, dict) else {}
            if _is_section(keyed):
                return self.section(entries, keyed, place)
            return self._named(entries, get_args(keyed)[1], place)
        if listed and isinstance(value, list):
            items = [self._value(item, get_args(listed)[0], (*place, index)) for index, item in enumerate(value)]
            return [{} if item is _LEFT_OUT else item for item in items]
        if node.is_null and not (node.value and str in choices):
            return self.refuse(place, "has no value")
        if isinstance(value, str) and (keyed is UnitChoice or any(map(_is_scalar, choices))):
            return _scalar(value, choices) if node.is_plain or str not in choices else value
        if keyed and keyed is not UnitChoice:
            return self.refuse(place, "needs keys and values, like {key: value}, with a space after each colon")
        return self.refuse(place, "needs a list, like [a, b]" if listed else "needs a single value")

    def _named(self, entries: dict[str, Node], annotation: Any, place: Place) -> dict[str, Any]:
        if annotation is Any:
            return self.section(entries, Model, place)  # The only untyped keys are a unit's overrides of a model.
        values = {key: self._value(node, annotation, (*place, key)) for key, node in entries.items()}
        return {key: {} if value is _LEFT_OUT else value for key, value in values.items()}

    def refuse(self, place: Place, cause: str) -> object:
        self.faults.append((place, cause))
        self.left_out.add(place)
        return _LEFT_OUT

    def _unknown_key(self, key: str, node: Node, valid: list[str], absent: list[str], place: Place) -> None:
        if len(self.faults) > _MOST_FAULTS:
            return
        opposite = _opposites(key)
        valid = [name for name in valid if opposite.isdisjoint(name.split("_"))] or valid
        absent = [name for name in absent if name in valid]
        close = nearest(key, absent) or nearest(key, valid)
        if ":" in key:
            meant = key.partition(":")[0]
            self.left_out.add((*place, meant))
            cause = f"put a plain space after the colon in {quote(f'{meant}:')}"
        elif node.is_null and key[:1].isdigit():
            cause = f"unknown key {quote(key)}; if it belongs to the number before it, write a decimal point"
        elif node.is_null and not close and place[:1] == ("connections",):
            cause = "an unknown key has no value; if it belongs to the text before it, put that in quotes"
        elif close:
            self.left_out.add((*place, close))
            cause = f"unknown key {quote(key)}; did you mean {quote(close)}?"
        else:
            cause = f"unknown key {quote(key)}; the nearest is {quote(nearest(key, valid, 0))}, of {listing(valid, 30)}"
        self.faults.append(((*place, key, ""), cause))


def _opposites(key: str) -> set[str]:
    """The words that would turn the key's meaning around, and so have no place in a hint."""
    words = set(re.findall("[a-z]+", key.lower()))
    return {word for pair in _OPPOSITES for one, other in (pair, pair[::-1]) if words & one for word in other - words}


@cache
def _fields(section: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in section.model_fields.items()}


def _means_default(key: str, node: Node, annotation: Any) -> bool:
    """A section or list with nothing under it, or a bound of infinity."""
    if node.is_null:
        return not any(map(_is_scalar, _choices(annotation)))
    return node.value in (".inf", ".Inf", ".INF") and key in ("capacity", "limit")


def _choices(annotation: Any) -> list[Any]:
    """The types that an annotation allows."""
    if get_origin(annotation) is Annotated:
        held, *notes = get_args(annotation)
        written = (getattr(note, "json_schema_input_type", None) for note in notes)
        return _choices(next(filter(get_origin, written), held))
    if get_origin(annotation) in (Union, UnionType):
        return [kind for member in get_args(annotation) for kind in _choices(member)]
    if get_origin(annotation) is Literal:
        return [type(value) for value in get_args(annotation)]
    return [annotation]


def _is_section(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def _is_scalar(kind: Any) -> bool:
    return kind is not NoneType and get_origin(kind) is None and not _is_section(kind)


def _scalar(text: str, choices: list[Any]) -> object:
    """Pydantic reads numbers and truth values from text, except where text is allowed as well."""
    if int in choices and re.fullmatch(r"[-+]?[0-9]{1,18}|0x[0-9a-fA-F]{1,15}", text):
        return int(text, 16 if "x" in text else 10)
    if bool in choices and text.lower() in ("true", "false"):
        return text.lower() == "true"
    return text
