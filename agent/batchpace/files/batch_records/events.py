"""Pairs the events of a log, such as started, held and complete, into the runs of phases."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from enum import Enum
from functools import lru_cache

from batchpace.files.batch_records.runs import ABORTED, NO_END, NO_START, REPEAT, PhaseRun
from batchpace.files.tables.header import words_in
from batchpace.model.phases import fold
from batchpace.model.wording import quote


class Transition(Enum):
    """With the words for it. The first that fits counts."""

    ABORT = r"abort(ed|ing)?|cancell?(ed)?|failed|scrapped|rejected|dumped|abgebrochen|abbruch"
    RESUME = r"restart(ed|ing)?|resum\w+|continued?|un(h[oe]ld|susp)\w*|hold (end|off)\w*|(hold )?released?|fortgesetzt"
    HOLD = r"hold start\w*|held|(on )?hold(ing)?|paused?|suspend(ed|ing)?|interrupted|angehalten"
    STOP = r"stop(ped|ping)?|gestoppt"
    END = r"completed?|end(ed)?|finish(ed)?|done|(move|track) out|beendet|ende|fertig"
    START = r"start(ed|ing)?|begin|began|begun|run(ning)?|active|execut(e|ing)|(move|track) in|gestartet|beginn"


@lru_cache(maxsize=10_000)
def change_in(text: str) -> tuple[Transition | None, str]:
    """What an event such as `Mash started` says, and the rest of its words."""
    words = re.sub(r" (by|after|successfully|normally)\b.*", "", words_in(text.rpartition("->")[2]))
    for form in r"(?P<rest>.* )?(?:{})", r"(?:{})(?: of)?(?P<rest> .*)":
        for change in Transition:
            if found := re.fullmatch(form.format(change.value), words):
                return change, (found["rest"] or "").strip()
    return None, ""


def runs_between(
    events: Iterable[tuple[PhaseRun, str]], has_phases: bool, leave_out: Callable[[int, str], None]
) -> Iterator[PhaseRun]:
    """Takes each row as a run of no length, with its event. An event with no phase holds or aborts the whole batch."""
    rows = [(row, text, *change_in(text)) for row, text in events]
    rows = rows[::-1] if rows and rows[0][0].start > rows[-1][0].start else rows
    if not has_phases:
        rows = [(replace(row, phase=_phase_in(rest)), text, change, rest) for row, text, change, rest in rows]
    has_phases, has_ends = any(row.phase for row, *_ in rows), any(change is Transition.END for _, _, change, _ in rows)
    batches: dict[str, dict[tuple[str, str], _OpenRun]] = {}
    seen: dict[tuple[object, ...], PhaseRun] = {}
    for row, text, change, rest in sorted(rows, key=lambda each: each[0].start):
        running, key = batches.setdefault(row.batch, {}), (fold(row.phase), row.unit)
        change = Transition.END if change is Transition.STOP and not has_ends else change
        if change is None or fold(_phase_in(rest)) not in ("", fold(_phase_in(words_in(row.phase)))):
            leave_out(row.lines[0], f"the event {quote(text)}, which is no start, hold, restart or end")
            continue
        if seen.setdefault((row.batch, *key, row.start, text), row) is not row:
            leave_out(row.lines[0], REPEAT)
            continue
        meant = [each for each in running if key[0] in ("", each[0]) and (not row.unit or each[1] in ("", row.unit))]
        if has_phases and not row.phase and (change in (Transition.START, Transition.END) or not meant):
            leave_out(row.lines[0], "an event of no step")
        elif change is Transition.START and not (meant and running[meant[0]].goes_on(text)):
            yield from (running.pop(each).closed(row.start, NO_END) for each in meant)
            running[key] = _OpenRun(row, text)
        elif not meant:
            if change is Transition.END:
                yield replace(row, doubt=NO_START)
            else:
                leave_out(row.lines[0], "an event of a step that is not running")
        else:
            for each in meant:
                running[each].take(row, change)
                if change in (Transition.END, Transition.ABORT):
                    yield running.pop(each).closed(row.start, ABORTED if change is Transition.ABORT else "")
    yield from (run.closed(run.run.end, NO_END) for running in batches.values() for run in running.values())


def _phase_in(rest: str) -> str:
    return re.sub(r"\b(batch|phase|step|operation|unit|procedure|state|changed?|to|is|by|operator)\b", "", rest).strip()


class _OpenRun:
    def __init__(self, row: PhaseRun, text: str) -> None:
        self.run, self._text, self._is_stopped = row, text, False
        self._held_since: float | None = None

    def goes_on(self, text: str) -> bool:
        """`Running` follows `Starting`, a hold or a restart. A second `Started` means that an end is missing."""
        return self._held_since is not None or text != self._text or text.lower().endswith(("running", "execute"))

    def take(self, row: PhaseRun, change: Transition) -> None:
        held_s = 0.0 if self._held_since is None else row.start - self._held_since
        if change is Transition.END and held_s > (row.start - self.run.start) / 20:
            self.run = replace(self.run, doubt="it was held, and no restart is on record")
        self.run = replace(self.run, end=row.start, held_s=self.run.held_s + held_s, lines=self.run.lines + row.lines)
        self._held_since = row.start if change in (Transition.HOLD, Transition.STOP) else None
        self._is_stopped = change is Transition.STOP

    def closed(self, at: float, doubt: str) -> PhaseRun:
        if self._is_stopped:
            return replace(self.run, doubt=ABORTED)
        return replace(self.run, end=at, doubt=doubt or self.run.doubt)
