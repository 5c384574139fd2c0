"""What follows from a batch's facts together: ends and leavings that nobody told, skips, stock and its outcome."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from batchpace.control.facts import Assumption, Confirmation, Dump, Fact, Lost, Move, Observation, Relink, Report
from batchpace.control.ledger.batch import Batch, failed_steps, stays_of
from batchpace.control.ledger.progress import Execution, Progress
from batchpace.control.records import OrderState, Stay, StepRun
from batchpace.model.operations import placements_of
from batchpace.model.times import spell_duration
from batchpace.model.wording import listing

_ASSUMPTIONS: tuple[Assumption, ...] = ("batch", "recipe", "start", "end", "route")


def settled(p: Progress, facts: Sequence[Fact], gone: Dump | None) -> Batch:
    confirmations = [fact for fact in facts if isinstance(fact, Confirmation)]
    confirmed = {key for each in confirmations for key in each.deviations}
    identified = {number for each in confirmations for number in each.identified}
    identified |= {number for fact in facts if isinstance(fact, Relink) for number in fact.taken}
    _add_earlier_turns(p)
    runs = {name: _run(p, p.begun[name], identified, gone) for name in p.tasks.steps if name in p.begun}
    for execution in p.latest():
        _judge_leaving(p, execution, runs, confirmed, gone)
    _note_skips(p, runs)
    runs = {name: _with_leaving(p, runs[name], runs) for name in p.tasks.steps if name in runs}
    if gone:
        runs = {name: replace(run, left=min(run.left or math.inf, gone.at)) for name, run in runs.items()}
    deviations = () if gone else tuple(each for each in p.deviations if (each.number, each.kind) not in confirmed)
    flows, doubted = _flows(p, runs), {each.step for each in deviations}
    for name, run in runs.items():
        if name in flows or name in doubted:
            assumed = (*run.assumed, "route") if name in doubted else run.assumed
            runs[name] = replace(run, flows=tuple(flows.get(name, ())), assumed=assumed)
    stays = [stay for run in runs.values() for stay in stays_of(run, p.order.recipe)]
    stays += _fillings(p, runs, gone)
    return Batch(
        p.order,
        runs,
        (*stays, *_still_shown(p, facts, stays)),
        deviations,
        _outcome(p, runs, facts, gone),
        {name: each.report for name, each in p.begun.items() if each.report},
        {name: each.observations[0] for name, each in p.begun.items() if each.observations},
        p.mismatches,
        repeated_at=p.repeated_at,
        latest=p.tasks.latest(runs),
    )


def _add_earlier_turns(p: Progress) -> None:
    """Turns come in order, so those before one that has begun have run. On twin units they may be still to start."""
    for execution in list(p.begun.values()):
        operation = p.tasks.operations[execution.task]
        may_lead = execution.ended is None or any(seen.commanded for seen in execution.observations)
        if (operation.turn or 0) < 2 or (may_lead and len(placements_of(p.plant, p.order, execution.task)) > 1):
            continue
        remaining = p.remaining()
        for name in (name for name in operation.turns[: (operation.turn or 0) - 1] if name in remaining):
            earlier = p.begin(name, (), execution.started, execution.number)
            earlier.over_at, earlier.assumed = execution.started, {"start", "end"}
            text = f"has begun {execution.task}, and nothing showed {name}, which is taken to be done"
            p.deviate(execution.number, "skipped", name, text)


def _run(p: Progress, execution: Execution, identified: Collection[int], gone: Dump | None) -> StepRun:
    report, working, assumed = execution.report, execution.working, set(execution.assumed)
    started, ended, left = execution.started, execution.ended, execution.left
    by_plc, unseen = bool(working and working.source == "handshake"), False
    if not report and any("batch" in each.assumed and each.number not in identified for each in execution.observations):
        assumed.add("batch")
    if working and ended is not None and not (execution.over_at or (report and report.ended)):
        unseen = working.ending in ("aborted", "unseen")
        assumed.update(each for each in working.assumed if each == "end")
    following = min((p.begun[name].started for name in p.tasks.later[execution.task] if name in p.begun), default=None)
    if ended is None and (bounds := [at for at in (following, left) if at is not None]):
        # A PLC says when a step is complete, so without its word the step is in doubt. Plain tags need not.
        ended, unseen = min(bounds), by_plc
        assumed |= set() if by_plc else {"end"}
    if following is not None and (not execution.units or "start" in assumed):
        started, ended = min(started, following), ended and min(ended, following)
    unseen &= not execution.vouched
    if gone:
        unseen |= ended is None or ended > gone.at or bool(working and not execution.is_complete)
        ended = min(ended or gone.at, gone.at)
    ended = None if ended is None else max(ended, started)
    led = {*execution.units[:1], *(stay.unit for stay in execution.earlier_stays)}
    own = working if working and working.source == "handshake" else None
    return StepRun(
        p.order.id,
        execution.task,
        execution.units,
        started,
        own.beat if own and len(execution.observations) == len(execution.units) else 0,
        ended,
        ended if not execution.units and not report else left and max(left, ended or 0.0),
        own.steered_to if own else None,
        own.steered_at if own else None,
        unseen,
        bool(own and own.commanded and p.tasks.steps[execution.task].steer)
        and not any(each.taken_over for each in execution.observations),
        tuple(each for each in _ASSUMPTIONS if each in assumed),
        execution.entered,
        tuple(execution.earlier_stays),
        tuple(span for seen in execution.observations if seen.unit in led for span in seen.held),
        bool(report and report.failed),
    )


def _judge_leaving(
    p: Progress, execution: Execution, runs: dict[str, StepRun], confirmed: Collection[object], gone: Dump | None
) -> None:
    """Plain tags show a batch that is finished, moved or dumped all in the same way: it is gone."""
    run, seen, task = runs[execution.task], execution.present, execution.task
    if gone or not seen or seen.source != "tags" or seen.left is None or run.end_unseen or run.ended is None:
        return
    staying, detailed = p.staying_for(execution), seen.has_state or seen.phase is not None
    how = f"left {seen.unit} after {spell_duration(run.ended - run.started)} of {task}"
    if not execution.is_complete and p.is_far_short(execution, run.ended):
        if (staying or seen.stopped) and (seen.number, "missing") not in confirmed:
            p.deviate(seen.number, "missing", task, f"{how}, and has not shown up elsewhere")
            runs[task] = replace(run, end_unseen=True)
            return
        if (seen.number, "missing") not in confirmed:
            p.deviate(seen.number, "early", task, f"{how}, far short of its time, and is taken to have finished it")
    if staying and not (detailed or execution.is_complete):
        runs[task] = replace(run, assumed=(*(each for each in run.assumed if each != "end"), "end"))
    at = max(seen.left, run.ended)
    doubts: tuple[Assumption, ...] = (*(each for each in run.assumed if each == "batch"), "start", "end")
    runs |= {name: StepRun(run.order, name, run.units, at, 0, at, at, assumed=doubts) for name in staying}
    if staying and detailed and (seen.number, "missing") not in confirmed:
        text = f"left {seen.unit}, and is taken to have skipped {listing(staying)}"
        p.deviate(seen.number, "skipped", staying[0], text)


def _note_skips(p: Progress, runs: dict[str, StepRun]) -> None:
    """The steps before the first that is known are no skip: the agent may have come in mid-batch."""
    tasks = p.tasks
    for name, execution in p.begun.items():
        unseen = (each for each in tasks.earlier[name] if each not in runs)
        gaps = [each for each in unseen if not runs.keys().isdisjoint(tasks.earlier[each])]
        if any(each in gaps for each in tasks.before[name]):
            text = f"has begun {name}, and nothing showed {listing(gaps)}, which is taken to be done or skipped"
            p.deviate(execution.number, "skipped", name, text)


def _with_leaving(p: Progress, run: StepRun, runs: dict[str, StepRun]) -> StepRun:
    """A batch that only people report is taken to leave as its route says, unless they say otherwise."""
    tasks, execution = p.tasks, p.begun.get(run.step)
    if execution is None or run.ended is None:
        return run
    left, later = run.left, [runs[name] for name in tasks.later[run.step] if name in runs]
    is_shown = any(seen.unit in run.units for seen in (*execution.observations, execution.present) if seen)
    if left is None and not is_shown:
        left = tasks.drawn_at(run.step, runs) if tasks.holds(run.step) else run.ended
    same_unit = [each.started for each in later if each.units[:1] == run.units[:1] and run.units]
    left = min([at for at in (left, *same_unit) if at is not None], default=None)
    left = None if left is None else max(left, run.ended, run.entered or 0.0)
    return run if left == run.left else replace(run, left=left)


def _flows(p: Progress, runs: dict[str, StepRun]) -> dict[str, list[tuple[str, float, float]]]:
    """A step that was passed over is taken to have used and made what its route says."""
    found: dict[str, list[tuple[str, float, float]]] = {}
    for name, operation in p.tasks.operations.items():
        step, run, execution = operation.step, runs.get(name), p.begun.get(name)
        if not (step.uses or step.makes) or name in p.inherited:
            continue
        if run:
            spoilt = run.end_unseen and not p.tasks.is_passed(name, runs)
            makes_nothing = spoilt or run.failed or (execution and not execution.delivers)
            started, ended = run.started, None if makes_nothing else run.ended
        elif run := min(filter(None, map(runs.get, p.tasks.later[name])), key=lambda each: each.started, default=None):
            # Tags may have found the batch long after the stock was counted.
            is_reported = run.step in p.begun and p.begun[run.step].report
            started, ended = run.started - (0.0 if is_reported else p.nominal_s(name, ())), run.started
        else:
            continue
        drawn_for = execution.drawn_for if execution else operation.quantity
        flows = [(material, started, -each * drawn_for) for material, each in step.uses.items() if drawn_for]
        flows += [(material, ended, each * operation.quantity) for material, each in step.makes.items() if ended]
        found.setdefault(run.step, []).extend(flows)
    return found


def _fillings(p: Progress, runs: dict[str, StepRun], gone: Dump | None) -> Iterator[Stay]:
    for task, seen in p.fillings.items():
        run, left, unit = runs.get(task), seen.left, seen.unit
        if seen.source == "plan":
            turns = [each.ended for name in p.tasks.early_turns(task) if (each := runs.get(name)) and each.ended]
            if not turns or (run is None and p.tasks.is_passed(task, runs)):
                continue
            unit = next(stays_of(run, "")).unit if run and run.units else unit
        left = min([at for at in (left, run and run.started, gone and gone.at) if at], default=None)
        if left is None or left > seen.at:
            yield Stay(p.order.id, p.order.recipe, task, unit, seen.at, left, None, True, seen.source == "plan")


def _still_shown(p: Progress, facts: Sequence[Fact], stays: Sequence[Stay]) -> Iterator[Stay]:
    """Where a unit shows the batch and the route has it elsewhere, it may be in both."""
    inside = {stay.unit for stay in stays if stay.left is None}
    matched = {seen.number for each in p.begun.values() for seen in each.observations}
    matched |= {seen.number for seen in p.fillings.values()}
    unmatched = [
        fact for fact in facts if not isinstance(fact, Observation) or fact.left is None or fact.number not in matched
    ]
    return (stay for stay in unmatched_stays(unmatched, p.order.recipe) if stay.unit not in inside or stay.left)


def unmatched_stays(facts: Sequence[Fact], recipe: str) -> Iterator[Stay]:
    """As units showed them. A person's word that the batch is out counts for more than tags, and than a stopped PLC."""
    for seen in facts:
        if isinstance(seen, Observation) and seen.unit and seen.source != "plan":
            said = [at for fact in facts if (at := _said_to_leave(fact, seen))] if seen.left is None else []
            left = min(said) if said and (seen.source == "tags" or seen.stopped) else seen.left
            step, filling = seen.step if not recipe else "", seen.activity == "filling"
            yield Stay(seen.order, seen.recipe or recipe, step, seen.unit, seen.at, left, seen.ended, filling)


def _said_to_leave(fact: Fact, seen: Observation) -> float | None:
    if isinstance(fact, Report):
        at = fact.left if seen.unit in fact.units else None
    else:
        at = fact.at if isinstance(fact, Dump) or (isinstance(fact, Move) and fact.to != seen.unit) else None
    return at if at is not None and at >= seen.at else None


def _outcome(
    p: Progress, runs: dict[str, StepRun], facts: Sequence[Fact], gone: Dump | None
) -> tuple[OrderState, float] | None:
    if gone:
        return "blended" if gone.other else "aborted", gone.at
    if (finished := p.tasks.finished_at(runs)) is not None:
        return None if failed_steps(runs.values()) else ("finished", finished)
    for execution in p.latest():
        if execution.working and execution.working.ending == "aborted" and runs[execution.task].end_unseen:
            return "aborted", execution.working.left or execution.working.at
    last = max(facts, key=lambda fact: fact.number, default=None)
    return ("aborted", last.at) if isinstance(last, Lost) else None
