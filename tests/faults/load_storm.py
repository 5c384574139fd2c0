"""A fault run on a plant with shared loads, maintenance, campaigns, work in a running step and orders held back."""

from functools import cache
from random import Random
from typing import Any

from batchpace.control.requests import AddOrders
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from tests.faults.graph_storm import GraphStorm
from tests.faults.plants import CONTROL
from tests.faults.storm import StormResult


def run_load_storm(seed: int) -> StormResult:
    return LoadStorm(seed, load_plant).run()


@cache
def load_plant(seed: int) -> Plant:
    """Reactors feed an oven, from which one line draws."""
    draw = Random(seed)
    follow = draw.choice(["handshake", "handshake", "tags", "operator"])
    tags = dict.fromkeys(("batch", "recipe", "step", "state") if follow == "tags" else (), "s={unit}.{tag}")
    units: dict[str, Any] = {name: {"kind": "reactor", "changeover": "wash"} for name in ("R1", "R2")}
    units |= {"OVEN": {"batches": 3, "capacity": 40, "changeover": "wash"}, "LINE": {}}
    work = {"name": "check", "duration": "30s", "from": "2027-03-01 00:02", "to": "2027-03-01 00:20"}
    units[draw.choice(["R1", "OVEN"])]["maintenance"] = [work | {"needs": {"skid": 1}}]
    wash = {"same": {"time": "15s"}, "same_family": {"time": "20s"}, "other": {"time": "25s"}}
    wash |= {"major": {"every": 2, "time": "40s"}} | draw.choice([{}, {"needs": {"skid": 1}}])
    holds = draw.random() < 0.5

    def steps(dry_s: int, load: str) -> list[dict[str, Any]]:
        return [
            {"name": "react", "units": {"reactor": "30s"}, "holds": holds},
            {"name": "dose", "duration": "10s", "during": {"step": "react", "at": "10s"}},
            {"name": "dry", "units": {"OVEN": f"{dry_s}s"}, "load": load, "holds": seed % 3 > 0},
            *[{"name": "cool", "same_unit": True, "duration": "20s", "holds": True}] * (seed % 3 == 1),
            {"name": "pack", "units": {"LINE": "20s"}},
        ]

    recipes = {"red": ("warm", 100, "low"), "pink": ("warm", 130, "low"), "blue": ("cold", 100, "high")}
    return Plant.model_validate(
        {
            "version": 1,
            "objective": draw.choice([{"completion": 1}, {"tardiness": 5, "earliness": 0.1, "lead_time": 0.2}]),
            "follow": follow,
            "connections": {"east": {"tags": tags}},
            "resources": {"skid": 1},
            "changeovers": {"wash": wash},
            "units": units,
            "recipes": {name: {"family": family, "steps": steps(*dry)} for name, (family, *dry) in recipes.items()},
            "control": CONTROL,
        }
    )


class LoadStorm(GraphStorm):
    def _new_order(self) -> None:
        recipe, due = self._draw.choice(["red", "red", "pink", "blue"]), self.sim.now + self._draw.randint(200, 600)
        order = Order(f"O{len(self._orders) + 1}", recipe, self._draw.choice([10, 20]), due=due)
        self._orders.append(order)
        self.sim.floor.orders[order.id] = order
        self._people.ask(AddOrders((order,), "planner"))
