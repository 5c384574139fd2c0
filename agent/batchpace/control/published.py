"""Marks the fields of the live view for the API, which gives them out as they are."""

from datetime import datetime
from typing import Annotated, Any, TypeVar

from pydantic import Field, GetPydanticSchema, PlainSerializer, SerializationInfo, WithJsonSchema

from batchpace.control.causes import Cause

_LAST_INSTANT = 253_402_000_000  # The year 9999, where a date ends.
_T = TypeVar("_T")
_OPAQUE = GetPydanticSchema(lambda _, schema_of: schema_of(Any))


def _iso(at: float, info: SerializationInfo) -> str:
    assert info.context
    return datetime.fromtimestamp(round(min(at, _LAST_INSTANT)), info.context["zone"]).isoformat()


Time = Annotated[float, PlainSerializer(_iso), WithJsonSchema({"type": "string", "format": "date-time"})]
"""A Unix time here, and ISO 8601 with the plant's offset on the wire."""
Reason = Annotated[Cause, _OPAQUE, PlainSerializer(str, return_type=str)]
"""A sentence on the wire."""
NameOrBlank = Annotated[str, PlainSerializer(lambda name: name or None, return_type=str | None)]
"""Null on the wire if it is blank."""
Internal = Annotated[_T, _OPAQUE, Field(exclude=True)]
