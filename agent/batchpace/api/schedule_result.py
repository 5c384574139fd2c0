"""A schedule as text, JSON, CSV, a chart and a page."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import datetime
from decimal import Decimal
from typing import Any

from batchpace.api.results import Record, Tabular
from batchpace.charts import svg
from batchpace.charts.gantt import gantt, shop_gantt
from batchpace.documents.document import Document, Passage, Rows
from batchpace.files.csv_text import as_csv
from batchpace.model.operations import operations
from batchpace.model.times import moment, spell_duration, spell_time
from batchpace.scheduling.causes import late_orders, unit_uses
from batchpace.scheduling.plan import Result, Slot
from batchpace.scheduling.problem import Problem
from batchpace.scheduling.situation_files import CLEANING

_BREACHES = {
    "max_wait": "waits {} longer than its max_wait",
    "fill_within": "is followed by its last turn {} later than its fill_within",
    "within": "has its unit cleaned {} later than the table's `within`",
    "unavailable": "is in its unit for {} of downtime",
    "latest_end": "ends {} after the order's latest_end",
    "fresh_for": "ends {} too early to be fresh when the order is due",
    "pin": "starts {} after its pin, as no plan was found that starts it sooner",
}


class ScheduleResult(Tabular):
    """A solved problem, ready to show. A job shop's times are plain numbers."""

    def __init__(self, title: str, problem: Problem, result: Result, is_shop: bool = False) -> None:
        self._title, self._plant, self._problem = title, None if is_shop else problem.plant, problem
        self._orders = {order.id: order for order in problem.orders}
        self._result, self._plan = result, result.plan
        self._slots = sorted(result.plan.slots.values(), key=lambda slot: (slot.start_s, slot.end_s))
        self._works = [slot for slot in self._slots if self._orders[slot.order].maintains]
        """The maintenance, which is shown apart from the steps."""
        self._steps = [slot for slot in self._slots if not self._orders[slot.order].maintains]
        self._uses, self._late = unit_uses(problem, result.plan), late_orders(problem, result.plan)

    @property
    def start(self) -> datetime:
        return self._problem.start

    @property
    def cost(self) -> float:
        return self._plan.cost.total

    @property
    def makespan_s(self) -> float:
        return self._plan.cost.makespan_s

    @property
    def unplanned(self) -> dict[str, str]:
        """Order → why it is not in the plan."""
        return dict(self._plan.unplanned)

    def rows(self) -> list[Record]:
        return [
            {
                "order": slot.order,
                "recipe": self._orders[slot.order].recipe,
                "step": slot.step,
                "units": " + ".join(slot.units),
            }
            | {name: moment(self.start, getattr(slot, f"{name}_s")) for name in ("start", "end", "leaves")}
            for slot in self._steps
        ]

    def as_json(self) -> dict[str, Any]:
        result, terms = self._result, asdict(self._plan.cost)
        return {
            "start": self._problem.start.isoformat(),
            "status": result.status,
            "bound": result.bound,
            "solve_s": result.solve_s,
            "source": result.source,
            "cost": terms.pop("total"),
            **terms,
            "operations": list(map(self._operation, self._steps)),
            "maintenance": [
                {"unit": order.maintains, "name": order.recipe, "start_s": slot.start_s, "end_s": slot.end_s}
                for slot in self._works
                for order in [self._orders[slot.order]]
            ],
            "cleanings": [asdict(cleaning) for cleaning in self._plan.cleanings],
            "unplanned": [{"order": order, "reason": reason} for order, reason in self._plan.unplanned.items()],
            "breaches": [asdict(breach) | self._named(breach.order, breach.step) for breach in self._plan.breaches],
            "utilisation": [asdict(use) for use in self._uses],
            "late": [
                {"order": late.order, "late_s": late.late_s, "reason": late.reason(self._length)}
                | {"remedy": late.remedy and asdict(late.remedy)}
                | {"waits": [asdict(wait) | self._named(late.order, wait.step) for wait in late.waits]}
                for late in self._late
            ],
        }

    def _named(self, order: str, name: str) -> dict[str, Any]:
        """The step, and the turn if it has turns."""
        operation = operations(self._problem.plant, self._orders[order])[name]
        return {"step": operation.step.name} | ({"turn": operation.turn} if operation.turn else {})

    def _operation(self, slot: Slot) -> dict[str, Any]:
        row = {"order": slot.order, **self._named(slot.order, slot.step), "units": slot.units}
        row |= {} if slot.enters_s is None else {"enters_s": slot.enters_s}
        leaves_s = slot.leaves_s if math.isfinite(slot.leaves_s) else None
        return row | {"start_s": slot.start_s, "end_s": slot.end_s, "leaves_s": leaves_s}

    def as_csv(self) -> str:
        """The columns are also those of `--pins` and `--started`."""
        has_turns = any("turn" in self._named(slot.order, slot.step) for slot in self._slots)
        cleanings = (Slot(c.before, CLEANING, (c.unit,), c.start_s, c.end_s, c.end_s) for c in self._plan.cleanings)
        rows: list[Sequence[object]] = [
            ["order", "recipe", "step", "units", "start", "end", "leaves", *["turn"] * has_turns]
        ]
        for each in sorted([*self._slots, *cleanings], key=lambda each: each.start_s):
            named = {"step": CLEANING} if each.step == CLEANING else self._named(each.order, each.step)
            recipe = self._orders[each.order].recipe if self._plant else "job"
            times = map(self._exact, (each.start_s, each.end_s, each.leaves_s))
            rows.append(
                [each.order, recipe, named["step"], " + ".join(each.units), *times, *[named.get("turn")] * has_turns]
            )
        return as_csv(rows)

    def chart(self) -> svg.Markup:
        if self._plant is None:
            return shop_gantt(self._title, self._problem.plant.units, self._slots)
        problem, plan = self._problem, self._plan
        return gantt(self._plant, problem.orders, problem.start, self._slots, plan.cleanings, breaches=plan.breaches)

    def warnings(self) -> Iterator[str]:
        for order, reason in self._plan.unplanned.items():
            yield f"{order} is not planned: {reason}"
        for breach in self._plan.breaches:
            what = _BREACHES[breach.rule].format(self._length(breach.by_s)) if breach.by_s else "is off its pinned unit"
            yield f"{breach.order}/{breach.step} {what}"

    def _summary(self) -> list[str]:
        result, cost = self._result, self._plan.cost
        quality = "proven optimal" if result.status == "optimal" else f"and no plan costs less than {result.bound:.6g}"
        terms = [f"Makespan {self._length(cost.makespan_s)}", f"sum of end times {self._length(cost.completion_s)}"]
        if self._plant:
            terms += [f"tardiness {self._length(cost.tardiness_s)}", f"changeover cost {cost.changeover_cost:g}"]
            if self._plant.objective.earliness or self._plant.objective.lead_time:
                terms += [f"earliness {self._length(cost.earliness_s)}", f"lead time {self._length(cost.lead_time_s)}"]
        return [
            ", ".join(terms) + ".",
            f"Cost {cost.total:.6g}, {quality}. Plan by {result.source}; the solve took {result.solve_s:.2f} s.",
        ]

    def document(self) -> Document:
        steps: Rows = [("Order", "Step", "Units", "Start", "End", "Held"), *map(self._step_row, self._steps)]
        units: Rows = [("Unit", "Full", "Utilisation", "Running", "Held", "Changeovers")]
        for use in self._uses:
            lengths = (self._length(s) if s else "" for s in (use.running_s, use.held_s, use.changeover_s))
            units.append((use.unit, f"{use.occupancy:.0%}", f"{use.utilisation:.0%}", *lengths))
        late: Rows = [("Order", "Late by", "Why")]
        late += [(order.order, self._length(order.late_s), order.reason(self._length)) for order in self._late]
        cleanings: Rows = [("Cleaning of", "Before", "Start", "End")]
        cleanings += [(c.unit, c.before, self._time(c.start_s), self._time(c.end_s)) for c in self._plan.cleanings]
        works: Rows = [("Maintenance", "Start", "End")]
        works += [(slot.order, self._time(slot.start_s), self._time(slot.end_s)) for slot in self._works]
        tables = {"Steps": steps, "Cleanings": cleanings, "Maintenance": works, "Units": units, "Late orders": late}
        sections = [
            Passage(figure=self.chart),
            *(Passage(name, rows, text_columns=None) for name, rows in tables.items()),
        ]
        return Document(self._title, sections, [*self.warnings(), *self._summary()])

    def _step_row(self, slot: Slot) -> Sequence[str]:
        held_s = slot.leaves_s - slot.end_s
        held = "for good" if math.isinf(held_s) else self._length(held_s) if held_s >= 1 else ""
        return slot.order, slot.step, " + ".join(slot.units), self._time(slot.start_s), self._time(slot.end_s), held

    def _length(self, seconds: float) -> str:
        return spell_duration(seconds) if self._plant else f"{seconds:.10g}"

    def _time(self, at_s: float) -> str:
        return spell_time(self._problem.start.timestamp() + at_s, self._plant.zone) if self._plant else f"{at_s:.10g}"

    def _exact(self, at_s: float) -> datetime | Decimal | None:
        if self._plant:
            return moment(self.start.astimezone(self._plant.zone), at_s)
        return None if math.isinf(at_s) else Decimal(f"{at_s:.10g}")
