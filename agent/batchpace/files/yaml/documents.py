"""A YAML file that is read into a section, with the line of every fault."""

from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from batchpace.files import inputs
from batchpace.files.inputs import MB
from batchpace.files.yaml.shaping import Fault, Shaper
from batchpace.files.yaml.yaml_tree import Node, Place, parse_tree
from batchpace.model.errors import FaultAt, InputError, InputErrors
from batchpace.model.wording import listing, quote

S = TypeVar("S", bound=BaseModel)
MAX_BYTES = 4 * MB
_CAUSES = {
    "float_parsing": "must be a number, with a decimal point and no unit",
    "finite_number": "must be a finite number",
    "int_parsing": "must be a whole number",
    "int_parsing_size": "must be a smaller number",
    "bool_parsing": "must be true or false",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "literal_error": "must be {expected}",
    "enum": "must be {expected}",
    "too_short": "needs at least {min_length}",
    "too_long": "has more than the limit of {max_length:,}",
    "string_too_short": "cannot be empty",
}


def read_text(path: Path | str) -> str:
    """The text of a YAML file, whatever its encoding."""
    return inputs.read_text(path, MAX_BYTES)


class YamlFile(Generic[S]):
    """A text read as a section. Add faults of your own to `faults`, then call `result`."""

    def __init__(
        self, text: str, file: str, section: type[S], expand: Callable[[Node, Shaper], Node] | None = None
    ) -> None:
        """`expand` writes out what the file says in short."""
        if len(text) > MAX_BYTES:
            raise InputError(f"the file is larger than the limit of {MAX_BYTES / MB:g} MB", file)
        self.file = file
        self.root, self._repeats = parse_tree(text, file)
        if not isinstance(self.root.value, dict):
            keys = listing(name for name, field in section.model_fields.items() if field.is_required())
            raise InputError(f"this should be a YAML file of keys and values ({keys})", file, self.root.line)
        shaper = Shaper()
        self._as_typed = self.root
        if expand:
            self.root = expand(self.root, shaper)
        self.data = shaper.section(self.root.entries, section, ())
        self.faults, self.left_out = shaper.faults, shaper.left_out
        self.value: S | None = None
        """The section, if what could be read of it is valid."""
        try:
            self.value = section.model_validate(self.data, context={"folder": Path(file).absolute().parent})
        except ValidationError as error:
            self.faults += explain(error, (), self.left_out, self.data)

    def result(self) -> S:
        """The section. Raises all the faults together, if there are any."""
        if self.faults or self._repeats or self.value is None:
            raise InputErrors([*self._repeats, *self.located(self.faults)])
        return self.value

    def located(self, faults: Iterable[Fault]) -> Iterator[InputError]:
        return _locate(faults, self.root, self._as_typed, self.file)


def explain(error: ValidationError, within: Place, left_out: Collection[Place], data: Any = None) -> Iterator[Fault]:
    """Pydantic's findings at the place `within`, in our words and without those that follow from another fault."""
    details = error.errors(include_url=False)
    # Pydantic also calls a list too short when its only items were wrong.
    parents = {detail["loc"][:length] for detail in details for length in range(len(detail["loc"]))}
    incomplete = {place[:-1] for place in left_out}
    for detail in details:
        place = (*within, *_as_written(detail["loc"], data))
        if place[:1] == ("resources",) and len(place) > 2:
            # Pydantic reports on both forms of a resource. Only the form that it was written in matters.
            if detail["type"] in ("dict_type", "float_type"):
                continue
            place = (*place[:2], *place[3:])
        if any(place[:length] in left_out for length in range(1, len(place) + 1)):
            continue
        if detail["type"] == "missing":
            yield place[:-1], f"the key {quote(place[-1])} is missing"
        elif detail["loc"] not in parents and place not in incomplete:
            yield place, _cause(detail, may_quote=place[:1] != ("connections",))


def _as_written(place: Place, data: Any) -> Iterator[str | int]:
    """Without the position of a list's only item, where that was written with no brackets."""
    for key in place:
        if isinstance(key, int) and isinstance(data, dict | str):
            continue
        yield key
        data = data.get(key) if isinstance(data, dict) else data[key] if isinstance(key, int) and data else None


def _cause(detail: ErrorDetails, may_quote: bool) -> str:
    """Values under `connections` are never repeated, since people paste passwords there."""
    context: dict[str, Any] = detail.get("ctx", {})
    if detail["type"] == "value_error":
        return str(context["error"])
    cause = _CAUSES[detail["type"]].format(**context) if detail["type"] in _CAUSES else detail["msg"]
    is_single = isinstance(detail["input"], str | int | float)
    return f"{cause}, not {quote(detail['input'])}" if may_quote and is_single else cause


def _locate(faults: Iterable[Fault], root: Node, as_typed: Node, file: str) -> Iterator[InputError]:
    """Each fault with its line and path. A place that ends in "" is a key's own fault: the path stops before it."""
    seen = set()
    for place, cause in faults:
        trail = max(root.trail(place), as_typed.trail(place), key=len)
        line = trail[-1][1].line if trail else root.line
        # An anchored value is checked again for each alias, but it is one mistake.
        mistake = (line, id(trail[-1][1]) if trail else 0, cause)
        if mistake not in seen:
            seen.add(mistake)
            is_key = place[-1:] == ("",) and len(trail) < len(place)
            path = "".join(_label(key, node) for key, node in (trail[:-1] if is_key else trail)).removeprefix(".")
            yield FaultAt(place[: len(place) - is_key], cause, f"{path}: {cause}" if path else cause, file, line)


def _label(key: str | int, node: Node) -> str:
    """A list's item goes by its name, or else its position from 1."""
    if isinstance(key, str):
        return f".{quote(key)[1:-1]}"
    name = node.value.get("name") if isinstance(node.value, dict) else None
    return f"[{quote(name.value)[1:-1] if name and isinstance(name.value, str) else key + 1}]"
