"""Values of which a tick makes thousands."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True)
def value(kind: type[T]) -> type[T]:
    """A dataclass that mypy holds frozen. One that is frozen at run time takes three times as long to make."""
    return dataclass(slots=True, unsafe_hash=True)(kind)
