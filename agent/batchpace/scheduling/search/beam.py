"""Sets up the beam search for a list, as wide and as far-reaching as its allowance lets it be."""

import numpy as np
from numpy.typing import NDArray

from batchpace.scheduling.allowance import Allowance
from batchpace.scheduling.graph.tables import NEVER, Ref
from batchpace.scheduling.objective import slopes
from batchpace.scheduling.records import Packed, blank, records, repeated
from batchpace.scheduling.search.beam_kernel import Beam, BeamState, Depth, Prefix
from batchpace.scheduling.search.decoder import Decoder

_WIDTHS, _MOST_REACH, _MOST_PREFIXES = (1, 2, 4, 8), 11, 500_000
_MOST_MEMORY = 40
_UNIT_PRICES = (0.1, 0.3, 1.0)
"""Of what the runs to come would lose if all ended a second later. Each suits some plants."""
_MAKESPAN_WEIGHT = 100
"""The makespan of a beginning says little about the whole, so there the units' time counts most."""


class BeamSearch:
    """For a decoder's lists. `loads` has the work that each unit can expect."""

    def __init__(
        self, decoder: Decoder, loads: NDArray[np.float64], rng: np.random.Generator, whole: Allowance
    ) -> None:
        self._decoder, self._rng, self._whole = decoder, rng, whole
        self._shares = blank(Ref, len(loads))
        self._shares["amount"] = loads / (loads.sum() or 1.0)
        self._pace = 0.7
        """How much of an allowance a pass takes, over the work that was foreseen."""

    def run(self, order: NDArray[np.int64], allowance: Allowance) -> bool:
        """Makes the best list that it finds near this order of the current plan's runs the current one."""
        decoder, size = self._decoder, len(order)
        lists = allowance.size / self._pace / decoder.work_per_list
        lists = min(lists, 4 * _MOST_PREFIXES / size)
        width, reach = int(self._rng.choice([each for each in _WIDTHS if each**2 <= max(1.0, lists / 8)])), 1
        while reach < min(size, _MOST_REACH) and _lists(reach + 1, width) <= 1.3 * lists:
            reach += 1
        kept, memory = width << reach - 1, int(min(_MOST_MEMORY, 2 + _lists(reach, width) / 3))
        beam = Packed(
            Beam,
            prefixes=repeated(Prefix(), (kept + 1) * (size + 2 * reach + 2)),
            kept=blank(Ref, kept),
            depths=self._depths(order),
            shares=self._shares,
            state=records(BeamState, [BeamState(reach, width, memory)]),
        )
        decoder.walk.trial["run"][:size], score = order, NEVER
        while score == NEVER and beam.state["first"][0] < beam.state["end"][0]:
            if not self._whole.left:
                beam.state["reach"] = beam.state["memory"] = 1  # The best list is only completed.
            score = decoder.step(allowance, beam=beam)
        self._pace = (self._pace + allowance.spent / decoder.work_per_list / _lists(reach, width)) / 2
        return score < NEVER and decoder.settle() < NEVER

    def _depths(self, order: NDArray[np.int64]) -> NDArray[np.void]:
        t, (starts, ends) = self._decoder.tables, self._decoder.spans()
        owners = t.tasks["order"][t.sequence["index"][t.runs["first"]]][order]
        # Where orders are held back, the runs to come push those before them to earlier times.
        rates = slopes(t.orders, t.orders["end"] + 0.1 * np.mean(ends - starts)) + t.orders["early_rate"]
        losses = (rates + t.orders["lead_rate"])[owners] / np.bincount(owners)[owners]
        to_come = losses.sum() - np.cumsum(losses) + _MAKESPAN_WEIGHT * t.totals["makespan"]
        depths: NDArray[np.void] = blank(Depth, len(order))
        depths["now"], depths["price"][:-1] = np.sort(starts), self._rng.choice(_UNIT_PRICES) * to_come[:-1]
        return depths


def _lists(reach: int, width: int) -> float:
    """About how many times a pass places each run."""
    return (width << reach - 1) * (2.2 + 0.7 * reach)
