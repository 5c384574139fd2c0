"""Takes the controller's state on the event loop, and leaves the rest of a request's work to other threads."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, TypeVar

from batchpace.control.view import View
from batchpace.runtime.agent import Agent
from batchpace.runtime.promising import LivePromises, Promising
from batchpace.runtime.watchdog import is_ticking
from batchpace.scheduling.causes import late_orders

T = TypeVar("T")
_FRESH_S = 0.25
_REASONS_S = 5.0


@dataclass(frozen=True, slots=True)
class Snapshot:
    view: View
    ticking: bool
    plan_changes: int
    reloads: int
    why_late: Mapping[str, str]
    promises: LivePromises


class Snapshots:
    """However many clients ask, the same thing is worked out at most four times a second."""

    def __init__(self, agent: Agent) -> None:
        self._agent, self.promising = agent, Promising(agent)
        # Threads of its own, so that no request can stand in the journal's queue.
        self._threads = ThreadPoolExecutor(2, "web")
        self._kept: dict[Hashable, tuple[float, asyncio.Future[Any]]] = {}
        self._reasons: tuple[set[str], float, Mapping[str, str]] = set(), 0.0, {}

    async def take(self) -> Snapshot:
        async def read() -> Snapshot:
            controller = self._agent.controller
            view, ticking, changes = controller.view(), is_ticking(self._agent), controller.plan_changes
            return Snapshot(
                view, ticking, changes, self._agent.reloads, await self._why_late(view), self.promising.latest
            )

        return await self.shared("snapshot", read)

    async def update_promises(self) -> None:
        """Makes the next read show the promises of the present state, if they can be had soon."""
        known = self.promising.latest
        await self.promising.catch_up()
        if self.promising.latest is not known:
            self.forget()

    async def _why_late(self, view: View) -> Mapping[str, str]:
        """Reasons change slowly, so they are kept for a while unless other orders are late."""
        controller, (known, at, reasons) = self._agent.controller, self._reasons
        dues = ((step, view.orders[step.order].order.due) for step in view.plan if step.order not in view.unplanned)
        late = {step.order for step, due in dues if due is not None and step.end > due}
        if late and (late != known or time.monotonic() - at > _REASONS_S):
            problem, plan = controller.problem, controller.plan
            reasons = {each.order: each.reason() for each in await self.in_thread(lambda: late_orders(problem, plan))}
            self._reasons = late, time.monotonic(), reasons
        return {name: reason for name, reason in reasons.items() if name in late}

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
        return await asyncio.get_running_loop().run_in_executor(self._threads, copy_context().run, work)

    def close(self) -> None:
        self.promising.close()
        self._threads.shutdown(wait=False, cancel_futures=True)
