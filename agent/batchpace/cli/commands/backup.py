"""`batchpace backup`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from batchpace_adapters.sqlite_backup import back_up


def backup(
    journal: Annotated[Path, typer.Argument(metavar="JOURNAL", help="The agent's journal.")],
    to: Annotated[
        Path, typer.Argument(metavar="TO", help="A new file, or a folder for a copy with the time in its name.")
    ],
) -> None:
    """Copy a journal and check the copy. It is safe while the agent runs."""
    copy = to / f"{journal.stem}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.journal" if to.is_dir() else to
    back_up(journal, copy)
    print(copy)
