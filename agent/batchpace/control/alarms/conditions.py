"""Finds what is wrong with the agent, its links, the units and the plan."""

from collections.abc import Iterable, Iterator, Mapping

from batchpace.control.alarms.pins import why_missed
from batchpace.control.alarms.standing import AlarmKind, Condition
from batchpace.control.causes import Obstacle, Outage
from batchpace.control.dispatch.preparations import PreparationDispatcher
from batchpace.control.dispatch.starts import Starts
from batchpace.control.drivers.commands import Commands
from batchpace.control.effects import Watched
from batchpace.control.planning.planner import Planner
from batchpace.control.planning.undated import Undated
from batchpace.control.state import cleanings
from batchpace.control.state.book import Book
from batchpace.control.state.experience import Experience
from batchpace.control.state.snapshot import PlantState
from batchpace.control.state.stock import Stock
from batchpace.control.state.units import Modes
from batchpace.model.settings import Mode
from batchpace.model.times import spell_duration, spell_time

OVERDUE_S = 600.0
_ASKED_FOR_S = 86400.0
"""For how long after an order has finished a deviation of it is still asked about."""
_BREACHES = {
    "max_wait": "{order} overruns its hold limit after {step} by {by}",
    "fill_within": "{order} fills its unit {by} too slowly after {step}",
    "within": "The unit for {order} {step} is cleaned {by} too late",
    "unavailable": "{order} {step} runs {by} into its unit's downtime",
    "latest_end": "{order} misses its latest end by {by}",
    "fresh_for": "{order} ends {by} too early to be fresh when it is due",
    "pin": "{order} {step} misses its pin by {by}",
}
_TURN_WAITS = "{order} {step} has to wait {by} for the unit that it fills"
_OFF_PIN = "{order} {step} cannot run on the units that it is pinned to"


def of_own_faults(faults: Mapping[str, str]) -> Iterator[Condition]:
    for doing, kind in faults.items():
        yield Condition(
            "solver", "", doing, f"A fault in the agent while {doing} ({kind}) stops all starts; see its log"
        )


def of_drift(experience: Experience) -> Iterator[Condition]:
    for (recipe, step), record in experience.records.items():
        if drift := record.drift:
            way = f"{abs(drift.factor - 1):.0%} {'more' if drift.factor > 1 else 'less'} time than planned"
            text = f"The last {drift.batches} batches of {recipe}/{step} took {way}, and a re-fit is on offer"
            yield Condition("drift", f"{recipe}/{step}", "", text)


def of_outside(cautions: Mapping[tuple[str, str], str], watched: Iterable[Watched]) -> Iterator[Condition]:
    yield from (Condition("link", name, topic, text) for (name, topic), text in cautions.items() if text)

    yield from (Condition(each.kind, each.subject, each.topic, each.text) for each in watched if each.text)


def of_imports(book: Book) -> Iterator[Condition]:
    for record in map(book.memory.orders.rows.__getitem__, book.open):
        if record.question and not record.kept:
            yield Condition("erp", record.order.id, "question", f"{record.question}. Change, cancel or keep it")


def of_agent(state: PlantState, book: Book, solver_error: str, starts: Starts) -> Iterator[Condition]:
    if error := state.journal_error:
        yield Condition("journal", "", "", f"The journal cannot be written, so nothing is commanded: {error}")
    for loss in book.memory.losses.values():
        text = f"The journal has lost part of what it held ({loss}), so every unit stays in shadow mode"
        yield Condition("journal", "", "loss", f"{text}: compare the orders with the plant, then set the mode")
    if unit := state.contested:
        cause = f"{unit} has answered command {book.memory.unit(unit).foreign_seq}, which this agent did not send"
        text = f"{cause}, so nothing is commanded: stop the other agent, then return {unit} to service"
        yield Condition("command", unit, "contested", text)
    if fault := starts.plan_fault:
        yield Condition("solver", "", "check", f"The plan fails its check, so nothing is started: {fault}")
    if solver_error:
        yield Condition("solver", "", "failed", f"The solver failed, and the present plan stays: {solver_error}")
    for name, lost in state.link_faults.items():
        if lost:
            yield Condition("link", name, "", f"The link to {name} is lost: {lost}")


def of_units(state: PlantState, book: Book, commands: Commands) -> Iterator[Condition]:
    lost_links = set(state.link_faults.values())
    for name, unit in state.units.items():
        outage = state.outages.get(name)
        own_fault = unit.unreadable is not None and unit.unreadable not in lost_links
        if own_fault:
            yield Condition("unit", name, "unreadable", f"{name} cannot be read: {unit.unreadable}")
        if unit.mismatch:
            yield Condition("unit", name, "mismatch", f"{name} {unit.mismatch}")
        known = name == state.contested or name in state.out_of_service
        if outage and not known and not (own_fault and outage.kind == Outage.UNREADABLE):
            yield Condition("unit", name, "outage", str(outage))
    for name, failure in commands.failures.items():
        yield Condition("command", name, "failed", failure.text)
    for name, pending in commands.pending.items():
        if state.now - pending.issued > book.plant.control.command_deadline:
            yield Condition("command", name, "unanswered", f"{name} has not answered command {pending.command.seq}")


def of_starts(state: PlantState, book: Book, modes: Modes, planner: Planner, starts: Starts) -> Iterator[Condition]:
    """Nobody is expected to follow an agent that is in shadow, unless it hears of starts from people alone."""
    for key, cause in starts.waiting.items():
        (order, step), slot, since = key, planner.plan.slots[key], starts.due_since[key]
        watched = any(modes.of(u) == Mode.SHADOW and state.units[u].sees for u in slot.units)
        if cause.kind == Obstacle.UNJUDGED:
            yield Condition("start", order, step, f"{order} {step} is held: {cause}")
        elif watched:
            continue
        elif cause.kind == Obstacle.BY_HAND and state.now - since > min(OVERDUE_S, slot.end_s - slot.start_s):
            where = f" on {'+'.join(slot.units)}" if slot.units else ""
            text = f"{order} {step} has been due{where} since {spell_time(since, book.plant.zone)}. Has it started?"
            yield Condition("start", order, step, text)
        elif state.now - since > OVERDUE_S:
            yield Condition("start", order, step, f"{order} {step} is overdue: {cause}")


def of_cleanings(
    state: PlantState, book: Book, modes: Modes, preparations: PreparationDispatcher
) -> Iterator[Condition]:
    for name, since in preparations.due_since.items():
        watched = modes.of(name) == Mode.SHADOW and state.units[name].sees
        if state.now - since > OVERDUE_S and not watched:
            cause = preparations.waiting[name]
            why = ". Has it started?" if cause.kind == Obstacle.BY_HAND else f": {cause}"
            text = f"The cleaning of {name} has been due since {spell_time(since, book.plant.zone)}{why}"
            yield Condition("start", name, "cleaning", text)
    for name, runs in book.memory.cleanings.items():
        is_running = runs[-1].ended is None and name in state.units
        if is_running and (since_left := cleanings.since_last_batch(book, state.units[name])):
            expected_s = cleanings.expected_s(book, state.units[name], runs[-1].recipe, since_left[:-1])
            if state.now - runs[-1].started - expected_s > max(OVERDUE_S, expected_s / 2):
                text = f"The cleaning of {name} is well past its time. Is it done?"
                yield Condition("stalled", name, "cleaning", text)


def of_deliveries(state: PlantState, book: Book, stock: Stock) -> Iterator[Condition]:
    for (material, name), (at, quantity) in stock.overdue(state.now).items():
        text = f"{quantity:g} of {material} was due at {spell_time(at, book.plant.zone)}, and is not in stock"
        yield Condition("delivery", material, name, f"{text}. Has it come?")


def of_deviations(state: PlantState, book: Book) -> Iterator[Condition]:
    for name in book.deviating:
        record = book.memory.orders[name]
        if record.state == "open" or (record.state == "finished" and state.now - (record.closed or 0.0) < _ASKED_FOR_S):
            for each in book.batch(name).deviations:
                yield Condition(
                    "deviation", name, f"{each.kind} {each.number}", f"{each.text}. Confirm or correct that"
                )


def of_batches(book: Book, undated: Undated) -> Iterator[Condition]:
    """What the plan cannot judge."""
    for order in book.open.values():
        for step in book.batch(order.id).failed:
            yield Condition("order", order.id, "failed", f"{order.id} has failed {step}. Repeat a step, or dump it")
        for run in book.latest(order):
            if run.failed or (run.units and order.id not in undated.tasks):
                continue
            tasks, name = book.tasks(order), order.id
            limit_s, followers = tasks.operations[run.step].max_wait_s, tasks.after[run.step]
            if not run.units and tasks.steps[run.step].units:
                if limit_s is not None:
                    text = f"{name} may be past its hold limit: the end of {run.step} was not seen"
                    yield Condition("hold", name, run.step, text)
                for step in (step for step in followers if tasks.steps[step].same_unit):
                    yield Condition("order", name, "unplanned", f"No unit is known for {name} {step}: start it by hand")
            elif limit_s is not None and not undated.tasks.get(name, frozenset()).isdisjoint(followers):
                at = run.ended and spell_time(run.ended + limit_s, book.plant.zone)
                by = f"at {at}" if at else f"{spell_duration(limit_s)} after its end"
                text = f"The hold limit of {name} after {run.step} runs out {by}, and it cannot go on"
                yield Condition("hold", name, run.step, f"{text}: {undated.reasons[name]}")


def of_plan(state: PlantState, book: Book, planner: Planner) -> Iterator[Condition]:
    plan, started = planner.dated_plan, planner.situation.started
    for breach in plan.breaches:
        later = book.tasks(book.open[breach.order]).after[breach.step]
        if breach.rule == "within" or not (later and all((breach.order, step) in started for step in later)):
            words = _OFF_PIN if breach.rule == "pin" and not breach.by_s else _BREACHES[breach.rule]
            kind: AlarmKind = "hold" if breach.rule == "max_wait" else "order"
            if kind == "hold" and book.tasks(book.open[breach.order]).steps[breach.step].max_wait is None:
                kind, words = "order", _TURN_WAITS
            text = words.format(order=breach.order, step=breach.step, by=spell_duration(breach.by_s))
            if breach.rule == "pin" and (cause := why_missed(state, book, planner, (breach.order, breach.step))):
                text += f": {cause}"
            yield Condition(kind, breach.order, f"{breach.rule} {breach.step}", text)
    for name, reason in planner.plan.unplanned.items():
        yield Condition("order", name, "unplanned", f"{name} is not planned: {reason}")
