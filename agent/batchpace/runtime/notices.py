"""Tells webhooks of each alarm and each start that waits for a person: once, and again only if that failed."""

import asyncio
import hashlib
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

from batchpace.control.alarms.standing import URGENT
from batchpace.control.effects import NOTIFIED, Store, Watched
from batchpace.control.state.stored import from_json
from batchpace.control.view import View
from batchpace.model.plant import Plant
from batchpace.model.webhooks import NoticeKind, Webhook
from batchpace.runtime.agent import Agent

Post = Callable[[Webhook, Mapping[str, object]], Awaitable[None]]

LOOK_EVERY_S = 2.0
STANDS_LOOKS = 3
"""What is gone within so many looks, as a link's alarm is at start-up, troubles nobody."""
FORGOTTEN_LOOKS = 300
"""What comes back within so many looks is the same notice."""
_LONGEST_PAUSE_LOOKS = 150
_FAILURES_TO_ALARM = 3


@dataclass(frozen=True, slots=True)
class Notice:
    group: NoticeKind
    key: tuple[str, ...]
    kind: str
    subject: str
    text: str


def notices_in(view: View) -> Iterator[Notice]:
    for alarm in view.alarms:
        yield Notice("alarms", (alarm.kind, alarm.subject, alarm.topic), alarm.kind, alarm.subject, alarm.text)
    due = {(task.order, task.step): "Start" for task in view.tasks if task.advice == "now"}
    due |= dict.fromkeys(view.to_approve, "Approve the start of")
    for step in view.plan if due else ():
        if verb := due.get((step.order, step.step)):
            where = f" on {'+'.join(step.units)}" if step.units else ""
            text = f"{verb} {step.order} {step.step}{where} now"
            yield Notice("tasks", ("task", step.order, step.step), "task", step.order, text)
    for each in view.cleanings:
        if each.due:
            text = f"Clean {each.unit} now, for {each.before}"
            yield Notice("tasks", ("cleaning", each.unit, each.before), "task", each.unit, text)


class Notifier:
    """Serves the plant's webhook with this number. What it has delivered is in the journal, for after a restart."""

    def __init__(self, agent: Agent, number: int, post: Post) -> None:
        self._agent, self.name, self._post = agent, f"webhook {number + 1}", post
        self._plant: Plant = agent.controller.plant
        self._hook = self._plant.webhooks[number]
        self._prefix = _digest(self._hook.address())
        stored = (from_json(str, key) for table, key, _ in agent.journal.rows() if table == NOTIFIED)
        self._delivered = {name: 0 for name in stored if name.startswith(self._prefix)}
        """Notice → the look in which it last stood."""
        self._waiting: dict[str, tuple[int, float]] = {}
        """Notice → the look in which it first stood, and the time of that."""
        self._looks = self._failures = self._retry_look = 0

    async def run(self) -> None:
        while True:
            await self.look(self._agent.controller.view())
            await asyncio.sleep(LOOK_EVERY_S)

    async def look(self, view: View) -> None:
        self._looks += 1
        wanted = (notice for notice in notices_in(view) if notice.group in self._hook.send)
        standing = {self._prefix + _digest(repr(notice.key)): notice for notice in wanted}
        for name, seen in list(self._delivered.items()):
            if name in standing:
                self._delivered[name] = self._looks
            elif self._looks - seen > FORGOTTEN_LOOKS:
                del self._delivered[name]
                self._agent.keep(Store(NOTIFIED, name, None))
        first = self._looks, view.now
        self._waiting = {name: self._waiting.get(name, first) for name in standing if name not in self._delivered}
        began = time.monotonic()
        for name, (since, at) in self._waiting.items():
            # A slow receiver must not be told what has long ceased to be so.
            if self._looks < self._retry_look or time.monotonic() - began > 5 * LOOK_EVERY_S:
                break
            if self._looks - since >= STANDS_LOOKS - 1:
                await self._deliver(name, standing[name], at)

    async def _deliver(self, name: str, notice: Notice, at: float) -> None:
        try:
            await self._post(self._hook, body_of(notice, name[len(self._prefix) :], self._plant, at))
        except OSError as error:
            self._failures += 1
            self._retry_look = self._looks + min(2 ** min(self._failures - 1, 10), _LONGEST_PAUSE_LOOKS)
            if self._failures >= _FAILURES_TO_ALARM:
                self._agent.tell(Watched("link", self.name, f"{self.name.capitalize()} gets no notices: {error}"))
            return
        if self._failures >= _FAILURES_TO_ALARM:
            self._agent.tell(Watched("link", self.name, ""))
        self._failures, self._delivered[name] = 0, self._looks
        self._agent.keep(Store(NOTIFIED, name, at))


def body_of(notice: Notice, name: str, plant: Plant, at: float) -> dict[str, object]:
    return {
        "id": f"{name}-{at:.0f}",
        "plant": plant.name,
        "kind": notice.kind,
        "subject": notice.subject or None,
        "urgent": notice.kind in URGENT,
        "text": f"{plant.name}: {notice.text}",
        "at": datetime.fromtimestamp(at, plant.zone).isoformat(timespec="seconds"),
    }


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]
