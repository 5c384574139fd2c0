"""A good operator with no optimiser and no sensors.

Batches that are under way go first, and then new orders by due date. Each step goes to the units that are sure to
finish it first. Before a step that cannot wait, the operator reserves the units and resources of the steps that must
follow it. No start is made after which the held batches could not all get out. An empty unit is cleaned at once, for
the most urgent order that could use it. A load takes all the batches that are ready and fit, and waits for none.
Maintenance is done as soon as its window is open and its unit is empty and not reserved.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial

from batchpace.model.batch_rules import has_batch_rules
from batchpace.model.calendars import next_shift
from batchpace.model.maintenance import maintenance_orders
from batchpace.model.operations import shortest_lead_s
from batchpace.model.orders import Order, fresh_from
from batchpace_sim import interlocks
from batchpace_sim.outcome import completed_at
from batchpace_sim.plant import SimulatedPlant
from batchpace_sim.policies.units_ahead import Holder, Opening, UnitsAhead, doubt, is_safe
from batchpace_sim.routes import split
from batchpace_sim.vessels import Job, recipes_of

_LOOK_EVERY_S = 900.0
_PATIENCE_S = 7 * 86400.0
Kept = dict[str, tuple[str, ...]]
"""Step → the units that are kept for it until it starts."""


class Operator:
    def __init__(self, sim: SimulatedPlant) -> None:
        self._floor, self._plant, self._ahead = sim.floor, sim.plant, UnitsAhead(sim.floor)
        self._route = self._ahead.route
        self._book: dict[str, Order] = {}
        self._reserved: dict[str, Kept] = {}
        """For each order that has been begun."""
        self._awaited: list[Opening] = []
        """The next steps of batches that are under way, which are sure to start later."""
        self._wake_at, self._careful = math.inf, True
        self._maintenance = maintenance_orders(sim.plant, sim.start)
        # Deliveries, calendars of resources and the like change with no sign from any unit.
        self._polls = has_batch_rules(sim.plant)

    def add(self, orders: Iterable[Order]) -> None:
        book = [*self._book.values(), *orders]
        book.sort(key=lambda order: (math.inf if order.due is None else order.due, -order.weight))
        self._book = {order.id: order for order in book}
        self._floor.orders |= self._book
        self._reserved = {name: {} for name in self._book if name in self._floor.batches} | self._reserved

    def cancel(self, order: str) -> None:
        self._book.pop(order, None)
        self._reserved.pop(order, None)

    def act(self) -> float:
        """Does all that should be done now. Returns when to look again if no unit's status changes before."""
        for order in list(self._book.values()):
            if completed_at(self._floor, order) is not None:
                self.cancel(order.id)
        now, self._careful = self._floor.now, True
        self._maintain()
        self._start_all()
        moved_at = max((run.ended or now for run in self._floor.runs[-20:]), default=self._floor.start)
        is_hopeless = (self._wake_at == math.inf and not self._polls) or now - moved_at >= _PATIENCE_S
        if is_hopeless and not self._floor.running and self._floor.next_change() == math.inf:
            self._careful = False  # A hold limit that cannot be kept is broken.
            self._start_all()
        if self._polls:
            self._clean()
        next_look = (now // _LOOK_EVERY_S + 1) * _LOOK_EVERY_S if self._polls and self._book else math.inf
        return min(self._wake_at, next_look)

    def _maintain(self) -> None:
        reserved = {unit for kept in self._reserved.values() for unit in _units(kept)} - self._plant.shared_units
        for order in self._maintenance:
            is_open = (order.release or 0.0) <= self._floor.now and order.maintains not in reserved
            if is_open and interlocks.can_maintain(self._floor, order):
                self._floor.maintain(order)

    def _start_all(self) -> None:
        while True:
            self._wake_at, self._awaited = math.inf, []
            begun = (order for order in self._book.values() if order.id in self._reserved)
            if not any(map(self._go_on, sorted(begun, key=self._urgency))):
                queued = (order for order in reversed(self._book.values()) if order.id not in self._reserved)
                alike = {(order.shape, self._release(order), order.after): order for order in queued}
                if not any(self._admit(order) for order in self._book.values() if order in alike.values()):
                    return
            self._careful |= bool(self._floor.running)

    def _urgency(self, order: Order) -> tuple[float, bool]:
        """A batch that is spoiling goes first, and then one that blocks a unit."""
        runs = self._floor.batches.get(order.id, [])[-1:]
        limits = (run.ended + run.spec.max_wait for run in runs if run.ended and run.spec.max_wait is not None)
        return min(limits, default=math.inf), not any(run.holds for run in runs)

    def _is_due(self, moment: float) -> bool:
        """If it is not, the operator looks again then."""
        self._wake_at = min(self._wake_at, moment if moment > self._floor.now else math.inf)
        return moment <= self._floor.now

    def _to_do(self, order: Order) -> list[str]:
        begun = self._floor.begun(order.id)
        return [name for name in self._route(order).all_names() if name not in begun]

    def _go_on(self, order: Order) -> bool:
        floor, route, kept = self._floor, self._route(order), self._reserved[order.id]
        for name, run in floor.begun(order.id).items():
            if route.pours(name) and run.ended is not None and run.poured_at is None and not run.left:
                into = route.fills(name) or ""
                for job, *_ in self._choices(order, into):
                    if interlocks.fill_refusal(floor, self._ahead.job(order, name, *job.units)) is None:
                        floor.pour(run, kept.setdefault(into, job.units)[0])
                        return True
        # Later steps first, so that a batch which is waiting gets its crew.
        to_do, begun = self._to_do(order), floor.begun(order.id)
        for name in reversed(to_do):
            step, turn = split(name)
            is_ready = all(each in begun and begun[each].ended is not None for each in route.sources(name))
            if during := route.spec(name).during:
                host = begun.get(route.names(during.step)[0])
                is_ready = host is not None and self._is_due(math.ceil(host.started + during.at))
            if not is_ready or (turn and f"{step}#{turn - 1}" in to_do) or not self._is_wise(order, name):
                continue
            for opening in [*self._loads_for(order, name), *self._choices(order, name)]:
                if not self._is_due(opening.starts):
                    self._awaited.append(opening)
                    break
                if interlocks.refusal(floor, opening.job) is None and (step in kept or self._reserve(order, [opening])):
                    floor.begin(opening.job, route.spec(name).setpoints, by_hand=True)
                    if all(split(other)[0] != step for other in self._to_do(order)):
                        kept.pop(step)
                    return True
        return False

    def _is_wise(self, order: Order, name: str) -> bool:
        """A first step that cannot wait starts no sooner than the other work that its next step needs allows."""
        route, floor, begun = self._route(order), self._floor, self._floor.begun(order.id)
        if (limit_s := route.spec(name).max_wait) is None or route.sources(name):
            return True
        kept = self._reserved[order.id]
        ends = floor.now + self._ahead.length_s(order, name)
        for follower in route.followers(name):
            units = kept.get(split(follower)[0])
            inside = floor.vessels[units[0]].occupant if units else None
            own = inside if inside and inside.job.batch == order.id else None
            if own and (own.ended is not None or own.started + self._ahead.length_s(order, own.job.step) > ends):
                return False
            for other in (other for other in route.sources(follower) if other != name and not route.sources(other)):
                starts = begun[other].started if other in begun else floor.now
                if starts + self._ahead.length_s(order, other) > ends + limit_s / 2:
                    return False
        return all(self._is_clean(order, unit) for unit in _units(kept) if self._plant.cleaning_table(unit))

    def _loads_for(self, order: Order, name: str) -> list[Opening]:
        """Those that have begun at this instant, and take the batch."""
        floor, units = self._floor, self._plant.shared_units.intersection(self._ahead.fitting(order, name))
        begun = (unit for unit in sorted(units) if any(r.started == floor.now for r in floor.vessels[unit].occupants))
        jobs = (self._ahead.job(order, name, unit) for unit in begun)
        fitting = (job for job in jobs if interlocks.refusal(floor, job) is None and self._is_clean_for(job))
        return [Opening(job, floor.now, floor.now + self._ahead.length_s(order, name)) for job in fitting]

    def _is_clean_for(self, job: Job) -> bool:
        """Whether the changeover that the unit had for its load serves this batch too."""
        (unit,), vessel = job.units, self._floor.vessels[job.units[0]]
        changeover = partial(self._plant.changeover, unit, vessel.came_after[0], batches=vessel.came_after[1])
        return changeover(job.recipe).time <= changeover(recipes_of(run.job for run in vessel.runs)).time

    def _choices(self, order: Order, name: str) -> list[Opening]:
        route, now, units = self._route(order), self._floor.now, self._reserved.get(order.id, {}).get(split(name)[0])
        if route.spec(name).same_unit:
            host = self._floor.begun(order.id).get(route.sources(name)[0])
            return [self._ahead.opening(order, name, host.job.units, now)] if host else []
        if units is not None:
            return [self._ahead.opening(order, name, units, now, is_reserved=True)]
        return self._ahead.openings(order, name, now, self._taken(order))

    def _taken(self, order: Order) -> set[str]:
        reserved = (kept for other, kept in self._reserved.items() if other != order.id)
        return {unit for kept in reserved for unit in _units(kept)} - self._plant.shared_units

    def _admit(self, order: Order) -> bool:
        route, firsts = self._route(order), list[Opening]()
        if any(other in self._book for other in order.after) or not self._is_due(self._release(order)):
            return False
        for step in (step for step, before in route.before.items() if not (before or route.steps[step].during)):
            taken = {unit for each in firsts for unit in each.job.units}
            name = route.names(step)[0]
            openings = (*self._loads_for(order, name), *self._choices(order, name))
            choices = (each for each in openings if taken.isdisjoint(each.job.units))
            best = next((each for each in choices if self._stays_safe(order, {step: each.job.units})), None)
            if best is None or not self._is_due(best.starts):
                return False
            firsts.append(best)
        return self._has_time(order) and self._has_materials(order) and self._reserve(order, firsts)

    def _reserve(self, order: Order, firsts: list[Opening]) -> bool:
        """Keeps their units, and those of the steps that hold limits or turns tie to them, if all are ready in time."""
        route, now = self._route(order), self._floor.now
        chain = {split(each.job.step)[0]: each for each in firsts}
        kept = {step: each.job.units for step, each in chain.items()}
        for step in route.before if self._careful else ():
            tied = (s for s in route.before[step] if s in chain)
            sources = [s for s in tied if route.steps[s].max_wait is not None or route.fills(route.names(s)[0])]
            if not sources or step in chain or step in self._reserved.get(order.id, {}):
                continue
            name, ready = route.names(step)[0], max(chain[source].ends for source in sources)
            taken = self._taken(order) | {unit for other in kept if len(route.before[step]) > 1 for unit in kept[other]}
            choices = self._ahead.openings(order, name, ready, taken)
            if route.steps[step].same_unit:
                choices = [self._ahead.opening(order, name, chain[sources[0]].job.units, ready)]
            best = next((each for each in choices if self._stays_safe(order, kept | {step: each.job.units})), None)
            if best is None or best.starts == math.inf:
                return False
            if best.starts > ready and not self._is_due(now + max(self._late_s(chain[s], best) for s in sources)):
                return False
            chain[step], kept[step] = best, best.job.units
        is_tied = len(kept) > 1 or order.id not in self._reserved
        if not self._stays_safe(order, kept) or (
            is_tied and not self._has_resources(order, kept, max(each.ends for each in firsts))
        ):
            return False
        self._reserved.setdefault(order.id, {}).update(kept)
        return True

    def _late_s(self, source: Opening, then: Opening) -> float:
        """By how much the wait may be too long. It counts from the soonest that the source may end."""
        soonest = source.ends - min(0.5, doubt(self._plant, source.job)) * (source.ends - source.starts)
        return math.ceil(then.starts - soonest - (self._plant.step(source.job.recipe, source.job.step).max_wait or 0.0))

    def _stays_safe(self, order: Order, kept: Kept) -> bool:
        """Does without broken units, unless the batches already depend on their repair."""
        holders = {name: self._holder(self._book[name], own) for name, own in self._reserved.items()}
        lost = {name for name, vessel in self._floor.vessels.items() if vessel.broken}
        lost = lost if lost and is_safe(holders.values(), lost) else set()
        holders[order.id] = self._holder(order, self._reserved.get(order.id, {}) | kept)
        return is_safe(holders.values(), lost)

    def _holder(self, order: Order, kept: Kept) -> Holder:
        """The batch as it will be at the last step that it has begun or reserved."""
        route, begun = self._route(order), self._floor.begun(order.id)
        placed, steps = {split(name)[0]: run.job.units for name, run in begun.items()} | kept, list(route.before)
        last, way_out = max(map(steps.index, placed), default=0), list[set[str]]()
        for step in steps[last + 1 :] if route.steps[steps[last]].holds else ():
            if route.steps[step].units:
                way_out.append(set(self._ahead.fitting(order, route.names(step)[0])))
            # Storage is no way out for a batch that would spoil there.
            if not route.steps[step].holds and route.steps[step].max_wait is None:
                break
        return Holder(set(placed.get(steps[last], ())), way_out)

    def _release(self, order: Order) -> float:
        """Not so soon that the batch would be stale when it is due."""
        fresh = fresh_from(self._plant, order)
        return max(order.release or 0.0, fresh - shortest_lead_s(self._plant, order) if fresh else 0.0)

    def _has_time(self, order: Order) -> bool:
        """Whether the first steps' turns can all start in the shift that is open."""
        route, now = self._route(order), self._floor.now
        for step, before in route.before.items():
            if not (before or route.steps[step].during) and (calendar := route.steps[step].starts_in):
                (opens, closes), names = next_shift(self._plant, calendar, now), route.names(step)
                needed_s = (len(names) - 1) * self._ahead.length_s(order, names[0]) * 1.2
                if not self._is_due(opens) or now + min(needed_s, (closes - opens) * 0.9) > closes:
                    return False
        return True

    def _has_materials(self, order: Order) -> bool:
        used, made = defaultdict[str, float](float), defaultdict[str, float](float)
        for each in (order, *(self._book[name] for name in self._reserved)):
            route, begun = self._route(each), self._floor.begun(each.id)
            for name in route.all_names():
                spec, quantity, run = route.spec(name), route.quantity(name), begun.get(name)
                for material, amount in () if run else spec.uses.items():
                    used[material] += amount * quantity
                for material, amount in () if run and run.ended else spec.makes.items():
                    made[material] += amount * quantity
        steps, stores, now = self._route(order).steps.values(), self._floor.stores, self._floor.now
        enough = all(stores[name].has(used[name], now) for step in steps for name in step.uses)
        room = (
            stores[m].level(now) + made[m] - used[m] <= self._plant.materials[m].limit for s in steps for m in s.makes
        )
        return enough and all(room)

    def _has_resources(self, order: Order, kept: Kept, until: float) -> bool:
        """For the most that each order needs at once of those steps, beside what others use, or need before `until`."""
        for resource in {name for step in kept for name in self._route(order).steps[step].needs}:
            needs: dict[str, float] = {}
            for each, steps in [(order, kept), *((self._book[name], own) for name, own in self._reserved.items())]:
                needs[each.id] = max((self._route(each).steps[s].needs.get(resource, 0.0) for s in steps), default=0.0)
            awaited = (each.job for each in self._awaited if each.starts < until)
            for job in (*(run.job for run in self._floor.running), *awaited):
                need = self._plant.step(job.recipe, job.step).needs.get(resource, 0.0)
                needs[job.batch] = max(needs.get(job.batch, 0.0), need)
            if sum(needs.values()) > self._plant.most_of(resource) + 1e-6:
                return False
        return True

    def _is_clean(self, order: Order, unit: str) -> bool:
        vessel = self._floor.vessels[unit]
        return not vessel.is_empty or interlocks.is_clean(self._floor, vessel, Job((unit,), order.id, order.recipe, ""))

    def _clean(self) -> None:
        """A unit that is clean already is cleaned again only for a batch that is about to enter."""
        floor, wanted = self._floor, dict[str, tuple[Order, bool]]()
        queued = {order.recipe: order for order in reversed(self._book.values()) if order.id not in self._reserved}
        next_up = (order for order in self._book.values() if queued.get(order.recipe) is order)
        for order in (*(self._book[name] for name in self._reserved), *next_up):
            route, begun = self._route(order), floor.begun(order.id)
            kept = self._reserved.get(order.id, {})
            wanted |= dict.fromkeys(_units(kept), (order, True))
            for name in (name for name in self._to_do(order) if route.spec(name).units and split(name)[0] not in kept):
                sources = [begun.get(source) for source in route.sources(name)]
                waiting = bool(sources) and all(run and run.ended is not None for run in sources)
                empty = [job.units[0] for job, *_ in self._choices(order, name) if floor.vessels[job.units[0]].is_empty]
                if waiting and not any(self._is_clean(order, u) or floor.vessels[u].being_cleaned for u in empty):
                    wanted |= {unit: (order, True) for unit in empty[:1] if not wanted.get(unit, (order, False))[1]}
                wanted |= {unit: (order, False) for unit in empty if unit not in wanted}
        for unit, (order, pressing) in sorted(wanted.items(), key=lambda item: not item[1][1]):
            due = (pressing or not floor.vessels[unit].cleanings) and not self._is_clean(order, unit)
            if due and self._plant.cleaning_table(unit) and interlocks.cleaning_refusal(floor, unit) is None:
                floor.clean(unit, order.recipe)


def _units(kept: Kept) -> Iterator[str]:
    return (unit for units in kept.values() for unit in units)
