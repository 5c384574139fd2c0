"""Which order a unit's observation is about. A batch that no order has becomes one, if a recipe fits it."""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from itertools import count

from batchpace.control.facts import Observation
from batchpace.control.ledger.observing import nearest_of, strange_phase
from batchpace.control.ledger.routes import plain_name
from batchpace.control.records import StepRun
from batchpace.control.state.book import Book
from batchpace.control.state.loads import LOADING_S, listed_in
from batchpace.model.operations import duration_s, operations, placements_of
from batchpace.model.orders import Order, steps_of
from batchpace.model.phases import fold, phases_of, shows
from batchpace.model.plant import Plant
from batchpace.model.recipes import Step
from batchpace.model.wording import quote


class Identities:
    """Records what drivers observe, and answers what they ask about the batch that they saw last.

    A batch that is found is taken to fill its unit, unless it is `unsized`.
    """

    def __init__(self, book: Book, unsized: bool = False) -> None:
        self._book, self._unsized, plant = book, unsized, book.filed
        self._steps: dict[str, dict[str, list[Step]]] = {unit: {} for unit in plant.units}
        """Unit → recipe → the steps that can run there."""
        self._shown_by = lru_cache(10_000)(self._steps_shown_by)
        for name, recipe in plant.recipes.items():
            for step in recipe.steps:
                for unit in plant.placements(name, step.name):
                    self._steps[unit].setdefault(name, []).append(step)

    def latest(self, unit: str) -> Observation | None:
        return self._book.ledger.latest(unit)

    def meaning(self, unit: str, phase: str) -> object:
        """Phases with one meaning belong to the same steps."""
        return self._shown_by(unit, phase) or fold(phase)

    def _steps_shown_by(self, unit: str, phase: str) -> list[tuple[str, str]]:
        return [(name, step.name) for name, own in self._steps[unit].items() for step in own if shows(step, phase)]

    def stays_on(self, last: Observation) -> bool:
        """Whether the batch has more steps to do in the unit."""
        return bool(self._ahead(last)[1])

    def expects(self, last: Observation, phase: str | None) -> bool:
        """Whether work in this phase is what the batch would go on with."""
        step, ahead = self._ahead(last)
        if step is None or last.stopped:
            return last.left is None
        if phase is None:
            return bool(ahead)
        return any(shows(each, phase) for each in ahead) or (
            phase != last.phase and shows(step, phase) and last.left is None
        )

    def share_run(self, last: Observation, at: float) -> float:
        """How much of its recipe time its step has had, without the time that it was held."""
        order, run = self._book.order(last.order), self._run_in(last)
        if order is None or run is None:
            return math.inf
        held_s = sum((ends or at) - begins for begins, ends in run.held)
        return (at - run.started - held_s) / (duration_s(self._book.plant, order, run.step, run.units) or 1.0)

    def record(self, seen: Observation) -> str:
        """Gives the batch that it is taken to be of. In a shared unit it is recorded for each batch of the load."""
        book, last, is_new = self._book, self.latest(seen.unit), not seen.number and not seen.order
        ids = listed_in(book, seen.unit, seen.shown) if is_new else []
        named = [self._identified(seen, shown) for shown in ids] or [seen]
        if seen.unit in book.plant.shared_units and seen.source != "plan":
            goes_on = last and (not is_new or (last.shown == seen.shown and named[0].order in self._sharing(last)))
            mates = [*(self._sharing(last) if last and goes_on else ()), *self._reported_with(named[0])]
            named += (replace(named[0], order=name) for name in dict.fromkeys(mates))
            named = list({each.order: each for each in reversed(named)}.values())
        if is_new:
            self._end_others(named)
        number = seen.number or book.ledger.next_number
        for each in named:
            self._record_one(replace(each, number=number, in_load=True) if named[1:] else each)
        return named[-1].order

    def _sharing(self, seen: Observation) -> list[str]:
        """The orders that have this observation."""
        orders = dict.fromkeys(stay.order for stay in self._book.holdings.all_in(seen.unit))
        return [name for name in orders if (name, seen.number) in self._book.memory.facts]

    def _reported_with(self, seen: Observation) -> list[str]:
        """The batches that only people have said to be in the load."""
        book = self._book
        inside = (stay for stay in book.holdings.inside(seen.unit) if stay.entered >= seen.at - LOADING_S)
        stays = (stay for stay in inside if stay.entered < (seen.ended or seen.left or math.inf))
        return [stay.order for stay in stays if stay.step in book.batch(stay.order).reports]

    def _record_one(self, seen: Observation) -> None:
        book = self._book
        record = book.memory.orders.get(seen.order)
        facts = book.ledger.of(seen.order)
        others = [fact for fact in facts if isinstance(fact, Observation) and fact.number != seen.number]
        is_open = record is None or (record.found and (record.guessed or not others))
        if is_open and seen.unit and (record or seen.left is None) and (recipes := self._recipes([*others, seen])):
            self._take_as_found(seen, recipes)
        book.record(seen)

    def mismatch(self, seen: Observation) -> str:
        """What a unit shows that the plant file does not explain, with the nearest name."""
        record, steps = self._book.memory.orders.get(seen.order), self._steps[seen.unit]
        named = next((name for name in steps if fold(name) == fold(seen.recipe)), None)
        if seen.source != "tags":
            return ""
        if record and named and named != record.order.recipe and not seen.in_load:
            return f"shows the recipe {named}, but {seen.order} is an order for {record.order.recipe}"
        if record:
            return self._book.batch(seen.order).mismatches.get(seen.number, "") if seen.ended is None else ""
        if seen.recipe and not named:
            return f"shows the recipe {quote(seen.recipe)}, which it has no steps of{nearest_of(seen.recipe, [*steps])}"
        known = [phase for own in steps.values() for step in own for phase in phases_of(step)]
        return strange_phase(seen.phase, known) if seen.phase and seen.activity == "working" else ""

    def _run_in(self, last: Observation) -> StepRun | None:
        runs = (run for run in self._book.runs(last.order).values() if last.unit in run.units and not run.skipped)
        return max(reversed(list(runs)), key=lambda run: run.started, default=None)

    def _ahead(self, last: Observation) -> tuple[Step | None, list[Step]]:
        """The batch's latest step in the unit, and those that follow it there."""
        book, order, run = self._book, self._book.order(last.order), self._run_in(last)
        if order is None or run is None:
            return None, []
        tasks = book.tasks(order)
        later = tasks.later[run.step]
        only_here = [name for name in later if tuple(placements_of(book.plant, order, name)) == run.units]
        return tasks.steps[run.step], [tasks.steps[name] for name in tasks.staying_for(run.step, only_here)]

    def _identified(self, seen: Observation, shown: str) -> Observation:
        """`shown` is the id that the unit shows, or one of those that it lists."""
        book, last = self._book, self.latest(seen.unit)
        if last and last.shown == shown and self._goes_on(last, seen):
            run = self._run_in(last)
            doubt = "batch" in (run.assumed if run else last.assumed)
            return replace(seen, order=last.order, assumed=("batch", *seen.assumed) if doubt else seen.assumed)
        if shown:
            name = book.named(shown)
            return replace(seen, order=self._free_name(shown) if self._is_used_again(name, seen) else name)
        moment = datetime.fromtimestamp(seen.at, book.plant.zone)
        planned = self._next_in_plan(seen) if seen.source == "tags" else None
        name = planned.id if planned else self._free_name(f"{seen.unit[:50]}-{moment:%Y%m%d-%H%M}")
        return replace(seen, order=name, assumed=("batch", *seen.assumed))

    def _goes_on(self, last: Observation, seen: Observation) -> bool:
        """Whether the unit still has the same batch. Without an id, its phase or state must tell."""
        has_stayed = (last.left or math.inf) >= seen.at
        if seen.shown:
            return has_stayed
        step, ahead = self._ahead(last)
        if any(shows(each, seen.phase) if seen.phase else seen.has_state for each in ahead):
            return True
        if step is None or not has_stayed:
            return has_stayed
        if last.ending == "emptied":
            return bool(ahead and seen.phase and shows(step, seen.phase))
        run = self._run_in(last)
        first = self._book.batch(last.order).observed.get(run.step if run else "")
        return bool(ahead) or (first is not None and first.phase != seen.phase)

    def _is_used_again(self, name: str, seen: Observation) -> bool:
        """Batch numbers come round again. A batch that shows up soon after it seemed to be over is still the same."""
        book, record, stays = self._book, self._book.memory.orders.get(name), self._book.batch(name).stays
        # The later steps of a batch that was found may be on units that show nothing.
        if record is None or not (record.state == "finished" or (record.found and record.state != "cancelled")):
            return False
        over_at = record.closed or max((stay.left or math.inf for stay in stays), default=math.inf)
        if seen.at <= over_at or (seen.activity != "working" and any(stay.unit == seen.unit for stay in stays)):
            return False
        if (order := book.order(name)) is None:
            return True
        runs, tasks = book.runs(name), book.tasks(order)
        first, shown = next(iter(tasks.steps)), seen.phase or seen.step
        may_be_first = not shown or shows(tasks.steps[first], shown)
        at_first = may_be_first and seen.unit in placements_of(book.plant, order, first)
        length_s = sum(duration_s(book.plant, order, step, ()) for step in tasks.steps)
        took_s = over_at - min((run.started for run in runs.values()), default=over_at)
        is_long_after = seen.at - over_at > max(length_s, took_s)
        if record.state != "finished":
            return at_first and is_long_after
        is_doubted = any(run.skipped or "route" in run.assumed for run in runs.values())
        return is_long_after or (at_first and len(tasks.steps) > 1 and not is_doubted)

    def _free_name(self, stem: str) -> str:
        book = self._book
        names = (stem if number == 1 else f"{stem}~{number}" for number in count(1))
        return next(name for name in names if name not in book.memory.orders and name not in book.ledger.batches)

    def _next_in_plan(self, seen: Observation) -> Order | None:
        """The batch that the plan has next on the unit. One that is ready for it goes before one that is not."""
        book, recipes, fitting = self._book, self._recipes([seen]), list[tuple[bool, bool, int, Order]]()
        for planned in book.memory.plans.get("published", ()):
            order = book.open.get(planned.order)
            if not order or order.recipe not in recipes or planned.step not in book.remaining(order):
                continue
            step, runs = book.tasks(order).steps[planned.step], book.runs(order.id)
            elsewhere = step.same_unit and runs and not any(seen.unit in run.units for run in book.latest(order))
            shown = seen.phase is None or seen.activity != "working" or shows(step, seen.phase)
            if shown and not elsewhere and seen.unit in placements_of(book.plant, order, planned.step):
                ready = book.tasks(order).is_next(planned.step, runs)
                fitting.append((not ready, seen.unit not in planned.units, len(fitting), order))
        return min(fitting)[-1] if fitting else None

    def _end_others(self, load: list[Observation]) -> None:
        """What only people, or another unit of a pool, had in the unit is out of it by now."""
        seen, orders = load[0], {each.order for each in load}
        for stay in self._book.holdings.inside(seen.unit) if seen.source == "tags" else ():
            run = self._book.runs(stay.order).get(stay.step)
            if stay.order not in orders and stay.entered <= seen.at and run and run.units[:1] == (seen.unit,):
                gone = Observation(order=stay.order, at=stay.entered, unit=seen.unit, source="plan", activity="resting")
                self._book.record(replace(gone, left=seen.at))

    def _recipes(self, observations: Iterable[Observation]) -> list[str]:
        """Those that fit all of the observations that any recipe fits."""
        fitting = [dict.fromkeys(recipes) for seen in observations if (recipes := self._recipes_of(seen))]
        return [name for name in next(iter(fitting), ()) if all(name in recipes for recipes in fitting)]

    def _recipes_of(self, seen: Observation) -> list[str]:
        steps = self._steps.get(seen.unit, {})
        if seen.in_load:
            return list(steps)
        if seen.source == "handshake":
            return [seen.recipe] if seen.recipe in self._book.filed.recipes and seen.step else []
        names = [name for name in steps if not seen.recipe or fold(name) == fold(seen.recipe)]
        # A batch that is first seen before its first phase, or after its last, is in the unit all the same.
        if seen.phase is None or (seen.shown and (seen.recipe or seen.activity != "working")):
            return names
        showing = {name for name, _ in self._shown_by(seen.unit, seen.phase)} if names else ()
        return [name for name in names if name in showing]

    def _take_as_found(self, seen: Observation, recipes: list[str]) -> None:
        book, record = self._book, self._book.memory.orders.get(seen.order)
        if record is None and seen.activity != "working":
            return
        planned = self._next_in_plan(seen) if record is None and len(recipes) > 1 else None
        likely = record.order.recipe if record else planned.recipe if planned else ""
        shown = seen.shown if seen.shown not in ("", seen.order) and not seen.in_load else None
        order = Order(seen.order, likely if likely in recipes else recipes[0], batch=shown)
        if record and record.order.recipe == order.recipe:
            order = record.order
        elif not self._unsized:
            order = replace(order, quantity=_largest_load(book.filed, order, seen.unit))
        is_new = record is None or (record.order, record.guessed) != (order, len(recipes) > 1)
        if is_new and (not seen.step or plain_name(seen.step) in operations(book.filed, order)):
            book.put(order, found=True, guessed=len(recipes) > 1)


def _largest_load(plant: Plant, order: Order, unit: str) -> float:
    """It fills the unit, as far as every step has room."""
    rooms = [
        max(plant.units[name].capacity for name in plant.placements(order.recipe, step.name))
        for step in steps_of(plant, order)
        if step.units and not (step.pool or step.turn_size or step.share != 1)
    ]
    load = min([plant.units[unit].capacity, *rooms])
    return load if load < math.inf else 0.0
