"""Pairs the events of a log, such as started, held and complete, into the runs of phases."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from enum import Enum
from functools import lru_cache

from batchpace.files.batch_records.runs import ABORTED, NO_END, NO_START, PhaseRun
from batchpace.model.phases import fold
from batchpace.model.wording import quote


class Transition(Enum):
    """With the words for it. The first that fits counts."""

    ABORT = r"abort(ed|ing)?|cancell?(ed)?|failed|scrapped|rejected|dumped|abgebrochen|abbruch"
    RESUME = r"restart(ed|ing)?|resum(ed?|ing)|continued?|un(hold|held|suspend)\w*|hold (end|off|rel)\w*|fortgesetzt"
    HOLD = r"hold start\w*|held|(on )?hold(ing)?|paused?|suspend(ed|ing)?|interrupted|angehalten"
    STOP = r"stop(ped|ping)?|gestoppt"
    END = r"completed?|end(ed)?|finish(ed)?|done|beendet|ende|fertig"
    START = r"start(ed|ing)?|begin|began|begun|run(ning)?|active|execut(e|ing)|gestartet|beginn"


@lru_cache(maxsize=10_000)
def change_in(text: str) -> tuple[Transition | None, str]:
    """What an event such as `Mash started` says, and the rest of its words."""
    words = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text.rpartition("->")[2]))).lower()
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
    for row, text, change, rest in sorted(rows, key=lambda each: each[0].start):
        running, key = batches.setdefault(row.batch, {}), (fold(row.phase), row.unit)
        change = Transition.END if change is Transition.STOP and not has_ends else change
        if change is None or (_phase_in(rest) and fold(rest) != key[0]):
            leave_out(row.lines[0], f"the event {quote(text)}, which is no start, hold, restart or end")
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
        self.run = replace(self.run, end=row.start, held_s=self.run.held_s + held_s, lines=self.run.lines + row.lines)
        self._held_since = row.start if change in (Transition.HOLD, Transition.STOP) else None
        self._is_stopped = change is Transition.STOP

    def closed(self, at: float, doubt: str) -> PhaseRun:
        return replace(self.run, doubt=ABORTED) if self._is_stopped else replace(self.run, end=at, doubt=doubt)
