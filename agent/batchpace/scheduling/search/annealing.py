"""Runs the annealing kernel on a backlog. It serves every rule."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.backlog import YEAR_S, Backlog
from batchpace.scheduling.construction import Construction, Run, by_urgency, chains, clear
from batchpace.scheduling.incumbent import Incumbent, Timetable, settled
from batchpace.scheduling.plan import Plan, Source
from batchpace.scheduling.search.annealing_kernel import Cursor, Entry, Memo, Span, State, Walk, anneal
from batchpace.scheduling.search.compiled import pack, records, seed_for
from batchpace.scheduling.tables import NEVER

EFFORT_PER_WORK = 25_000_000
_SLICE = 0.005
P = [float(x) for x in os.environ.get("SAP", "0.3 5 2 1 0.2 0.01 0.3").split()]


class Decoder:
    """The compiled decoder, on its own copy of a backlog. It remembers the best plan that it has made."""

    def __init__(self, backlog: Backlog, runs: list[Run], seed: int = 0) -> None:
        tasks, prices = backlog.tables.tasks, backlog.tables.prices[0]
        clear(backlog)
        self.tables = pack(backlog.tables)
        self.tasks = self.tables.tasks[: backlog.size]
        self.jobs = [tasks[first].job for first, _ in runs]
        """The list that has each order's runs in a row."""
        cursors = [Cursor(0) for _ in backlog.routes]
        for number in range(len(runs) - 1, -1, -1):
            cursors[self.jobs[number]].run = number
        typical_s = max(1e-3, float(np.mean(self.tables.ways["duration"])))
        state = State(
            seed=seed,
            units=len(backlog.unit_numbers),
            least_span=backlog.least_span_s,
            spread=P[6] * prices.makespan / len(runs),
            heat=0.1 * typical_s * prices.second,
            p0=P[0],
            p1=P[1],
            p2=P[2] * typical_s / 3600,
            p3=P[3],
        )
        entries = records(Entry, [Entry(job, number) for number, job in enumerate(self.jobs)])
        self.walk: Any = Walk(
            entries,
            entries.copy(),
            records(Span, [Span(*run) for run in runs]),
            records(Cursor, cursors),
            np.repeat(records(Memo, [Memo()]), backlog.size),
            records(State, [state]),
        )
        self._offered = NEVER

    @property
    def work(self) -> float:
        return float(self.tables.prices["effort"][0]) / EFFORT_PER_WORK

    @property
    def best(self) -> Timetable:
        return Timetable(self.walk.memos["best_mode"].tolist(), self.walk.memos["best_start"].tolist())

    def charge_for_changes(self, incumbent: Incumbent) -> None:
        self.walk.memos["turn"], self.walk.memos["frozen"] = incumbent.turns, incumbent.frozen
        self.tasks["usual"], self.tables.prices["change"] = incumbent.usual, incumbent.calm.price
        self.walk.state["calm"] = incumbent.is_calm

    def decode(self, jobs: ArrayLike, choices: ArrayLike) -> float:
        """Makes this list, with these ways, the current plan, and returns its value."""
        self.walk.trial["job"], self.tasks["choice"] = jobs, choices
        return anneal(self.tables, self.walk, 0, 0.0)

    def offer(self, incumbent: Incumbent, source: Source) -> None:
        """Hands in the best plan so far."""
        if (best := float(self.walk.state["best"][0])) < self._offered:
            self._offered = best
            incumbent.offer(self.best, source)


def construct(backlog: Backlog) -> tuple[Backlog, Plan | None]:
    """A first plan, much sooner than `retime` makes one, unless some order has to wait for a later one."""
    if backlog.problem.calendars:
        ways = backlog.tables.ways
        work_s = sum(ways[task.way].duration for task in backlog.tables.tasks[: backlog.size])
        backlog = Backlog(backlog.problem, reach_s=backlog.horizon_s - YEAR_S + work_s / 2)
    runs = chains(backlog)
    decoder = Decoder(backlog, runs)
    if decoder.decode([backlog.tables.tasks[first].job for first, _ in by_urgency(backlog, runs, {})], -1) == NEVER:
        return backlog, None
    return backlog, settled(backlog, decoder.best)


class Annealing:
    """One walk. It starts from the incumbent's order of runs, or from a fresh one if that gives a better plan."""

    def __init__(self, incumbent: Incumbent, seed: int, stream: int = 0) -> None:
        self._incumbent, self._seed = incumbent, seed_for(seed, stream)
        backlog, best = incumbent.backlog, incumbent.timetable
        runs = chains(backlog)
        as_planned = by_urgency(backlog, runs, dict(enumerate(best.starts)))
        by_start = sorted(runs, key=lambda run: best.starts[run[0]])
        options = [
            (as_planned, None),
            (by_urgency(backlog, runs, {}), None),
            (as_planned, best.modes),
            (by_start, best.modes),
        ]
        self._decoder = self._begin(runs, options)
        if self._decoder is None:
            # Held batches are in each other's way, and must move in shorter runs.
            with incumbent.lock:
                clear(backlog)
                construction = Construction(backlog)
                if not construction.place(as_planned):
                    modes = [task.mode for task in backlog.tables.tasks[: backlog.size]]
                    self._decoder = self._begin(sorted(construction.placed), [(construction.placed, modes)])

    def run(self, allowance: Allowance) -> None:
        """Cools over the allowance, or sooner on a problem that is too small to need it all."""
        decoder = self._decoder
        if decoder is None:
            return
        trials, tasks = decoder.walk.state["trials"], decoder.tasks
        choices = len(decoder.jobs) + int(np.count_nonzero(tasks["way_end"] - tasks["way"] > 1))
        enough = 20 * choices**2 + choices**4 // 4
        work = min(_SLICE, allowance.size / 16, enough * 1e-7)
        while not self._incumbent.finished and (progress := max(allowance.progress, trials[0] / enough)) < 1:
            share = P[4] * (P[5] / P[4]) ** progress
            before = decoder.work
            anneal(decoder.tables, decoder.walk, 1 + int(work * EFFORT_PER_WORK), share)
            allowance.spend(decoder.work - before)
            if allowance.time_to_report():
                decoder.offer(self._incumbent, "annealing")
        decoder.offer(self._incumbent, "annealing")

    def _begin(self, runs: list[Run], options: Sequence[tuple[list[Run], list[int] | None]]) -> Decoder | None:
        """A decoder on the best of the lists, each with its ways or with none."""
        incumbent, tasks = self._incumbent, self._incumbent.backlog.tables.tasks
        with incumbent.lock:
            decoder = Decoder(incumbent.backlog, runs, self._seed)
        decoder.charge_for_changes(incumbent)
        lists = [([tasks[first].job for first, _ in order], modes or -1) for order, modes in options]
        values = [decoder.decode(*option) for option in lists]
        return decoder if decoder.decode(*lists[values.index(min(values))]) < NEVER else None
