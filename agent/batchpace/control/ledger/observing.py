"""Decides which step of its route an observation shows. Where none fits, it takes the likeliest and says so."""

import math
from collections.abc import Sequence

from batchpace.control.facts import Observation
from batchpace.control.ledger.progress import Execution, Progress
from batchpace.control.ledger.routes import plain_name
from batchpace.model.phases import phases_of, shows
from batchpace.model.wording import nearest, quote

_HALF, _NEARLY_ALL = 0.5, 0.9
"""The shares of its time after which a turn, and a step, that comes again is another one and not the same going on."""
_SAME_MOMENT_S = 60.0
"""Two units' clocks and tags may be this far apart."""


class MoreTurns(Exception):
    """A unit shows one turn more than the order has."""

    def __init__(self, quantity: float) -> None:
        self.quantity = quantity


class Observer:
    """With `open_ended`, the order's quantity is a guess, and a turn too many raises `MoreTurns`."""

    def __init__(self, progress: Progress, observations: Sequence[Observation], open_ended: bool) -> None:
        self._p, self._observations, self._open_ended = progress, observations, open_ended
        self._awaiting_turns: dict[str, Observation] = {}

    def take(self, seen: Observation) -> None:
        p = self._p
        if not seen.unit:
            self._take_answer(seen)
        elif seen.activity == "filling":
            if task := self._task_to_fill(seen.unit):
                self._fill(task, seen)
        elif seen.activity == "resting":
            self._take_resting(seen)
        elif meant := self._meant(seen):
            self._take_work(seen, meant)
        elif seen.phase is not None:
            self._take_strange_phase(seen)
        elif seen.step:
            p.mismatches[seen.number] = f"shows the step {quote(seen.step)}, which {p.order.id} does not have"

    def catch_up(self, until: float) -> None:
        """Without a `step` tag, a step that turns fill is taken to begin as the last of them ends."""
        for task, seen in list(self._awaiting_turns.items()):
            if task not in self._p.remaining():
                del self._awaiting_turns[task]
            elif (filled := self._filled_at(task)) <= min(
                until, seen.ended or seen.left or until
            ) and filled < math.inf:
                del self._awaiting_turns[task]
                self._attach(self._p.begin(task, (seen.unit,), max(filled, seen.at), seen.number), seen)

    def _meant(self, seen: Observation) -> list[str]:
        """The tasks that it may show, in the route's order. Those of an earlier pass are not among them."""
        p, here = self._p, self._p.last_in(seen.unit)
        steps = {name: step for name, step in p.tasks.steps.items() if plain_name(name) == name}
        if seen.step and not seen.in_load:
            return [seen.step] if seen.step in steps and seen.recipe in ("", p.order.recipe) else []
        named = [name for name, step in steps.items() if seen.phase is None or shows(step, seen.phase)]
        if seen.in_load:
            named = self._meant_in_load(seen, [seen.step] if seen.step in steps else named, here) or [*steps]
        own = {here.task, *p.staying_for(here)} if here else set()
        if fitting := [name for name in named if name in own or p.can_run(name, seen.unit)]:
            return fitting
        # A unit that has work of its own for the batch may show another's phase while the two are coupled.
        is_stranger = seen.phase is not None and not any(p.can_run(name, seen.unit) for name in steps)
        return [name for name in named if steps[name].units or steps[name].same_unit] if is_stranger else []

    def _meant_in_load(self, seen: Observation, named: list[str], here: Execution | None) -> list[str]:
        """The unit may name the step of another batch. So a name counts only if this one would be at that step."""
        goes_on = here and here.task in named and not self._is_anew(here, seen)
        return named if goes_on or any(self._p.tasks.is_next(name, self._p.begun) for name in named) else []

    def _take_work(self, seen: Observation, meant: list[str]) -> None:
        here = self._p.last_in(seen.unit)
        if here and seen.unit != here.units[0] and here.task in meant and not self._is_anew(here, seen):
            here.observations.append(seen)  # The first unit of a pool speaks for all.
        elif here and self._goes_on(here, seen, meant):
            self._attach(here, seen)
        elif not self._take_from_elsewhere(seen, meant, here):
            self._take_next(seen, meant, here)

    def _goes_on(self, here: Execution, seen: Observation, meant: list[str]) -> bool:
        p, unbroken = self._p, bool(here.working and here.working.ending == "phase" and here.working.ended == seen.at)
        if plain_name(here.task) != here.task:
            return unbroken and seen.phase is not None and shows(p.tasks.steps[here.task], seen.phase)
        has_gone_on = p.tasks.is_passed(here.task, p.begun) and (here.left or math.inf) < seen.at
        is_superseded = any(seen.unit in each.units for name in p.tasks.later[here.task] if (each := p.begun.get(name)))
        if here.task not in meant or has_gone_on or is_superseded:
            return False
        runs_again = seen.has_state and (here.ended or math.inf) <= seen.at != seen.ended
        if runs_again and seen.phase is None and not seen.step and p.staying_for(here):
            return bool(here.working and here.working.stopped)
        return unbroken or not self._is_anew(here, seen)

    def _is_anew(self, before: Execution, seen: Observation) -> bool:
        """Whether work that shows the same step is another run of it."""
        if (ended := before.ended) is None or ended > seen.at or seen.ended == seen.at:
            return False
        if seen.step:
            return before.is_complete
        share, first = self._p.share_run(before, ended), next(iter(before.observations), seen)
        if self._p.tasks.operations[before.task].turn:
            return share > _HALF
        was_complete = before.is_complete and (before.working is None or before.working.ending == "complete")
        return was_complete and first.phase == seen.phase and _NEARLY_ALL <= share < math.inf

    def _take_from_elsewhere(self, seen: Observation, meant: list[str], here: Execution | None) -> bool:
        """The batch's present step shows up in another unit: as one of a pool, or moved."""
        p = self._p
        others = [each for each in p.latest() if each.units and seen.unit not in each.units]
        others = [each for each in others if each.task in meant or _was_in_phase(each, seen.phase)]
        if not others:
            return False
        there, named = others[-1], bool(seen.step) or seen.phase is not None
        if self._join_pool(there, seen, named):
            return True
        ahead = [name for name in meant if name not in p.begun and p.tasks.is_next(name, p.begun)]
        waits = seen.ended == seen.at
        if any(not p.tasks.steps[name].same_unit for name in ahead) and (
            there.is_complete or not named or there.left is None or p.tasks.operations[there.task].turn
        ):
            return False
        if there.is_complete and not waits and (ahead or self._is_anew(there, seen)):
            return False
        self._move(there, seen, goes_on=not (waits and there.is_complete))
        self._attach(there, seen) if not (waits and there.over_at is not None) else self._linger(there, seen)
        return True

    def _join_pool(self, there: Execution, seen: Observation, named: bool) -> bool:
        p, operation = self._p, self._p.tasks.operations[there.task]
        host = p.begun.get(operation.host or "")
        in_pool = seen.unit in host.units if host else operation.step.pool and p.can_run(there.task, seen.unit)
        # A unit that can run a later step may be drawing the batch for that.
        draws = any(p.tasks.steps[name].units and p.can_run(name, seen.unit) for name in p.tasks.later[there.task])
        if not in_pool or (there.left is not None and there.left <= seen.at) or (draws and not named):
            return False
        there.units = (*there.units, seen.unit)
        there.observations.append(seen)
        return True

    def _move(self, execution: Execution, seen: Observation, goes_on: bool) -> None:
        text = f"shows up in {seen.unit}, and is taken to have been moved there from {'+'.join(execution.units)}"
        self._p.deviate(seen.number, "moved", execution.task, f"{text} in {execution.task}")
        self._p.move(execution, (seen.unit,), seen.at, goes_on)

    def _take_next(self, seen: Observation, meant: list[str], here: Execution | None) -> None:
        p = self._p
        remaining, unseen = p.remaining(), [name for name in meant if not (name in p.begun and p.begun[name].units)]
        answered = [name for name in unseen if name in p.begun]
        task = next((name for name in meant if name in remaining or name in answered), None)
        task = task or next((name for name in unseen if self._was_heard_late(name, seen)), None)
        if task and seen.phase is None and not seen.step and self._filled_at(task) > seen.at:
            self._fill(task, seen)
            self._awaiting_turns[task] = seen
        elif task:
            self._begin(task, seen)
        elif p.tasks.operations[meant[0]].turn and here and here.task in meant:
            self._take_extra_turn(seen, here)
        elif here and self._is_excursion(seen, here, meant[0]):
            text = f"shows the phase {quote(seen.phase)} of {meant[0]} in {seen.unit}"
            p.deviate(seen.number, "phase", here.task, f"{text}, and {here.task} is taken to go on")
            self._attach(here, seen)
        else:
            step = p.tasks.steps[here.task if here and here.task in meant and here in p.latest() else meant[0]].name
            p.repeat(step, seen.at)
            task = next(name for name in meant if p.tasks.steps[name].name == step)
            text = f"shows {step} again, in {seen.unit}, and is taken to repeat it and the steps after it"
            p.deviate(seen.number, "repeated", task, text)
            self._begin(task, seen)

    def _was_heard_late(self, task: str, seen: Observation) -> bool:
        """Whether a step that a later one has passed may have run in its proper place."""
        p = self._p
        passed_at = min(p.begun[name].started for name in p.tasks.later[task] if name in p.begun)
        return "start" in seen.assumed or seen.at <= passed_at + _SAME_MOMENT_S

    def _is_excursion(self, seen: Observation, here: Execution, earlier: str) -> bool:
        """Whether a phase of an earlier step only interrupts the step that is running."""
        p, working = self._p, here.working
        if seen.phase is None or not working or working.ending != "phase" or working.ended != seen.at:
            return False
        later = (each for each in self._observations if each.unit == seen.unit and each.at > seen.at and each.phase)
        if back := next((each for each in later if shows(p.tasks.steps[here.task], each.phase or "")), None):
            return back.at - seen.at < _HALF * p.nominal_s(earlier, (seen.unit,))
        first = p.begun[earlier].observations[0].phase if earlier in p.begun and p.begun[earlier].observations else None
        return first is not None and first != seen.phase

    def _take_extra_turn(self, seen: Observation, here: Execution) -> None:
        operation, order = self._p.tasks.operations[here.task], self._p.order
        if self._open_ended:
            raise MoreTurns((len(operation.turns) + 1) * (operation.step.turn_size or 0.0) / operation.step.share)
        self._p.mismatches[seen.number] = f"shows more turns of {operation.step.name} than {order.id} has"

    def _begin(self, task: str, seen: Observation) -> Execution:
        p = self._p
        host, answer = p.begun.get(p.tasks.operations[task].host or ""), p.begun.get(task)
        if host and host.units and seen.unit not in host.units:
            text = f"shows {task} in {seen.unit}, and is taken to have been moved there from {'+'.join(host.units)}"
            p.deviate(seen.number, "moved", task, text)
        elif not (seen.step or host or p.can_run(task, seen.unit)):
            text = f"shows {task} in {seen.unit}, which its recipe does not list for that"
            p.deviate(seen.number, "moved", task, text)
        execution = p.begin(task, seen.commanded or (seen.unit,), seen.at, seen.number)
        execution.vouched = bool(answer and answer.vouched)
        execution.assumed.update(each for each in seen.assumed if each == "start")
        self._attach(execution, seen) if seen.unit == execution.units[0] else execution.observations.append(seen)
        return execution

    def _attach(self, execution: Execution, seen: Observation) -> None:
        """The observation shows it at work."""
        if execution.guessed and seen.number not in self._p.mismatches and execution.observations:
            execution.started, execution.guessed = seen.at, False
            execution.assumed = {each for each in seen.assumed if each == "start"}
        execution.working, execution.over_at = seen, None
        execution.assumed.discard("end")
        self._linger(execution, seen)

    def _linger(self, execution: Execution, seen: Observation) -> None:
        """The observation shows that the batch is in its unit."""
        execution.present = seen
        execution.observations.append(seen)

    def _take_answer(self, seen: Observation) -> None:
        p = self._p
        if seen.step in p.tasks.steps:
            if (execution := p.begun.get(seen.step)) is None:
                execution = p.begin(seen.step, (), seen.at, seen.number)
                execution.over_at = seen.at
            execution.vouched = True

    def _take_resting(self, seen: Observation) -> None:
        p, here = self._p, self._p.last_in(seen.unit)
        there = next((each for each in reversed(p.latest()) if each.units and seen.unit not in each.units), None)
        if here and here.units[0] == seen.unit and (here in p.latest() or (here.left or seen.at) >= seen.at):
            # It was said to have come here in mid-step, and the unit is first seen when that is over.
            if here.ended is None and not here.present and seen.at > (here.entered or math.inf) + _SAME_MOMENT_S:
                here.over_at = seen.at
                here.assumed.add("end")
            self._linger(here, seen)
        elif task := self._task_to_fill(seen.unit):
            self._fill(task, seen)
        elif there and p.can_run(there.task, seen.unit) and not self._join_pool(there, seen, named=False):
            for_next = any(p.tasks.steps[name].units and p.can_run(name, seen.unit) for name in p.remaining())
            if not for_next and there.left is not None and there.left <= seen.at + _SAME_MOMENT_S:
                self._move(there, seen, goes_on=not there.is_complete and p.is_far_short(there, there.left))
                self._linger(there, seen)

    def _take_strange_phase(self, seen: Observation) -> None:
        """A batch in a phase that has no step is at work all the same, so its first step there is taken to run."""
        p, here = self._p, self._p.last_in(seen.unit)
        task = next((name for name in p.remaining() if p.can_run(name, seen.unit)), None)
        is_staying = here is not None and (here.left or math.inf) >= seen.at
        may_be_filling = task and p.tasks.early_turns(task) and p.begun and "start" in seen.assumed
        if task and not is_staying and (may_be_filling or self._filled_at(task) > seen.at - _SAME_MOMENT_S):
            self._fill(task, seen)
            return
        known = [each for name, step in p.tasks.steps.items() if p.can_run(name, seen.unit) for each in phases_of(step)]
        p.mismatches[seen.number] = strange_phase(seen.phase or "", known)
        if here and is_staying:
            self._attach(here, seen) if here.guessed else self._linger(here, seen)
        elif task and seen.ended != seen.at:
            execution = self._begin(task, seen)
            execution.guessed = True
            execution.assumed.add("start")

    def _task_to_fill(self, unit: str) -> str | None:
        p = self._p
        return next((name for name in p.remaining() if p.tasks.early_turns(name) and p.can_run(name, unit)), None)

    def _fill(self, task: str, seen: Observation) -> None:
        """What a unit shows counts for more than what the plan assumed."""
        if seen.source != "plan" or task not in self._p.fillings or self._p.fillings[task].left:
            self._p.fillings[task] = seen

    def _filled_at(self, task: str) -> float:
        """When the last of the turns that fill its unit ended. If none was seen, the agent came too late."""
        p = self._p
        if not p.tasks.early_turns(task) or not p.begun:
            return -math.inf
        ends = (each.ended if (each := p.begun.get(name)) else None for name in p.tasks.before[task])
        return max(math.inf if end is None else end for end in ends)


def _was_in_phase(execution: Execution, phase: str | None) -> bool:
    """Whether it was broken off in that phase, which may be one of an earlier step that had come again."""
    last = execution.working
    return phase is not None and last is not None and (last.phase, last.ending) == (phase, "emptied")


def strange_phase(phase: str, known: Sequence[str]) -> str:
    return f"shows the phase {quote(phase)}, which maps to no step{nearest_of(phase, known)}"


def nearest_of(word: str, names: Sequence[str]) -> str:
    close = nearest(word, names, cutoff=0.0)
    return f"; the nearest is {quote(close)}" if close else ""
