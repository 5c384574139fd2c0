"""The plant file of a running agent: it is watched, taken in again when asked, and written by the Plant page."""

import asyncio
import hashlib
import logging
import os
import shutil
from collections.abc import Callable
from pathlib import Path

from batchpace.control.effects import Note, Reply, Watched
from batchpace.control.requests import Refusal, ReloadPlant
from batchpace.files.yaml.documents import read_text
from batchpace.files.yaml.plant_file import load_plant, matrix_files, self_contained
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.operating_system import cause_of, on_hangup
from batchpace.runtime.agent import Agent

log = logging.getLogger("batchpace")
_LOOK_EVERY_S = 2.0


def _contents(path: Path, text: str) -> dict[Path, str | bytes]:
    return {path: text, **{file: file.read_bytes() for file in matrix_files(text, path)}}


class PlantFile:
    """`text` is what the agent runs with. `check` raises `InputError` for a plant whose links or secrets are lacking.

    Without a path, as in the demo, there is nothing to reload.
    """

    def __init__(self, path: Path | None, text: str, agent: Agent, check: Callable[[Plant], object]) -> None:
        self._path, self._agent, self._check = path, agent, check
        self._asked, self._writing = asyncio.Event(), asyncio.Lock()
        self._in_force = self._seen = _contents(path, text) if path else {}
        self.earlier: dict[str, bytes] = {}
        """Version → the file as it was before the edit that gave it."""

    @property
    def path(self) -> Path:
        if self._path is None:
            raise Refusal("conflict", "this agent was not started from a plant file")
        return self._path

    @property
    def version(self) -> str:
        return hashlib.sha256(self.path.read_bytes()).hexdigest()[:16]

    @property
    def why_read_only(self) -> str | None:
        path = self.path.resolve()
        may_write = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK) and path.stat().st_mode & 0o222
        return None if may_write else f"{path.name} or its folder is read-only for the agent"

    async def reload(self, who: str) -> Reply:
        """Raises `Refusal` if the file cannot be used."""
        await self._look()
        try:
            text, plant = await asyncio.to_thread(self._load)
        except InputError as error:
            self._refused(text := f"the agent goes on with the old plant file: {error}", who)
            raise Refusal("conflict", text) from None
        reply = await self._agent.ask(ReloadPlant(plant, who))
        if reply.error:
            self._refused(reply.error, who)
        else:
            self._in_force = self._seen = await asyncio.to_thread(_contents, self.path, text)
            self._agent.journal.keep_plant_file(await asyncio.to_thread(self_contained, text, plant))
        return reply

    async def write(self, version: str, content: bytes, who: str) -> Reply:
        """Replaces this version of the file, and reloads it. A file that the agent refuses is put back as it was."""
        async with self._writing:
            self.check_version(version)
            if cause := self.why_read_only:
                raise Refusal("conflict", cause)
            before, reply = self.path.read_bytes(), None
            self._write(content)
            try:
                return (reply := await self.reload(who))
            finally:
                if reply is None or reply.error:
                    self._write(before)

    def check_version(self, version: str) -> None:
        if version != self.version:
            raise Refusal("stale", f"somebody else has changed {self.path.name} since it was read")

    async def watch(self) -> None:
        """Raises an alarm while the file differs from the one in force, and reloads it on SIGHUP."""
        if self._path is None:
            return
        on_hangup(self._asked.set)
        while True:
            try:
                await asyncio.wait_for(self._asked.wait(), _LOOK_EVERY_S)
                self._asked.clear()
                await self.reload("SIGHUP")
            except TimeoutError:
                await self._look()
            except Refusal:
                continue

    async def _look(self) -> None:
        def read() -> dict[Path, str | bytes]:
            return {file: read_text(file) if file == self.path else file.read_bytes() for file in self._in_force}

        try:
            found = await asyncio.to_thread(read)
        except (InputError, OSError):
            return  # An editor may be replacing it.
        if found != self._seen:
            self._seen, name = found, next((file.name for file in found if found[file] != self._in_force.get(file)), "")
            edited = f"{name} has been edited. The agent goes on as it was until you reload it"
            self._agent.tell(Watched("plant", "", name and edited))

    def _refused(self, cause: str, who: str) -> None:
        self._agent.keep(Note("request", f"A reload was refused: {cause}", who))
        self._agent.tell(Watched("plant", "", f"A reload was refused: {cause}"))
        log.error("A reload was refused: %s", cause)

    def _load(self) -> tuple[str, Plant]:
        text, plant = read_text(self.path), load_plant(self.path)
        self._check(plant)
        return text, plant

    def _write(self, content: bytes) -> None:
        """A power cut leaves the old file or the new one."""
        path = self.path.resolve()
        new = path.with_name(f".{path.name}.new")
        try:
            shutil.copy(path, new)
            with new.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            new.replace(path)
        except OSError as error:
            new.unlink(missing_ok=True)
            raise Refusal("conflict", f"{path.name} cannot be written: {cause_of(error)}") from None
