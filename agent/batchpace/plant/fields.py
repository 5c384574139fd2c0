"""Building blocks of the plant file's sections."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from batchpace.plant.times import parse_duration


class Section(BaseModel):
    """A part of a plant file. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


_AS_TEXT = WithJsonSchema({"type": "string", "examples": ["90s", "4h30min", "7d"]})
_IN_SECONDS = BeforeValidator(lambda value: parse_duration(str(value)))

Duration = Annotated[float, _IN_SECONDS, _AS_TEXT]
"""Written with a unit, held in seconds."""
PositiveDuration = Annotated[float, Field(gt=0), _IN_SECONDS, _AS_TEXT]
