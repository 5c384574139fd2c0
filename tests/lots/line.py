"""Runs a plan through the real controller, against the simulated plant in virtual time."""

from batchpace.control.controller import Controller
from batchpace.control.requests import AddOrders
from batchpace.lots.handover import lot_orders
from batchpace.model.settings import Mode
from batchpace.scheduling.plan import Budget
from batchpace_sim.harness import Harness
from batchpace_sim.plant import SimulatedPlant


def run_on_line(plant, plan, start, seed=0, upset=None, on_effect=None):
    """(outcome, simulated plant). `upset` gets the simulated plant first, to slow steps down."""
    orders = lot_orders(plant, plan, start, "test")
    sim = SimulatedPlant(plant, start, seed)
    if upset:
        upset(sim)
    harness = Harness(sim, Controller(plant, Mode.AUTO, seed, Budget(work=0.001)), on_effect)
    harness.send(AddOrders(orders, "test"))
    harness.run(until=start + 6 * plan.makespan_s + 7 * 86400)
    return sim.outcome(orders), sim
