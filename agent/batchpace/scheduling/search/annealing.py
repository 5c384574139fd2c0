"""Runs the annealing kernel on a backlog. It serves every rule."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.construction import Construction, by_urgency, chains, clear
from batchpace.scheduling.incumbent import Incumbent, Timetable
from batchpace.scheduling.plan import Source
from batchpace.scheduling.search.annealing_kernel import Cursor, Entry, Memo, Run, State, Walk, anneal
from batchpace.scheduling.search.compiled import pack, records, seed_for
from batchpace.scheduling.tables import NEVER

EFFORT_PER_WORK = 50_000_000
_SLICE = 0.005
P = [float(x) for x in os.environ.get("SAP", "0.3 5 2 1 0.2 0.01 0.3").split()]
_FIRST_UPHILL_SHARE, _LAST_UPHILL_SHARE = P[4], P[5]


class Annealing:
    """One walk. It starts from the incumbent's order of runs, or from a fresh one if that decodes to a better plan."""

    def __init__(self, incumbent: Incumbent, seed: int, stream: int = 0) -> None:
        self._incumbent, self._backlog = incumbent, incumbent.backlog
        self._seed = seed_for(seed, stream)
        self._offered = NEVER
        backlog, best = self._backlog, incumbent.timetable
        with incumbent.lock:
            runs = chains(backlog)
            self._prepare(runs)
            as_planned = by_urgency(backlog, runs, dict(enumerate(best.starts)))
            by_start = sorted(runs, key=lambda run: best.starts[run[0]])
            options = [(as_planned, best.modes), (as_planned, None), (by_start, best.modes)]
            if not incumbent.calm.price:
                options.append((by_urgency(backlog, runs, {}), None))
            self.usable = self._begin_with_best(options)
            if not self.usable:
                # Held batches are in each other's way, and must move in shorter runs.
                clear(backlog)
                construction = Construction(backlog)
                if not construction.place(as_planned):
                    modes = [task.mode for task in backlog.tables.tasks[: backlog.size]]
                    self._prepare(sorted(construction.placed))
                    self.usable = self._begin_with_best([(construction.placed, modes)])

    def run(self, allowance: Allowance) -> None:
        """Cools over the allowance, or sooner on a problem that is too small to need it all."""
        state, tasks = self._walk.state, self.tasks
        choices = len(self.jobs) + int(np.count_nonzero(tasks["way_end"] - tasks["way"] > 1))
        enough, first_trial = 100 * choices**2 + choices**4 // 4, int(state["trials"][0])
        while self.usable and not self._incumbent.finished:
            progress = max(allowance.progress, (int(state["trials"][0]) - first_trial) / enough)
            if progress >= 1:
                break
            share = _FIRST_UPHILL_SHARE * (_LAST_UPHILL_SHARE / _FIRST_UPHILL_SHARE) ** progress
            work = min(_SLICE, allowance.size / 16, enough * 1e-7)
            anneal(self._tables, self._walk, max(1, int(work * EFFORT_PER_WORK)), share)
            allowance.spend(work)
            if allowance.time_to_report():
                self.offer("annealing")
        self.offer("annealing")

    def decode(self, jobs: ArrayLike, choices: ArrayLike) -> float:
        """Makes this list, with these ways, the current plan, and returns its value."""
        self._walk.trial["job"], self.tasks["choice"] = jobs, choices
        return anneal(self._tables, self._walk, 0, 0.0)

    @property
    def work(self) -> float:
        return float(self._tables.prices["effort"][0]) / EFFORT_PER_WORK

    def offer(self, source: Source) -> None:
        """Hands the best plan so far to the incumbent."""
        memos, best = self._walk.memos, float(self._walk.state["best"][0])
        if best < self._offered:
            self._offered = best
            self._incumbent.offer(Timetable(memos["best_mode"].tolist(), memos["best_start"].tolist()), source)

    def _prepare(self, runs: list[tuple[int, int]]) -> None:
        incumbent, backlog = self._incumbent, self._backlog
        tasks, prices = backlog.tables.tasks, backlog.tables.prices[0]
        clear(backlog)
        self._tables = pack(backlog.tables)
        self.tasks = self._tables.tasks[: backlog.size]
        self.jobs = [tasks[first].job for first, _ in runs]
        cursors = [Cursor(0, 0) for _ in backlog.routes]
        for number in range(len(runs) - 1, -1, -1):
            cursors[self.jobs[number]] = Cursor(number, number)
        memos = np.repeat(records(Memo, [Memo()]), backlog.size)
        memos["turn"], memos["frozen"] = incumbent.turns, incumbent.frozen
        self.tasks["usual"], self._tables.prices["change"] = incumbent.usual, incumbent.calm.price
        typical_s = float(np.mean(self._tables.ways["duration"]))
        state = State(
            seed=self._seed,
            units=len(backlog.unit_numbers),
            calm=incumbent.is_calm,
            least_span=backlog.least_span_s,
            spread=P[6] * prices.makespan / len(runs),
            heat=0.1 * typical_s * prices.second,
            p0=P[0],
            p1=P[1],
            p2=P[2] * typical_s / 3600,
            p3=P[3],
        )
        entries = records(Entry, [Entry(job, number) for number, job in enumerate(self.jobs)])
        rows = records(Run, [Run(*run) for run in runs])
        self._walk: Any = Walk(entries, entries.copy(), rows, records(Cursor, cursors), memos, records(State, [state]))

    def _begin_with_best(self, options: Sequence[tuple[list[tuple[int, int]], Sequence[int] | None]]) -> bool:
        tasks = self._backlog.tables.tasks
        lists = [([tasks[first].job for first, _ in runs], modes or -1) for runs, modes in options]
        values = [self.decode(*option) for option in lists]
        best = min(range(len(lists)), key=lambda number: (values[number], lists[number][1] != -1))
        return self.decode(*lists[best]) < NEVER
