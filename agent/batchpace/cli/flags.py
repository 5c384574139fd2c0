"""Flags that several planning commands read alike."""

from collections.abc import Iterable, Mapping
from datetime import datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

from batchpace.model.errors import InputError
from batchpace.model.times import parse_duration

_LONGEST_BUDGET_S = 86400


def budget_s(text: str) -> float:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise InputError(f"--budget: {error}") from None
    if not 0 < seconds <= _LONGEST_BUDGET_S:
        raise InputError("--budget: it must be more than 0s and at most 1d")
    return seconds


def midnight(zone: ZoneInfo) -> datetime:
    """Where simulations begin by default, so that a command gives the same result all day."""
    return datetime.combine(datetime.now(zone), time(), zone)


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """Checks each flag's file before the work, so that a slip costs neither the budget nor an input file."""
    taken = {path.resolve() for path in inputs if path}
    for flag, path in outputs.items():
        if path is None:
            continue
        if flag in ("--gantt", "--chart") and path.suffix.lower() not in (".svg", ".html", ".htm"):
            raise InputError(f"{flag}: the name must end in .svg or .html", path)
        if path.resolve() in taken:
            raise InputError(f"{flag} would overwrite another file of this command", path)
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{flag} needs a file's name in a folder that exists", path)
        taken.add(path.resolve())
