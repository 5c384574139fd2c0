"""The one error that a user's input can cause."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails


class InputError(ValueError):
    """Bad input. The message names the file, the line and the cause, where there is a file and a line."""

    def __init__(self, cause: str, file: Path | str | None = None, line: int | None = None) -> None:
        super().__init__(cause, file, line)
        self.cause, self.file, self.line = cause, file, line

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        return f"{place}: {self.cause}" if place else self.cause


class FaultAt(InputError):
    """A fault of the value at a `place` of keys and list positions. `bare` is its cause without the keys' names."""

    def __init__(
        self, place: tuple[str | int, ...], bare: str, cause: str, file: Path | str | None, line: int | None = None
    ) -> None:
        super().__init__(cause or bare, file, line)
        self.place, self.bare, self.args = place, bare, (place, bare, cause, file, line)


class InputErrors(InputError):
    """Several faults of one input, reported together. Its own `cause`, `file` and `line` are those of the first."""

    SHOWN = 30

    def __init__(self, faults: Iterable[InputError]) -> None:
        distinct = {str(fault): fault for fault in faults}
        self.faults = sorted(distinct.values(), key=lambda fault: fault.line or 0)
        super().__init__(self.faults[0].cause, self.faults[0].file, self.faults[0].line)
        self.args = (self.faults,)

    def __str__(self) -> str:
        lines = [str(fault) for fault in self.faults[: self.SHOWN]]
        if len(self.faults) > self.SHOWN:
            lines.append("... and more")
        return "\n".join(lines)


def cause_of(fault: "ErrorDetails") -> str:
    """One of pydantic's faults. What a validator of ours raised comes without pydantic's prefix."""
    return str(fault["ctx"]["error"]) if fault["type"] == "value_error" else fault["msg"]
