"""Notes, warnings and progress, which all go to standard error."""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from batchpace.model.wording import listing, printable

_LONG_FILE_BYTES = 5_000_000
_MOST_WARNINGS = 30


def note(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)


def note_left_out(reasons: Iterable[tuple[str, str]]) -> None:
    """Takes (name, why), and gives one note for each reason."""
    names: dict[str, list[str]] = {}
    for name, reason in reasons:
        names.setdefault(reason, []).append(name)
    for reason, some in names.items():
        note(f"left out ({reason}): {listing(some)} ({len(some):,} in all)")


def warn(warnings: Iterable[str]) -> None:
    listed = list(warnings)
    for warning in listed[:_MOST_WARNINGS]:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    if len(listed) > _MOST_WARNINGS:
        print(f"warning: and {len(listed) - _MOST_WARNINGS} more", file=sys.stderr)


def is_long(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > _LONG_FILE_BYTES


@contextmanager
def progress(title: str, is_slow: bool, slow_after_s: float = math.inf) -> Iterator[Callable[[float], None]]:
    """Takes the fraction done. A terminal gets a bar; anything else gets a line a quarter, if the work is slow."""
    if sys.stderr.isatty():
        from rich.console import Console  # Slow to import.
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(title, total=1.0)
            yield lambda done: bar.update(task, completed=done)
        return
    shown, slow_at = 0, time.monotonic() + slow_after_s

    def show(done: float) -> None:
        nonlocal shown
        if (is_slow or time.monotonic() > slow_at) and int(4 * done) > shown:
            shown = int(4 * done)
            print(f"{title}: {done:.0%}", file=sys.stderr, flush=True)

    yield show
