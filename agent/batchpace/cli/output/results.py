"""Prints a command's result, and writes its files."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from batchpace.diagnostics import warn
from batchpace.documents.document import Document


class Printable(Protocol):
    def as_json(self) -> dict[str, Any]: ...

    def document(self) -> Document: ...


def show(
    result: Printable,
    as_json: bool,
    page: Path | None = None,
    chart: Callable[[], str] | None = None,
    file: tuple[Path | None, Callable[[], str]] = (None, str),
) -> None:
    """`page` gets the whole document, or the `chart` alone if its name ends in .svg. `file` is a path and its text."""
    document = result.document()
    draw = chart if chart and page and page.suffix.lower() == ".svg" else document.as_page
    try:
        for path, text in (file, (page, draw)):
            if path:
                write(path, text())
    finally:  # Neither a full disk nor a closed pipe may lose the result.
        print(json.dumps(result.as_json(), allow_nan=False) if as_json else document.as_text(), flush=True)
        warn(document.warnings)


def write(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", newline="")
