"""`batchpace backup`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from batchpace_adapters.sqlite_backup import back_up


def backup(
    journal: Annotated[Path, typer.Argument(metavar="JOURNAL", help="The agent's journal.")],
    to: Annotated[
        str, typer.Argument(metavar="TO", help="A new file, or a folder for a copy with the time in its name.")
    ],
) -> None:
    """Copy a journal and check the copy. It is safe while the agent runs."""
    is_folder = Path(to).is_dir() or to.endswith(("/", "\\"))
    copy = Path(to, f"{journal.stem}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.journal") if is_folder else Path(to)
    back_up(journal, copy)
    print(copy)
