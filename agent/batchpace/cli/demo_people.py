"""The demo's plant without its handshake, and the simulated people who then run it."""

import asyncio

from batchpace.messages import Echo
from batchpace.model.plant import Plant
from batchpace.model.settings import Follow
from batchpace.model.tags import FOLLOWED, TEMPLATES
from batchpace.runtime.agent import Agent
from batchpace_sim.operators import Operators
from batchpace_sim.plant import SimulatedPlant

_LOOK_EVERY_S = 0.002


def followed_by(plant: Plant, follow: Follow) -> Plant:
    """The sensors stay connected. Under `tags`, each unit also shows its batch, recipe, step, state and mode."""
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
