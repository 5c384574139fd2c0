"""Writes the Plant page's edits to the plant file of a running agent, and takes them back."""

import asyncio
import hashlib
import multiprocessing
import os
import shutil
import tempfile
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from batchpace.cli.reloading import PlantFile
from batchpace.control.effects import Reply
from batchpace.control.requests import Refusal
from batchpace.files.tables.options import TableOptions
from batchpace.files.yaml.documents import read_text
from batchpace.files.yaml.screen_edits import Edit, editable, edited
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.operating_system import cause_of


class PlantEditor:
    def __init__(self, file: PlantFile) -> None:
        self._file = file
        self.reload: Callable[[str], Awaitable[Reply]] = file.reload
        self._earlier: dict[str, bytes] = {}
        """Version → the file as it was before the edit that gave it."""
        self._writing = asyncio.Lock()

    @property
    def _path(self) -> Path:
        if self._file.path is None:
            raise Refusal("conflict", "this agent was not started from a plant file")
        return self._file.path.resolve()

    @property
    def version(self) -> str:
        return hashlib.sha256(self._path.read_bytes()).hexdigest()[:16]

    async def editable(self) -> tuple[str, str | None, dict[str, Any]]:
        path, version = self._path, self.version
        return version, self._why_read_only(), await asyncio.to_thread(editable, read_text(path), path.name)

    async def tried(self, version: str, edits: Sequence[Edit]) -> tuple[Plant, list[str]]:
        return (await self._edited(version, edits))[1:]

    async def apply(self, version: str, edits: Sequence[Edit], who: str) -> Reply:
        text, _, warnings = await self._edited(version, edits)
        before = self._path.read_bytes()
        reply = await self._replace(version, text.replace("\n", "\r\n" if b"\r\n" in before else "\n").encode(), who)
        if not reply.error and self.version != version:
            self._earlier[self.version] = before
        return replace(reply, warnings=(*reply.warnings, *warnings))

    async def take_back(self, version: str, who: str) -> Reply:
        if version not in self._earlier:
            raise Refusal("unknown", "no edit since the agent started has given that version")
        return await self._replace(version, self._earlier[version], who)

    async def draft(self, name: str, history: bytes, table: TableOptions) -> tuple[dict[str, Any], list[str]]:
        """In a process of its own, so that it holds up no tick."""
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        try:
            zone = self._file.plant.timezone
            return await asyncio.get_running_loop().run_in_executor(pool, _drafted, name, history, table, zone)
        finally:
            pool.shutdown(wait=False)

    async def _edited(self, version: str, edits: Sequence[Edit]) -> tuple[str, Plant, list[str]]:
        self._check_version(version)
        return await asyncio.to_thread(edited, read_text(self._path), str(self._path), edits)

    async def _replace(self, version: str, content: bytes, who: str) -> Reply:
        """A file that the agent refuses is put back as it was."""
        async with self._writing:
            self._check_version(version)
            if cause := self._why_read_only():
                raise Refusal("conflict", cause)
            before, reply = self._path.read_bytes(), None
            self._write(content)
            try:
                return (reply := await self._file.reload(who))
            finally:
                if reply is None or reply.error:
                    self._write(before)

    def _check_version(self, version: str) -> None:
        if version != self.version:
            raise Refusal("stale", f"somebody else has changed {self._path.name} since it was read")

    def _why_read_only(self) -> str | None:
        path = self._path
        may_write = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK) and path.stat().st_mode & 0o222
        return None if may_write else f"{path.name} or its folder is read-only for the agent"

    def _write(self, content: bytes) -> None:
        """A power cut leaves the old file or the new one."""
        path, new = self._path, self._path.with_name(f".{self._path.name}.new")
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


def _drafted(name: str, history: bytes, table: TableOptions, zone: str) -> tuple[dict[str, Any], list[str]]:
    from batchpace.api.logs.learning import learn

    with tempfile.TemporaryDirectory() as folder:
        plant, upload = Path(folder, "draft.yaml"), Path(folder, "history").with_suffix(Path(name).suffix[:9])
        plant.write_text(f"version: 1\ntimezone: {zone}\n", encoding="utf-8")
        upload.write_bytes(history)
        try:
            found = learn(plant, upload, draft=True, table=table)
        except InputError as error:
            raise InputError(error.cause, name, error.line) from None
    return editable(found.text, name), found.notes
