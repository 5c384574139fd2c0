"""Publishes predicted ends and planned starts for display. None of it starts anything."""

import json
from collections.abc import Iterator
from datetime import datetime

from batchpace.control.dispatch.gate import Gate
from batchpace.control.planning.planner import Planner
from batchpace.control.records import PlannedStep
from batchpace.control.state.book import Book
from batchpace.control.state.snapshot import PlantState
from batchpace.messages import Display, PlanNotice

_NOTICE_VERSION = 1


class Displays:
    def __init__(self, book: Book, gate: Gate, planner: Planner) -> None:
        self._book, self._gate, self._planner = book, gate, planner
        self._shown: dict[str, Display] = {}
        self._updated_at = 0.0
        self._noticed: tuple[PlannedStep, ...] | None = None
        self._brokers = [name for name, link in book.plant.connections.items() if link.protocol == "mqtt"]

    def forget(self) -> None:
        """Has everything written again, as after a reconnect."""
        self._shown, self._noticed = {}, None

    def update(self, state: PlantState) -> Iterator[Display | PlanNotice]:
        """At most once a second, which is as often as a panel is read."""
        planner = self._planner
        if self._shown and 0 < state.now - self._updated_at < 1.0:
            return
        self._updated_at = state.now
        ends: dict[str, float] = {}
        nexts: dict[str, tuple[float, str]] = {}
        for key, slot in planner.dated_plan.slots.items():
            fact = planner.situation.started.get(key)
            for unit in slot.units:
                if fact is None and (unit not in nexts or planner.origin + slot.start_s < nexts[unit][0]):
                    nexts[unit] = planner.origin + slot.start_s, slot.order
                elif fact and not fact.done:
                    ends[unit] = planner.origin + slot.end_s
        for unit in state.units:
            start, batch = nexts.get(unit, (None, ""))
            display = Display(unit, ends.get(unit), self._book.shown_as(batch), start)
            if self._differs(self._shown.get(unit), display, state.now) and self._gate.may_show(state, display):
                self._shown[unit] = display
                yield display
        published = self._book.memory.plans.get("published")
        if self._brokers and published is not None and published is not self._noticed:
            self._noticed, text = published, self._as_json(published, state.now)
            notices = (PlanNotice(connection, text) for connection in self._brokers)
            yield from (notice for notice in notices if self._gate.may_show(state, notice))

    def _differs(self, old: Display | None, new: Display, now: float) -> bool:
        if old is None or old.next_batch != new.next_batch:
            return True
        for was, is_now in ((old.predicted_end, new.predicted_end), (old.planned_start, new.planned_start)):
            if was is None or is_now is None:
                if was != is_now:
                    return True
            elif abs(is_now - was) > max(30.0, 0.02 * (is_now - now)):
                return True
        return False

    def _as_json(self, steps: tuple[PlannedStep, ...], now: float) -> str:
        def iso(at: float) -> str:
            return datetime.fromtimestamp(at, self._book.plant.zone).isoformat(timespec="seconds")

        operations = [
            {"order": s.order, "step": s.step, "units": s.units, "start": iso(s.start), "end": iso(s.end)}
            for s in steps
        ]
        return json.dumps({"version": _NOTICE_VERSION, "at": iso(now), "operations": operations})
