"""Runs the annealing kernel. It serves every rule."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.compiled import kernel_on, seed_for, share
from batchpace.scheduling.graph.packing import indices, pack
from batchpace.scheduling.graph.tables import NEVER, Rows, Tables
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.plan import Source
from batchpace.scheduling.records import Packed, blank, records, stacked
from batchpace.scheduling.search import annealing_kernel
from batchpace.scheduling.search.annealing_kernel import Entry, TaskNote, Walk, WalkState
from batchpace.scheduling.timing.construction import Runs, by_urgency, construct, runs_in
from batchpace.scheduling.timing.reading import read_plan
from batchpace.scheduling.timing.run_kernel import lay_out
from batchpace.scheduling.timing.runner import run, use_compiled
from batchpace.scheduling.timing.timetable import is_complete

EFFORT_PER_WORK = 25_000_000
_SLICE = 0.005
_TOLL = 0.15
"""Of a step's duration, on the busiest unit."""
_LAST_UPHILL_SHARE = 0.015
_MANY_ORDERS, _WINDOW, _LOOKAHEAD = 50, 21, 5
_NOTE = records(TaskNote, [TaskNote()])


@cache
def share_annealing() -> None:
    use_compiled()
    share(annealing_kernel)


@cache
def compiled_anneal() -> Callable[..., float]:
    share_annealing()
    return kernel_on(annealing_kernel.anneal, Tables, Walk)


def walk_for(incumbent: Incumbent, t: Packed, runs: Runs, seed: int) -> Packed:
    """The state of a search that orders these runs."""
    totals, typical_s = incumbent.work.graph.totals, max(1e-3, float(np.mean(t.modes["duration"])))
    has_plateaus = not incumbent.work.problem.plant.objective.completion
    state = WalkState(
        seed=seed,
        spread=(0.3 * totals.makespan + (0.01 * totals.second if has_plateaus else 0.0)) / len(runs),
        slack=0.2 * typical_s * totals.second,
        heat=0.1 * typical_s * totals.second,
        calm=incumbent.is_calm,
        reserves=bool((t.units["within"] < NEVER).any()),
    )
    run_of = {index: number for number, members in enumerate(runs) for index in members}
    awaited: list[set[int]] = [set() for _ in runs]
    for before, after in zip(t.edges["before"].tolist(), t.edges["after"].tolist(), strict=True):
        if before in run_of and after in run_of and run_of[before] != run_of[after]:
            awaited[run_of[after]].add(run_of[before])
    entries, awaits = blank(Entry, len(runs)), blank(Rows, len(runs))
    entries["run"], awaits["end"] = np.arange(len(runs)), np.cumsum([len(numbers) for numbers in awaited])
    awaits["first"][1:] = awaits["end"][:-1]
    return Packed(
        Walk,
        current=entries,
        trial=stacked(Entry, [entries]),
        awaits=awaits,
        links=indices([number for numbers in awaited for number in sorted(numbers)]),
        notes=_notes(incumbent, t),
        state=records(WalkState, [state]),
    )


def _notes(incumbent: Incumbent, t: Packed) -> Any:
    tasks, edges = t.tasks, t.edges
    notes = np.frombuffer(bytearray(_NOTE.tobytes() * len(tasks)), _NOTE.dtype)
    notes["first_mode"], notes["turn"], notes["frozen"] = *incumbent.first_timetable, incumbent.frozen
    for index in reversed(np.flatnonzero(tasks["stays"]).tolist()):
        notes["weight"][tasks["host"][index]] += notes["weight"][index]
    notes["frees"][edges["after"][edges["holds"] & tasks["fixed"][edges["before"]]]] = True
    for index in np.flatnonzero(tasks["flow"] < tasks["flow_end"]).tolist():
        flows = t.refs[tasks["flow"][index] : tasks["flow_end"][index]]
        notes["perishes"][index] = (t.stores["life"][flows["index"][flows["amount"] > 0]] < NEVER).any()
    return notes


class Decoder:
    """The kernel on tables of its own, placing one list of runs after another. It remembers the best plan."""

    def __init__(self, incumbent: Incumbent, runs: Runs, seed: int = 0) -> None:
        self._incumbent, self.runs, work = incumbent, runs, incumbent.work
        self._anneal, self._offered = compiled_anneal(), NEVER
        t = self.tables = pack(work, runs)
        self.walk = walk_for(incumbent, t, runs, seed)
        links = self.walk.links["index"].tolist()
        self._awaited = [links[first:end] for first, end in self.walk.awaits.tolist()]
        t.tasks["usual"], t.totals["change"] = incumbent.usual, incumbent.price.each

    @property
    def work(self) -> float:
        return float(self.tables.totals["effort"][0]) / EFFORT_PER_WORK

    def spare_busy_units(self) -> None:
        """Steers a step that has the choice away from the units that other steps need most."""
        modes, tasks = self.tables.modes, self.tables.tasks[self._incumbent.work.open]
        has_unit = modes["unit"] < modes["unit_end"]
        units = self.tables.refs["index"][modes["unit"][has_unit]]
        shares = np.zeros(len(modes) + 1)
        counts = tasks["mode_end"] - tasks["mode_first"]
        np.add.at(shares, tasks["mode_first"], 1 / counts)
        np.add.at(shares, tasks["mode_end"], -1 / counts)
        loads = np.bincount(units, (np.cumsum(shares)[:-1] * modes["duration"])[has_unit])
        modes["toll"][has_unit] = _TOLL * modes["duration"][has_unit] * loads[units] / loads.max(initial=1e-9)

    def decode(self, order: ArrayLike, choices: ArrayLike, postponed: ArrayLike = 0.0) -> float:
        """Makes this order of the runs, with these modes, the current plan, and returns its value."""
        self.walk.trial["run"], self.tables.tasks["choice"], self.tables.tasks["postponed"] = order, choices, postponed
        return self.focus(0, len(self.runs), len(self.runs))

    def focus(self, low: int, high: int, horizon: int) -> float:
        """From now on, moves stay within `low:high` and are judged on the list up to `horizon`. Returns its value."""
        state = self.walk.state
        state["low"], state["high"], state["horizon"] = low, min(high, len(self.runs)), min(horizon, len(self.runs))
        return self.anneal(0, 0.0)

    def anneal(self, effort: int, uphill_share: float) -> float:
        self.walk.state["effort"], self.walk.state["uphill_share"] = effort, uphill_share
        return self._anneal(self.tables, self.walk)

    def offer(self, source: Source) -> None:
        """Hands in the best plan so far."""
        if (best := float(self.walk.state["best"][0])) < self._offered:
            self._offered, notes, work = best, self.walk.notes, self._incumbent.work
            known = self._incumbent.timetable
            if not ((notes["best_mode"] != known.modes) | (notes["best_start"] != known.starts))[work.open].any():
                return
            t = pack(work, [self.runs[number] for number in self.walk.current["best_run"].tolist()])
            for field, name in (
                ("choice", "best_mode"),
                ("earliest", "best_start"),
                ("next_recipe", "best_next_recipe"),
            ):
                t.tasks[field][work.open] = notes[name][work.open]
            run(lay_out, t)
            if is_complete(t):
                self._incumbent.offer(read_plan(work, t), source)

    def in_precedence(self, order: list[int]) -> list[int]:
        """Puts each run off until those that it waits for have come."""
        waiting: dict[int, list[int]] = {}
        done: dict[int, None] = {}
        stack = order[::-1]
        while stack:
            number = stack.pop()
            if missing := [other for other in self._awaited[number] if other not in done]:
                waiting.setdefault(missing[0], []).append(number)
            else:
                done[number] = None
                stack += reversed(waiting.pop(number, ()))
        return [*done, *(number for stuck in waiting.values() for number in stuck)]


class _Option(NamedTuple):
    runs: Runs
    choices: ArrayLike = -1
    postponed: ArrayLike = 0.0


class Annealing:
    """One walk. It starts from the incumbent's order of runs, or from a fresh one if that gives a better plan."""

    def __init__(self, incumbent: Incumbent, seed: int, stream: int = 0) -> None:
        self._incumbent, self._seed = incumbent, seed_for(seed, stream)
        # Tolls help on some plants and hurt on others, so only one walk of two takes them.
        # They would drown the price of a change.
        self._takes_toll = (stream + stream // 2) % 2 == 0 and not incumbent.is_calm
        work, best = incumbent.work, incumbent.timetable
        self._decoder = None
        if stream > 1 and not incumbent.is_calm:
            # A walk that has been made before would only end in the same place.
            ranks = np.random.default_rng(self._seed).random(len(work.progress))[work.tasks["order"]]
            self._decoder = self._begin(work.runs, [_Option(by_urgency(work, work.runs, ranks))])
        self._decoder = self._decoder or self._begin(work.runs, list(self._options()))
        for starts in (best.starts, None):
            if self._decoder is None:
                # Held batches are in each other's way, or materials suffice only in some orders.
                t = construct(work, by_urgency(work, work.runs, starts), thorough=True)
                runs = runs_in(t, placed=True)
                option = _Option(runs, t.tasks["mode"], t.tasks["postponed"])
                self._decoder = self._begin(runs, [option], t.tasks["next_recipe"]) if is_complete(t) else None

    def _options(self) -> Iterator[_Option]:
        incumbent = self._incumbent
        work, best = incumbent.work, incumbent.timetable
        as_planned = by_urgency(work, work.runs, best.starts)
        yield _Option(as_planned)
        yield _Option(as_planned, best.modes)
        yield _Option(sorted(work.runs, key=lambda members: best.starts[members[0]]), best.modes)
        if work.graph.totals.stores:
            ends = best.starts + work.modes["duration"][best.modes]
            yield _Option(as_planned, best.modes, np.where(work.tasks["flow"] < work.tasks["flow_end"], ends, 0.0))
        if not incumbent.is_calm:
            yield _Option(by_urgency(work, work.runs))
            yield _Option(by_urgency(work, work.runs, work.tasks["order"].astype(float)))
            # The rule for a plant that is far behind.
            weights = np.array([max(order.weight, 1e-9) for order in work.problem.orders])
            yield _Option(by_urgency(work, work.runs, (incumbent.bounds.lengths / weights)[work.tasks["order"]]))

    def run(self, allowance: Allowance) -> None:
        if decoder := self._decoder:
            if len(decoder.runs) > _MANY_ORDERS < len(self._incumbent.work.progress) and not self._incumbent.is_calm:
                self._roll(decoder, allowance.part(0.6))
            # The more time there is to cool, the more it pays to start hot.
            self._cool(decoder, allowance, min(0.15, 0.04 + 0.02 * allowance.size))
            decoder.offer("annealing")

    def _roll(self, decoder: Decoder, allowance: Allowance) -> None:
        """Anneals one stretch of a long list after another, so that a move need not place all that follows it."""
        tasks, current = decoder.tables.tasks, decoder.walk.current
        first = current["run"].copy(), tasks["choice"].copy(), tasks["postponed"].copy()
        value, reserved = decoder.walk.state["value"][0], tasks["next_recipe"].copy()
        lows = range(0, len(current) - _WINDOW // 2, _WINDOW // 3)
        for number, low in enumerate(lows):
            if not allowance.left or decoder.focus(low, low + _WINDOW, low + _WINDOW + _LOOKAHEAD) == NEVER:
                break
            self._cool(decoder, allowance.part(1 / (len(lows) - number)), 0.03)
        if decoder.decode(current["run"], tasks["choice"], tasks["postponed"]) > value:
            tasks["next_recipe"] = reserved
            decoder.decode(*first)

    def _cool(self, decoder: Decoder, allowance: Allowance, first_uphill_share: float) -> None:
        """Cools over the allowance, or sooner on a problem that is too small to need it all."""
        trials, tasks = decoder.walk.state["trials"], decoder.tables.tasks
        choices = len(decoder.runs) + int(np.count_nonzero(tasks["mode_end"] - tasks["mode_first"] > 1))
        trials[0], enough = 0, 20 * choices**2 + choices**4 // 4
        effort = 1 + int(min(_SLICE, allowance.size / 12, enough * 1e-7) * EFFORT_PER_WORK)
        while not self._incumbent.finished and (progress := max(allowance.progress, int(trials[0]) / enough)) < 1:
            before = decoder.work
            decoder.anneal(effort, first_uphill_share ** (1 - progress) * _LAST_UPHILL_SHARE**progress)
            allowance.spend(decoder.work - before)
            if allowance.time_to_report():
                decoder.offer("annealing")

    def _begin(self, runs: Runs, options: list[_Option], next_recipes: Any = None) -> Decoder | None:
        """A decoder on the best of the options."""
        decoder = Decoder(self._incumbent, runs, self._seed)
        if self._takes_toll:
            decoder.spare_busy_units()
        reserved = decoder.tables.tasks["next_recipe"].copy() if next_recipes is None else next_recipes
        numbers = {members[0]: number for number, members in enumerate(runs)}

        def decode(option: _Option) -> float:
            decoder.tables.tasks["next_recipe"] = reserved
            return decoder.decode(decoder.in_precedence([numbers[m[0]] for m in option.runs]), *option[1:])

        return decoder if decode(min(options, key=decode)) < NEVER else None
