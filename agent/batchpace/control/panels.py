"""Publishes predicted ends and planned starts for display. None of it starts anything."""

import json
from datetime import datetime

from batchpace.control.context import Context
from batchpace.control.gate import Gate
from batchpace.control.memory import PlannedStep
from batchpace.control.planner import Planner
from batchpace.messages import Display, PlanNotice

_NOTICE_VERSION = 1


class Panels:
    def __init__(self, context: Context, gate: Gate, planner: Planner) -> None:
        self._context, self._gate, self._planner = context, gate, planner
        self._shown: dict[str, Display] = {}
        self._noticed: tuple[PlannedStep, ...] | None = None
        self._brokers = [name for name, link in context.plant.connections.items() if link.protocol == "mqtt"]

    def forget(self) -> None:
        """Has everything written again, as after a reconnect."""
        self._shown, self._noticed = {}, None

    def update(self) -> None:
        planner = self._planner
        ends: dict[str, float] = {}
        nexts: dict[str, tuple[float, str]] = {}
        for key, slot in planner.plan.slots.items():
            fact = planner.situation.started.get(key)
            for unit in slot.units:
                if fact is None and (unit not in nexts or planner.origin + slot.start_s < nexts[unit][0]):
                    nexts[unit] = planner.origin + slot.start_s, slot.order
                elif fact and not fact.done:
                    ends[unit] = planner.origin + slot.end_s
        for unit in self._context.plant.units:
            start, batch = nexts.get(unit, (None, ""))
            display = Display(unit, ends.get(unit), batch, start)
            if self._differs(self._shown.get(unit), display) and self._gate.show(display):
                self._shown[unit] = display
        published = self._context.memory.plans.get("published")
        if self._brokers and published is not None and published is not self._noticed:
            self._noticed, text = published, self._as_json(published)
            for connection in self._brokers:
                self._gate.show(PlanNotice(connection, text))

    def _differs(self, old: Display | None, new: Display) -> bool:
        if old is None or old.next_batch != new.next_batch:
            return True
        for was, is_now in ((old.predicted_end, new.predicted_end), (old.planned_start, new.planned_start)):
            if was is None or is_now is None:
                if was != is_now:
                    return True
            elif abs(is_now - was) > max(30.0, 0.02 * (is_now - self._context.now)):
                return True
        return False

    def _as_json(self, steps: tuple[PlannedStep, ...]) -> str:
        def iso(at: float) -> str:
            return datetime.fromtimestamp(at, self._context.plant.zone).isoformat(timespec="seconds")

        operations = [
            {"order": s.order, "step": s.step, "units": s.units, "start": iso(s.start), "end": iso(s.end)}
            for s in steps
        ]
        return json.dumps({"version": _NOTICE_VERSION, "at": iso(self._context.now), "operations": operations})
