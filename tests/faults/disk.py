"""A journal in memory, whose disk can fill up."""

import json
from collections.abc import Collection, Sequence

from batchpace.ports import ARCHIVE, AuditLine, JournalBatch, JournalError


class MemoryJournal:
    """A `Journal` that keeps the same JSON as the real one."""

    def __init__(self) -> None:
        self.stored: dict[tuple[str, str], str] = {}
        self.lines: list[AuditLine] = []
        self.full = False

    def rows(self) -> Sequence[tuple[str, str, str]]:
        return [(table, key, value) for (table, key), value in self.stored.items() if table != ARCHIVE]

    def archived(self, keys: Collection[str]) -> Sequence[str]:
        return [self.stored[ARCHIVE, key] for key in keys if (ARCHIVE, key) in self.stored]

    def first_archived(self, count: int, state: str | None) -> Sequence[str]:
        records = {value: json.loads(value)["record"] for (table, _), value in self.stored.items() if table == ARCHIVE}
        found = (value for value, record in records.items() if state in (None, record["state"]))
        return sorted(found, key=lambda value: records[value]["number"])[:count]

    def write(self, batch: JournalBatch) -> None:
        if self.full and batch:
            raise JournalError("database or disk is full")
        for key, value in batch.rows.items():
            if value is None:
                self.stored.pop(key, None)
            else:
                self.stored[key] = value
        self.lines += batch.audit

    def audit(self, limit: int, before: int | None = None, kind: str | None = None) -> Sequence[AuditLine]:
        lines = self.lines if before is None else self.lines[: before - 1]
        return [line for line in reversed(lines) if kind in (None, line.kind)][:limit]
