"""Takes the controller's state on the event loop, and leaves the rest of a request's work to other threads."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from batchpace.control.view import View
from batchpace.runtime.agent import Agent
from batchpace.runtime.watchdog import is_ticking

T = TypeVar("T")
_FRESH_S = 0.25


@dataclass(frozen=True, slots=True)
class Snapshot:
    view: View
    ticking: bool
    plan_changes: int


class Snapshots:
    """However many clients ask, the same thing is worked out at most four times a second."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        # Threads of its own, so that no request can stand in the journal's queue.
        self._threads = ThreadPoolExecutor(2, "web")
        self._kept: dict[Hashable, tuple[float, asyncio.Future[Any]]] = {}

    async def take(self) -> Snapshot:
        async def read() -> Snapshot:
            controller = self._agent.controller
            return Snapshot(controller.view(), is_ticking(self._agent), controller.plan_changes)

        return await self.shared("snapshot", read)

    async def derive(self, key: Hashable, work: Callable[[Snapshot], T]) -> T:
        """`work` on the present snapshot, in a thread."""

        async def make() -> T:
            snapshot = await self.take()
            return await self.in_thread(lambda: work(snapshot))

        return await self.shared(key, make)

    async def shared(self, key: Hashable, make: Callable[[], Awaitable[T]]) -> T:
        """The result of `make`, or that of another call with this key that is under way or has only just begun."""
        now = time.monotonic()
        self._kept = {k: (at, job) for k, (at, job) in self._kept.items() if now - at < _FRESH_S or not job.done()}
        if key not in self._kept:
            self._kept[key] = now, asyncio.ensure_future(make())
        result: T = await asyncio.shield(self._kept[key][1])
        return result

    def forget(self) -> None:
        """Makes the next read show what a request has just changed."""
        self._kept = {}

    async def in_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._threads, work)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
