"""Changes the text of a plant file, and keeps its comments, its order and whatever was not asked to change."""

import io
import re
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

_COMMENT = re.compile(r"(?:^|\s)(#.*\S)")
_ABSENT = {"per_quantity": "0s", "spread": 0, "model": None}
"""How a recipe that is `like` another says that it lacks a key which the other has."""


class _Null:
    """Written as `null`, where None would leave the value out."""


_NULL = _Null()


class PlantText:
    def __init__(self, text: str) -> None:
        self._original, self._yaml = text, _yaml_like(text)
        self.root: Any = self._yaml.load(text) or CommentedMap()

    def __str__(self) -> str:
        return _dumped(self._yaml, self.root, self._original)

    def section(self, *path: str) -> Any:
        """The mapping at these keys, to be changed. It is made if it is missing."""
        node = self.root
        for name in path:
            if node.get(key := key_in(node, name)) is None:
                node[key] = CommentedMap()
            node = own(node, name)
        return node

    def step(self, recipe: str, step: str, key: str) -> Any:
        """The mapping in which to change this key of the step. No other recipe changes with it."""
        recipes = self.root["recipes"]
        for name in [str(name) for name, spec in recipes.items() if str(spec.get("like")) == recipe and "like" in spec]:
            self._spell_out(name, step, key)
        if "like" in recipes[key_in(recipes, recipe)]:
            return self._spell_out(recipe, step, key)
        steps = own(self.section("recipes", recipe), "steps")
        return own(steps, [str(each["name"]) for each in steps].index(step))

    def remove(self, recipe: str, step: str, key: str) -> None:
        if self._value(recipe, step, key) not in (None, _ABSENT[key]):
            node = self.step(recipe, step, key)
            if "like" in self.section("recipes", recipe):
                put(node, key, _ABSENT[key])
            else:
                del node[key]

    def _spell_out(self, recipe: str, step: str, key: str) -> Any:
        value, changes = self._value(recipe, step, key), self.section("recipes", recipe, "change", step)
        if key not in changes:
            changes[key] = styled(_ABSENT.get(key)) if value is None else value
            if isinstance(value, dict):
                changes[key] = styled(dict(value))
        return changes

    def _value(self, recipe: str, step: str, key: str) -> Any:
        spec = self.root["recipes"][key_in(self.root["recipes"], recipe)]
        if "like" not in spec:
            return next(each for each in spec["steps"] if str(each["name"]) == step).get(key)
        changes = spec.get("change") or {}
        changed = changes.get(key_in(changes, step)) or {}
        return changed[key] if key in changed else self._value(str(spec["like"]), step, key)


def key_in(node: Any, name: Any) -> Any:
    """The key as YAML read it: a name such as 007 is a number there."""
    number = int(name) if isinstance(name, str) and name.isdecimal() else name
    return next((key for key in node if str(key) == name or key == number), name) if isinstance(node, dict) else name


def own(parent: Any, name: Any) -> Any:
    """Replaces a child by a copy. Other steps may share it through an alias or a merge, and they must not change."""
    key = key_in(parent, name)
    shared = parent[key]
    copy = CommentedMap(shared.items()) if isinstance(shared, dict) else CommentedSeq(shared)
    if shared.fa.flow_style():
        copy.fa.set_flow_style()
    # An alias comes after what it names, so a child that begins before its parent is one. Its comments stay there.
    if _position(shared) >= _position(parent) and not _is_alias_of_sibling(parent, key):
        copy.ca.comment, copy.ca.end, shared.ca.comment, shared.ca.end = shared.ca.comment, shared.ca.end, None, []
        copy.ca.items.update(shared.ca.items)
        shared.ca.items.clear()
        copy.lc.line, copy.lc.col = shared.lc.line, shared.lc.col
    else:
        copy.lc.line, copy.lc.col = parent.lc.line, parent.lc.col
    parent[key] = copy
    return copy


def _position(node: Any) -> tuple[int, int]:
    return node.lc.line or 0, node.lc.col or 0


def _is_alias_of_sibling(parent: Any, key: Any) -> bool:
    siblings = parent.items() if isinstance(parent, dict) else enumerate(parent)
    return bool(next(name for name, node in siblings if node is parent[key]) != key)


def put(node: Any, key: Any, value: Any) -> None:
    """Sets a value. A mapping that is already there is changed key by key, so that its comments stay."""
    if isinstance(value, dict) and isinstance(node.get(key), dict):
        inner = own(node, key)
        for stale in set(inner) - set(value):
            del inner[stale]
        for name, item in value.items():
            put(inner, name, item)
    else:
        node[key] = styled(value)


def styled(value: Any) -> Any:
    """Short things on one line: a curve, a drift, a past batch."""
    node: Any
    if isinstance(value, dict):
        node = CommentedMap((key, styled(item)) for key, item in value.items())
        is_short = not any(key in value for key in ("batches", "model", "noise", "rows", "steps", "change"))
    elif isinstance(value, list):
        node = CommentedSeq(map(styled, value))
        is_short = not any(isinstance(item, dict) for item in value)
    else:
        return _NULL if value is None else value
    if is_short:
        node.fa.set_flow_style()
    return node


def _yaml_like(text: str) -> YAML:
    """A reader and writer that indents as the file does, and folds no line."""
    yaml = YAML()
    yaml.preserve_quotes, yaml.width, yaml.allow_duplicate_keys = True, 100_000, False
    yaml.representer.add_representer(_Null, lambda writer, _: writer.represent_scalar("tag:yaml.org,2002:null", "null"))
    nested = re.search(r"^\w+: *(?:#.*)?\n(?: *(?:#.*)?\n)*( +)[^\s#-]", text, re.MULTILINE)
    listed = re.search(r"^( *)steps: *(?:#.*)?\n(?: *(?:#.*)?\n)*( *)- ", text, re.MULTILINE)
    offset = max(len(listed[2]) - len(listed[1]), 0) if listed else 2
    yaml.indent(mapping=len(nested[1]) if nested else 2, sequence=offset + 2, offset=offset)
    return yaml


def _dumped(yaml: YAML, root: Any, original: str) -> str:
    """The file's text. A comment whose key has been removed is moved to the end, so that none is lost."""
    out = io.StringIO()
    yaml.dump(root, out)
    text = out.getvalue()
    lost = [found[1] for line in original.splitlines() if (found := _COMMENT.search(line)) and found[1] not in text]
    return text + "".join(f"{comment}\n" for comment in lost)
