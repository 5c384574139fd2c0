"""A fault run on a plant with a merge, a split, turns, cleanings and a material."""

from collections.abc import Callable
from functools import cache
from random import Random
from typing import Any

from batchpace.control.requests import AddOrders
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from tests.faults.mixed_storm import MixedStorm
from tests.faults.plants import CONTROL
from tests.faults.storm import StormResult


def run_graph_storm(seed: int) -> StormResult:
    return GraphStorm(seed, graph_plant).run()


@cache
def graph_plant(seed: int) -> Plant:
    """Turns fill a tank, which a starter joins. After a test, two lines draw from it."""
    draw = Random(seed)
    follow = draw.choice(["handshake", "handshake", "tags", "operator"])
    tags = dict.fromkeys(("batch", "recipe", "step", "state") if follow == "tags" else (), "s={unit}.{tag}")
    units: dict[str, Any] = {name: {"capacity": 10} for name in ("K", "S", "L1", "L2")}
    units |= {name: {"kind": "tank", "changeover": "rinse"} for name in ("T1", "T2")[: draw.randint(1, 2)]}
    for unit in units.values():
        unit["mode"] = draw.choices(["auto", "advise"], [6, 1])[0]
    rinse = {
        "same": {"time": "15s"},
        "other": {"time": "25s"},
        "needs": {"skid": 1},
        "valid_for": draw.choice(["60s", "1h"]),
    }
    drawn = {"after": ["react", "test"], "share": 0.5, "transfer": draw.choice(["5s", "all"])}
    steps = [
        {
            "name": "boil",
            "units": {"K": f"{draw.randint(20, 30)}s"},
            "turn_size": 10,
            "holds": True,
            "uses": {"malt": 1},
        },
        {"name": "starter", "after": [], "units": {"S": "20s"}, "share": 0.1, "holds": True},
        {"name": "react", "after": ["boil", "starter"], "units": {"tank": "40s"}, "transfer": "5s", "holds": True},
        {"name": "test", "duration": "15s"},
        {"name": "can", "units": {"L1": "20s"}, **drawn},
        {"name": "keg", "units": {"L2": "25s"}, **drawn},
    ]
    return Plant.model_validate(
        {
            "version": 1,
            "objective": {"completion": 1},
            "follow": follow,
            "connections": {"east": {"tags": tags}},
            "resources": {"skid": 1},
            "materials": {"malt": {"stock": 30, "deliveries": [{"at": "2027-03-01 00:04", "quantity": 500}]}},
            "changeovers": {"rinse": rinse},
            "units": units,
            "recipes": {"red": {"steps": steps}, "blue": {"steps": steps}},
            "control": CONTROL,
        }
    )


class GraphStorm(MixedStorm):
    """Nobody starts a batch that the agent has not listed."""

    def _faults(self) -> dict[Callable[[], None], int]:
        return {fault: weight for fault, weight in super()._faults().items() if fault != self._start_by_hand}

    def _new_order(self) -> None:
        order = Order(f"O{len(self._orders) + 1}", self._draw.choice(["red", "blue"]), self._draw.choice([10, 20]))
        self._orders.append(order)
        self.sim.floor.orders[order.id] = order
        self._people.ask(AddOrders((order,), "planner"))
