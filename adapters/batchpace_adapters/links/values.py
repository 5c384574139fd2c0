"""Makes sense of the values that a PLC gives, whatever their types."""

import math
import struct
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from batchpace.messages import Answer, Command, State, UnitStatus
from batchpace.model.addresses import Scaling
from batchpace.model.connections import Connection
from batchpace.model.states import state_code
from batchpace.model.tags import STATUS

YEAR_2000, _YEAR_3000 = 946684800.0, 32503680000.0
NO_VALUE, BAD_QUALITY = "it has no value", "its quality is bad"
_FLAGS: dict[object, bool] = {1: True, "on": True, "manual": True, "man": True, 0: False, "off": False, "auto": False}


@dataclass(slots=True)
class Sample:
    """What one message says of a tag."""

    value: object
    at: float | None = None
    fault: str = ""
    """Why the value cannot be used."""
    historical: bool = False
    """It was stored, and forwarded later."""
    repeated: bool = False
    """It has stood for a while, so `at` says nothing of its source's clock."""


def number(value: object) -> float | None:
    if isinstance(value, int | float | str):
        with suppress(ValueError, OverflowError):
            return float(value)
    return None


def scaled(value: object, scaling: Scaling | None) -> object:
    if scaling is None or (raw := number(value)) is None:
        return value
    return float(f"{raw * scaling.scale + scaling.offset:.15g}")


def shortest(value: float) -> float:
    """A float32 as its PLC shows it: with the fewest digits that still tell it from every other. Others stay."""
    with suppress(OverflowError):
        single = struct.pack("f", value)
        if struct.unpack("f", single) == (value,) and not value.is_integer():
            rounded = (float(f"{value:.{digits}g}") for digits in range(6, 10))
            return next(one for one in rounded if struct.pack("f", one) == single)
    return value


def clock_time(value: object) -> float | None:
    """A simulated plant's time. A real PLC may have something else at that tag's address."""
    at = number(value)
    return at if at is not None and YEAR_2000 < at < _YEAR_3000 else None


def whole(name: str, value: object) -> int:
    found = number(value)
    if found is None or not found.is_integer() or abs(found) > 2**53:
        raise ValueError(f"{name} is {value!r:.40}, not a whole number")
    return int(found)


def whole_seconds(unix_s: float | None) -> int | None:
    """A time for a panel, where one that is never reached shows as none."""
    return round(unix_s) if unix_s is not None and math.isfinite(unix_s) else None


def text(name: str, value: object) -> str:
    """PLCs pad their strings, and gateways turn the name 17 into a number."""
    if value is not None and (isinstance(value, bool) or not isinstance(value, str | int)):
        raise ValueError(f"{name} is {value!r:.40}, not text")
    return "" if value is None else str(value).partition("\0")[0].strip()


def same(sent: object, held: object) -> bool:
    """Whether the PLC holds what was sent. A REAL keeps seven digits, and gateways print six."""
    if isinstance(sent, float):
        found = number(held)
        return found is not None and math.isclose(sent, found, rel_tol=1e-5, abs_tol=1e-30)
    if isinstance(sent, str):
        return (held is None or isinstance(held, str | int)) and sent == text("", None if held is None else str(held))
    return number(held) == sent


def command_fields(command: Command) -> dict[str, str | int | float]:
    """A command without its setpoints, in plain Python types, under the names that the PLC knows."""
    return {
        "seq": int(command.seq),
        "action": int(command.action),
        "batch": command.batch,
        "recipe": command.recipe,
        "step": command.step,
        "quantity": float(command.quantity),
        "units": ",".join(command.units),
        "deadline": int(command.deadline_beat),
    }


def unit_status(unit: str, beat: int, values: Mapping[str, object], connection: Connection) -> UnitStatus:
    """The status in a unit's status tags. A `ValueError` says why there is none."""
    if missing := [name for name in STATUS if name not in values]:
        raise ValueError(f"the status has no {missing[0]}")
    fields = {name: status_field(name, values[name], connection) for name in STATUS}
    # A change can reach the agent just before the beat in which it happened.
    return UnitStatus(unit, max(beat, fields["started_beat"], fields["ended_beat"], fields["left_beat"]), **fields)


def status_field(name: str, value: object, connection: Connection) -> Any:
    match name:
        case "state":
            return _state(value, connection)
        case "answer":
            return _answer(value)
        case "manual":
            return _flag(name, value)
    return text(name, value) if STATUS[name] == "STRING" else whole(name, value)


def followed_text(name: str, value: object, connection: Connection) -> str:
    """The value of a status tag of a unit that follows `tags`, as a `TagValue` holds it."""
    if value is None:
        raise ValueError(NO_VALUE)
    if name in ("state", "manual"):
        return str(status_field(name, value, connection)).lower()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and math.isfinite(value):
        return str(int(value)) if value.is_integer() else repr(shortest(value))
    return text(name, value.decode(errors="replace") if isinstance(value, bytes) else value)


def _state(value: object, connection: Connection) -> State:
    if (name := connection.state_name(value)) is None:
        raise ValueError(f"state is {state_code(value)!r:.40}, which is not among the connection's `states`")
    return State(name)


def _flag(name: str, value: object) -> bool:
    if (flag := _FLAGS.get(state_code(value))) is None:
        raise ValueError(f"{name} is {value!r:.40}, not true or false")
    return flag


def _answer(value: object) -> Answer:
    code = whole("answer", value)
    if code not in set(Answer):
        raise ValueError(f"answer is {code}, which has no meaning")
    return Answer(code)
