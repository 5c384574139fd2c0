"""Puts batches into a simulated plant before its run begins."""

import math
from collections.abc import Mapping

from batchpace.model.calendars import open_spans
from batchpace.model.maintenance import STEP, maintenance_orders
from batchpace.scheduling.plan import Key, Started
from batchpace_sim.floor import Floor
from batchpace_sim.stores import Silo
from batchpace_sim.vessels import Job, Repair, Run


def fill_plant(floor: Floor, started: Mapping[Key, Started]) -> None:
    """Plays the steps that have begun. The stock at the start is what they have left, so they take none."""
    for order in maintenance_orders(floor.plant, floor.start):
        if fact := started.get((order.id, STEP)):
            floor.repairs.append(Repair(order, floor.start + fact.start_s, floor.start + fact.end_s))
    started = {key: fact for key, fact in started.items() if key[0] in floor.orders}
    start, stores, runs = floor.now, floor.stores, dict[Key, Run]()
    steps = {key: fact for key, fact in started.items() if fact.units or not fact.done}
    events = [(fact.start_s, 1, key) for key, fact in steps.items()]
    events += [(fact.end_s, 2 * (fact.end_s == fact.start_s), key) for key, fact in steps.items() if fact.done]
    floor.beats_before = math.ceil(-min((at_s for at_s, _, _ in events), default=0.0))
    floor.stores = {name: Silo(floor.plant, name, start - floor.beats_before) for name in stores}
    for at_s, kind, key in sorted(events):
        floor.skip_to(start + at_s)
        if kind == 1:
            _add_unlisted(floor, key, started)
            runs[key] = _begin(floor, key, steps[key], start)
        else:
            floor.finish(runs[key])
    floor.skip_to(start)
    for key in (key for key in started if key not in steps):
        _add_unlisted(floor, key, {}, itself=True)
    floor.stores = stores


def _job(floor: Floor, key: Key, units: tuple[str, ...]) -> Job:
    order = floor.orders[key[0]]
    return Job(units, order.id, order.recipe, key[1], floor.route(order.id, order.recipe).quantity(key[1]))


def _begin(floor: Floor, key: Key, fact: Started, start: float) -> Run:
    job = _job(floor, key, fact.units)
    run = floor.begin(job, floor.plant.step(job.recipe, job.step).setpoints, by_hand=True)
    if fact.foretold:
        ends = start + fact.end_s
        spans = open_spans(floor.plant, run.calendars, floor.now, ends) if run.calendars else [(floor.now, ends)]
        work_s = sum(min(closes, ends) - max(opens, floor.now) for opens, closes in spans)
        run.slowness = run.process.slowness_to_take(max(work_s, 1.0))
        floor.retime(run)
    return run


def _add_unlisted(floor: Floor, key: Key, listed: Mapping[Key, Started], itself: bool = False) -> None:
    """The steps before one that has begun are done, at no known place or time."""
    order = floor.orders[key[0]]
    for name in floor.route(order.id, order.recipe).sources(key[1]):
        if name not in floor.begun(order.id):
            fact = listed.get((order.id, name))
            _add_unlisted(floor, (order.id, name), listed, itself=not (fact and fact.units))
    if itself and key[1] not in floor.begun(order.id):
        job = _job(floor, key, ())
        spec = floor.plant.step(job.recipe, job.step)
        done = Run(job, spec, floor.process_of(job), None, floor.now, by_hand=True, holds=False, ended=floor.now)
        floor.batches.setdefault(order.id, []).append(done)
