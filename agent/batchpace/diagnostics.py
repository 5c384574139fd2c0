"""Notes, warnings and progress for the person who gave a command. They go to standard error.

A note says what was left out of a file, or how something in it was taken. Any code may give one. A caller that shows
notes elsewhere, as the console does, listens for them.
"""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context

from batchpace.model.wording import listing, printable

_MOST_WARNINGS = 30
_listener = ContextVar[Callable[[str], object] | None]("listener", default=None)


def note(text: str) -> None:
    if listener := _listener.get():
        listener(text)
    else:
        print(f"note: {text}", file=sys.stderr)


@contextmanager
def notes_to(listener: Callable[[str], object], also_shown: bool = False) -> Iterator[None]:
    """It hears the notes of this thread or task, and of those that `asyncio` starts from it."""
    outer = copy_context()
    token = _listener.set((lambda text: (listener(text), outer.run(note, text))) if also_shown else listener)
    try:
        yield
    finally:
        _listener.reset(token)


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


@contextmanager
def progress(title: str, is_slow: bool = False, slow_after_s: float = math.inf) -> Iterator[Callable[[float], None]]:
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
