"""One seeded run: a few minutes of faults on a small plant, and then the calm in which every order must finish."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random

from batchpace.control.requests import AddOrders, CancelOrder, SetMode
from batchpace.messages import Answer
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.settings import Mode
from batchpace_sim.plant import SimulatedPlant
from tests.faults.disk import MemoryJournal
from tests.faults.people import People
from tests.faults.plants import small_plant
from tests.faults.rig import CRASH_TICKS, Moment, Rig

_START = 1_803_859_200.0
_PLANTS = 500
_STORM_S, _LONGEST_FAULT_S = 180, 80
_CALM_S = 3600.0


@dataclass(frozen=True, slots=True)
class StormResult:
    violations: tuple[str, ...]
    counts: Counter[str]
    """What the run went through: faults by name, crashes by their point, and the PLC's answers."""


def run_storm(seed: int) -> StormResult:
    return Storm(seed).run()


class Storm:
    def __init__(self, seed: int, plants: Callable[[int], Plant] = small_plant) -> None:
        self._draw, self._plant = Random(seed), plants(seed % _PLANTS)
        self.sim, self.journal = SimulatedPlant(self._plant, _START, seed), MemoryJournal()
        self.rig = Rig(self.sim, self.journal, seed=seed)
        self._people = People(self.rig)
        self._counts: Counter[str] = Counter()
        self._orders: list[Order] = []

    def run(self) -> StormResult:
        draw, rig, sim = self._draw, self.rig, self.sim
        faults = self._faults()
        for _ in range(draw.randint(2, 3)):
            self._new_order()
        for fault in draw.choices(list(faults), list(faults.values()), k=draw.randint(4, 9)):
            self._counts[fault.__name__.strip("_").replace("_", " ")] += 1
            rig.at(_START + 10 * draw.randrange(_STORM_S // 10), fault)
        calm_at = _START + _STORM_S + _LONGEST_FAULT_S
        rig.at(_START + _STORM_S, rig.calm)
        rig.run(calm_at + _CALM_S, lambda: sim.now > _START + _STORM_S and self._at_rest())
        rig.referee.finish(rig.controller)
        self._counts.update({f"crash in a {tick} tick, {moment}": n for (tick, moment), n in rig.crashes.items()})
        for (action, answer), count in sim.plc.answers.items():
            self._counts[f"{action.name.lower()} {'accepted' if answer == Answer.ACCEPTED else 'refused'}"] += count
        return StormResult(tuple(rig.referee.violations), self._counts)

    def _faults(self) -> dict[Callable[[], None], int]:
        """Each with its weight."""
        return {
            self._aimed_crash: 6,
            self._bad_wire: 5,
            self._start_by_hand: 2,
            self._manual_takeover: 2,
            **dict.fromkeys((self._crash, self._cut_link, self._half_open_link, self._plc_restart), 1),
            **dict.fromkeys((self._clock_jump, self._full_disk, self._breakdown, self._dumped_batch), 1),
            **dict.fromkeys((self._new_order, self._cancelled_order, self._mode_change), 1),
        }

    def _at_rest(self) -> bool:
        rig = self.rig
        return rig.alive and rig.controller.finished and not (rig.controller.commanding or self._people.unanswered)

    def _span_s(self) -> int:
        return 10 * self._draw.randint(0, _LONGEST_FAULT_S // 10)

    def _later(self, action: Callable[[], object]) -> None:
        self.rig.at(self.sim.now + self._span_s(), action)

    def _unit(self) -> str:
        return self._draw.choice(list(self._plant.units))

    def _connection(self) -> str:
        return self._draw.choice(list(self._plant.connections))

    def _aimed_crash(self) -> None:
        self.rig.crash_at(self._draw.choice(CRASH_TICKS), self._draw.choice(list(Moment)), self._span_s())

    def _crash(self) -> None:
        self.rig.crash(self._span_s())

    def _bad_wire(self) -> None:
        wire = self.rig.wires[self._connection()]
        wire.loses, wire.delays, wire.repeats = (self._draw.choice([0.0, 0.15, 0.4]) for _ in range(3))
        self.rig.at(self.sim.now + 20 + self._span_s(), wire.mend)

    def _half_open_link(self) -> None:
        wire = self.rig.wires[self._connection()]
        wire.loses = 1.0
        self._later(wire.mend)

    def _cut_link(self) -> None:
        self.rig.cut(self._connection(), self._span_s())

    def _plc_restart(self) -> None:
        self.sim.restart_plc()
        if self._draw.random() < 0.5:
            self._cut_link()

    def _clock_jump(self) -> None:
        self.rig.set_clock(self._draw.choice([-1, 1]) * self._draw.choice([7.0, 90.0, 3600.0, 400 * 86400.0]))

    def _full_disk(self) -> None:
        self.journal.full = True
        self._later(lambda: setattr(self.journal, "full", False))

    def _manual_takeover(self) -> None:
        self.sim.set_manual(unit := self._unit(), True)
        self._later(partial(self.sim.set_manual, unit, False))

    def _breakdown(self) -> None:
        self.sim.break_unit(unit := self._unit())
        self._later(partial(self.sim.repair, unit))

    def _start_by_hand(self) -> None:
        """The next step of an order, or a batch that the agent has never heard of."""
        stranger = Order(f"H{len(self.sim.floor.runs)}", "red", 10)
        order = self._draw.choice([*self.rig.referee.orders.values(), stranger])
        steps, runs = self._plant.recipes[order.recipe].steps, self.sim.floor.batches.get(order.id, [])
        for step in steps[len(runs) : len(runs) + 1]:
            unit = self._draw.choice(list(self._plant.placements(order.recipe, step.name)))
            if self._may_start_by_hand(unit, known=order is not stranger):
                self.sim.start_by_hand(unit, order.id, order.recipe, step.name, order.quantity)

    def _may_start_by_hand(self, unit: str, known: bool) -> bool:
        return True

    def _dumped_batch(self) -> None:
        if run := self.sim.floor.vessels[self._unit()].occupant:
            self.sim.discard(run.job.batch)

    def _new_order(self) -> None:
        draw, steps = self._draw, self._plant.recipes["red"].steps
        quantity = 15 if all(step.pool for step in steps) else 10
        self._orders.append(
            Order(f"O{len(self._orders) + 1}", draw.choice(["red", "blue"]), quantity, weight=draw.choice([1, 20]))
        )
        self._people.ask(AddOrders((self._orders[-1],), "planner"))

    def _cancelled_order(self) -> None:
        self._people.ask(CancelOrder(self._draw.choice(self._orders).id, "planner"))

    def _mode_change(self) -> None:
        self._people.ask(SetMode(self._draw.choice(list(Mode)), "engineer", self._unit()))
