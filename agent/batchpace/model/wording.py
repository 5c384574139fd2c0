"""Pieces of messages, and plain text for a terminal."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import islice


def quote(value: object) -> str:
    """A user's value in a message: in quotes, on one line, and cut short if it is long."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listing(names: Iterable[str], most: int = 12) -> str:
    """The first few names, separated by commas."""
    first = [quote(name)[1:-1] for name in islice(names, most + 1)]
    return ", ".join([*first[:most], "..."] if len(first) > most else first)


def nearest(word: str, names: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The name that `word` most likely stands for, if any is close."""
    folded = {name.casefold(): name for name in names}
    close = get_close_matches(word[:100].casefold(), folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def unknown(what: str, word: str, names: Iterable[str]) -> str:
    """`unknown recipe 'pael'; did you mean 'pale'?`, or the choices when none is close."""
    names = list(names)
    if close := nearest(word, names):
        return f"unknown {what} {quote(word)}; did you mean {quote(close)}?"
    choices = f"choose from {listing(names)}" if names else "none is defined"
    return f"unknown {what} {quote(word)}; {choices}"


def printable(text: str) -> str:
    """A PLC's or a user's text, made unable to forge a log line or steer a terminal."""
    return text if text.isprintable() else "".join(letter if letter.isprintable() else " " for letter in text)


def aligned(rows: Sequence[Sequence[str]], texts: int | None = None, indent: str = "") -> str:
    """Columns with the first `texts` of them flush left and the rest flush right. By default all are flush left."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    left = len(widths) if texts is None else texts
    lines = ([c.ljust(widths[n]) if n < left else c.rjust(widths[n]) for n, c in enumerate(row)] for row in cells)
    return "\n".join(indent + "  ".join(line).rstrip() for line in lines)


def spell_value(value: object) -> str:
    """A tag's value in a column."""
    shown = "" if value is None else f"{value:.7g}" if isinstance(value, float) and abs(value) < 1e7 else str(value)
    return shown[:32]
