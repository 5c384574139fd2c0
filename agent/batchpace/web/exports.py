"""Answers as CSV, for spreadsheets."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence

STEP_COLUMNS = ("order", "step", "units", "state", "start", "end", "leaves", "hold_limit", "waiting")
AUDIT_COLUMNS = ("number", "at", "who", "kind", "text")
# A spreadsheet that splits on semicolons, as in most of Europe, starts a new cell at each, even inside our quotes.
_BEFORE_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*+[-=+@＝＋－＠])')


def to_csv(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> bytes:
    """With the byte order mark by which Excel knows UTF-8."""
    text = io.StringIO()
    table = csv.writer(text, quoting=csv.QUOTE_ALL)
    table.writerow(columns)
    table.writerows([_cell(row[column]) for column in columns] for row in rows)
    return text.getvalue().encode("utf-8-sig")


def _cell(value: object) -> str:
    text = "" if value is None else "+".join(value) if isinstance(value, list) else str(value)
    return _BEFORE_FORMULA.sub("'", text)
