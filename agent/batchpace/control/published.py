"""What the live view and people's requests are made of. The API gives and takes those as they are.

A time is a Unix time in the agent and in its journal. It is ISO 8601 on the wire, which a context with the plant's
`zone` stands for.
"""

from datetime import datetime
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    PlainSerializer,
    SerializationInfo,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from batchpace.control.causes import Cause
from batchpace.model.times import parse_time

_LAST_INSTANT = 253_402_000_000  # The year 9999, where a date ends.
_T = TypeVar("_T")
_OPAQUE = GetPydanticSchema(lambda _, schema_of: schema_of(Any))


def _iso(at: float, info: SerializationInfo) -> str:
    assert info.context
    return datetime.fromtimestamp(round(min(at, _LAST_INSTANT)), info.context["zone"]).isoformat()


def _unix(text: object, info: ValidationInfo) -> object:
    if info.context and not isinstance(text, str):
        raise ValueError("write the time as ISO 8601 text, like 2027-03-01T08:00")
    return parse_time(str(text), info.context["zone"]).timestamp() if info.context else text


_DATE_TIME = WithJsonSchema({"type": "string", "format": "date-time"})
Time = Annotated[float, PlainSerializer(_iso), _DATE_TIME]
"""In an answer, with the plant's offset."""
GivenTime = Annotated[float, BeforeValidator(_unix), _DATE_TIME]
"""In a request, on the plant's clock unless it has an offset."""
Name = Annotated[str, Field(max_length=200)]
Reason = Annotated[Cause, _OPAQUE, PlainSerializer(str, return_type=str)]
"""A sentence on the wire."""
NameOrBlank = Annotated[str, PlainSerializer(lambda name: name or None, return_type=str | None)]
"""Null on the wire if it is blank."""
Internal = Annotated[_T, _OPAQUE, Field(exclude=True)]


class Published(BaseModel):
    """What the API gives. The same model serialises it and describes it in /openapi.json."""

    model_config = ConfigDict(
        frozen=True,
        defer_build=True,
        from_attributes=True,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )

    @classmethod
    def of(cls, source: object, **given: object) -> Self:
        """The fields that are not given are the source's attributes of the same name."""
        shared = {name: getattr(source, name) for name in cls.model_fields.keys() - given if hasattr(source, name)}
        return cls.model_validate(shared | given)


class ChartPoint(Published):
    """It may be given as a tuple of its fields."""

    at: Time

    @model_validator(mode="before")
    @classmethod
    def _from_tuple(cls, given: object) -> object:
        return dict(zip(cls.model_fields, given, strict=True)) if isinstance(given, tuple) else given


class Point(ChartPoint):
    value: float
