"""Watches the plant file of a running agent, and takes it in again when asked."""

import asyncio
import logging
from pathlib import Path

from batchpace.cli.links import make_links
from batchpace.control.effects import Note, PlantFileEdited, Reply
from batchpace.control.requests import Refusal, ReloadPlant
from batchpace.files.sql import database_url
from batchpace.files.yaml.documents import read_text
from batchpace.files.yaml.plant_file import load_plant, self_contained
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.operating_system import on_hangup
from batchpace.runtime.agent import Agent
from batchpace_adapters.sqlite import SqliteJournal

log = logging.getLogger("batchpace")
_LOOK_EVERY_S = 2.0


def check_secrets(plant: Plant) -> None:
    """An address that is not set must stop the agent before it has acted."""
    if plant.erp.uses_database:
        database_url(plant.erp.url_env, plant.erp.url_file)
    for webhook in plant.webhooks:
        from batchpace_adapters.webhook import service_of

        service_of(webhook)


class PlantFile:
    """`text` is what the agent runs with. Without a path, as in the demo, there is nothing to reload."""

    def __init__(self, path: Path | None, text: str, agent: Agent, journal: SqliteJournal) -> None:
        self.path, self._text, self._agent, self._journal = path, text, agent, journal
        self._asked, self._seen = asyncio.Event(), text

    @property
    def plant(self) -> Plant:
        return self._agent.controller.plant

    async def reload(self, who: str) -> Reply:
        """Raises `Refusal` if the file cannot be used."""
        if self.path is None:
            raise Refusal("conflict", "this agent was not started from a plant file")
        await self._look(self.path)
        try:
            text, plant = await asyncio.to_thread(self._load, self.path)
        except InputError as error:
            self._refused(text := f"the agent goes on with the old plant file: {error}", who)
            raise Refusal("conflict", text) from None
        reply = await self._agent.ask(ReloadPlant(plant, who))
        if reply.error:
            self._refused(reply.error, who)
        else:
            self._text = self._seen = text
            self._journal.keep_plant_file(await asyncio.to_thread(self_contained, text, plant))
        return reply

    async def watch(self) -> None:
        """Raises an alarm while the file differs from the one in force, and reloads it on SIGHUP."""
        if self.path is None:
            return
        on_hangup(self._asked.set)
        while True:
            try:
                await asyncio.wait_for(self._asked.wait(), _LOOK_EVERY_S)
                self._asked.clear()
                await self.reload("SIGHUP")
            except TimeoutError:
                await self._look(self.path)
            except Refusal:
                continue

    async def _look(self, path: Path) -> None:
        try:
            text = await asyncio.to_thread(read_text, path)
        except InputError:
            return  # An editor may be replacing it.
        if text != self._seen:
            self._seen, edited = text, f"{path.name} has been edited. The agent goes on as it was until you reload it"
            self._agent.tell(PlantFileEdited("" if text == self._text else edited))

    def _refused(self, cause: str, who: str) -> None:
        self._agent.keep(Note("request", f"A reload was refused: {cause}", who))
        self._agent.tell(PlantFileEdited(f"A reload was refused: {cause}"))
        log.error("A reload was refused: %s", cause)

    @staticmethod
    def _load(path: Path) -> tuple[str, Plant]:
        text, plant = read_text(path), load_plant(path)
        make_links(plant)
        check_secrets(plant)
        return text, plant
