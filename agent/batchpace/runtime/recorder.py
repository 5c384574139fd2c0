"""Turns a tick's effects into a journal batch, and keeps what could not be written until it can be."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from batchpace.control.effects import Effect, Note, Reply, Seen, Store
from batchpace.control.memory import encode
from batchpace.messages import Command, Go
from batchpace.ports import AuditLine, Journal, JournalBatch

_MOST_UNSAVED = 20_000
"""Lines and inputs kept while the journal is failing. Rows are all kept, since each key has only one."""


class Recorder:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._batch = JournalBatch()
        self.must_flush = False
        """Whether something depends on the batch being on disk."""

    def add(self, effects: Iterable[Effect]) -> None:
        batch = self._batch
        for effect in effects:
            if isinstance(effect, Store):
                table, key, value = encode(effect)
                batch.rows[table, key] = value
            elif isinstance(effect, Note):
                batch.audit.append(AuditLine(effect.at, effect.who, effect.kind, effect.text))
            elif isinstance(effect, Seen):
                kind: type = type(effect.event)
                batch.inputs.append((effect.at, kind.__name__, adapter(kind).dump_json(effect.event).decode()))
            self.must_flush |= isinstance(effect, Command | Go | Reply | Note)

    def flush(self) -> str:
        """Writes the batch, and blocks while it does. Gives the reason if it could not."""
        try:
            self._journal.write(self._batch)
        except OSError as error:
            del self._batch.audit[_MOST_UNSAVED:], self._batch.inputs[_MOST_UNSAVED:]
            return str(error) or type(error).__name__
        finally:
            self.must_flush = False
        self._batch = JournalBatch()
        return ""


@cache
def adapter(kind: type) -> TypeAdapter[Any]:
    """Writes and reads one kind of input as JSON."""
    return TypeAdapter(kind)
