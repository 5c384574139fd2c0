import random
from contextlib import suppress

import pytest

from batchpace.lots.handover import lot_orders
from batchpace.lots.methods import construction
from batchpace.lots.plan import Lot, priced
from batchpace.lots.solve import solve
from batchpace.messages import Action, Answer, Command, Echo, Go, State
from batchpace.model.errors import InputError
from batchpace.scheduling.plan import Budget
from batchpace_sim.buffers import Buffers
from batchpace_sim.plant import SimulatedPlant
from tests.lots import plasticiser
from tests.lots.line import run_on_line
from tests.lots.random_plants import START, problem_of, random_problem

H, NOW = 3600, START.timestamp()


def plant_with(limit, mixers=("A",), dryer="B"):
    steps = [
        {"name": "mix", "units": dict.fromkeys(mixers, "1h"), "storage": {"limit": limit}},
        {"name": "dry", "units": {dryer: "1h"}},
    ]
    units = {unit: {"capacity": 30, "min_load": 2} for unit in (*mixers, dryer)}
    return problem_of({"units": units, "recipes": {"x": {"steps": steps}}}, {}).plant


def plan_of(plant, *lots):
    return priced(plant, [Lot("x", step, unit, size, at * H, (at + 1) * H) for step, unit, size, at in lots])


def unfinished(plant, orders, rng):
    """Starts and ends lots in any order that their links allow, and gives those that are left when nothing can move."""
    buffers, waiting, running, started, ended, occupied = Buffers(plant), list(orders), [], set(), set(), set()
    while True:
        free = [o for o in waiting if ended >= set(o.after) and started >= set(o.after_start)]
        moves = [*(order for order in free if order.lot_unit not in occupied), *running]
        if not moves:
            return waiting
        order = rng.choice(moves)
        flow = order.recipe, order.lot_step, order.quantity
        if order in running:
            running.remove(order)
            ended.add(order.id)
            occupied -= set(buffers.deliver(*flow, order.lot_unit))
        else:
            assert buffers.can_draw(*flow)
            waiting.remove(order)
            running.append(order)
            started.add(order.id)
            occupied = occupied - set(buffers.draw(*flow)) | {order.lot_unit}


def test_no_order_of_events_starves_or_jams_a_plan(monkeypatch):
    monkeypatch.setattr(construction, "_MOST_EXACT_LOTS", 0)
    monkeypatch.setattr(construction, "_RANDOM_CUTS", 30)
    rng, tried = random.Random(0), 0
    for problem in map(random_problem, range(100, 150)):
        front = solve(problem, Budget(work=0.015))
        for plan in front[:2] if isinstance(front, list) else ():
            with suppress(InputError):
                orders = lot_orders(problem.plant, plan, NOW, "test")
                assert not any(unfinished(problem.plant, orders, rng) for _ in range(8))
                tried += 1
    assert tried > 35


def test_a_lot_that_could_take_another_ones_room_for_good_waits_for_it():
    plant = plant_with(10, ("A1", "A2"))
    mixes = ("mix", "A1", 10, 0), ("mix", "A1", 10, 1), ("mix", "A2", 5, 1.5)
    orders = lot_orders(plant, plan_of(plant, *mixes, ("dry", "B", 20, 2), ("dry", "B", 5, 3)), NOW, "test")
    assert orders[2].after == (orders[0].id,)
    assert not any(unfinished(plant, orders, random.Random(seed)) for seed in range(30))


def test_a_plan_that_needs_a_unit_emptied_into_itself_is_refused():
    plant = plant_with(0, dryer="A")
    with pytest.raises(InputError, match="x in A can leave its unit only in the instant"):
        lot_orders(plant, plan_of(plant, ("mix", "A", 5, 0), ("dry", "A", 5, 1)), NOW, "test")


def test_on_time_the_line_runs_the_plan_with_its_sizes_as_setpoints():
    plan, effects = plasticiser.front()[0], []
    outcome, _ = run_on_line(plasticiser.problem().plant, plan, NOW, on_effect=effects.append)
    sent = {(e.action, e.units, e.setpoints["lot_size"]) for e in effects if isinstance(e, Command)}
    assert sent == {(Action.START_LOT, (lot.unit,), lot.input) for lot in plan.lots}
    assert outcome.makespan_s == pytest.approx(plan.makespan_s, abs=60)
    assert outcome.changeover_cost == pytest.approx(plan.changeover_cost)


@pytest.mark.parametrize("seed", range(2))
def test_limits_hold_when_steps_run_late(seed):
    rng, plant = random.Random(seed), plasticiser.problem().plant

    def upset(sim):
        for unit, slowest in (("E1", 1.2), ("E2", 4), ("PC", 4)):
            for nth in range(1, 9):
                sim.slow_down(unit, rng.uniform(0.7, slowest), nth)

    outcome, _ = run_on_line(plant, plasticiser.front()[seed], NOW, seed, upset)
    assert (outcome.orders_completed, outcome.starts_refused) == (outcome.orders, 0)
    assert any(slot.leaves_s > slot.end_s + 60 for slot in outcome.steps)
    assert all(stock.least >= 0 and stock.peak <= stock.limit for stock in outcome.stocks)
    left = {(stock.recipe, stock.step): stock.final for stock in outcome.stocks if stock.final}
    assert left == pytest.approx({(d.recipe, "condense"): d.quantity for d in plasticiser.problem().demands})


def test_a_lot_stays_on_the_unit_that_it_was_sized_for():
    plant = plant_with(30, ("A1", "A2"))
    plan = plan_of(plant, ("mix", "A2", 10, 0), ("mix", "A2", 10, 1), ("dry", "B", 20, 2))
    assert [slot.units for slot in run_on_line(plant, plan, NOW)[0].steps] == [("A2",), ("A2",), ("B",)]


class TestTheSimulatedBuffers:
    @pytest.fixture(autouse=True)
    def _plant(self):
        self.sim, self.seq = SimulatedPlant(plant_with(6), NOW), 0

    def start(self, unit, step, size):
        sim, self.seq = self.sim, self.seq + 1
        sim.write(Echo("plc", sim.beat))
        fields = {"batch": f"lot {self.seq}", "recipe": "x", "step": step, "quantity": size, "units": (unit,)}
        setpoints = {"lot_size": size}
        sim.write(Command(seq=self.seq, action=Action.START_LOT, setpoints=setpoints, deadline_beat=10**6, **fields))
        return next(status.answer for status in sim.write(Go(unit, self.seq)) if status.unit == unit)

    def mixer_after_an_hour(self):
        self.sim.advance(self.sim.now + H)
        return self.sim.statuses()[0].state

    def test_a_lot_needs_its_material_and_the_least_load(self):
        assert (self.start("B", "dry", 5), self.start("A", "mix", 1)) == (Answer.BATCH_NOT_READY, Answer.INVALID)
        assert (self.start("A", "mix", 5), self.mixer_after_an_hour()) == (Answer.ACCEPTED, State.IDLE)
        assert (self.start("B", "dry", 5.1), self.start("B", "dry", 5)) == (Answer.BATCH_NOT_READY, Answer.ACCEPTED)

    def test_a_lot_that_does_not_fit_waits_in_its_unit_until_it_does(self):
        self.start("A", "mix", 20)
        assert (self.mixer_after_an_hour(), self.start("A", "mix", 5)) == (State.COMPLETE, Answer.BUSY)
        assert (self.start("B", "dry", 10), self.mixer_after_an_hour()) == (Answer.ACCEPTED, State.COMPLETE)
        assert (self.start("B", "dry", 4), self.mixer_after_an_hour()) == (Answer.ACCEPTED, State.IDLE)
        assert [(s.step, s.peak, s.final) for s in self.sim.outcome([]).stocks] == [("mix", 6, 6), ("dry", 14, 14)]

    def test_a_discarded_lot_cannot_be_drawn(self):
        self.start("A", "mix", 20)
        self.mixer_after_an_hour()
        self.sim.discard("lot 1")
        assert (self.mixer_after_an_hour(), self.start("B", "dry", 5)) == (State.IDLE, Answer.BATCH_NOT_READY)
