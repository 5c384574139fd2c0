"""Turns the controller's view into the API's answers."""

import hashlib
import heapq
from collections.abc import Collection, Iterable, Iterator, Sequence

from batchpace.control.causes import Cause, Obstacle
from batchpace.control.facts import Branch, Change, Dump, Transfer
from batchpace.control.ledger.batch import Batch
from batchpace.control.ledger.changes import spell_change
from batchpace.control.ledger.tasks import Tasks
from batchpace.control.records import OrderRecord, PlannedStep, SensorUse, StepRun
from batchpace.control.state.experience import StepRecord
from batchpace.control.state.sensors import plant_sensors
from batchpace.control.view import Trend, View
from batchpace.estimation.prediction import Prediction
from batchpace.files.yaml.cautions import due_cautions
from batchpace.model.operations import Operation, operations
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace.model.scales import convert
from batchpace.runtime.what_if import MovedStep, WhatIfResult
from batchpace.scheduling.plan import Breach, Key
from batchpace.web import answers, present_promises
from batchpace.web.snapshots import Snapshot
from batchpace.web.windows import windows

MOST_OPEN, MOST_CLOSED = 500, 100


def recipes(plant: Plant) -> list[answers.Recipe]:
    return [
        answers.Recipe(
            name=name,
            steps=[
                answers.RecipeStep(
                    name=step.name,
                    units=list(plant.placements(name, step.name)),
                    share=step.share,
                    pool=step.pool,
                    same_unit=step.same_unit,
                    calendar=step.starts_in,
                    signal=step.model.signal if step.model else None,
                )
                for step in recipe.steps
            ],
        )
        for name, recipe in plant.recipes.items()
    ]


def state(plant: Plant, snapshot: Snapshot) -> answers.State:
    view = snapshot.view
    waiting = [entry for entry in view.orders.values() if entry.state == "open"]
    closed = (entry for entry in view.orders.values() if entry.state != "open")
    shown = [
        *heapq.nsmallest(MOST_OPEN, waiting, key=lambda entry: (entry.order.id in view.unplanned, entry.number)),
        *heapq.nlargest(MOST_CLOSED, closed, key=lambda entry: entry.closed or 0.0),
    ]
    listed = steps(plant, view, {entry.order.id for entry in shown})
    return answers.State(
        now=view.now,
        ticking=snapshot.ticking,
        reloads=snapshot.reloads,
        links=[answers.Link(name=name, fault=fault) for name, fault in view.links.items()],
        units=list(view.units.values()),
        sensors=list(_sensors(plant, view)),
        alarms=list(view.alarms),
        open_orders=len(waiting),
        late_orders=len(present_promises.late_orders(plant, snapshot, view.ends)),
        orders=orders(plant, snapshot, sorted(shown, key=lambda entry: entry.number)),
        steps=listed,
        tasks=list(view.tasks),
        cleanings=list(view.cleanings),
        breaches=_breaches(view.breaches),
        windows=list(windows(plant, view, listed)),
        scores=[_score(*name, record) for name, record in sorted(view.step_records.items())],
        cautions=list(due_cautions(plant, (entry.order.due for entry in waiting))),
    )


def _sensors(plant: Plant, view: View) -> Iterator[answers.Sensor]:
    for home, signal in plant_sensors(plant):
        use = view.sensors.get((home, signal), SensorUse())
        yield answers.Sensor(home=home, signal=signal, unit=use.unit or None, order=use.order or None)


def _score(recipe: str, step: str, record: StepRecord) -> answers.StepScore:
    return answers.StepScore(
        recipe=recipe,
        step=step,
        batches=record.batches,
        error_s=record.error_s,
        coverage=record.coverage,
        offer=record.drift and answers.RefitOffer.model_validate(record.drift, from_attributes=True),
        adopted=record.adopted and record.adopted.factor,
    )


def plan(plant: Plant, view: View) -> answers.Plan:
    listed = steps(plant, view, {name for name, entry in view.orders.items() if entry.state == "open"})
    cleanings = [each for each in view.cleanings if each.state != "done"]
    return answers.Plan(now=view.now, steps=listed, cleanings=cleanings, breaches=_breaches(view.breaches))


def orders(plant: Plant, snapshot: Snapshot, entries: Sequence[OrderRecord]) -> list[answers.Order]:
    view, ends = snapshot.view, snapshot.view.ends
    revisions = view.revisions(entry.order.id for entry in entries)
    late = present_promises.late_orders(plant, snapshot, ends)
    changes: dict[str, list[Change]] = {}
    for change in sorted(view.changes, key=lambda change: change.number):
        changes.setdefault(change.order, []).append(change)
    return [
        answers.Order(
            id=(order := entry.order).id,
            recipe=order.recipe,
            quantity=order.quantity,
            step_quantities=dict(order.step_quantities),
            release=order.release,
            due=order.due,
            latest_end=order.latest_end,
            weight=order.weight,
            after=list(order.after),
            number=entry.number,
            state=entry.state,
            end=ends.get(order.id) if entry.state == "open" else entry.closed,
            unplanned=view.unplanned.get(order.id),
            late=order.id in late,
            why_late=late.get(order.id) or None,
            promise=present_promises.of(snapshot.promises, entry, ends.get(order.id)),
            batch=order.batch,
            found=entry.found,
            from_erp=entry.source,
            question=entry.question if entry.question and entry.state == "open" and not entry.kept else None,
            commitment=present_promises.commitment(snapshot.promises, entry),
            deviations=[each.text for each in view.batches.get(order.id, Batch()).deviations],
            changes=[_change(each) for each in changes.get(order.id, ())],
            came_from=_relatives(changes.get(order.id, ()), gained=True),
            went_to=_relatives(changes.get(order.id, ()), gained=False),
            etag=etag(order),
            revision=revisions.get(order.id, ""),
        )
        for entry in entries
    ]


def _change(change: Change) -> answers.Change:
    return answers.Change(number=change.number, at=change.at, who=change.who, text=spell_change(change))


def _relatives(changes: Iterable[Change], gained: bool) -> list[str]:
    """The batches from which it has gained, or else those that have gained from it."""
    linked = (each for each in changes if isinstance(each, Transfer | Branch | Dump) and each.other)
    gains = (
        (each.other, each.quantity >= 0 if isinstance(each, Transfer) else isinstance(each, Branch)) for each in linked
    )
    return list(dict.fromkeys(other for other, is_gain in gains if is_gain == gained))


def steps(plant: Plant, view: View, of_orders: Collection[str]) -> list[answers.Step]:
    planned = {(step.order, step.step): step for step in view.plan if step.order in of_orders}
    # A step that is known only to be done has no place or time to show.
    seen = (run for run in view.runs.values() if run.order in of_orders and (run.units or run.key in view.reports))
    listed = [_begun(plant, view, run, planned.get(run.key)) for run in seen]
    listed += [_coming(plant, view, step) for key, step in planned.items() if key not in view.runs]
    return sorted(listed, key=lambda step: step.start)


def trend(plant: Plant, view: View, key: Key, found: Trend) -> answers.Trend:
    def points(pairs: Iterable[tuple[float, float]]) -> list[answers.Point]:
        return [answers.Point(at=at, value=value) for at, value in pairs]

    model = view.operation(plant, key).step.model
    scales = (model.sensor_scale, model.scale) if model else (None, None)
    return answers.Trend(
        order=key[0],
        step=key[1],
        signal=found.signal,
        done_at=found.done_at,
        scale=model.scale if model else None,
        lowest=found.possible and float(f"{found.possible[0]:.4g}"),
        highest=found.possible and float(f"{found.possible[1]:.4g}"),
        readings=points((at, convert(value, *scales)) for at, value in found.readings),
        samples=[answers.Sample.model_validate(sample, from_attributes=True) for sample in found.samples],
        estimates=points(found.estimates),
        forecast=[answers.Spread(at=at, p05=low, p50=middle, p95=high) for at, low, middle, high in found.fan],
        bands=[
            answers.UsualBand(
                signal=band.signal,
                outside=band.is_outside,
                points=[answers.BandPoint(at=at, low=low, high=high) for at, low, high in band.points],
                readings=points(band.readings),
            )
            for band in found.bands
        ],
    )


def what_if(view: View, due: float | None, trial: WhatIfResult) -> answers.WhatIf:
    return answers.WhatIf(
        end=trial.end,
        due=due,
        unplanned=trial.unplanned or None,
        steps=[_planned(step) for step in trial.steps],
        moves=[
            answers.Move(
                order=move.order,
                due=view.orders[move.order].order.due,
                end_before=move.end_before,
                end_after=move.end_after,
                rerouted=[_planned(step) for step in move.rerouted],
            )
            for move in sorted(trial.moves, key=lambda move: not _becomes_late(view, move))
        ],
        breaches=_breaches(trial.breaches),
        promise=present_promises.promised_by(trial),
        chances=present_promises.chances(trial),
    )


def etag(order: Order) -> str:
    return hashlib.sha256(repr(order).encode(errors="replace")).hexdigest()[:16]


def _becomes_late(view: View, move: MovedStep) -> bool:
    due = view.orders[move.order].order.due
    return due is not None and move.end_before <= due < move.end_after


def _begun(plant: Plant, view: View, run: StepRun, planned: PlannedStep | None) -> answers.Step:
    prediction, told = view.predictions.get(run.key), view.reports.get(run.key)
    end = run.ended or (prediction.p50 if prediction else view.now)
    return answers.Step(
        order=run.order,
        step=run.step,
        units=list(run.units),
        state="running" if run.ended is None else "done",
        start=run.started,
        end=end,
        leaves=run.left or (planned.leaves if planned else None),
        hold_limit=_hold_limit(plant, view, run.key, end),
        left=run.left is not None,
        enters=planned.enters if planned else None,
        after=_after(plant, view, run.key),
        overheld_s=_overheld_s(plant, view, run),
        prediction=_prediction(prediction) if prediction else None,
        assumed=[*run.assumed, *(["end"] if run.end_unseen and "end" not in run.assumed else [])],
        report=answers.Report.model_validate(told, from_attributes=True) if told else None,
        moved_from=[answers.Stay.model_validate(stay, from_attributes=True) for stay in run.earlier_stays],
        stays_on=_stays_on(plant, view, run),
        quantity=_quantity(plant, view, run.key),
    )


def _coming(plant: Plant, view: View, step: PlannedStep) -> answers.Step:
    key = step.order, step.step
    override, pin = view.overrides.get(key), None
    if override and (override.pinned_units or override.pinned_start is not None):
        pin = answers.Pin(
            units=list(override.pinned_units) if override.pinned_units else None, start=override.pinned_start
        )
    refused_until = override.refused_until if override and (override.refused_until or 0.0) > view.now else None
    approved = override and set(override.approved_units or ()) == set(step.units) and override.approved_until > view.now
    extras = {
        "hold_limit": _hold_limit(plant, view, key, step.end),
        "waiting": view.waiting.get(key, Cause(Obstacle.REFUSED) if refused_until else None),
        "refused_until": refused_until,
        "needs_approval": key in view.to_approve,
        "pin": pin,
        "enters": step.enters,
        "quantity": _quantity(plant, view, key),
        "after": _after(plant, view, key),
        "approved_until": override.approved_until if override and approved else None,
    }
    return _planned(step).model_copy(update=extras)


def _quantity(plant: Plant, view: View, key: Key) -> float:
    return round(operation.quantity, 6) if (operation := _operation(plant, view, key)) else 0.0


def _after(plant: Plant, view: View, key: Key) -> list[str]:
    return list(operation.after) if (operation := _operation(plant, view, key)) else []


def _planned(step: PlannedStep) -> answers.Step:
    times = {"start": step.start, "end": step.end, "leaves": step.leaves}
    return answers.Step(order=step.order, step=step.step, units=list(step.units), state="planned", **times)


def _operation(plant: Plant, view: View, key: Key) -> Operation | None:
    """A closed order may be of a recipe that the plant file no longer has."""
    order = view.batches[key[0]].order
    return operations(plant, order).get(key[1]) if order else None


def _stays_on(plant: Plant, view: View, run: StepRun) -> bool:
    order = view.batches[run.order].order
    is_open = run.left is None and view.orders[run.order].state == "open"
    return bool(order and is_open and Tasks.of(plant, order).staying_for(run.step))


def _hold_limit(plant: Plant, view: View, key: Key, end: float) -> float | None:
    operation = _operation(plant, view, key)
    return None if operation is None or operation.max_wait_s is None else end + operation.max_wait_s


def _overheld_s(plant: Plant, view: View, run: StepRun) -> float | None:
    operation = _operation(plant, view, run.key)
    if operation is None or operation.max_wait_s is None or run.ended is None:
        return None
    waits_on = view.now if view.orders[run.order].state == "open" else run.ended
    starts = (view.runs.get((run.order, name)) for name in operation.followers)
    over_s = max(each.started if each else waits_on for each in starts) - run.ended - operation.max_wait_s
    return round(over_s) if over_s > 1.5 else None


def _prediction(found: Prediction) -> answers.Prediction:
    return answers.Prediction(
        p05=found.p05,
        p50=found.p50,
        p95=found.p95,
        source=found.source,
        rate=round(found.rate, 3),
        sensor_fault=found.sensor_fault or None,
        stalled=found.stalled,
    )


def _breaches(breaches: Iterable[Breach]) -> list[answers.Breach]:
    return [answers.Breach(rule=b.rule, order=b.order, step=b.step, by_s=round(b.by_s)) for b in breaches]
