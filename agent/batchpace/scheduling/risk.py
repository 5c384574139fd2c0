"""The chance that a step which starts now breaches a `max_wait`: the timing kernel, on drawn durations."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from batchpace.scheduling.futures import Draw, Times, unpinned_in
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.packing import pack
from batchpace.scheduling.graph.tables import NEVER, Edge, Level
from batchpace.scheduling.plan import Key, Plan
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.records import Packed, blank, records, unpacked
from batchpace.scheduling.timing.futures_kernel import Future, Futures, Part, Sizes, play
from batchpace.scheduling.timing.runner import run

_PLANNED_UNIT_S = 60.0
"""Another unit must be free this much sooner to be taken in place of the planned one."""


class Overruns(NamedTuple):
    """In seconds, for each future. Below 0 where the limits are kept."""

    own: Times
    """Of the limits that the step sets running, and of other batches' limits as far as the step is to blame."""
    pressure: Times
    """Of those that are running already and wait for this step, as at a merge, if no unit were in the way."""


class HoldRiskSimulation:
    """A step of the plan, the steps that its limits bind, and the batches under way that may get in their way."""

    def __init__(self, problem: Problem, plan: Plan, key: Key, rivals: bool = True) -> None:
        self._work = work = OpenWork(problem, unpinned=unpinned_in(plan), reach_s=plan.cost.makespan_s)
        self._plan, self._judged = plan, work.graph.numbers[key]
        self._order = int(work.tasks["order"][self._judged])
        self._edges: dict[int, list[Edge]] = defaultdict(list)
        own = self._open_tasks(self._order)
        self._tied, self._needed = {self._judged}, set[int]()
        for index in own:
            if any(edge.before in self._tied and (edge.most < NEVER or edge.fills) for edge in self._edges[index]):
                self._tied.add(index)
        for index in reversed(own):
            if index in self._tied or index in self._needed:
                self._needed.update(edge.before for edge in self._edges[index])
        self._members = [self._judged, *(i for i in own if i != self._judged and i in self._tied | self._needed)]
        self.has_way_on = all(self._is_planned(index) for index in self._members)
        """Whether the plan takes the batch on to where it can wait."""
        others = self._rivals() if rivals and self.has_way_on else []
        self._members += others
        self._perishable = {index for index in others if any(edge.most < NEVER for edge in self._edges[index])}

    @property
    def follows_shifts(self) -> bool:
        return self._work.time.horizon_s < NEVER

    def overruns(
        self,
        stretch: Draw,
        end: Draw,
        *,
        closed: Collection[str] = (),
        keep_units: bool = False,
        delays_s: Iterable[float] = (0.0,),
        ideal: bool = False,
    ) -> Overruns | None:
        """The futures of each delay of the step, one after the other. None if nothing is left to chance.

        `stretch` draws a step's real over its nominal duration, and `end` the end of one that runs. No step starts on
        a `closed` unit. An `ideal` plant has no downtime and no shortage of materials.
        """
        work, keys, now_s = self._work, self._work.keys, self._work.problem.situation.now_s
        running = [index for index, fact in work.facts.items() if not fact.done]
        columns = [*(stretch(keys[index]) for index in self._members), *(end(keys[index]) for index in running)]
        draws = np.column_stack(columns)
        if not closed and np.ptp(draws, axis=0).max() < 1e-6:
            return None
        t = self._tables(keep_units)
        t.units["blocked"][[work.graph.catalogue.units[name] for name in closed]] = NEVER
        if ideal:
            t.units["window_end"], t.tasks["flow_end"], t.tasks["earliest"] = t.units["window"], t.tasks["flow"], now_s
        after = {self._judged}
        for index in sorted(self._members):
            after |= {index} if any(edge.before in after for edge in self._edges[index] if not edge.to_end) else set()
        aside = {index for index in self._members if index not in after and work.tasks["order"][index] == self._order}
        loads = Counter(
            (slot.units, slot.start_s) for slot in self._plan.slots.values() if work.has_loads and slot.units
        )
        # A load waits for its batches.
        aside |= {i for i in self._members if loads[self._plan.slots[keys[i]].units, self._start_s(i)] > 1}
        parts = [
            Part(i, False, i in self._tied, self._start_s(i), i in aside, i in self._perishable) for i in self._members
        ]
        parts += [Part(index, is_running=True) for index in running]
        delays = list(delays_s)
        futures, rows = blank(Future, len(delays) * len(draws)), blank(Level, draws.size)
        futures["delay"], rows["amount"] = np.repeat(delays, len(draws)), draws.ravel()
        futures["draw"] = np.tile(np.arange(len(draws)) * len(parts), len(delays))
        sizes = records(Sizes, [Sizes(len(parts), len(futures))])
        run(play, t, Packed(Futures, parts=records(Part, parts), futures=futures, draws=rows, sizes=sizes))
        return Overruns(futures["overrun"], futures["pressure"])

    def _tables(self, keep_units: bool) -> Packed:
        """A step takes the first unit that is free and clean. A pool keeps its planned units."""
        work = self._work
        for index in self._members:
            units = self._plan.slots[work.keys[index]].units
            if work.place_of(index, units) < 0:
                work.narrow(index, units)
        t = pack(work, [self._members])
        t.modes["toll"], t.tasks["next_recipe"] = -t.modes["duration"], -1
        t.totals["changeover"], t.tasks["change_price"] = 0.0, _PLANNED_UNIT_S * t.totals["second"]
        for index in self._members:
            units = self._plan.slots[work.keys[index]].units
            t.tasks["usual"][index] = t.tasks["mode_first"][index] + work.place_of(index, units)
            if keep_units or index == self._judged or any(len(other) > 1 for other in work.unit_sets(index)):
                usual = t.tasks["usual"][index]
                t.tasks["choice"][index] = usual + work.modes["joins"][usual + 1 : usual + 2].sum()
        if self._perishable:
            self._let_go(t)
        return t

    def _let_go(self, t: Packed) -> None:
        """Where the rehearsal stops following the judged batch, it leaves its unit as soon as it can."""
        work = self._work
        for index in set(self._open_tasks(self._order)) - set(self._members):
            for edge in self._edges[index]:
                if edge.holds and edge.before in self._tied:
                    t.tasks["held_for"][edge.before] -= 1
                    t.tasks["empties"][edge.before] = work.tasks["tail"][edge.before]

    def _open_tasks(self, order: int) -> list[int]:
        work = self._work
        members = [work.graph.firsts[order] + local for local in work.progress[order].open]
        for index in members:
            self._edges[index] = unpacked(Edge, work.edges[work.tasks["edge"][index] : work.tasks["edge_end"][index]])
        return members

    def _is_planned(self, index: int) -> bool:
        return self._work.keys[index] in self._plan.slots and not self._work.tasks["absent"][index]

    def _start_s(self, index: int) -> float:
        return self._plan.slots[self._work.keys[index]].start_s

    def _wants(self, index: int) -> set[object]:
        """The units that the task may move to, and its resources."""
        work, task = self._work, self._work.tasks[index]
        units = () if task["host"] >= 0 else work.unit_sets(index)
        return {*(unit for own in units for unit in own), *work.refs["index"][task["need"] : task["need_end"]].tolist()}

    def _rivals(self) -> list[int]:
        """The steps of batches that are in a unit which the judged one wants, or want it too, and so on."""
        work, wanted = self._work, set[object]().union(*map(self._wants, self._members[1:]))
        yields_after_s = max(map(self._start_s, self._tied))
        batches = []
        for order, progress in enumerate(work.progress):
            if not progress.started or order == self._order:
                continue
            members, wants = list[int](), set[object]()
            for index in self._open_tasks(order):
                edges, own = self._edges[index], self._wants(index)
                is_due = all(
                    e.before in members or e.before - work.graph.firsts[order] not in progress.open for e in edges
                )
                if is_due and self._is_planned(index):
                    # A batch that can wait, and that the plan puts behind this one, will not take its unit or crew.
                    yields = self._start_s(index) > yields_after_s and all(edge.most == NEVER for edge in edges)
                    if not (yields and own & wanted):
                        members.append(index)
                        wants |= own
            inside = {unit for local in progress.started for unit in work.facts[work.graph.firsts[order] + local].units}
            batches.append((members, wants, wants | inside))
        wanted.update(*(self._plan.slots[work.keys[index]].units for index in self._members))
        found: list[int] = []
        while near := [batch for batch in batches if batch[2] & wanted]:
            batches = [batch for batch in batches if not batch[2] & wanted]
            found += [index for members, _, _ in near for index in members]
            wanted.update(*(wants for _, wants, _ in near))
        return found
