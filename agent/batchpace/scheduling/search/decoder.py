"""The search's one form of a plan, and the timing kernel as the one judge of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.compiled import kernel_on
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.packing import indices, pack
from batchpace.scheduling.graph.tables import NEVER, Rows, Tables
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.plan import Plan, Source
from batchpace.scheduling.records import Packed, blank, members, records, repeated, stacked
from batchpace.scheduling.search import beam_kernel, queue_kernel, reordering_kernel, sequencing_kernel
from batchpace.scheduling.search.beam_kernel import Beam
from batchpace.scheduling.search.reordering_kernel import IN_GAPS, IN_TURN
from batchpace.scheduling.search.sequencing_kernel import Entry, TaskNote, Walk, WalkState
from batchpace.scheduling.timing.construction import Runs
from batchpace.scheduling.timing.reading import read_plan
from batchpace.scheduling.timing.run_kernel import lay_out
from batchpace.scheduling.timing.runner import MODULES, run
from batchpace.scheduling.timing.timetable import Timetable, best_of, is_complete, timed

EFFORT_PER_WORK = 25_000_000
SLICE = 0.005
"""The most work in one call of a kernel."""
_LAST_HEAT, _SLACK, _TIED_SHARE = 0.025, 0.4, 0.4
_NO_BEAM = Packed(Beam, **{name: blank(row, 1) for name, (row, _) in members(Beam).items()})


def compiled_walk() -> Callable[..., float]:
    calls = *MODULES, sequencing_kernel, beam_kernel, queue_kernel, reordering_kernel
    return kernel_on(reordering_kernel.walk, (Tables, Tables, Walk, Beam), calls)


@dataclass(frozen=True, slots=True)
class Candidate:
    """Each task's mode and start, and what the kernel made of them: the cost, with breaches and changes."""

    value: float
    timetable: Timetable
    source: Source
    plan: Callable[[], Plan | None]


class Decoder:
    """The kernel on tables of its own, placing one list of runs after another. It remembers the best plan.

    A list that is placed `IN_TURN` has single tasks. If it `queues`, no run goes into a gap.
    """

    def __init__(
        self, incumbent: Incumbent, runs: Runs, seed: int = 0, kind: int = IN_GAPS, queues: bool = False
    ) -> None:
        self._incumbent, self.runs, self._kind, self._walk = incumbent, runs, kind, compiled_walk()
        t = self.tables = self.mirror = _tables(incumbent.work, runs, kind)
        t.totals["queues"] = queues
        if incumbent.work.waits and kind == IN_GAPS and not queues:
            t.tasks["earliest"] = incumbent.work.timely
        t.tasks["usual"], t.tasks["change_price"] = incumbent.usual, incumbent.change_prices
        run_of = np.arange(len(t.tasks))
        if kind != IN_TURN:
            run_of[t.sequence["index"]] = np.repeat(np.arange(len(runs)), t.runs["end"] - t.runs["first"])
        awaits, links = _awaited(incumbent.work, run_of)
        entries = blank(Entry, len(awaits))
        entries["run"] = np.arange(len(entries))
        totals, has_plateaus = incumbent.work.graph.totals, not incumbent.work.problem.plant.objective.completion
        changeover = totals.changeover * float(np.mean(t.changes["cost"])) if len(t.changes) else 0.0
        # Steps that are tied together move as one, and move the makespan by more than one step's time.
        tied = len(incumbent.work.open) / (len(incumbent.work.runs) or 1)
        second = totals.second + _TIED_SHARE * totals.makespan * max(0.0, tied - 1)
        self._typical = max(max(1e-3, float(np.mean(t.modes["duration"]))) * second, changeover)
        spread = (0.3 * totals.makespan + 0.01 * totals.second * has_plateaus) / (len(runs) or 1)
        state = WalkState(
            seed, spread, _SLACK * self._typical, kind=kind, penalises_changes=incumbent.penalises_changes
        )
        state.size = len(runs)
        state.reserves = bool((t.units["within"] < NEVER).any())
        self.walk = Packed(
            Walk,
            current=entries,
            trial=stacked(Entry, [entries]),
            awaits=awaits,
            links=links,
            notes=_notes(incumbent, t),
            state=records(WalkState, [state]),
        )
        self.state, self.work_per_list = self.walk.state, len(incumbent.work.open) * 20 / EFFORT_PER_WORK

    @property
    def work(self) -> float:
        return float(self.tables.totals["effort"][0]) / EFFORT_PER_WORK

    def listed_by(self, keys: ArrayLike) -> NDArray[np.int64]:
        """The runs in the order of their keys, but each put off until those that it waits for have come."""
        order = np.argsort(keys, kind="stable")
        places, awaits = np.argsort(order), self.walk.awaits[: len(order)]
        if (places[self.walk.links["index"]] < np.repeat(places, awaits["end"] - awaits["first"])).all():
            return order
        links, ranges, stack = self.walk.links["index"].tolist(), awaits.tolist(), order[::-1].tolist()
        waiting: dict[int, list[int]] = {}
        done: dict[int, None] = {}
        while stack:
            number = stack.pop()
            if missing := [other for other in links[slice(*ranges[number])] if other not in done]:
                waiting.setdefault(missing[0], []).append(number)
            else:
                done[number] = None
                stack += reversed(waiting.pop(number, ()))
        return np.array([*done, *(number for stuck in waiting.values() for number in stuck)])

    def decode(self, order: ArrayLike, choices: ArrayLike, postponed: ArrayLike = 0.0) -> float:
        """Makes this order of the runs, with these modes, the current plan, and returns its value."""
        tasks = self.tables.tasks
        self.walk.trial["run"][: len(self.runs)], tasks["choice"], tasks["postponed"] = order, choices, postponed
        return self.settle()

    def settle(self) -> float:
        """As `decode`, for the trial list as it stands."""
        self.state["effort"], before = 0, self.work
        value = self._walk(self.tables, self.mirror, self.walk, _NO_BEAM)
        self.work_per_list = self.work - before if value < NEVER else self.work_per_list
        return value

    def step(self, allowance: Allowance, most: float = SLICE, beam: Packed = _NO_BEAM) -> float:
        """One call of the kernel, for a small part of the allowance."""
        self.state["effort"], before = 1 + int(min(most, SLICE, allowance.size / 6) * EFFORT_PER_WORK), self.work
        value = self._walk(self.tables, self.mirror, self.walk, beam)
        allowance.spend(self.work - before)
        return value

    def cool(self, allowance: Allowance, first_heat: float) -> None:
        """Anneals over the allowance, or for less on a small problem. Heat counts in the cost of a typical step."""
        state, tasks = self.state, self.tables.tasks
        choices = len(self.runs) + int(np.count_nonzero(tasks["mode_end"] - tasks["mode_first"] > 1))
        state["trials"], enough = 0, 20 * choices**2 + choices**4 // 4
        while (progress := max(allowance.progress, int(state["trials"][0]) / enough)) < 1:
            state["heat"] = self._typical * first_heat ** (1 - progress) * _LAST_HEAT**progress
            self.step(allowance, enough * 1e-7)
            if self._incumbent.is_enough(float(state["best"][0])):
                return

    def spans(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """When each run of the current plan starts, and when it ends."""
        notes, tasks, firsts = self.walk.notes, self.tables.sequence["index"], self.tables.runs["first"]
        return np.minimum.reduceat(notes["start"][tasks], firsts), np.maximum.reduceat(notes["end"][tasks], firsts)

    def take_best(self, source: Source) -> Candidate | None:
        """The best plan since this was last called."""
        value, self.state["best"] = float(self.state["best"][0]), NEVER
        work, notes, kind = self._incumbent.work, self.walk.notes, self._kind
        modes, starts, reserved = (notes[name].copy() for name in ("best_mode", "best_start", "best_next_recipe"))
        order = self.walk.current["best_run"][: len(self.runs)].tolist()

        def plan() -> Plan | None:
            t = _tables(work, [[number] if kind == IN_TURN else self.runs[number] for number in order], kind)
            for name, values in (("choice", modes), ("earliest", starts), ("next_recipe", reserved)):
                t.tasks[name][work.open] = values[work.open]
            t.totals["moves_loads"] = holds_back = work.graph.totals.holds_back
            run(lay_out, t)
            if not is_complete(t):
                return None
            # Its value counts on these late times, in which an order may be late so that others are less early.
            held = timed(work, Timetable(modes, t.tasks["late_start"])) if holds_back else None
            return best_of(held, read_plan(work, t))

        return Candidate(value, Timetable(modes, starts), source, plan) if value < NEVER else None


def _tables(work: OpenWork, runs: Runs, kind: int) -> Packed:
    if kind != IN_TURN:
        return pack(work, runs)
    t = pack(work, [[tasks[0] for tasks in runs]])
    t.runs["in_turn"], t.tasks["next_recipe"] = True, -1
    return t


def _awaited(work: OpenWork, run_of: NDArray[np.intp]) -> tuple[Any, Any]:
    """`Walk.awaits` and `Walk.links`."""
    edges, count = work.open_edges, len(run_of)
    afters, befores = np.divmod(np.unique(run_of[edges["after"]] * count + run_of[edges["before"]]), count)
    afters, befores = afters[afters != befores], befores[afters != befores]
    awaits, numbers = blank(Rows, count), np.arange(count)
    awaits["first"], awaits["end"] = np.searchsorted(afters, numbers), np.searchsorted(afters, numbers, "right")
    return awaits, indices(befores)


def _notes(incumbent: Incumbent, t: Packed) -> Any:
    tasks, edges, notes = t.tasks, t.edges, repeated(TaskNote(), len(t.tasks))
    notes["first_mode"], notes["turn"], notes["frozen"] = *incumbent.first_timetable, incumbent.frozen
    notes["price"], notes["next_recipe"] = incumbent.change_prices, tasks["next_recipe"]
    for index in reversed(np.flatnonzero(tasks["stays"]).tolist()) if incumbent.price.each else ():
        notes["price"][tasks["host"][index]] += notes["price"][index]
    notes["frees"][edges["after"][edges["holds"] & tasks["fixed"][edges["before"]]]] = True
    spoils = (t.stores["life"] < NEVER).any()
    for index in np.flatnonzero(tasks["flow"] < tasks["flow_end"]).tolist() if spoils else ():
        flows = t.refs[tasks["flow"][index] : tasks["flow_end"][index]]
        notes["perishes"][index] = (t.stores["life"][flows["index"][flows["amount"] > 0]] < NEVER).any()
    return notes
