"""Follows an ERP's tables of orders, stock counts and deliveries."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from threading import Thread
from typing import TypeVar

from batchpace.control.effects import Note, Watched
from batchpace.control.requests import ImportOrders, ImportSupplies
from batchpace.diagnostics import notes_to
from batchpace.files.inputs import Fetched
from batchpace.files.sources import fetch, read
from batchpace.model.erp import SourceName
from batchpace.model.errors import InputError
from batchpace.model.sheets import OrderSheet
from batchpace.model.times import spell_duration
from batchpace.runtime.agent import Agent

T = TypeVar("T")
log = logging.getLogger("batchpace")
WHO = "ERP"
SETTLE_S = 2.0
_FILE_STALE_S, _PATIENCE_S = 26 * 3600.0, 60.0


async def in_daemon_thread(work: Callable[[], T], overdue: Callable[[], None]) -> T:
    """In a thread that does not keep the agent from stopping, since a database or a network share can hang."""
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except Exception as error:  # noqa: BLE001
            result.set_exception(error)

    result.set_running_or_notify_cancel()
    Thread(target=run, name="erp", daemon=True).start()
    timer = asyncio.get_running_loop().call_later(_PATIENCE_S, overdue)
    try:
        return await asyncio.wrap_future(result)
    finally:
        timer.cancel()


class Follower:
    """Of one source, under the plant file that is in force when it is made."""

    def __init__(self, agent: Agent, name: SourceName) -> None:
        self._agent, self._name, self._plant = agent, name, agent.controller.plant
        self._source = self._plant.erp.sources[name]
        self._data: bytes | None = None
        self._changed_at, self._notes = time.monotonic(), list[str]()
        self._request: ImportOrders | ImportSupplies | None = None
        self.held: ImportOrders | None = None
        """The import that was last refused, which a person may confirm."""

    async def run(self) -> None:
        while True:
            try:
                trouble = await self._look()
            except InputError as error:
                trouble = f"cannot be used: {error}"
            except Exception:
                log.exception("The ERP's table of %s could not be followed", self._name)
                trouble = "cannot be used, for a fault in the agent; see its log"
            self.report(trouble)
            await asyncio.sleep(self._plant.erp.every)

    def report(self, trouble: str) -> None:
        text = trouble and f"The ERP's table of {self._name} {' '.join(trouble.splitlines()[:3])}"
        self._agent.tell(Watched("erp", self._name, text, "confirm" if self.held else ""))

    async def _look(self) -> str:
        """The same sheet is offered again each time, since the book may have moved away from it."""
        earlier, found = None, await self._fetch()
        while found.written and found.data != self._data and found != earlier:  # It may be half written.
            await asyncio.sleep(SETTLE_S)
            earlier, found = found, await self._fetch()
        if found.data != self._data:
            self._data = self.held = None
            self._request = await self._read(found)
            self._data, self._changed_at = found.data, time.monotonic()
        assert self._request
        reply = await self._agent.ask(self._request)
        self.held = self._request if isinstance(self._request, ImportOrders) and reply.fault == "doubt" else None
        if reply.error:
            return f"is not followed: {reply.error}"
        age_s = found.age_s if found.written else time.monotonic() - self._changed_at
        limit_s = self._source.stale_after or (_FILE_STALE_S if found.written else None)
        return f"is stale: {found.name} is {spell_duration(age_s)} old" if limit_s and age_s > limit_s else ""

    async def _fetch(self) -> Fetched:
        return await in_daemon_thread(
            lambda: fetch(self._plant.erp, self._source), lambda: self.report("has not answered for a minute")
        )

    async def _read(self, found: Fetched) -> ImportOrders | ImportSupplies:
        controller, notes = self._agent.controller, list[str]()
        now, known = controller.now, controller.known_orders
        with notes_to(notes.append):
            rows = await asyncio.to_thread(read, self._name, found, self._plant, now, known)
        for note in (note for note in notes if note not in self._notes):
            self._agent.keep(Note("order", note, WHO))
        self._notes = notes
        if isinstance(rows, OrderSheet):
            return ImportOrders(rows, found.name, WHO, "update", cancel_missing=True, followed=True)
        return ImportSupplies("stock" if self._name == "stock" else "deliveries", tuple(rows), now - found.age_s, WHO)

    def confirmed_by(self, who: str) -> ImportOrders | None:
        held, self.held = self.held, None
        return held and replace(held, who=who, confirm=True)
