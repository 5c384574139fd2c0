"""How records and inputs are written in the journal. The names of inputs are its format: classes may change theirs."""

import json
from functools import cache
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from batchpace import messages
from batchpace.control import effects, facts, requests
from batchpace.model.errors import InputError

Row = tuple[str, str, str | None]
"""Table, key and value, the last two as JSON."""

INPUTS: dict[str, type] = {
    "status": messages.UnitStatus,
    "reading": messages.Reading,
    "observation": facts.Observation,
    "down": effects.UnitDown,
    "steered": effects.Steered,
    "clock": effects.ClockJumped,
    **requests.KINDS,
}
INPUT_NAMES = {kind: name for name, kind in INPUTS.items()}


def to_json(kind: Any, value: object) -> str:
    try:
        return _adapter(kind).dump_json(value).decode()
    except ValueError:
        # Half of a surrogate pair, which JSON from outside can hold, has no UTF-8 form.
        return json.dumps(_adapter(kind).dump_python(value), ensure_ascii=False).encode(errors="replace").decode()


def from_json(kind: Any, text: str) -> Any:
    try:
        return _adapter(kind).validate_json(text)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].lower()
        raise InputError(f"the journal holds a record that cannot be read ({cause}): {text[:100]}") from None


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # A bare dataclass takes no config, and by default an infinity is written as a null that cannot be read back.
    return TypeAdapter(kind | None, config=ConfigDict(ser_json_inf_nan="constants"))
