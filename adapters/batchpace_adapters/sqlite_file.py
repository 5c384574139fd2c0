"""The journal's file: its format, how it is told from other files, and how it is read without being changed."""

import os
import sqlite3
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from batchpace.model.errors import InputError
from batchpace_adapters.sqlite_migrations import VERSION, crc, migrate, version_of

APPLICATION_ID = int.from_bytes(b"BPJL")
SCHEMA = f"""
CREATE TABLE memory (name TEXT, key TEXT, value TEXT NOT NULL, crc INTEGER NOT NULL, PRIMARY KEY (name, key));
CREATE TABLE audit (number INTEGER PRIMARY KEY, at REAL, who TEXT, kind TEXT, text TEXT);
CREATE INDEX audit_by_kind ON audit (kind);
CREATE TABLE inputs (number INTEGER PRIMARY KEY, at REAL, kind TEXT, content TEXT);
CREATE TABLE plans (number INTEGER PRIMARY KEY, at REAL, steps TEXT);
CREATE TABLE plant_files (number INTEGER PRIMARY KEY, at REAL, text TEXT);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
"""
_HISTORIES = ("inputs", "plans", "audit")
_MAGIC, _LEAST_PAGE = b"SQLite format 3\0", 512
_ADVICE = "It was left as it is. Move it and its -wal file aside; a new journal takes in what the PLCs show"


def connect(path: Path, options: str) -> sqlite3.Connection:
    """A file that it makes is for its owner alone. SQLite gives the files beside it the same permissions."""
    if options == "mode=rwc":
        with suppress(OSError):  # It exists, or SQLite says why it cannot.
            path.resolve().touch(0o600, exist_ok=False)
    uri = f"{path.resolve().as_uri()}?{options}"
    return sqlite3.connect(uri, uri=True, timeout=2.0, isolation_level=None, check_same_thread=False)


def is_damage(error: sqlite3.Error) -> bool:
    """Errors that Python raises by itself, as for text that is not UTF-8, have no code."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
    broken = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    return broken and not isinstance(error, sqlite3.ProgrammingError)


def damaged(path: Path, how: object) -> InputError:
    return InputError(f"the journal is damaged ({how}). {_ADVICE}", path)


def has_log(path: Path) -> bool:
    """Whether some of the journal is in its write-ahead log, as it is while an agent runs and after one was killed."""
    log = Path(f"{path.resolve()}-wal")
    return log.exists() and log.stat().st_size > 0


def is_new(path: Path) -> bool:
    """Whether there is no journal yet. Another kind of file, or a later version, is refused with nothing touched."""
    if path.is_dir():
        raise InputError("this is a folder, and a journal is a file", path)
    if not path.exists() or not path.stat().st_size:
        if has_log(path):
            raise damaged(path, "it is missing or empty, though its -wal file is there")
        return True
    with path.open("rb") as file:
        if len(head := file.read(_LEAST_PAGE)) < _LEAST_PAGE and _MAGIC.startswith(head[: len(_MAGIC)]):
            raise damaged(path, f"it is cut short, to {len(head)} bytes")
    # An immutable database is read with no lock taken and no file made beside it.
    with closing(connect(path, "immutable=1")) as db:
        try:
            db.execute("PRAGMA writable_schema = ON")  # Else a file that is being extended seems cut short.
            check_format(db, path)
        except sqlite3.Error as error:
            raise InputError(f"this is not a Batchpace journal, or its start is damaged ({error})", path) from None
    return False


def check_format(db: sqlite3.Connection, path: Path) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError("this is not a Batchpace journal, but another program's database", path)
    if not 1 <= (version := version_of(db)) <= VERSION:
        cause = (
            f"this is a version {version} journal, and this Batchpace reads up to version {VERSION}; upgrade Batchpace"
        )
        raise InputError(cause, path)


def verify(db: sqlite3.Connection) -> None:
    """Reads the whole file, and raises `sqlite3.DatabaseError` at the first damage."""
    (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise sqlite3.DatabaseError(verdict.splitlines()[-1])
    for _ in checked_rows(db):
        pass


def checked_rows(
    db: sqlite3.Connection, which: str = "ORDER BY rowid", *values: object
) -> Iterator[tuple[str, str, str]]:
    for name, key, value, stored in db.execute(f"SELECT name, key, value, crc FROM memory {which}", values):
        if crc(name, key, value) != stored:
            raise sqlite3.DatabaseError(f"a row of {name} fails its checksum")
        yield name, key, value


def plant_text(db: sqlite3.Connection) -> str:
    """The plant file that the agent last ran with. Empty if it never got as far as a tick."""
    return next((text for (text,) in db.execute("SELECT text FROM plant_files ORDER BY number DESC LIMIT 1")), "")


class SqliteRecording:
    """A `Recording`."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self.plant_text = plant_text(db)

    def rows(self) -> Sequence[tuple[str, str, str]]:
        return list(checked_rows(self._db))

    def inputs(self) -> Iterator[tuple[float, str, str]]:
        return self._db.execute("SELECT at, kind, content FROM inputs ORDER BY number")

    def last_input_at(self) -> float | None:
        return next((at for (at,) in self._db.execute("SELECT at FROM inputs ORDER BY number DESC LIMIT 1")), None)

    def inputs_of(self, kinds: Collection[str]) -> Iterator[tuple[float, str, str]]:
        marks = ", ".join("?" * len(kinds))
        return self._db.execute(
            f"SELECT at, kind, content FROM inputs WHERE kind IN ({marks}) ORDER BY number", [*kinds]
        )

    def plans(self, since: float, until: float) -> Iterator[tuple[float, str]]:
        first = "SELECT coalesce(max(number), 0) FROM plans WHERE at < ?"
        query = f"SELECT at, steps FROM plans WHERE number >= ({first}) AND at <= ? ORDER BY number"
        return self._db.execute(query, (since, until))

    def span(self) -> tuple[float, float] | None:
        ends = (self._db.execute(f"SELECT min(at), max(at) FROM {table}").fetchone() for table in _HISTORIES)
        times = [at for pair in ends for at in pair if at is not None]
        return (min(times), max(times)) if times else None

    def pruned_before(self) -> dict[str, float]:
        firsts = {t: self._db.execute(f"SELECT number, at FROM {t} ORDER BY number").fetchone() for t in _HISTORIES}
        return {table: first[1] for table, first in firsts.items() if first and first[0] > 1}


@contextmanager
def recording(path: Path) -> Iterator[SqliteRecording]:
    """A snapshot of a journal, which an agent may be writing meanwhile."""
    if not path.exists():
        raise InputError("there is no such file", path)
    if is_new(path):
        raise InputError("this file is empty, so it is not a Batchpace journal", path)
    try:
        with closing(connect(path, "mode=ro" if can_share(path) else "immutable=1")) as db:
            db.execute("BEGIN")
            check_format(db, path)
            if version_of(db) == VERSION:
                yield SqliteRecording(db)
                return
            # A database without a name lies in a temporary file. Reading must not change an older journal.
            with closing(sqlite3.connect("", isolation_level=None)) as copy:
                db.backup(copy)
                for _ in checked_rows(copy):  # A migration would give a damaged row a fresh checksum.
                    pass
                migrate(copy)
                yield SqliteRecording(copy)
    except sqlite3.Error as error:
        raise (damaged(path, error) if is_damage(error) else InputError(f"cannot be read: {error}", path)) from None


def can_share(path: Path) -> bool:
    """A reader shares files beside the journal with its agent. On a read-only medium there is neither."""
    return has_log(path) or os.access(path.resolve().parent, os.W_OK)
