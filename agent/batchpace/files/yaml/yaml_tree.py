"""A YAML document as a tree of texts that know their lines.

Scalars stay as they were typed, so that a unit called `007` or `no` keeps its name. What a text means is decided by the
key that it stands under.
"""

import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.events import AliasEvent, CollectionEndEvent, NodeEvent, ScalarEvent, SequenceStartEvent
from ruamel.yaml.reader import ReaderError

from batchpace.model.errors import InputError
from batchpace.model.wording import quote

MAX_DEPTH = 20
MAX_VALUES = 200_000

Place = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""


@dataclass(frozen=True, slots=True)
class Node:
    """A value. Under a key, `line` is the key's line."""

    line: int
    value: "str | list[Node] | dict[str, Node]"
    is_plain: bool = False
    """Whether it is a text without quotes."""
    size: int = 1
    """How many values it holds, with aliases written out."""

    @property
    def is_null(self) -> bool:
        return self.is_plain and self.value in ("", "~", "null", "Null", "NULL")

    @property
    def entries(self) -> "dict[str, Node]":
        """Its keys and values, if it has any."""
        return self.value if isinstance(self.value, dict) else {}

    def trail(self, place: Sequence[str | int]) -> list[tuple[str | int, "Node"]]:
        """The keys and nodes on the way to a place, as far as the file has them."""
        node, trail = self, []
        for key in place:
            children: Any = dict(enumerate(node.value)) if isinstance(node.value, list) else node.value
            if isinstance(children, str) or key not in children:
                break
            node = children[key]
            trail.append((key, node))
        return trail


def parse_tree(text: str, file: str) -> tuple[Node, list[InputError]]:
    """The document, and the keys that it has twice."""
    text = re.sub(r"\r+\n|\r", "\n", unicodedata.normalize("NFC", text.lstrip("\ufeff").removesuffix("\x1a")))
    builder = _Builder(YAML(typ="safe", pure=True).parse(text), file)
    try:
        with warnings.catch_warnings(action="ignore"):
            return builder.document(), builder.repeats
    except ReaderError as error:
        cause = f"the control character U+{error.character:04X} cannot stand in a plant file"
        raise InputError(cause, file, text.count("\n", 0, error.position) + 1) from None
    except MarkedYAMLError as error:
        raise _syntax_fault(error, text, file) from None
    except InputError:
        raise
    except (YAMLError, AssertionError, ValueError, OverflowError):  # ruamel on a bad %YAML line or escape
        raise InputError("this is not valid YAML 1.2; check any \\ in double quotes", file, builder.line) from None


def _syntax_fault(error: MarkedYAMLError, text: str, file: str) -> InputError:
    line = error.problem_mark.line + 1
    lines = text.split("\n")
    problem, context = str(error.problem), str(error.context)
    if "'\\t'" in problem or re.match(r" *\t", lines[min(line, len(lines)) - 1]):
        return InputError("YAML allows no tab here; use spaces", file, line)
    for near in range(max(line - 1, 1), min(line, len(lines)) + 1):
        if re.search(r"(^|:) *\xa0", lines[near - 1]):
            return InputError("this line has a no-break space where YAML needs a plain one", file, near)
    if "flow" in context and problem.startswith("expected ','"):
        cause = f"the bracket opened here is not closed, or a comma or quotes are missing before line {line} ends"
        return InputError(cause, file, error.context_mark.line + 1)
    if "quoted scalar" in context and "escape" not in problem:
        return InputError("the quote opened here is not closed", file, error.context_mark.line + 1)
    if "expected ':'" in problem:
        return InputError("a key needs a colon and a space after it", file, error.context_mark.line + 1)
    if "mapping values" in problem or "block" in context:
        cause = "check the indentation and colons here and on the line above, and quote any text that holds ': '"
        return InputError(f"this is not valid YAML; {cause}", file, line)
    if "cannot start any token" in problem:
        problem += "; put quotes around a text that begins with it"
    return InputError(f"this is not valid YAML: {problem}", file, line)


class _Builder:
    def __init__(self, stream: Iterator[Any], file: str) -> None:
        self._stream, self._file = stream, file
        self._anchors: dict[str, Node] = {}
        self._count = 0
        self.line = 1
        """Where the last value began."""
        self.repeats: list[InputError] = []

    def document(self) -> Node:
        nodes = (self._node(event, 0) for event in self._stream if isinstance(event, NodeEvent))
        documents = (node for node in nodes if not node.is_null)
        if (root := next(documents, None)) is None:
            raise InputError("the file is empty; `batchpace init` writes one to start from", self._file)
        if second := next(documents, None):
            raise InputError("a second YAML document begins here; a file holds one plant", self._file, second.line)
        return root

    def _node(self, event: Any, depth: int) -> Node:
        line = self.line = event.start_mark.line + 1
        before = self._count
        if isinstance(event, AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(
                    f"no finished anchor {quote(f'&{event.anchor}')} is above this alias", self._file, line
                )
            self._grow(self._anchors[event.anchor].size, line)
            return self._anchors[event.anchor]
        if depth > MAX_DEPTH:
            raise InputError(f"values are nested deeper than the limit of {MAX_DEPTH}", self._file, line)
        if event.tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool|map|seq|timestamp)", event.tag):
            raise InputError("a plant file uses no YAML tags; quote a text that begins with !", self._file, line)
        self._grow(1, line)
        if isinstance(event, ScalarEvent):
            # JSON escapes a rare character as two halves, which ruamel leaves apart.
            text = event.value.encode("utf-16", "surrogatepass").decode("utf-16")
            node = Node(line, text, is_plain=not event.style and not event.tag)
        elif isinstance(event, SequenceStartEvent):
            node = Node(line, list(self._children(depth)), size=self._count - before)
        else:
            node = Node(line, self._mapping(depth), size=self._count - before)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _children(self, depth: int) -> Iterator[Node]:
        while not isinstance(event := next(self._stream), CollectionEndEvent):
            yield self._node(event, depth + 1)

    def _mapping(self, depth: int) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        children = self._children(depth)
        for key, value in zip(children, children, strict=True):
            if not isinstance(key.value, str):
                raise InputError("a key must be a name; put quotes around text with { } or [ ]", self._file, key.line)
            if key.is_plain and key.value == "<<":
                for source in value.value if isinstance(value.value, list) else [value]:
                    if not isinstance(source.value, dict):
                        raise InputError("`<<` merges keys, so it needs an alias of some", self._file, key.line)
                    merged = source.value | merged
            elif key.value in own:
                cause = f"the key {quote(key.value)} is already on line {own[key.value].line}"
                self.repeats.append(InputError(cause, self._file, key.line))
            else:
                own[key.value] = replace(value, line=key.line)
        return merged | own

    def _grow(self, count: int, line: int) -> None:
        self._count += count
        if self._count > MAX_VALUES:
            cause = f"with its aliases written out, the file has more than the limit of {MAX_VALUES:,} keys and values"
            raise InputError(cause, self._file, line)
