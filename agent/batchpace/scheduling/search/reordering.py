"""Moves that shift tasks in a list and place all of it again: in turn, or backwards and then forwards."""

import numpy as np

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.packing import pack
from batchpace.scheduling.graph.tables import NEVER
from batchpace.scheduling.incumbent import Incumbent
from batchpace.scheduling.plan import Source
from batchpace.scheduling.records import Packed
from batchpace.scheduling.search.decoder import Candidate, Decoder
from batchpace.scheduling.search.reordering_kernel import IN_TURN, JUSTIFIED
from batchpace.scheduling.timing.timetable import Timetable, in_turn

_HEAT, _FAR_BEHIND = 0.1, 1.05


class Reordering:
    """Keeps every rule, and can reach any plan. It also judges the plans that other moves only estimate."""

    def __init__(self, incumbent: Incumbent, seed: int) -> None:
        self._work = incumbent.work
        self.decoder = Decoder(incumbent, self._work.open[:, None].tolist(), seed, IN_TURN)

    def judge(self, plan: Timetable, source: Source) -> Candidate | None:
        """The plan with these modes and this order on each unit, which the decoder's tables then hold."""
        self.decoder.decode(in_turn(self._work, plan, self._work.open), plan.modes)
        return self.decoder.take_best(source)

    def improve(self, start: Candidate, allowance: Allowance) -> Candidate | None:
        if self.judge(start.timetable, start.source):
            # A small problem can afford to wander far from the plan that it starts with.
            self.decoder.cool(allowance, min(2.0, max(0.05, 15 / len(self._work.open))))
        return self.decoder.take_best("reordering")


class Justification:
    """The pass backwards keeps only lags, units and resources. The pass forwards keeps every rule."""

    def __init__(self, incumbent: Incumbent, seed: int) -> None:
        self._work = work = incumbent.work
        self._decoder = justifier(incumbent, seed)
        self._lasts = np.array([members[-1] for members in work.runs])

    def improve(self, start: Candidate, allowance: Allowance) -> Candidate | None:
        modes, starts = start.timetable
        ends = (starts + self._work.modes["duration"][modes])[self._lasts]
        for _ in range(2):
            # The first time, the pass backwards does not know yet when each order ends.
            value = self._decoder.decode(np.argsort(ends, kind="stable"), -1)
        if value < NEVER and self._decoder.state["best"][0] <= start.value * _FAR_BEHIND:
            self._decoder.cool(allowance, _HEAT)
        return self._decoder.take_best("justification")


def justifier(incumbent: Incumbent, seed: int) -> Decoder:
    """It takes lists that are in the order of the runs' ends."""
    decoder = Decoder(incumbent, incumbent.work.runs, seed, JUSTIFIED)
    decoder.mirror = _mirrored(incumbent.work)
    return decoder


def _mirrored(work: OpenWork) -> Packed:
    """Tables in which time runs backwards."""
    t = pack(work, [members[::-1] for members in work.runs])
    tasks, numbers = t.tasks, np.arange(len(t.tasks))
    edges = work.open_edges[~(work.open_edges["to_end"] | work.open_edges["from_start"])]
    edges = edges[np.argsort(edges["before"], kind="stable")]
    tasks["edge"], tasks["edge_end"] = (np.searchsorted(edges["before"], numbers, side) for side in ("left", "right"))
    edges["before"], edges["after"] = edges["after"].copy(), edges["before"].copy()
    edges["holds"] = edges["fills"] = False
    t.edges[: len(edges)] = edges
    for name in ("stays", "holds", "held_for", "empties", "tail", "endless", "earliest", "flow", "flow_end"):
        tasks[name] = 0
    tasks["fresh_from"], t.orders["latest"] = 0.0, NEVER
    tasks["host"] = tasks["starts_in"] = tasks["fits_in"] = t.modes["works_in"] = t.units["change"] = -1
    tasks["pinned"], t.units["blocked"], t.units["cleaned"] = NEVER, -NEVER, -NEVER
    tasks["out"][len(work.keys) :] = -NEVER
    t.units["every"] = t.units["window_end"] = t.units["cleans"] = t.totals["cleans"] = t.totals["facts"] = t.totals[
        "stores"
    ] = 0
    for resource in t.resources:
        # The counts are shared, so this only narrows the range to the largest.
        most = resource["count"] + np.argmax(t.counts["amount"][resource["count"] : resource["count_end"]])
        resource["count"], resource["count_end"] = most, most + 1
    return t
