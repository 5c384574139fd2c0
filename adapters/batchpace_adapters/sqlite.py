"""The journal, in SQLite."""

import sqlite3
import threading
from collections.abc import Sequence
from pathlib import Path

from batchpace.ports import AuditLine, JournalBatch, JournalError

_SCHEMA = """
CREATE TABLE IF NOT EXISTS memory (name TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (name, key));
CREATE TABLE IF NOT EXISTS audit (number INTEGER PRIMARY KEY, at REAL, who TEXT, kind TEXT, text TEXT);
CREATE TABLE IF NOT EXISTS inputs (number INTEGER PRIMARY KEY, at REAL, kind TEXT, content TEXT);
PRAGMA user_version = 1;
"""


class SqliteJournal:
    def __init__(self, path: Path, plant_text: str) -> None:
        self._lock = threading.Lock()
        self._db = sqlite3.connect(path, check_same_thread=False)
        self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;" + _SCHEMA)

    def rows(self) -> Sequence[tuple[str, str, str]]:
        with self._lock:
            return self._db.execute("SELECT name, key, value FROM memory").fetchall()

    def write(self, batch: JournalBatch) -> None:
        try:
            with self._lock, self._db as db:
                for (name, key), value in batch.rows.items():
                    if value is None:
                        db.execute("DELETE FROM memory WHERE name = ? AND key = ?", (name, key))
                    else:
                        db.execute("INSERT OR REPLACE INTO memory VALUES (?, ?, ?)", (name, key, value))
                lines = [(line.at, line.who, line.kind, line.text) for line in batch.audit]
                db.executemany("INSERT INTO audit VALUES (NULL, ?, ?, ?, ?)", lines)
                db.executemany("INSERT INTO inputs VALUES (NULL, ?, ?, ?)", batch.inputs)
        except sqlite3.Error as error:
            raise JournalError(str(error)) from error

    def audit(self, limit: int, before: int | None = None, kind: str | None = None) -> Sequence[AuditLine]:
        query = (
            "SELECT at, who, kind, text, number FROM audit WHERE (?1 IS NULL OR number < ?1) "
            "AND (?2 IS NULL OR kind = ?2) ORDER BY number DESC LIMIT ?3"
        )
        with self._lock:
            return [AuditLine(*row) for row in self._db.execute(query, (before, kind, limit))]

    def close(self) -> None:
        with self._lock:
            self._db.close()
