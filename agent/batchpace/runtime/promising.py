"""Keeps the open orders' promises up to date, in a thread that no tick waits for."""

import asyncio
import logging
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from batchpace.analysis.promises import MOST_DRAWS, RUNS, Promise, promises_of
from batchpace.control.planning.outlook import Outlook
from batchpace.control.published import Published, Time
from batchpace.control.records import OrderRecord
from batchpace.runtime.agent import Agent
from batchpace.scheduling.timing.runner import use_compiled

log = logging.getLogger("batchpace")
_STEPS_FOR_ALL_RUNS, _FEWEST_RUNS = 1000, 20
_QUICK_S = 2.0
_REST = 10
"""Times as long as the futures took."""


class PromiseView(Published):
    """The times by which an order has ended in 5%, 50%, 90% and 95% of the futures."""

    p05: Time | None
    p50: Time | None
    p90: Time | None
    """The date to promise."""
    p95: Time | None
    on_time: float | None
    """The chance that it ends by its due time. With no due time, that it ends."""
    reason: str | None
    """Why a time is missing."""


@dataclass(frozen=True, slots=True)
class LivePromises:
    origin: float = 0.0
    """The Unix time from which they count."""
    orders: Mapping[str, Promise] = field(default_factory=dict)
    kept: Mapping[str, float] = field(default_factory=dict)
    outlook: Outlook | None = None

    def of(self, name: str, end: float | None = None) -> PromiseView | None:
        """The plan may have moved since the futures were drawn, and no promise is to stand before its `end`."""
        if (found := self.orders.get(name)) is None:
            return None
        times_s = found.p05_s, found.p50_s, found.p90_s, found.p95_s
        p05, p50, p90, p95 = (None if at_s is None else self.origin + at_s for at_s in times_s)
        p90, p95 = (at and max(at, end or at) for at in (p90, p95))
        return PromiseView.of(found, p05=p05, p50=p50, p90=p90, p95=p95)

    def standing_for(self, entry: OrderRecord, end: float | None = None) -> PromiseView | None:
        """None for an order that has closed, or has got another due time since."""
        found, due = self.orders.get(entry.order.id), entry.order.due
        is_current = found and entry.state == "open" and found.due_s == (None if due is None else due - self.origin)
        return self.of(entry.order.id, end) if is_current else None


class Promising:
    """Nothing is worked out until somebody asks."""

    def __init__(self, agent: Agent) -> None:
        self._agent, self._thread = agent, ThreadPoolExecutor(1, "promises")
        self.latest = LivePromises()
        self._outlook: Outlook | None = None
        self._job: asyncio.Task[None] | None = None
        self._took_s = self._done_at = 0.0

    def refresh(self) -> None:
        """Begins anew if the state has moved on, unless that would keep a core busy."""
        if (self._job and not self._job.done()) or (outlook := self._agent.controller.outlook()) is None:
            return
        if known := self._outlook:
            is_urgent = self._took_s < _QUICK_S and not known.has_facts_of(outlook)
            is_rested = time.monotonic() - self._done_at > max(_QUICK_S, _REST * self._took_s)
            if known.stands_for(outlook) or not (is_urgent or is_rested):
                return
        self._job = asyncio.ensure_future(self._update(outlook))

    async def catch_up(self) -> None:
        """As `refresh`, and waits for the result if that comes soon."""
        for _ in range(2):  # What is under way may be from before the latest change.
            self.refresh()
            if self._job and self._took_s < _QUICK_S:
                await asyncio.wait([self._job], timeout=2 * _QUICK_S)

    async def of(self, outlook: Outlook) -> LivePromises:
        """Empty until the kernel has been compiled."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._work_out, outlook)

    def close(self) -> None:
        if self._job:
            self._job.cancel()
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def _update(self, outlook: Outlook) -> None:
        try:
            self.latest = await self.of(outlook)
        except Exception:
            log.exception("The promises could not be worked out")
            self.latest, self._took_s = LivePromises(), _QUICK_S
        if self._took_s:
            self._outlook, self._done_at = outlook, time.monotonic()

    def _work_out(self, outlook: Outlook) -> LivePromises:
        if not self._agent.solving.has_compiled():
            return LivePromises()
        use_compiled()
        began, steps = time.monotonic(), max(1, outlook.whole_problem().size)
        # A long book gets fewer futures. Each takes a time in proportion to its steps.
        affordable = RUNS * _STEPS_FOR_ALL_RUNS**2 // steps**2
        runs = min(RUNS, max(_FEWEST_RUNS, affordable), max(1, MOST_DRAWS // steps))
        found = promises_of(outlook, runs)
        self._took_s = max(1e-3, time.monotonic() - began)
        return LivePromises(found.start.timestamp(), {each.order: each for each in found.orders}, found.kept, outlook)
