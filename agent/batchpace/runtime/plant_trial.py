"""What another plant file would do to the plan, without taking it in."""

import asyncio
from collections.abc import Iterable

from batchpace.control.controller import Controller
from batchpace.control.effects import Solve
from batchpace.control.state.stored import Row
from batchpace.control.view import View
from batchpace.model.plant import Plant
from batchpace.runtime.agent import Agent


async def view_with(plant: Plant, rows: Iterable[Row], agent: Agent) -> View:
    """As an agent would see it that was restarted with that file. Raises `InputError` if an open order does not fit."""
    now = agent.controller.now
    trial = await asyncio.to_thread(Controller, plant, stored=[row for row in rows if row[0] != "plant"])
    for effect in await asyncio.to_thread(trial.step, now):
        if isinstance(effect, Solve):
            await asyncio.to_thread(trial.step, now, [await agent.solving.answer(effect)])
    return trial.view()
