"""Why a PLC refuses a start, whoever asks for it."""

import math
from collections.abc import Iterable, Mapping

from batchpace.messages import Answer
from batchpace.model.calendars import availability, can_begin, downtime, open_spans
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace_sim.floor import Floor
from batchpace_sim.routes import split
from batchpace_sim.vessels import Job, Run, Vessel, nominal_duration_s, pauses_of, recipes_of, work_of

SLACK_S = 1.001
"""A beat is a whole second, so a start that keeps a rule exactly may seem to miss it by one."""
_LOADING_S = 900.0


def is_valid(plant: Plant, job: Job) -> bool:
    """Whether the recipe has this step, and these units can run it on this quantity."""
    recipe = plant.recipes.get(job.recipe)
    step, turn = split(job.step)
    spec = next((each for each in recipe.steps if each.name == step), None) if recipe else None
    if spec is None or not job.batch or not 0 <= job.quantity < math.inf:
        return False
    if bool(turn) != bool(spec.turn_size and not job.lot):
        return False
    if len(set(job.units)) < len(job.units) or not plant.placements(job.recipe, job.step).keys() >= set(job.units):
        return False
    if not job.units:
        return not plant.placements(job.recipe, job.step)
    if job.lot and not job.quantity * (1 + 1e-6) > plant.units[job.units[0]].min_load:
        return False
    if (spec.pool or spec.same_unit) and not job.lot:
        return True
    # A quantity that has been through a 32-bit tag may have been rounded up.
    unit = plant.units[job.units[0]]
    return len(job.units) == 1 and (
        not job.quantity or unit.min_load * (1 - 1e-6) <= job.quantity <= unit.capacity * (1 + 1e-6)
    )


def within_limits(plant: Plant, units: tuple[str, ...], setpoints: Mapping[str, float]) -> bool:
    """Whether each unit accepts these setpoints."""
    bands = [(band, setpoints[n]) for unit in units for n, band in plant.units[unit].limits.items() if n in setpoints]
    return all(map(math.isfinite, setpoints.values())) and all(
        band.min - 1e-6 * abs(band.min) <= value <= band.max + 1e-6 * abs(band.max) for band, value in bands
    )


def refusal(floor: Floor, job: Job, by_hand: bool = False) -> Answer | None:
    """Why a valid job cannot start now, if it cannot. An operator is bound only by what is physically possible."""
    vessels = [floor.vessels[unit] for unit in job.units]
    if any(_is_busy(floor, vessel, job) or floor.is_maintained(vessel.name) for vessel in vessels):
        return Answer.BUSY
    if _is_done(floor, job):
        return Answer.ALREADY_DONE
    if not _is_ready(floor, job, by_hand):
        return Answer.BATCH_NOT_READY
    if by_hand:
        return None
    if not all(is_clean(floor, vessel, job) for vessel in vessels if vessel.is_empty):
        return Answer.NOT_CLEAN
    spec = floor.plant.step(job.recipe, job.step)
    in_stock = all(floor.stores[name].has(amount * job.quantity, floor.now) for name, amount in spec.uses.items())
    if _in_downtime(floor, job) or _off_shift(floor, job) or _short_of(floor, spec.needs) or not in_stock:
        return Answer.INTERLOCK
    return None


def fill_refusal(floor: Floor, job: Job) -> Answer | None:
    """Why the turn that the job names cannot be poured into the job's unit now, if it cannot."""
    turn = floor.begun(job.batch).get(job.step)
    into = floor.route(job.batch, job.recipe).fills(job.step) if turn and turn.job.recipe == job.recipe else None
    if turn is None or into is None or turn.ended is None or job.batch in floor.discarded:
        return Answer.BATCH_NOT_READY
    if not floor.plant.placements(job.recipe, into).keys() >= set(job.units):
        return Answer.INVALID
    vessel = floor.vessels[job.units[0]]
    if _is_filled_by(vessel, job):
        return None if _can_leave(floor, turn, by_hand=False) else Answer.BATCH_NOT_READY
    if not vessel.is_empty or vessel.being_cleaned or floor.is_maintained(vessel.name):
        return Answer.BUSY
    if _filled_elsewhere(floor, job) or not _can_leave(floor, turn, by_hand=False):
        return Answer.BATCH_NOT_READY
    return None if is_clean(floor, vessel, job) else Answer.NOT_CLEAN


def cleaning_refusal(floor: Floor, unit: str) -> Answer | None:
    vessel, table = floor.vessels[unit], floor.plant.cleaning_table(unit)
    if table is None:
        return Answer.INVALID
    if not vessel.is_empty or vessel.being_cleaned or floor.is_maintained(vessel.name):
        return Answer.BUSY
    closed = table.starts_in and not _is_open(floor, [table.starts_in], 0.0)
    return Answer.INTERLOCK if closed or _short_of(floor, table.needs) else None


def can_maintain(floor: Floor, order: Order) -> bool:
    vessel, work = floor.vessels[order.maintains or ""], work_of(order)
    if not vessel.is_empty or vessel.being_cleaned or floor.is_maintained(vessel.name) or _short_of(floor, work.needs):
        return False
    is_new = all(repair.order.id != order.id for repair in floor.repairs)
    return is_new and (not work.starts_in or _is_open(floor, [work.starts_in], 0.0))


def is_clean(floor: Floor, vessel: Vessel, job: Job) -> bool:
    """Whether the changeover from the batch that has left the unit is over, and still holds."""
    if (soiled := vessel.soiled_by) is None or {each.batch for each in soiled[0]} == {job.batch}:
        return not vessel.being_cleaned
    last, left, table = recipes_of(soiled[0]), soiled[1], floor.plant.cleaning_table(vessel.name)
    time_s = floor.plant.changeover(vessel.name, last, job.recipe, vessel.since_major).time
    if table is None or not time_s:
        return left + time_s <= floor.now + SLACK_S and not vessel.being_cleaned
    done = (floor.plant.changeover(vessel.name, last, wash.recipe, vessel.since_major) for wash in vessel.cleanings)
    if vessel.being_cleaned or all(each.time < time_s for each in done):
        return False
    if table.valid_for is None or not table.same.time:
        return True
    return floor.now <= vessel.cleanings[-1].ends + table.valid_for + SLACK_S


def _is_filled_by(vessel: Vessel, job: Job) -> bool:
    return not vessel.is_empty and vessel.filling is not None and vessel.filling.job.batch == job.batch


def _filled_elsewhere(floor: Floor, job: Job) -> bool:
    return any(_is_filled_by(vessel, job) for name, vessel in floor.vessels.items() if name not in job.units)


def _is_busy(floor: Floor, vessel: Vessel, job: Job) -> bool:
    if not vessel.occupants:
        return vessel.being_cleaned or not (vessel.is_empty or _is_filled_by(vessel, job))
    if (run := next((run for run in vessel.occupants if run.job.batch == job.batch), None)) is None:
        return not _can_join(floor, vessel, job)
    # A step that its batch has done is answered as that, and not as busy.
    return run.ended is None or not (run in floor.sources(job) or _is_last(floor, run))


def _can_join(floor: Floor, vessel: Vessel, job: Job) -> bool:
    """Whether the unit is still being loaded with batches like this one, and has room for it."""
    unit, load, inside = floor.plant.units[vessel.name], floor.plant.step(job.recipe, job.step).load, vessel.occupants
    is_alike = all(
        run.ended is None and run.spec.load == load and floor.now - run.started <= _LOADING_S for run in inside
    )
    fits = job.quantity + sum(run.job.quantity for run in inside) <= unit.capacity * (1 + 1e-6)
    return load is not None and is_alike and fits and len(inside) < unit.batches


def _is_last(floor: Floor, run: Run) -> bool:
    return floor.batches[run.job.batch][-1] is run and split(run.job.step)[1] is None


def _is_done(floor: Floor, job: Job) -> bool:
    completed = (run.job for run in floor.batches.get(job.batch, []) if run.ended is not None and not run.aborted)
    return any((each.recipe, each.step) == (job.recipe, job.step) for each in completed)


def _is_ready(floor: Floor, job: Job, by_hand: bool) -> bool:
    if job.lot:
        return job.batch not in floor.batches and floor.buffers.can_draw(job.recipe, job.step, job.quantity)
    route, begun = floor.route(job.batch, job.recipe), floor.begun(job.batch)
    if split(job.step)[0] not in route.before:
        return False
    names, sources = route.sources(job.step, begun), floor.sources(job)
    if (during := route.spec(job.step).during) and not by_hand:
        host = begun.get(route.names(during.step, begun)[0])
        if host is None or host.started + during.at > floor.now + SLACK_S:
            return False
    if not begun:
        return not names or by_hand
    if job.batch in floor.discarded or job.step in begun or any(run.job.recipe != job.recipe for run in begun.values()):
        return False
    # Without the order, one of several steps that has not come may have been left out, if it takes only a share.
    awaited = [name for name in names if route.known or len(names) == 1 or route.spec(name).share == 1]
    passed = any(name in begun for name in route.followers(job.step, begun))
    if passed or any(name not in begun for name in awaited) or any(run.ended is None for run in sources):
        return False
    if route.spec(job.step).same_unit and not (sources and set(job.units) == set(_host(sources, names).job.units)):
        return False
    if any(run.poured_at is not None for run in sources) and _filled_elsewhere(floor, job):
        return False
    rested = all(
        run.poured_at or (run.ended or 0.0) + (run.spec.min_wait or 0.0) <= floor.now + SLACK_S for run in sources
    )
    return (rested or by_hand) and all(_can_leave(floor, run, by_hand) for run in sources)


def _host(sources: list[Run], names: list[str]) -> Run:
    """The last turn of the first step."""
    return next((run for run in reversed(sources) if split(run.job.step)[0] == split(names[0])[0]), sources[0])


def _can_leave(floor: Floor, run: Run, by_hand: bool) -> bool:
    vessels = (floor.vessels[unit] for unit in run.job.units if unit not in run.left)
    return not any(vessel.broken or (vessel.manual and not by_hand) for vessel in vessels)


def _in_downtime(floor: Floor, job: Job) -> bool:
    # A batch that has overstayed goes on with its steps in that unit, which is the quickest way out.
    entered = [unit for unit in job.units if floor.vessels[unit].is_empty]
    return any(a <= floor.now < b - SLACK_S for unit in entered for a, b in downtime(floor.plant, unit))


def _off_shift(floor: Floor, job: Job) -> bool:
    spec = floor.plant.step(job.recipe, job.step)
    if spec.starts_in and not _is_open(floor, [spec.starts_in], 0.0):
        return True
    if (pauses := pauses_of(floor.plant, job)) and not can_begin(floor.plant, pauses, floor.now, SLACK_S):
        return True
    return spec.fits_in is not None and not _is_open(floor, [spec.fits_in], nominal_duration_s(floor.plant, job))


def _is_open(floor: Floor, calendars: Iterable[str], for_s: float) -> bool:
    since, until = floor.now - SLACK_S, floor.now + for_s + SLACK_S
    spans = open_spans(floor.plant, list(calendars), since, until)
    return any(opens <= floor.now + SLACK_S and closes >= until - 2 * SLACK_S for opens, closes in spans)


def _short_of(floor: Floor, needs: Mapping[str, float]) -> bool:
    plant, soon = floor.plant, floor.now + SLACK_S
    users = [run.spec.needs for run in floor.running if run.due > soon and not run.paused]
    users += [table.needs for wash in floor.washing if wash.ends > soon and (table := plant.cleaning_table(wash.unit))]
    users += [work_of(repair.order).needs for repair in floor.repairs if repair.ends > soon]
    for resource, count in needs.items():
        most = max(level for _, level in availability(plant, resource, floor.now - SLACK_S, soon + 1))
        if count + sum(each.get(resource, 0) for each in users) > most + 1e-6:
            return True
    return False
