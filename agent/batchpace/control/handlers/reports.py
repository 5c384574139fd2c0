"""What people report of a step. They may also correct a unit that follows tags."""

from dataclasses import replace
from itertools import pairwise

from batchpace.control.causes import Cause, Trigger
from batchpace.control.facts import Report
from batchpace.control.handlers.amending import ROUNDING_S, amend, tried
from batchpace.control.handlers.checks import Handled, check_among, in_past, known_order, known_unit
from batchpace.control.ledger.batch import Batch, stays_of
from batchpace.control.ledger.routes import plain_name
from batchpace.control.requests import TIMES, AddStarted, Refusal, ReportStep, WithdrawReport
from batchpace.control.state.book import Book
from batchpace.control.state.maintenance import under_way
from batchpace.model.operations import eligible_units
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.times import spell_time
from batchpace.model.wording import listing


def report(book: Book, request: ReportStep, now: float) -> Handled:
    """The audit trail gets both what was said before and what is said now."""
    order, name = _order(book, request), f"{request.order} {request.step}"
    if order.maintains and request.failed:
        raise Refusal("invalid", f"{order.id} is maintenance, which cannot fail; leave it running until it is done")
    before = book.batch(order.id).reports.get(request.step)
    told = _merged(book, order, request, before, now)
    if before and replace(told, who=before.who) == before:
        return Handled(unchanged=f"That had been reported of {name} already")
    batch = tried(book, [told])[order.id]
    if request.step in batch.reports:
        _check_sequence(book, order, request.step, told, batch)
    had_begun = request.step in book.runs(order.id)
    amend(book, [told])
    said, warnings = _spell(book.plant, told), [each.text for each in book.batch(order.id).deviations]
    if order.maintains and told.ended is None and (inside := book.holdings.inside(order.maintains)):
        warnings.append(f"{order.maintains} still holds {inside[0].order}")
    warnings += [f"{unit} is being maintained" for unit in under_way(book) if unit in told.units and not told.ended]
    if told.failed:
        warnings.append(f"{order.id} has no date until it is repeated or dumped")
    fields = ("units", *TIMES, "failed")
    if before and any(getattr(before, each) and getattr(before, each) != getattr(told, each) for each in fields):
        text = f"The report of {name} was corrected to: {said}; it had said: {_spell(book.plant, before)}"
        return Handled(text, warnings=warnings)
    if warnings:
        return Handled(f"{name} was reported: {said}", warnings=warnings)
    # To the plan, it is the same as if a unit had shown it.
    unit = next(iter(told.units), "")
    cause = Cause(
        Trigger.STEP_ENDED if had_begun else Trigger.STARTED, unit, order.id, request.step, unit and f" on {unit}"
    )
    return Handled(f"{name} was reported: {said}", [cause], replans=False)


def withdraw(book: Book, request: WithdrawReport, now: float) -> Handled:
    name = f"{_order(book, request).id} {request.step}"
    if (before := book.batch(request.order).reports.get(request.step)) is None:
        raise Refusal("unknown", f"nobody has reported {name}")
    amend(book, [], [before])
    return Handled(f"The report of {name} was withdrawn; it had said: {_spell(book.plant, before)}")


def _order(book: Book, request: ReportStep | WithdrawReport) -> Order:
    order = known_order(book, request.order)
    check_among("step", request.step, book.tasks(order).steps)
    if book.state(order.id) == "cancelled" and request.step not in book.runs(order.id):
        raise Refusal("conflict", f"{order.id} is cancelled")
    return order


def _merged(book: Book, order: Order, request: ReportStep, before: Report | None, now: float) -> Report:
    batch, times = book.batch(order.id), dict[str, float | None]()
    for name in TIMES:
        kept = getattr(before, name) if before and name not in request.clear else None
        times[name] = kept if (at := getattr(request, name)) is None else in_past(book, at, now, f"`{name}`")
    units = _units(book, order, request)
    times = _within_their_minutes(book, order, request.step, units, times)
    failed = bool(before and before.failed) if request.failed is None else request.failed
    run, seen = batch.runs.get(request.step), batch.observed.get(request.step)
    if request.failed is not None and times["ended"] is None and not (run and run.ended):
        times["ended"] = now
    first = next((at for at in times.values() if at is not None), None)
    # Its place among the facts must lie in the pass that it is of, and before what has been said of that since.
    if run and (seen or run.entered or plain_name(request.step) != request.step):
        at = before.at if before else max(run.started, seen.at if seen else run.entered or 0.0)
    elif first is None:
        raise Refusal("invalid", "a report needs a time: `started`, `ended` or `left`")
    else:
        at = max(first, batch.repeated_at)
    return Report(
        order=order.id,
        at=at,
        who=request.who,
        number=before.number if before else 0,
        step=plain_name(request.step),
        units=units,
        failed=failed,
        started=times["started"],
        ended=times["ended"],
        left=times["left"],
    )


def _within_their_minutes(
    book: Book, order: Order, step: str, units: tuple[str, ...], times: dict[str, float | None]
) -> dict[str, float | None]:
    """People see and type whole minutes. So 10:32 is just after what happened at 10:32:40, if it must come after."""
    runs = book.runs(order.id)
    earlier = [runs[name].ended or runs[name].started for name in book.tasks(order).earlier[step] if name in runs]
    earlier += (
        stay.left for unit in units for stay in book.holdings.all_in(unit) if stay.left and stay.order != order.id
    )
    found: dict[str, float | None] = {}
    for name, at in times.items():
        found[name] = max([at, *(each for each in earlier if at < each < at + 60)]) if at and not at % 60 else at
        earlier += filter(None, [found[name] or getattr(runs.get(step), name, None)])
    return found


def _units(book: Book, order: Order, request: ReportStep) -> tuple[str, ...]:
    plant, tasks, batch = book.plant, book.tasks(order), book.batch(order.id)
    step, name = tasks.steps[request.step], f"{order.id} {request.step}"
    run, host = batch.runs.get(request.step), batch.runs.get(tasks.operations[request.step].host or "")
    if not (step.units or step.same_unit):
        if request.units:
            raise Refusal("invalid", f"{name} needs no unit")
        return ()
    plan = book.memory.plans.get("published", ())
    planned = next((each.units for each in plan if (each.order, each.step) == (order.id, request.step)), ())
    eligible = list(host.units) if host and host.units else eligible_units(plant, order, request.step)
    known = (run and run.units) or (host and host.units) or planned
    units = tuple(dict.fromkeys(request.units or known or (eligible if len(eligible) == 1 else ())))
    for unit in (*(known_unit(plant, unit) for unit in units), *(run.units if run else ())):
        # The PLC of a shared unit may have room for only one of its batches.
        if unit in plant.handshake_units and (unit not in plant.shared_units or request.step in batch.observed):
            raise Refusal("conflict", f"{unit} follows the handshake, so only its PLC says what runs there")
    if run and (run.entered or request.step in batch.observed):
        if set(units) != set(run.units):
            where = "+".join(run.units)
            cause = f"{name} was moved to {where}" if run.entered else f"the tags showed {name} on {where}"
            raise Refusal("conflict", f"{cause}. If it has gone elsewhere, report that as a move")
        return tuple(stay.unit for stay in stays_of(run, "") if stay.entered <= run.started) or units
    if not units or not set(units) <= set(eligible) or (len(units) > 1 and not (step.pool or step.same_unit)):
        choices = f"{'any' if step.pool else 'one'} of {listing(eligible)}" if eligible else "no unit: it is too large"
        unfit = [unit for unit in request.units or () if unit not in eligible]
        advice = f"{listing(unfit)} cannot take it" if unfit else "say which in `units`"
        raise Refusal("invalid", f"{name} runs on {choices}; {advice}")
    return units


def _check_sequence(book: Book, order: Order, step: str, told: Report, batch: Batch) -> None:
    """`batch` is as it would be."""

    def when(at: float) -> str:
        return spell_time(at, book.plant.zone)

    name, tasks, runs, run = f"{order.id} {step}", book.tasks(order), book.runs(order.id), batch.runs[step]
    shown, times = runs.get(step) if step in batch.observed else None, []
    for verb, field in zip(("start", "end", "leave"), TIMES, strict=True):
        at = getattr(told, field)
        if at is None and shown and verb not in shown.assumed:
            at = getattr(shown, field)
        times += [] if at is None else [(verb, at)]
    for (first, earlier), (second, later) in pairwise(times):
        if later < earlier - ROUNDING_S:
            raise Refusal("invalid", f"{name} would {second} at {when(later)}, before it {first}s at {when(earlier)}")
    if run.entered and run.earlier_stays and (told.started or 0.0) > (run.earlier_stays[0].left or 0.0) + ROUNDING_S:
        raise Refusal("conflict", f"{name} would start after it was moved at {when(run.entered)}")
    staying = [each for each in tasks.staying_for(step) if each not in runs]
    if told.left is not None and staying and book.state(order.id) == "open" and not tasks.is_passed(step, runs):
        cause = f"{order.id} stays in {'+'.join(run.units)} for {staying[0]}"
        raise Refusal("conflict", f"{cause}. If it has gone, report a move or a dump")
    for other in (other for each in tasks.earlier[step] if (other := runs.get(each)) and not other.skipped):
        if other.ended is None and book.plant.is_commanded(other.units):
            raise Refusal("conflict", f"{other.step} is still running on {other.units[0]}, as its PLC says")
        ended = other.ended if other.ended is not None and "end" not in other.assumed else None
        if run.started < (ended or other.started) - ROUNDING_S:
            did = f"{'ended' if ended else 'started'} at {when(ended or other.started)}"
            raise Refusal("conflict", f"{name} would start at {when(run.started)}, before {other.step} {did}")
    latest = max(told.started or run.started, told.ended or run.started)
    for other in (other for each in tasks.later[step] if (other := runs.get(each)) and not other.skipped):
        if other.started < latest - ROUNDING_S:
            cause = f"{name} would run until {when(latest)}, but {other.step} started at {when(other.started)}"
            raise Refusal("conflict", cause)


def _spell(plant: Plant, told: Report) -> str:
    parts = [f"{verb} {spell_time(at, plant.zone)}" for verb in TIMES if (at := getattr(told, verb)) is not None]
    return ", ".join([*([f"on {'+'.join(told.units)}"] if told.units else []), *parts, *["failed"] * told.failed])


def add_started(book: Book, request: AddStarted, now: float) -> Handled:
    """The file is read again at each restart, so what the journal knows of an order counts for more."""
    known = {each.order for each in request.reports if book.ledger.of(known_order(book, each.order).id)}
    known |= {each.order for each in request.reports if book.state(each.order) != "open"}
    new = [each for each in request.reports if each.order not in known]
    shown = [each for each in new if each.ended is None and book.plant.handshake_units.intersection(each.units)]
    reports = [_drawn_by(book, each, shown, new) for each in new if each not in shown]
    warnings = [f"The journal knows {listing(sorted(known))} already, so their rows are passed over"] * bool(known)
    warnings += [f"{each.order} {each.step} is passed over: only the PLC says what runs there" for each in shown]
    amend(book, [replace(each, number=book.ledger.next_number + ahead) for ahead, each in enumerate(reports)])
    text = f"Steps of {listing(dict.fromkeys(each.order for each in reports))} had begun already" if reports else ""
    return Handled(text, warnings=warnings)


def _drawn_by(book: Book, told: Report, shown: list[Report], rows: list[Report]) -> Report:
    """A batch whose unit has had another since went into its next step, though that row is passed over."""
    tasks = book.tasks(book.open[told.order])
    drawn = [each.at for each in shown if each.order == told.order and told.step in tasks.before[each.step]]
    is_reused = any(each.order != told.order and each.at > told.at and each.units == told.units for each in rows)
    return replace(told, left=max(drawn)) if drawn and is_reused and tasks.holds(told.step) else told
