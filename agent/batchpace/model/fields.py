"""Building blocks of the plant file's sections."""

import math
import re
from collections.abc import Mapping
from datetime import date, datetime, time
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, WithJsonSchema

from batchpace.model.times import DURATION_PATTERN, parse_duration
from batchpace.model.wording import quote

MAX_NUMBER = 1e12
IN_SECONDS = {"durations": "seconds"}
"""The context for validating what was dumped from a section, where durations are numbers."""


class Section(BaseModel):
    """A part of a plant file. Unknown keys are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """The copy leaves cached answers behind, since the update may change them."""
        copy = super().model_copy(update=update, deep=deep)
        for name in copy.__dict__.keys() - type(self).model_fields.keys():
            del copy.__dict__[name]
        return copy


def _seconds(value: Any, info: ValidationInfo) -> float:
    if info.context == IN_SECONDS:
        return float(value)
    return 0.0 if value in (0, "0") else parse_duration(str(value))


def _time_of_day(value: object) -> time:
    found = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?|24:00(?::00)?", str(value).strip())
    if not found:
        raise ValueError(f"{quote(value)} is not a time of day; write it like 05:00 or 17:30")
    return time(int(found[1] or 0), int(found[2] or 0), int(found[3] or 0))


def _date(value: object) -> date:
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        raise ValueError(f"{quote(value)} is not a date; write it like 2027-03-29") from None


def _moment(value: object) -> datetime:
    try:
        return datetime.fromisoformat(re.sub(r"(?<=\d[ T])(?=\d:)", "0", str(value)))
    except ValueError:
        raise ValueError(f"{quote(value)} is not a date and time; write it like 2027-03-17 08:00") from None


def _weekday(value: object) -> object:
    names = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
    text = str(value).lower()
    return text[:3] if len(text) >= 3 and any(name.startswith(text) for name in names) else value


def one_or_more(kind: Any) -> BeforeValidator:
    """For a tuple whose only item may be written without the brackets."""
    return BeforeValidator(
        lambda value: value if isinstance(value, list | tuple) else [value],
        json_schema_input_type=kind | tuple[kind, ...],
    )


def _text(pattern: str, *examples: str) -> WithJsonSchema:
    return WithJsonSchema({"type": "string", "pattern": pattern, "examples": list(examples)})


_AS_TEXT = _text(DURATION_PATTERN, "90s", "4h30min", "7d")
_IN_SECONDS = BeforeValidator(_seconds)

Duration = Annotated[float, _IN_SECONDS, _AS_TEXT]
"""Written with a unit, held in seconds."""
PositiveDuration = Annotated[float, Field(gt=0), _IN_SECONDS, _AS_TEXT]
Transfer = Annotated[
    float,
    Field(allow_inf_nan=True),
    BeforeValidator(lambda value, info: math.inf if str(value).lower() == "all" else _seconds(value, info)),
    _text(f"^all$|{DURATION_PATTERN}", "30min", "all"),
]
"""A duration, or `all`, which is held as infinity."""
TimeOfDay = Annotated[time, BeforeValidator(_time_of_day), _text(r"^\d\d?:\d\d(:\d\d)?$", "05:00")]
Day = Annotated[date, BeforeValidator(_date), _text(r"^\d{4}-\d\d-\d\d$", "2027-03-29")]
Moment = Annotated[datetime, BeforeValidator(_moment), _text(r"^\d{4}-\d\d-\d\d", "2027-03-17 08:00")]
"""In the plant's time zone, unless it has an offset."""
Weekday = Annotated[Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"], BeforeValidator(_weekday)]
Amount = Annotated[float, Field(ge=0, le=MAX_NUMBER)]
Count = Annotated[float, Field(ge=0, le=10_000)]
"""Of a resource. It may be fractional."""
