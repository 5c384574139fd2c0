"""Times a plan again with one cause of waiting taken away. Nothing is searched, so a new plan may gain more."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from batchpace.scheduling.graph.open_work import OpenWork
from batchpace.scheduling.graph.packing import pack
from batchpace.scheduling.lateness.chain import Cause, Delay
from batchpace.scheduling.plan import Plan
from batchpace.scheduling.records import Packed
from batchpace.scheduling.timing.construction import by_urgency
from batchpace.scheduling.timing.removals import without
from batchpace.scheduling.timing.run_kernel import lay_out
from batchpace.scheduling.timing.runner import run
from batchpace.scheduling.timing.timetable import in_turn_tables, timetable_of

Times = NDArray[np.float64]


class Removal(NamedTuple):
    """A cause that is taken away from the whole plan. Units that can stand in for each other go together."""

    cause: Cause
    names: tuple[str, ...]


_NOTHING = Removal("unit", ())


class Experiments:
    def __init__(self, work: OpenWork, plan: Plan) -> None:
        self._work, timetable = work, timetable_of(work, plan)
        # Kept in its turn, an order may stay behind one that gains nothing. Put into gaps, it may lose its turn.
        in_gaps = pack(work, by_urgency(work, work.runs, timetable.starts))
        self._ways = [(t, self._ends(t, _NOTHING)) for t in (in_turn_tables(work, timetable), in_gaps)]
        self._groups: dict[str, set[str]] = {}
        for options in {tuple(options) for options in work.graph.options}:
            group = {unit for units in options for unit in units}
            for unit in group:
                self._groups.setdefault(unit, set()).update(group)

    def removal_for(self, link: Delay) -> Removal:
        if link.cause in ("unit", "turn"):
            units = (link.name,) if link.cause == "unit" else link.name.split(", ")
            return Removal("unit", tuple(sorted({other for unit in units for other in self._groups.get(unit, ())})))
        return Removal(link.cause, (link.name,))

    def gains(self, removal: Removal, planned: Times) -> Times:
        """How much sooner than `planned` each order ends. What laying it out anew gains by itself does not count."""
        found = np.zeros(len(planned))
        for t, unchanged in self._ways:
            if (ends := self._ends(t, removal)) is not None:
                found = np.maximum(found, (planned if unchanged is None else np.minimum(planned, unchanged)) - ends)
        return found

    def _ends(self, tables: Packed, removal: Removal) -> Times | None:
        t = without(self._work, tables, removal.cause, removal.names)
        return t.orders["end"] if run(lay_out, t) == len(t.runs) else None
