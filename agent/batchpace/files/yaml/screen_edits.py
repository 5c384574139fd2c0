"""The part of a plant file that may be changed on screen, and how such a change goes into its text."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ruamel.yaml.comments import CommentedMap, CommentedSeq

from batchpace.files.yaml.editing import PlantText, key_in, own, put, styled
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.files.yaml.yaml_tree import Node, Place, parse_tree
from batchpace.model.errors import FaultAt, InputErrors
from batchpace.model.plant import Plant
from batchpace.model.process_models import KINDS
from batchpace.model.tags import SIGNAL
from batchpace.model.units import Unit

SECTIONS = ("name", "timezone", "objective", "units", "recipes", "calendars", "changeovers", "materials", "resources")
LOCKED = ("limits", "mode", "connection", "steer", "matrix")
"""They bound what reaches a PLC, or name a file."""
_STAYS = "this can only be changed in the plant file itself"


@dataclass(frozen=True, slots=True)
class Edit:
    """Sets the value at a place, or with None removes it. In a list, `insert` makes room first."""

    place: Place
    value: Any = None
    insert: bool = False
    rename: str | None = None


def editable(text: str, file: str) -> dict[str, Any]:
    """As it was typed, with aliases written out."""

    def plain(node: Node, place: Place) -> Any:
        if isinstance(node.value, list):
            return [plain(each, (*place, index)) for index, each in enumerate(node.value)]
        if isinstance(node.value, str):
            return None if node.is_null else node.value
        return {key: plain(each, (*place, key)) for key, each in node.value.items() if not _is_locked((*place, key))}

    return dict(plain(parse_tree(text, file)[0], ()))


def edited(text: str, file: str, edits: Iterable[Edit]) -> tuple[str, Plant, list[str]]:
    """The new text, its plant and any warnings. Raises the faults that `batchpace check` would."""
    before, document, renamed = parse_plant(text, file), PlantText(text), dict[str, str]()
    kinds = {*KINDS, *(step.model.kind for each in before.recipes.values() for step in each.steps if step.model)}
    for edit in edits:
        for place, value in _leaves(edit.place, edit.value):
            is_plug_in = place[-2:] == ("model", "kind") and value is not None and value not in kinds
            if is_plug_in or _is_locked(place) or (edit.rename and _is_locked((*place[:-1], edit.rename))):
                raise InputErrors([FaultAt(place, _STAYS, _STAYS, file)])
        _apply(document, edit, file)
        if edit.rename and edit.place[:-1] == ("units",):
            renamed[edit.rename] = renamed.get(str(edit.place[1]), str(edit.place[1]))
    plant, warnings = parse_plant(str(document), file), []
    for name, unit in plant.units.items():
        old = before.units.get(was := renamed.get(name, name))
        if old and _guards(old) != _guards(unit):
            raise InputErrors([FaultAt(("units", name), f"{name} would lose what is set only in the file", "", file)])
        if name in plant.handshake_units and was not in before.handshake_units and unit.mode is None:
            put(document.section("units", name), "mode", "shadow")
            warnings.append(f"{name} stays in shadow mode until somebody gives it its limits and mode in the file")
    return str(document), parse_plant(str(document), file) if warnings else plant, warnings


def _guards(unit: Unit) -> object:
    status_tags = {name: address for name, address in unit.tags.items() if not name.startswith(SIGNAL)}
    return unit.limits, unit.mode, unit.connection, status_tags


def _is_locked(place: Place) -> bool:
    is_status_tag = (
        place[:1] == ("units",) and place[2:3] == ("tags",) and not f"{(*place, SIGNAL)[3]}".startswith(SIGNAL)
    )
    return place[0] not in SECTIONS or is_status_tag or any(key in LOCKED or key == "<<" for key in place[2:])


def _leaves(place: Place, value: Any) -> Iterator[tuple[Place, Any]]:
    if value and isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves((*place, key), each)
    else:
        yield place, value


def _apply(document: PlantText, edit: Edit, file: str) -> None:
    node = document.root
    try:
        for name, following in zip(edit.place, edit.place[1:], strict=False):
            key = key_in(node, name)
            if not isinstance(node.get(key) if isinstance(node, dict) else node[key], dict | list):
                node[key] = CommentedSeq() if isinstance(following, int) else CommentedMap()
            node = own(node, name)
        key = key_in(node, edit.place[-1])
        if edit.rename and key_in(node, edit.rename) not in node:
            node.insert(list(node).index(key), edit.rename, node[key])
            node.ca.items.update({edit.rename: node.ca.items.pop(key)} if key in node.ca.items else {})
            del node[key]
        elif edit.rename:
            raise InputErrors([FaultAt(edit.place, f"there is a {edit.rename} already", "", file)])
        elif edit.insert:
            node.insert(key, styled(edit.value))
        elif edit.value is not None:
            node[key] = styled(edit.value)
        elif isinstance(node, list) or key in node:
            del node[key]
    except (LookupError, TypeError, AttributeError):
        raise InputErrors([FaultAt(edit.place, "the plant file has no such place", "", file)]) from None
