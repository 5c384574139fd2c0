"""Puts a tick's effects in the journal before any is acted on, and holds them back when it cannot."""

import math
import threading
from collections.abc import Iterable

from batchpace.control.effects import AGENT, Effect, Note, Reply, Seen, Store
from batchpace.control.state.memory import encode
from batchpace.control.state.stored import INPUT_NAMES, to_json
from batchpace.messages import Command, Go, Write
from batchpace.ports import ARCHIVE, AuditLine, Journal, JournalBatch

_MOST_UNSAVED = 20_000
"""Lines and inputs kept while the journal is failing. Rows are all kept, since each key has only one."""
_FLUSH_EVERY_S = 1.0


class Recorder:
    """For each tick: `add` its effects, `flush` if that is `due`, and act only on what `release` lets through."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._batch = JournalBatch()
        self._flushing = threading.Lock()
        self._now, self._flushed_at, self._awaited, self._lost = 0.0, -math.inf, False, 0
        self.error = ""
        """Why the latest flush failed, if it did."""

    def add(self, now: float, effects: Iterable[Effect]) -> None:
        batch, self._now = self._batch, now
        for effect in effects:
            if isinstance(effect, Store):
                table, key, value = encode(effect)
                batch.rows[table, key] = value
                self._awaited |= table == ARCHIVE  # The next tick may look for it there.
                if table == "plans" and value:
                    batch.plans.append((now, value))
            elif isinstance(effect, Seen):
                kind = type(effect.event)
                batch.inputs.append((now, INPUT_NAMES[kind], to_json(kind, effect.event)))
            elif isinstance(effect, Note):
                batch.audit.append(AuditLine(now, _encodable(effect.who), effect.kind, _encodable(effect.text)))
            self._awaited |= isinstance(effect, Command | Go | Reply | Note)

    def due(self, monotonic_s: float) -> bool:
        """Whether to flush now: because something depends on it, or because it is time."""
        if not self._awaited and monotonic_s - self._flushed_at < _FLUSH_EVERY_S:
            return False
        self._flushed_at = monotonic_s
        return True

    def flush(self) -> None:
        """Writes what has been added, and blocks while it does. What cannot be written is kept for the next time."""
        with self._flushing:
            batch, self._awaited = self._batch, False
            try:
                self._journal.write(batch)
            except OSError as error:
                self.error = str(error) or type(error).__name__
                self._lost += sum(len(kept[_MOST_UNSAVED:]) for kept in (batch.audit, batch.inputs))
                del batch.audit[_MOST_UNSAVED:], batch.inputs[_MOST_UNSAVED:], batch.plans[:-1]
                return
            self._batch, self.error = JournalBatch(), ""
            if self._lost:
                text = f"{self._lost} lines and inputs were lost while the journal could not be written"
                self._batch.audit.append(AuditLine(self._now, AGENT, "agent", text))
                self._lost = 0

    def release(self, effects: list[Effect]) -> list[Effect]:
        """Without the journal nothing is written to the plant, and nobody is told that a request is safe."""
        if not self.error:
            return effects
        unsaved = f"it has taken effect, but would not survive a restart: {self.error}"
        return [
            Reply(effect.request, unsaved, "unavailable") if isinstance(effect, Reply) and not effect.error else effect
            for effect in effects
            if not isinstance(effect, Write)
        ]


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()
