"""Copies a journal, which an agent may be writing meanwhile."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from batchpace.model.errors import InputError
from batchpace_adapters.sqlite_file import can_share, connect, damaged, is_damage, is_new, verify


def back_up(journal: Path, copy: Path) -> None:
    """The copy is one file, in the journal's own version. It gets its name only when it is checked and on disk."""
    if is_new(journal):
        raise InputError("there is no journal here", journal)
    if copy.exists() or Path(f"{copy}-wal").exists():
        raise InputError("this exists already, or its -wal file does; choose another name", copy)
    if not copy.parent.is_dir():
        raise InputError("there is no such folder", copy.parent)
    with tempfile.TemporaryDirectory(dir=copy.parent, prefix=".batchpace-") as folder:
        (draft := Path(folder, "journal")).touch(0o600)
        try:
            with (
                closing(connect(journal, "mode=ro" if can_share(journal) else "immutable=1")) as source,
                closing(connect(draft, "mode=rw")) as target,
            ):
                source.backup(target)  # In one step, so of one moment.
                verify(target)
        except sqlite3.Error as error:
            raise (damaged(journal, error) if is_damage(error) else OSError(f"the backup failed: {error}")) from None
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.rename(copy)
