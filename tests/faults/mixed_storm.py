"""A fault run on a plant that is followed in all three ways at once."""

from collections.abc import Callable
from functools import cache
from random import Random

from batchpace.control.view import View
from batchpace.model.plant import Plant
from batchpace.model.settings import Follow
from batchpace_sim.operators import Operators
from batchpace_sim.vessels import Run
from tests.faults.plants import small_plant
from tests.faults.storm import Storm, StormResult
from tests.faults.untidy_tags import LONGEST_LAG_S, UntidyTags

_ROUND_S = 3.0
_SEEN_AFTER_S = 12.0
"""Tags that could be read for this long after a start must have shown it."""
_MOST_OFF_S = LONGEST_LAG_S + 4
"""A tag that flickers before it has settled counts from after the flicker."""
_TAG_SETS = [
    ("batch", "recipe", "step", "state", "manual"),
    ("batch", "step", "state"),
    ("batch", "step"),
    ("batch", "state"),
]


def run_mixed_storm(seed: int) -> StormResult:
    return MixedStorm(seed).run()


@cache
def mixed_plant(seed: int) -> Plant:
    """Each stage of a small plant is followed in a way of its own, and at least one by tags."""
    plant, draw = small_plant(seed), Random(seed)
    stages = sorted({unit.kind or "" for unit in plant.units.values()})
    ways = {stage: draw.choice(list(Follow)) for stage in stages} | {draw.choice(stages): Follow.TAGS}
    units = {}
    for name, unit in plant.units.items():
        way = ways[unit.kind or ""]
        tags = dict.fromkeys(draw.choice(_TAG_SETS) if way == Follow.TAGS else (), "s={unit}.{tag}")
        units[name] = unit.model_copy(update={"follow": way, "tags": tags})
    return plant.with_fields(units=units)


class MixedStorm(Storm):
    """No batch is dumped, since plain tags show that as a step's end. No clock is set, since people keep their own."""

    def __init__(self, seed: int, plants: Callable[[int], Plant] = mixed_plant) -> None:
        super().__init__(seed, plants)
        self._tags = self.rig.tags = UntidyTags(self.rig, Random(seed))
        self._operators = Operators(self.sim)
        self._blind_at = dict.fromkeys(self._plant.units, self.sim.now)
        self._life = self.rig.controller
        self._seen: set[Run] = set()
        self.rig.at(self.sim.now + 1, self._go_round)

    def _faults(self) -> dict[Callable[[], None], int]:
        left_out = (self._clock_jump, self._dumped_batch)
        kept = {fault: weight for fault, weight in super()._faults().items() if fault not in left_out}
        return kept | {self._cut_link: 3, self._crash: 3, self._flickering_tags: 5, self._bad_tag: 3}

    def _flickering_tags(self) -> None:
        for after_s in range(0, 60, 6):
            self.rig.at(self.sim.now + after_s, self._tags.flicker)

    def _bad_tag(self) -> None:
        self._tags.go_bad(1 + self._span_s())

    def _may_start_by_hand(self, unit: str, known: bool) -> bool:
        return known or self._plant.follows(unit) != Follow.OPERATOR

    def _go_round(self) -> None:
        rig, now = self.rig, self.sim.now
        rig.at(now + _ROUND_S, self._go_round)
        restarted, self._life = rig.controller is not self._life, rig.controller
        if restarted and rig.lost_writes:
            self._seen.clear()
        for unit in self._plant.units:
            if (
                restarted
                or not rig.alive
                or not rig.wires[self._plant.connection_of(unit)].up
                or self._tags.is_spoilt(unit)
                or self.sim.floor.vessels[unit].broken
            ):
                self._blind_at[unit] = now
        if not rig.alive:
            return
        view = rig.controller.view()
        self._check(view)
        rig.send(*self._operators.act(view))

    def _looks_like_a_flicker(self, run: Run) -> bool:
        """Without a step tag, only the state's `complete` parts two steps in one unit, and it may be as brief."""
        unit, steps = run.job.units[0], self.sim.floor.batches[run.job.batch]
        ends = (each.ended for each in steps[: steps.index(run)] if unit in each.job.units and each.ended)
        return "step" not in self._plant.units[unit].tags and any(run.started - end <= LONGEST_LAG_S for end in ends)

    def _check(self, view: View) -> None:
        faults, floor = self.rig.referee.violations, self.sim.floor
        batches = {name for name, record in view.orders.items() if not record.order.maintains}
        for name in batches - floor.batches.keys() - {order.id for order in self._orders}:
            faults.append(f"phantom: {name} is in the book, and was never in the plant")
        for run in (run for run in floor.runs if run.job.units):
            key, unit = (run.job.batch, run.job.step), run.job.units[0]
            if self._plant.follows(unit) != Follow.TAGS or key[0] not in view.orders or key in view.reports:
                continue
            watched = self._blind_at[unit] + _ROUND_S < run.started < floor.now - _SEEN_AFTER_S
            watched = watched and not self._looks_like_a_flicker(run)
            if (known := view.runs.get(key)) is None:
                later = any(order == key[0] for order, _ in view.runs) and key not in {
                    (s.order, s.step) for s in view.plan
                }
                if (watched or run in self._seen) and view.orders[key[0]].state == "open" and not later:
                    faults.append(f"planned again: {key[0]} {key[1]}, which the tags of {unit} had shown")
                continue
            self._seen.add(run)
            if watched and not known.assumed and abs(known.started - run.started) > _MOST_OFF_S:
                faults.append(f"misdated: {key[0]} {key[1]} is {known.started - run.started:g} s off")
