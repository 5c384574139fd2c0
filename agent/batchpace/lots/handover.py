"""Turns a plan into orders whose links keep material and storage right, however late or early the steps run.

A lot waits for the lots that make its material, for the one before it on its unit, and for the draws that make room
for its output. A draw that comes during the lot cannot be waited for at its start: if that draw is late, the PLC keeps
the finished lot in its unit until the buffer has room.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import accumulate, pairwise

from batchpace.lots.plan import Lot, LotPlan
from batchpace.model.errors import InputError
from batchpace.model.orders import Order
from batchpace.model.plant import Plant

_CRUMB = 1e-7


def lot_orders(plant: Plant, plan: LotPlan, start: float, name: str) -> tuple[Order, ...]:
    """An order for each lot, released no sooner than it is planned, counting from the Unix time `start`.

    The ids depend on the plan and on `name` alone, so that handing it over again adds nothing.
    """
    lots = sorted(plan.lots, key=lambda lot: lot.start_s)
    links, ids = _Links(plant, lots), _ids(plant, lots, name)
    return tuple(
        Order(
            id=ids[index],
            recipe=lot.recipe,
            quantity=lot.input,
            release=start + lot.start_s,
            after=tuple(ids[other] for other in sorted(links.after[index])),
            after_start=tuple(ids[other] for other in sorted(links.after_start[index] - links.after[index])),
            lot_step=lot.step,
            lot_unit=lot.unit,
        )
        for index, lot in enumerate(lots)
    )


def _ids(plant: Plant, lots: Sequence[Lot], name: str) -> list[str]:
    """Like DOP-2.1-9f3a6c: the recipe, the numbers of the step and of the lot, and a mark of the plan."""
    mark, counts = hashlib.sha256(repr((name, lots)).encode()).hexdigest()[:6], defaultdict[str, int](int)
    ids = []
    for lot in lots:
        step = [step.name for step in plant.recipes[lot.recipe].steps].index(lot.step) + 1
        stem = f"{lot.recipe.encode()[:50].decode(errors='ignore').strip()}-{step}"
        counts[stem] += 1
        ids.append(f"{stem}.{counts[stem]}-{mark}")
    return ids


class _Links:
    """Which lots wait for which, by their places in a list that is in the order of the starts."""

    def __init__(self, plant: Plant, lots: Sequence[Lot]) -> None:
        self._lots = lots
        self.after: dict[int, set[int]] = defaultdict(set)
        self.after_start: dict[int, set[int]] = defaultdict(set)
        self._holdups: dict[int, set[int]] = defaultdict(set)
        """Lot → the draws that may have to come before the lot ahead of it can leave their unit."""
        on_unit: dict[str, list[int]] = defaultdict(list)
        of_step: dict[tuple[str, str], list[int]] = defaultdict(list)
        for index, lot in enumerate(lots):
            on_unit[lot.unit].append(index)
            of_step[lot.recipe, lot.step].append(index)
        self._next = {first: second for queue in on_unit.values() for first, second in pairwise(queue)}
        for first, second in self._next.items():
            self.after[second].add(first)
        buffers = [
            _BufferFlows(
                lots, of_step[recipe, step.name], of_step[recipe, following.name], step.yield_, step.storage.limit
            )
            for recipe in dict.fromkeys(lot.recipe for lot in lots)
            for step, following in pairwise(plant.recipes[recipe].steps)
        ]
        for buffer in buffers:
            self._link(buffer)
        self._refuse_circles()
        for buffer in buffers:
            for giver in buffer.givers:
                if giver in self._next and buffer.draws_for(buffer.givers) is not None:
                    self._guard(buffer, giver)

    def _link(self, buffer: "_BufferFlows") -> None:
        for first, second in pairwise(buffer.takers):
            self.after_start[second].add(first)
        for taker, givers in buffer.sources().items():
            self.after[taker].update(givers)
        for place, giver in enumerate(buffer.givers):
            if (draw := buffer.draws_for(buffer.givers[: place + 1])) is not None:
                if draw < giver:
                    self.after_start[giver].add(draw)
                if giver in self._next:
                    self._holdups[self._next[giver]].add(draw)

    def _guard(self, buffer: "_BufferFlows", giver: int) -> None:
        """Lots on other units may overtake this one and take its room. Where that could jam, they wait for it."""
        follower, place = self._next[giver], buffer.givers.index(giver)
        if len({self._lots[other].unit for other in buffer.givers}) == 1:
            return
        behind = self._waiting_for([follower, *(lot for lot, links in self.after.items() if giver in links)])
        rivals = [other for other in buffer.givers[place + 1 :] if other not in behind]
        stuck = self._waiting_for([follower])
        while (draw := buffer.draws_for([*buffer.givers[: place + 1], *rivals])) in stuck:
            rival = rivals.pop()
            if giver in self._waiting_for([rival]):
                raise InputError(self._jam(giver, "could be kept in its unit for good by a lot that overtakes it"))
            self.after[rival].add(giver)
            stuck = self._waiting_for([follower])
        if draw is not None:
            self._holdups[follower].add(draw)

    def _graph(self) -> dict[int, set[int]]:
        return {lot: self.after[lot] | self.after_start[lot] | self._holdups[lot] for lot in range(len(self._lots))}

    def _waiting_for(self, lots: Iterable[int]) -> set[int]:
        """These lots, and all that cannot start before one of them has."""
        followers = defaultdict(list)
        for lot, awaited in self._graph().items():
            for other in awaited:
                followers[other].append(lot)
        found = set(lots)
        unvisited = list(found)
        while unvisited:
            new = set(followers[unvisited.pop()]) - found
            found |= new
            unvisited += new
        return found

    def _refuse_circles(self) -> None:
        try:
            TopologicalSorter(self._graph()).prepare()
        except CycleError as circle:
            lot = next(
                first for first, second in self._next.items() if second in circle.args[1] and self._holdups[second]
            )
            raise InputError(self._jam(lot, "can leave its unit only in the instant that a lot enters it")) from None

    def _jam(self, index: int, cause: str) -> str:
        lot = self._lots[index]
        return f"a lot of {lot.recipe} in {lot.unit} {cause}; give {lot.step} more storage, or pick another plan"


class _BufferFlows:
    def __init__(self, lots: Sequence[Lot], givers: list[int], takers: list[int], yield_: float, limit: float) -> None:
        self.givers, self.takers = sorted(givers, key=lambda index: lots[index].end_s), takers
        self._outputs = {giver: lots[giver].input * yield_ for giver in givers}
        self._drawn = list(accumulate(lots[taker].input for taker in takers))
        self._limit, self._crumb = limit, _CRUMB * self._drawn[-1]

    def sources(self) -> dict[int, list[int]]:
        """Each draw → the deliveries that it needs besides those of the draw before it."""
        found: dict[int, list[int]] = {taker: [] for taker in self.takers}
        givers, given = iter(self.givers), 0.0
        for taker, drawn in zip(self.takers, self._drawn, strict=True):
            while given < drawn - self._crumb and (giver := next(givers, None)) is not None:
                given += self._outputs[giver]
                found[taker].append(giver)
        return found

    def draws_for(self, givers: Iterable[int]) -> int | None:
        """The draw after which these lots' output fits the buffer. None if it fits without any."""
        excess = sum(self._outputs[giver] for giver in givers) - self._limit - self._crumb
        fitting = (taker for taker, drawn in zip(self.takers, self._drawn, strict=True) if drawn >= excess)
        return next(fitting, self.takers[-1]) if excess > 0 else None
