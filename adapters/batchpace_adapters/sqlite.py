"""The journal, in SQLite."""

import json
import os
import sqlite3
import threading
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from batchpace.model.errors import InputError
from batchpace.ports import ARCHIVE, LOSSES, NOT_IN_MEMORY, AuditLine, JournalBatch, JournalError
from batchpace_adapters import sqlite_file
from batchpace_adapters.sqlite_file import checked_rows, connect, is_damage, verify
from batchpace_adapters.sqlite_loss import LOG_LIMIT, Mark, latest_line
from batchpace_adapters.sqlite_migrations import VERSION, crc, migrate, version_of

HISTORY_BYTES = 512_000_000
_CHECK_EVERY_S = 3600.0
_SETTINGS = f"PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = {LOG_LIMIT};"
# Table → its share of the history, and the column that is most of a row. Readings must not crowd out the audit trail.
_HISTORIES = {"inputs": (0.7, "content"), "audit": (0.2, "text"), "plans": (0.1, "steps")}
_ROWS_A_STATEMENT = 100
_ROW_BYTES = 60
"""About what a row takes besides that column."""


class SqliteJournal:
    """A `Journal` that one agent has to itself. Its history is kept to about `history_bytes`; its rows are all kept."""

    def __init__(
        self, path: Path, plant_text: str, history_bytes: int = HISTORY_BYTES, check_every_s: float = _CHECK_EVERY_S
    ) -> None:
        self._path, self._plant_text, self._history_bytes = path, plant_text, history_bytes
        self._writing, self._reading, self._closed = threading.Lock(), threading.Lock(), threading.Event()
        self._damage, self._mark = "", Mark(path)
        if not path.resolve().parent.is_dir():
            raise InputError("the journal's folder does not exist", path)
        with ExitStack() as stack:
            try:
                self._open(stack)
            except sqlite3.Error as error:
                if is_damage(error):
                    raise sqlite_file.damaged(path, error) from None
                raise JournalError(f"{path}: the journal cannot be opened: {_read_only(path) or error}") from None
            self._stack = stack.pop_all()
        self._checker = threading.Thread(target=self._check, args=[check_every_s], name="journal check", daemon=True)
        self._checker.start()

    def _open(self, stack: ExitStack) -> None:
        path = self._path
        sqlite_file.is_new(path)  # Before the lock, so that a file that is refused gets none beside it.
        stack.enter_context(_sole_use(path))
        cut = self._mark.cut_before_opening()
        if Path(f"{path}-journal").exists() or sqlite_file.is_new(path):
            _create(path)
        # The reader is closed last and cannot write, so closing never folds the log into a damaged file.
        self._reader = stack.enter_context(closing(connect(path, "mode=ro")))
        sqlite_file.check_format(self._reader, path)
        verify(self._reader)
        _close_to_others(path)
        self._sizes = {
            table: int(self._reader.execute(f"SELECT total({_size(table)}) FROM {table}").fetchone()[0])
            for table in _HISTORIES
        }
        self._knows_plant = sqlite_file.plant_text(self._reader) == self._plant_text
        self._db = stack.enter_context(closing(connect(path, "mode=rw")))
        self._db.executescript(_SETTINGS)
        if (version := version_of(self._reader)) < VERSION:
            _keep_copy(self._reader, path.with_name(f"{path.name}.v{version}"))
            migrate(self._db)
        if loss := cut or self._mark.missing_from(self._reader):
            row = LOSSES, '"journal"', json.dumps(loss)
            self._insert("memory", [(*row, crc(*row))])
        self._mark.set(latest_line(self._db))
        self._file = _identity(path)

    def rows(self) -> Sequence[tuple[str, str, str]]:
        with self._reading, self._reported():
            which = "WHERE name NOT IN (SELECT value FROM json_each(?)) ORDER BY rowid"
            return list(checked_rows(self._reader, which, json.dumps(NOT_IN_MEMORY)))

    @contextmanager
    def recording(self) -> Iterator[sqlite_file.SqliteRecording]:
        """For this process, in which opening the file by other means than SQLite would drop the locks on it."""
        with self._reported(), closing(connect(self._path, "mode=ro")) as db:
            db.execute("BEGIN")
            yield sqlite_file.SqliteRecording(db)

    def keep_plant_file(self, text: str) -> None:
        """It is written with the next batch."""
        with self._writing:
            self._knows_plant &= text == self._plant_text
            self._plant_text = text

    def latest_input_at(self) -> float | None:
        with self._reading, self._reported():
            return sqlite_file.SqliteRecording(self._reader).last_input_at()

    def archived(self, keys: Collection[str]) -> Sequence[str]:
        return self._archive("AND key IN (SELECT value FROM json_each(?))", json.dumps(list(keys)))

    def first_archived(self, count: int, state: str | None) -> Sequence[str]:
        in_state = "coalesce(json_extract(value, '$.record.state') = ?, TRUE)"
        return self._archive(f"AND {in_state} ORDER BY json_extract(value, '$.record.number') LIMIT ?", state, count)

    def _archive(self, which: str, *values: object) -> list[str]:
        with self._reading, self._reported():
            return [value for _, _, value in checked_rows(self._reader, f"WHERE name = ? {which}", ARCHIVE, *values)]

    def audit(self, limit: int, before: int | None = None, kind: str | None = None) -> Sequence[AuditLine]:
        query = (
            f"SELECT at, who, kind, text, number FROM audit WHERE number < ? AND {'kind = ?' if kind else '? IS NULL'}"
        )
        values = 2**63 - 1 if before is None else before, kind or None, limit
        with self._reading, self._reported():
            return [AuditLine(*row) for row in self._reader.execute(f"{query} ORDER BY number DESC LIMIT ?", values)]

    def write(self, batch: JournalBatch) -> None:
        with self._writing, self._reported():
            # Writes to a file that has lost its name succeed, and are gone at the next start.
            if not self._damage and _identity(self._path) != self._file:
                self._damage = "the journal has been deleted or replaced"
            if self._damage:
                raise JournalError(self._damage)
            if batch:
                with self._db:
                    self._db.execute("BEGIN IMMEDIATE")
                    self._store(batch)
                    sizes = self._append(batch)
                self._sizes, self._knows_plant = sizes, True
                if batch.audit:
                    self._mark.set(latest_line(self._db))

    def close(self) -> None:
        self._closed.set()
        self._checker.join()
        with self._writing, self._reading:
            if not self._damage:
                # With no other connection left, the writer folds the log in and leaves one file.
                self._reader.close()
                self._mark.remove()
            self._stack.close()

    def _store(self, batch: JournalBatch) -> None:
        gone = [place for place, value in batch.rows.items() if value is None]
        self._db.executemany("DELETE FROM memory WHERE name = ? AND key = ?", gone)
        rows = [(*place, value, crc(*place, value)) for place, value in batch.rows.items() if value is not None]
        self._insert("memory", rows)
        # Not before the first batch: until then the controller may find that this is another plant's journal.
        if not self._knows_plant:
            self._db.execute("INSERT INTO plant_files VALUES (NULL, ?, ?)", (time.time(), self._plant_text))

    def _append(self, batch: JournalBatch) -> dict[str, int]:
        """Adds to the histories, and drops their oldest rows to make room. Gives their new sizes."""
        lines = [(line.at, line.who, line.kind, line.text) for line in batch.audit]
        sizes = dict(self._sizes)
        for table, rows in (("inputs", batch.inputs), ("audit", lines), ("plans", batch.plans)):
            if rows:
                self._insert(table, [(None, *row) for row in rows])
                sizes[table] += sum(len(row[-1].encode()) + _ROW_BYTES for row in rows)
                sizes[table] -= self._prune(table, sizes[table] - int(_HISTORIES[table][0] * self._history_bytes))
        return sizes

    def _insert(self, table: str, rows: Sequence[tuple[object, ...]]) -> None:
        """Many rows to a statement, since after each one this thread waits for the GIL behind a busy event loop."""
        for first in range(0, len(rows), _ROWS_A_STATEMENT):
            part = rows[first : first + _ROWS_A_STATEMENT]
            marks = ", ".join([f"({', '.join('?' * len(part[0]))})"] * len(part))
            self._db.execute(f"INSERT OR REPLACE INTO {table} VALUES {marks}", [cell for row in part for cell in row])

    def _prune(self, table: str, excess: int) -> int:
        """Gives the bytes that it freed. The newest row stays, so that numbers go on rising."""
        if excess <= 0:
            return 0
        freed = last = 0
        query = f"SELECT number, {_size(table)} FROM {table} WHERE number < (SELECT max(number) FROM {table})"
        with closing(self._db.execute(f"{query} ORDER BY number")) as oldest:
            for number, size in oldest:
                last, freed = number, freed + size
                if freed >= excess:
                    break
        self._db.execute(f"DELETE FROM {table} WHERE number <= ?", (last,))
        return freed

    def _check(self, every_s: float) -> None:
        """Writes touch few pages, so only reading the whole file afresh shows whether a restart could use it."""
        while not self._closed.wait(every_s):
            with suppress(JournalError), self._reported(), closing(connect(self._path, "mode=ro")) as db:
                db.set_progress_handler(self._closed.is_set, 100_000)
                verify(db)

    @contextmanager
    def _reported(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if is_damage(error):
                self._damage = self._damage or f"the journal is damaged ({error})"
            raise JournalError(self._damage or str(error)) from error


def _create(path: Path) -> None:
    """The header is written before there is a log, so that the file alone says what it is.

    Opening rolls back a first start that was killed half-way.
    """
    with closing(connect(path, "mode=rwc")) as db:
        if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            db.executescript(f"BEGIN; {sqlite_file.SCHEMA} COMMIT; {_SETTINGS}")


def _close_to_others(path: Path) -> None:
    """Earlier releases let every user read the journal and its copies. What its group may do is the owner's choice."""
    journal = path.resolve()
    for end in ("", "-wal", "-shm", "-lock", *(f".v{version}" for version in range(1, VERSION))):
        with suppress(OSError):  # It may not exist, or be another user's.
            file = Path(f"{journal}{end}")
            file.chmod(file.stat().st_mode & 0o770)


def _keep_copy(db: sqlite3.Connection, path: Path) -> None:
    """The older Batchpace refuses a migrated journal, so going back to it needs this."""
    unfinished = path.with_name(f"{path.name}.part")
    unfinished.unlink(missing_ok=True)
    with closing(connect(unfinished, "mode=rwc")) as copy:
        db.backup(copy)
    unfinished.replace(path)


@contextmanager
def _sole_use(path: Path) -> Iterator[None]:
    """Holds a lock on an empty file beside the journal. The system drops it when the process ends, however it ends."""
    with closing(connect(Path(f"{path.resolve()}-lock"), "mode=rwc")) as lock:
        try:
            lock.executescript("PRAGMA busy_timeout = 200; PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise JournalError(f"{path}: another agent is running on this journal; stop that one first") from None
        yield


def _read_only(path: Path) -> str:
    if not os.access(folder := path.resolve().parent, os.W_OK):
        return f"the folder {folder} is read-only for this user; choose another with --journal"
    return "it is read-only for this user" if path.exists() and not os.access(path, os.W_OK) else ""


def _size(table: str) -> str:
    return f"length(CAST({_HISTORIES[table][1]} AS BLOB)) + {_ROW_BYTES}"


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        found = path.stat()
    except FileNotFoundError:
        return None
    return found.st_dev, found.st_ino
