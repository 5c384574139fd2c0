"""The one writer of CSV. Users' text never runs as a formula when a spreadsheet opens it."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

# A spreadsheet that splits on semicolons, as in most of Europe, starts a new cell at each, even inside our quotes.
_CELL_START, _FORMULA = r"(?:^|(?<=[;\t\r\n]))", r'(?=[\s"]*+[-=+@＝＋－＠])'
_UNGUARDED, _GUARDED = re.compile(_CELL_START + _FORMULA), re.compile(f"{_CELL_START}'{_FORMULA}")


def as_csv(rows: Iterable[Sequence[object]], line_end: str = "\r\n", quote_all: bool = False) -> str:
    """None is a blank. Give numbers as numbers, since text that begins with a sign is guarded."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator=line_end, quoting=csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL)
    writer.writerows([guarded(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue()


@lru_cache(maxsize=1024)
def guarded(text: str) -> str:
    return _UNGUARDED.sub("'", text)


def unguarded(text: str) -> str:
    """The text that `guarded` was given, for a file of ours that is read back."""
    return _GUARDED.sub("", text)


def known_name(written: str, names: Collection[str]) -> str:
    """The one name that is spelt like this but for letter case or a guard. If there is none, the text as written."""
    alike = [name for name in names if name.casefold() in (written.casefold(), unguarded(written).casefold())]
    return alike[0] if len(alike) == 1 and written not in names else written
