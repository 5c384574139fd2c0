"""The one error that a user's input can cause."""

from pathlib import Path


class InputError(ValueError):
    """Bad input. The message names the file, the line and the cause, where there is a file and a line."""

    def __init__(self, cause: str, file: Path | str | None = None, line: int | None = None) -> None:
        super().__init__(cause, file, line)
        self.cause, self.file, self.line = cause, file, line

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        return f"{place}: {self.cause}" if place else self.cause
