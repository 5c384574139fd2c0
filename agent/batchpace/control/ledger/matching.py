"""Matches a batch's facts to its route, from the first on. So a late fact, a correction and an undo need no code."""

import math
from collections.abc import Iterable
from dataclasses import replace

from batchpace.control import facts
from batchpace.control.facts import Fact, Observation
from batchpace.control.ledger.batch import Batch
from batchpace.control.ledger.inference import settled, unmatched_stays
from batchpace.control.ledger.observing import MoreTurns, Observer
from batchpace.control.ledger.progress import Progress
from batchpace.control.ledger.routes import plain_name, scaled
from batchpace.model.orders import MOST_TURNS, Order
from batchpace.model.plant import Plant


def match(plant: Plant, order: Order | None, known: Iterable[Fact], found: bool = False) -> Batch:
    """A batch that was `found` has as many turns as it shows. One with no order only has stays."""
    ordered = sorted(known, key=lambda fact: (fact.at, fact.number))
    if order is None:
        return Batch(stays=tuple(unmatched_stays(ordered, "")))
    for _ in range(MOST_TURNS - 1 if found else 0):
        try:
            return _Matching(plant, order, ordered, open_ended=True).result()
        except MoreTurns as more:
            order = replace(order, quantity=more.quantity)
    return _Matching(plant, order, ordered, open_ended=False).result()


class _Matching:
    def __init__(self, plant: Plant, order: Order, ordered: list[Fact], open_ended: bool) -> None:
        self._p, self._facts = Progress(plant, order), ordered
        self._observer = Observer(self._p, [fact for fact in ordered if isinstance(fact, Observation)], open_ended)
        self._gone: facts.Dump | None = None

    def result(self) -> Batch:
        void = []
        for fact in self._facts:
            self._observer.catch_up(fact.at)
            is_remark = isinstance(fact, facts.Confirmation | facts.Relink | facts.Lost)
            if not is_remark and not (self._gone is None and self._take(fact)) and fact.who:
                void.append(fact.number)
        self._observer.catch_up(self._gone.at if self._gone else math.inf)
        return replace(settled(self._p, self._facts, self._gone), void=tuple(void))

    def _take(self, fact: Fact) -> bool:
        """Gives whether the fact has a place."""
        p = self._p
        match fact:
            case Observation():
                self._observer.take(fact)
            case facts.Report():
                return self._report(fact)
            case facts.EndPoint():
                return self._end_point(fact)
            case facts.Move():
                return self._move(fact)
            case facts.Repeat():
                return self._repeat(fact)
            case facts.Resize():
                # A step that has begun cannot be left out.
                begun = {p.tasks.steps[name].name for name in p.begun}
                own = tuple((name, size) for name, size in fact.step_quantities if size or name not in begun)
                p.resize(fact.quantity, own, fact.at)
            case facts.Transfer():
                if (quantity := p.order.quantity + fact.quantity) <= 0 and fact.quantity:
                    return False
                p.resize(quantity, scaled(p.order, quantity), fact.at)
            case facts.Branch():
                return self._branch(fact)
            case facts.Dump():
                self._gone = fact
        return True

    def _report(self, report: facts.Report) -> bool:
        p = self._p
        if report.step not in p.tasks.steps:
            return False
        execution = p.begun.get(report.step)
        if execution is None or (report.units and not execution.units):
            host = p.begun.get(p.tasks.operations[report.step].host or "")
            first = next((at for at in (report.started, report.ended, report.left) if at is not None), None)
            if first is None:
                return False
            execution = p.begin(report.step, host.units if host and host.units else report.units, first, report.number)
            execution.assumed.add("start")
        execution.report = report
        if report.started is not None:
            execution.started = report.started
            execution.assumed.discard("start")
        return True

    def _end_point(self, fact: facts.EndPoint) -> bool:
        """The next step in the unit is taken to follow at once, unless it waits for other steps too."""
        p = self._p
        if (execution := p.begun.get(fact.step)) is None or (execution.ended or math.inf) < fact.at:
            return False
        execution.over_at = fact.at
        for task in p.staying_for(execution)[:1]:
            if len(p.tasks.before[task]) == 1:
                following = p.begin(task, execution.units, fact.at, fact.number)
                following.working, following.observations = execution.working, list(execution.observations[-1:])
                following.assumed.add("start")
        return True

    def _move(self, move: facts.Move) -> bool:
        p = self._p
        if execution := p.begun.get(move.step) or p.begun.get(plain_name(move.step)):
            if move.to not in execution.units or len(execution.units) > 1:
                p.move(execution, (move.to,), move.at, goes_on=not execution.is_complete)
            return True
        if filling := p.fillings.get(move.step):
            p.fillings[move.step] = replace(filling, unit=move.to, source="plan", left=None)
        return filling is not None

    def _repeat(self, fact: facts.Repeat) -> bool:
        p = self._p
        own = [name for name, step in p.tasks.steps.items() if step.name == fact.step]
        if not own or own[0] in p.remaining():
            return False
        p.repeat(fact.step, fact.at)
        return True

    def _branch(self, fact: facts.Branch) -> bool:
        p = self._p
        if fact.step not in p.tasks.steps:
            return False
        execution = p.begin(fact.step, (fact.unit,), fact.started, fact.number)
        execution.entered, execution.over_at = fact.at, fact.ended
        execution.drawn_for, execution.delivers = execution.drawn_for * fact.anew, fact.ended is None
        p.inherited = set(p.tasks.earlier[fact.step])
        for task in [name for name in p.remaining() if name in fact.done]:
            p.begin(task, (), fact.at, fact.number).over_at = fact.at
            p.inherited.add(task)
        return True
