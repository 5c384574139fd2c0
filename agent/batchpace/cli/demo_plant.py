"""The demo's hold on its simulated plant, and the simulated people who stand in it."""

import asyncio

from batchpace.control.requests import Refusal
from batchpace.control.view import View
from batchpace.messages import Answer, Echo, Write
from batchpace.model.batch_rules import has_batch_rules
from batchpace.model.plant import Plant
from batchpace.model.settings import Follow
from batchpace.model.tags import FOLLOWED, TEMPLATES
from batchpace.runtime.agent import Agent
from batchpace.web.levers import Mishap, Pace
from batchpace_sim.operators import Operators
from batchpace_sim.plant import SimulatedPlant

_SLOWED_BY = 2.5
_SLOW_PACE = 0.1
_LOOK_EVERY_S = 0.002


class DemoLevers:
    """`speed` is the normal one, or None for flat out."""

    def __init__(self, sim: SimulatedPlant, speed: float | None) -> None:
        self.pace: Pace = "normal"
        self._sim, self._speed = sim, speed

    def cause(self, mishap: Mishap, unit: str) -> None:
        if mishap == "slow":
            self._sim.slow_down(unit, _SLOWED_BY)
        elif mishap == "break":
            self._sim.break_unit(unit)
        elif mishap == "repair":
            self._sim.repair(unit)
        else:
            self._start_stranger(unit)

    def _start_stranger(self, unit: str) -> None:
        """A batch that no order has, in the first empty unit from this one on that can begin one."""
        sim, units = self._sim, list(self._sim.plant.units)
        for each in units[units.index(unit) :] + units:
            for name, recipe in sim.plant.recipes.items():
                job = each, f"X{len(sim.floor.batches) + 1}", name, recipe.steps[0].name, sim.plant.units[each].min_load
                if each in sim.plant.placements(name, job[3]) and sim.start_by_hand(*job) == Answer.ACCEPTED:
                    return
        raise Refusal("conflict", "no unit that can begin a batch is free; try again when one is")

    def attend(self, agent: Agent) -> None:
        """Looks at the agent whenever that lets the plant move on, so that no stride goes by unseen."""
        paced = self._sim.on_write
        assert paced
        # Such plants have short steps and run for weeks, which is too many strides.
        operators, hurries = Operators(self._sim), has_batch_rules(self._sim.plant)

        def look(write: Write) -> None:
            if isinstance(write, Echo):
                self._act_on(view := agent.controller.view())
                if hurries:
                    self._sim.quiet_until = agent.controller.wake_at
                # On a plant that the agent commands, they run the steps that need no unit.
                for request in operators.act(view) if self._sim.plant.handshake_units else ():
                    agent.tell(request)
                    self._sim.stop_in(1.0)
            paced(write)

        self._sim.on_write = look
        self._act_on(agent.controller.view())

    def _act_on(self, view: View) -> None:
        for unit in view.units.values():
            entry = view.orders.get(unit.batch[0]) if unit.batch else None
            if entry and entry.state == "cancelled":
                self._sim.discard(entry.order.id)
        # A pause is real time, since a clock that stood still would be a dead PLC. And nobody approves in milliseconds.
        if self.pace == "pause" or view.to_approve:
            self._sim.speed = 1.0
        elif self.pace == "slow":
            self._sim.speed = _SLOW_PACE * (self._speed or 10 * self._sim.lead_s)
        else:
            self._sim.speed = self._speed


def followed_by(plant: Plant, follow: Follow) -> Plant:
    """Without a handshake the sensors stay connected. Under `tags`, each unit also shows what it is doing."""
    if follow == Follow.HANDSHAKE:
        return plant
    units = {}
    for name, unit in plant.units.items():
        connection = plant.connection_of(name)
        address = plant.connections[connection].address or TEMPLATES[plant.connections[connection].protocol]
        tags = dict.fromkeys(FOLLOWED if follow == Follow.TAGS else (), address) | dict(unit.tags)
        units[name] = unit.model_copy(update={"follow": follow, "connection": connection, "tags": tags})
    return plant.with_fields(units=units)


async def run_by_hand(sim: SimulatedPlant, agent: Agent) -> None:
    """Follows the task list until it is cancelled. No link takes an echo, so the plant gets it from here."""
    operators, controller, dealt_with = Operators(sim), agent.controller, 0
    while True:
        if dealt_with == sim.beat or controller.now < sim.now or controller.busy:
            await asyncio.sleep(_LOOK_EVERY_S)
            continue
        replies = await asyncio.gather(*map(agent.ask, operators.act(controller.view())))
        if all(reply.error for reply in replies):
            dealt_with = sim.beat
            for connection in sim.plant.connections:
                sim.write(Echo(connection, dealt_with))
