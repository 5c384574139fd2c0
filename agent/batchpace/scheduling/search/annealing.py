"""Runs the annealing kernel on a backlog. It serves every rule."""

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
_TOLL = 0.15
"""Of a step's duration, on the busiest unit."""
_LAST_UPHILL_SHARE = 0.015
_MANY_ORDERS, _WINDOW, _LOOKAHEAD = 50, 21, 5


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
        has_plateaus = not backlog.problem.objective.completion
        state = State(
            seed=seed,
            units=len(backlog.unit_numbers),
            least_span=backlog.least_span_s,
            spread=(0.3 * prices.makespan + (0.01 * prices.second if has_plateaus else 0.0)) / len(runs),
            slack=0.2 * typical_s * prices.second,
            heat=0.1 * typical_s * prices.second,
        )
        entries = records(Entry, [Entry(job, number) for number, job in enumerate(self.jobs)])
        self.walk: Any = Walk(
            entries,
            entries.copy(),
            records(Span, [Span(*run) for run in runs]),
            records(Cursor, cursors),
            records(Memo, [Memo()]).repeat(backlog.size),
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
        memos = self.walk.memos
        memos["first_mode"], memos["turn"], memos["frozen"] = *incumbent.first_timetable, incumbent.frozen
        self.tasks["usual"], self.tables.prices["change"] = incumbent.usual, incumbent.calm.price
        self.walk.state["calm"] = incumbent.is_calm

    def spare_busy_units(self) -> None:
        """Steers a step that has the choice away from the units that other steps need most."""
        ways, units = self.tables.ways, self.tables.refs["index"][self.tables.ways["unit"]]
        shares = np.zeros(len(ways) + 1)
        counts = self.tasks["way_end"] - self.tasks["way"]
        np.add.at(shares, self.tasks["way"], 1 / counts)
        np.add.at(shares, self.tasks["way_end"], -1 / counts)
        loads = np.bincount(units, np.cumsum(shares)[:-1] * ways["duration"])
        ways["toll"] = _TOLL * ways["duration"] * loads[units] / max(loads.max(), 1e-9)

    def decode(self, jobs: ArrayLike, choices: ArrayLike) -> float:
        """Makes this list, with these ways, the current plan, and returns its value."""
        self.walk.trial["job"], self.tasks["choice"] = jobs, choices
        return self.focus(0, len(self.jobs), len(self.jobs))

    def focus(self, low: int, high: int, horizon: int) -> float:
        """From now on, moves stay within `low:high` and are judged on the list up to `horizon`. Returns its value."""
        state = self.walk.state
        state["low"], state["high"], state["horizon"] = low, min(high, len(self.jobs)), min(horizon, len(self.jobs))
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
        # Tolls help on some plants and hurt on others, so only one walk of two takes them.
        # They would drown the price of a change.
        self._takes_toll = stream % 2 == 0 and not incumbent.is_calm
        backlog, best = incumbent.backlog, incumbent.timetable
        runs = chains(backlog)
        as_planned = by_urgency(backlog, runs, dict(enumerate(best.starts)))
        by_start = sorted(runs, key=lambda run: best.starts[run[0]])
        options = [(as_planned, None), (as_planned, best.modes), (by_start, best.modes)]
        if not incumbent.is_calm:
            options += [(by_urgency(backlog, runs, starts), None) for starts in ({}, _shortest_first(incumbent))]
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
        if decoder := self._decoder:
            if len(set(decoder.jobs)) > _MANY_ORDERS and not self._incumbent.is_calm:
                self._roll(decoder, allowance.part(0.6))
            # The more time there is to cool, the more it pays to start hot.
            self._cool(decoder, allowance, min(0.15, 0.04 + 0.02 * allowance.size))
            decoder.offer(self._incumbent, "annealing")

    def _roll(self, decoder: Decoder, allowance: Allowance) -> None:
        """Anneals one stretch of a long list after another, so that a move need not decode all that follows it."""
        jobs, choices = decoder.walk.current["job"].copy(), decoder.tasks["choice"].copy()
        value = decoder.walk.state["value"][0]
        lows = range(0, len(jobs) - _WINDOW // 2, _WINDOW // 3)
        for number, low in enumerate(lows):
            if not allowance.left or decoder.focus(low, low + _WINDOW, low + _WINDOW + _LOOKAHEAD) == NEVER:
                break
            self._cool(decoder, allowance.part(1 / (len(lows) - number)), 0.03)
        if decoder.decode(decoder.walk.current["job"], decoder.tasks["choice"]) > value:
            decoder.decode(jobs, choices)

    def _cool(self, decoder: Decoder, allowance: Allowance, first_uphill_share: float) -> None:
        """Cools over the allowance, or sooner on a problem that is too small to need it all."""
        trials, tasks = decoder.walk.state["trials"], decoder.tasks
        choices = len(decoder.jobs) + int(np.count_nonzero(tasks["way_end"] - tasks["way"] > 1))
        trials[0], enough = 0, 20 * choices**2 + choices**4 // 4
        effort = 1 + int(min(_SLICE, allowance.size / 12, enough * 1e-7) * EFFORT_PER_WORK)
        while not self._incumbent.finished and (progress := max(allowance.progress, int(trials[0]) / enough)) < 1:
            before = decoder.work
            anneal(
                decoder.tables,
                decoder.walk,
                effort,
                first_uphill_share ** (1 - progress) * _LAST_UPHILL_SHARE**progress,
            )
            allowance.spend(decoder.work - before)
            if allowance.time_to_report():
                decoder.offer(self._incumbent, "annealing")

    def _begin(self, runs: list[Run], options: Sequence[tuple[list[Run], list[int] | None]]) -> Decoder | None:
        """A decoder on the best of the lists, each with its ways or with none."""
        incumbent, tasks = self._incumbent, self._incumbent.backlog.tables.tasks
        with incumbent.lock:
            decoder = Decoder(incumbent.backlog, runs, self._seed)
        decoder.charge_for_changes(incumbent)
        if self._takes_toll:
            decoder.spare_busy_units()
        lists = [([tasks[first].job for first, _ in order], modes or -1) for order, modes in options]
        values = [decoder.decode(*option) for option in lists]
        return decoder if decoder.decode(*lists[values.index(min(values))]) < NEVER else None


def _shortest_first(incumbent: Incumbent) -> dict[int, float]:
    """Ranks each task by its order's length per unit of weight, which is the rule for a plant that is far behind."""
    backlog, bounds = incumbent.backlog, incumbent.bounds
    ranks = {}
    for route, first in zip(backlog.routes, backlog.first_tasks, strict=True):
        for index in range(first, first + len(route.modes)):
            ranks[index] = (bounds.durations[first] + bounds.tails[first]) / max(route.job.weight, 1e-9)
    return ranks
