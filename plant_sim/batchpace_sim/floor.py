"""What is truly in each unit, and what has happened there. It obeys: refusing a start is the PLC's job."""

import math
from collections.abc import Mapping

from batchpace.messages import Reading
from batchpace.model.calendars import finish, has_run_out, open_spans
from batchpace.model.orders import Order
from batchpace.model.plant import Plant
from batchpace_sim.buffers import Buffers
from batchpace_sim.draws import Draws
from batchpace_sim.physics import Process
from batchpace_sim.routes import BatchRoute
from batchpace_sim.sensors import Sensor
from batchpace_sim.stores import Silo
from batchpace_sim.vessels import Job, Repair, Run, Vessel, Wash, nominal_duration_s, pauses_of, recipes_of, work_of

_ROUNDING_S = 1e-5
_LONGEST_PAUSE_S = 21 * 86400.0


class Floor:
    """The units and batches of a plant. Steps and transfers end on whole seconds from `start`."""

    def __init__(self, plant: Plant, start: float, seed: int, sensors: bool) -> None:
        self.plant, self.start, self.now = plant, start, start
        self._seed, self._sensors = seed, sensors
        self.vessels = {name: Vessel(name) for name in plant.units}
        self.runs: list[Run] = []
        self.running: list[Run] = []
        self.batches: dict[str, list[Run]] = {}
        self.discarded: dict[str, float] = {}
        """Batch → when it was thrown away."""
        self.slowness: dict[tuple[str, int], float] = {}
        """(unit, its nth batch) → how many times too slow that batch's first step there will be."""
        self.durations_s: dict[tuple[str, int], float] = {}
        """(unit, its nth batch) → how long that batch's first step there will take."""
        self.touched: set[str] = set()
        """Units whose state may have changed since the PLC last looked."""
        self.buffers = Buffers[Run](plant)
        self.stores = {name: Silo(plant, name, start) for name in plant.materials}
        self.washes: list[Wash] = []
        self.repairs: list[Repair] = []
        self.orders: dict[str, Order] = {}
        """Those that the plant has been told of. It needs one only to know its turns and what it leaves out."""
        self._routes: dict[tuple[Order | None, str], BatchRoute] = {}
        self._emptying: list[tuple[Vessel, Run]] = []
        self.beats_before = 0
        """For how long the heartbeat had been counting at the start."""

    def route(self, batch: str, recipe: str) -> BatchRoute:
        order = self.orders.get(batch)
        key = order if order and order.recipe == recipe else None, recipe
        if key not in self._routes:
            self._routes[key] = BatchRoute(self.plant, recipe, key[0])
        return self._routes[key]

    def begun(self, batch: str) -> dict[str, Run]:
        return {run.job.step: run for run in self.batches.get(batch, ())}

    def sources(self, job: Job) -> list[Run]:
        """The runs that the job comes directly after."""
        begun = self.begun(job.batch)
        return [begun[name] for name in self.route(job.batch, job.recipe).sources(job.step, begun) if name in begun]

    @property
    def washing(self) -> list[Wash]:
        return [v.cleanings[-1] for v in self.vessels.values() if v.being_cleaned] if self.washes else []

    def is_maintained(self, unit: str) -> bool:
        return any(repair.order.maintains == unit and repair.ends > self.now for repair in self.repairs)

    def beat_of(self, moment: float) -> int:
        return math.floor(moment - self.start + _ROUNDING_S) + 1 + self.beats_before

    def whole_second(self, moment: float) -> float:
        """The first instant, at or after this one, at which the beat moves."""
        return self.start + math.ceil(moment - self.start - _ROUNDING_S) if moment < math.inf else moment

    def next_change(self) -> float:
        """When a step, a transfer or a cleaning will next end, or a step pause or go on."""
        ends = [min(run.due, run.shift_changes) for run in self.running] + [wash.ends for wash in self.washing]
        ends += [run.empties for vessel, run in self._emptying if not vessel.broken]
        ends += [repair.ends for repair in self.repairs if repair.ends > self.now]
        return max(self.now, min(ends, default=math.inf))

    def move_to(self, moment: float) -> list[Reading]:
        """Lets time pass, to `next_change` at most."""
        self.now = moment
        readings = []
        for run in self.running:
            if run.sensor:
                readings += run.sensor.read(moment, self.vessels[run.job.units[0]].sensor_fault)
        for run in [run for run in self.running if run.due <= moment]:
            self.finish(run)
        for run in [run for run in self.running if run.shift_changes <= moment]:
            self.retime(run)
        for wash in [wash for wash in self.washing if wash.ends <= moment]:
            wash.done = True
            self.touched.add(wash.unit)
        self._empty_vessels()
        return readings

    def skip_to(self, moment: float) -> None:
        """Lets time pass unwatched, and ends no step."""
        while True:
            changes = [*(run.shift_changes for run in self.running), *(run.empties for _, run in self._emptying)]
            self.now = min([moment, *changes])
            for run in self.running:
                if run.sensor:
                    run.sensor.read(self.now, None)
                if run.shift_changes <= self.now:
                    self.retime(run)
            self._empty_vessels()
            if self.now == moment:
                return

    def begin(self, job: Job, setpoints: Mapping[str, float], by_hand: bool = False) -> Run:
        """Starts a job, and the transfer of its batch out of the units that held it."""
        spec = self.plant.step(job.recipe, job.step)
        if job.lot:
            self._let_go(self.buffers.draw(job.recipe, job.step, job.quantity))
        host, process, place, mates = None, self.process_of(job), None, list[Run]()
        for vessel in map(self.vessels.__getitem__, job.units):
            mates = [run for run in vessel.runs if run.job.batch != job.batch] if vessel.occupants else []
            own = next((run for run in vessel.occupants if run.job.batch == job.batch), None)
            if own:
                host = own
                self._leave(vessel, own)
            elif mates or {run.job.batch for run in vessel.runs} != {job.batch}:
                vessel.batches += 1
                place = (vessel.name, vessel.batches) if vessel.name == job.units[0] else place
                if not mates:
                    vessel.came_after = recipes_of(run.job for run in vessel.runs), vessel.since_major
                (before, count), load = vessel.came_after, recipes_of([job, *(run.job for run in mates)])
                vessel.since_major = self.plant.count_after(vessel.name, before, load, count)
        slowness = self.slowness.get(place, 1.0) if place else 1.0
        if place in self.durations_s:
            slowness = process.slowness_to_take(self.durations_s[place])
        sensor = Sensor(job.units[0], process, self.now) if self._sensors and process.curve and job.units else None
        running = [run for run in mates if run.ended is None]
        sensor = None if any(run.sensor for run in running) else sensor
        holds = spec.holds and not job.lot and bool(self.route(job.batch, job.recipe).followers(job.step))
        run = Run(job, spec, process, sensor, self.now, by_hand, holds, slowness, host=host, place=place)
        run.calendars = pauses_of(self.plant, job)
        for vessel in map(self.vessels.__getitem__, job.units):
            vessel.runs, vessel.cleanings, vessel.filling, vessel.dumped_at = [*mates, run], [], None, None
        for member in (load_runs := [*running, run]) if running and not host else ():
            member.load = load_runs
        for name, amount in spec.uses.items():
            self.stores[name].take(amount * job.quantity, self.now)
        self.runs.append(run)
        self.running.append(run)
        self.batches.setdefault(job.batch, []).append(run)
        self.touched.update(job.units)
        self.adjust(run, setpoints)
        self._draw(job.batch)
        return run

    def pour(self, turn: Run, unit: str) -> None:
        """Begins to empty a turn that has ended into the unit that it fills."""
        vessel = self.vessels[unit]
        turn.poured_at = self.now if turn.poured_at is None else turn.poured_at
        if vessel.is_empty:
            vessel.filling, vessel.dumped_at, vessel.cleanings = turn, None, []
        self.touched.add(unit)
        self._draw(turn.job.batch)

    def clean(self, unit: str, recipe: str) -> Wash:
        """Begins to clean an empty unit for a recipe. If that has been done once, the short kind renews it."""
        vessel, table = self.vessels[unit], self.plant.cleaning_table(unit)
        assert table
        jobs, left = vessel.soiled_by or ([], self.now)
        last = recipes_of(jobs) or recipe
        change = self.plant.changeover(unit, last, recipe, vessel.since_major)
        done = (self.plant.changeover(unit, last, wash.recipe, vessel.since_major) for wash in vessel.cleanings)
        if any(each.time >= change.time for each in done):
            change = table.same
        ends = self.whole_second(self.now + max(change.time, 1.0))
        wash = Wash(unit, recipe, self.now, ends, self.now - left, len(vessel.cleanings) + 1, change.cost)
        vessel.cleanings.append(wash)
        self.washes.append(wash)
        self.touched.add(unit)
        return wash

    def maintain(self, order: Order) -> None:
        self.repairs.append(Repair(order, self.now, self.whole_second(self.now + (work_of(order).duration or 0.0))))

    def process_of(self, job: Job) -> Process:
        spec, draws = self.plant.step(job.recipe, job.step), Draws(self._seed, f"{job.batch}\n{job.step}")
        model = self.plant.placements(job.recipe, job.step)[job.units[0]].model if job.units else None
        return Process(nominal_duration_s(self.plant, job), model, spec.spread, draws)

    def adjust(self, run: Run, setpoints: Mapping[str, float]) -> None:
        """Applies setpoints. Only the one that steers the step has any effect on it."""
        if run.spec.steer and run.spec.steer.setpoint in setpoints:
            run.steered.append((self.now, setpoints[run.spec.steer.setpoint]))
        self.retime(run)

    def retime(self, run: Run) -> None:
        """Takes in a change to anything that sets a running step's rate."""
        if run.calendars:
            spans = open_spans(self.plant, run.calendars, self.now, until := self.now + _LONGEST_PAUSE_S)
            opens, closes = next((span for span in spans if span[1] > self.now), (until, until))
            run.paused = opens > self.now and not has_run_out(self.plant, run.calendars, self.now)
            run.shift_changes = self.whole_second(opens if run.paused else closes)
        paused = run.paused or any(self.vessels[unit].broken for unit in run.job.units)
        factor = 0.0 if paused else 1 / run.slowness
        if (steer := run.spec.steer) and run.steered:
            factor *= steer.q10 ** ((run.steered[-1][1] - run.spec.setpoints[steer.setpoint]) / 10)
        run.process.set_factor(self.now - run.started, factor)
        if run.sensor:
            run.sensor.rate_changed()
        done = run.started + max(run.process.done_s, run.spec.transfer if run.spec.transfer < math.inf else 0.0, 1.0)
        run.own_due = math.inf if paused or run.spec.request_finish else self.whole_second(max(done, self.now))

    def finish(self, run: Run) -> None:
        run.ended = self.now
        self.running.remove(run)
        self.touched.update(run.job.units)
        if run.job.lot and not run.aborted:
            self._let_go(self.buffers.deliver(run.job.recipe, run.job.step, run.job.quantity, run))
        for name, amount in () if run.aborted else run.spec.makes.items():
            self.stores[name].add(amount * run.job.quantity, self.now)
        if not run.job.lot:
            self._draw(run.job.batch)

    def discard(self, batch: str) -> None:
        for run in self.batches.get(batch, ()):
            self.discarded.setdefault(batch, self.now)
            if run.ended is None:
                run.aborted = True
                self.finish(run)
            elif run.job.lot:
                self._let_go(self.buffers.throw_away(run.job.recipe, run.job.step, run))
        for vessel in self.vessels.values():
            if own := next((run for run in vessel.occupants if run.job.batch == batch), None):
                self._leave(vessel, own)
            elif vessel.filling and vessel.filling.job.batch == batch and vessel.dumped_at is None:
                vessel.dumped_at = self.now
                self.touched.add(vessel.name)

    def set_broken(self, unit: str, broken: bool) -> None:
        vessel = self.vessels[unit]
        vessel.broken = broken
        self.touched.add(unit)
        for run in (run for run in vessel.runs if run.ended is None):
            self.retime(run)
        self._empty_vessels()

    def _draw(self, batch: str) -> None:
        """Works out anew when each unit that the batch has finished in will be empty."""
        begun = self.begun(batch)
        for run in begun.values():
            for vessel in map(self.vessels.__getitem__, run.job.units):
                if run in vessel.occupants and run.ended is not None and not run.job.lot:
                    run.empties = self.whole_second(max(run.ended, self._drawn_at(run, begun)))
                    if not run.holds and run.empties <= self.now:
                        self._leave(vessel, run)
                    elif (vessel, run) not in self._emptying:
                        self._emptying.append((vessel, run))
        self._empty_vessels()

    def _drawn_at(self, run: Run, begun: dict[str, Run]) -> float:
        """When the steps that draw on the run's batch, and on that of the steps before it in its unit, have done so."""
        route, times = self.route(run.job.batch, run.job.recipe), [-math.inf]
        names = route.followers(run.job.step, begun) if run.holds else []
        if run.poured_at is not None:
            transfer_s = route.spec(names[0]).transfer
            return run.poured_at + (transfer_s if transfer_s < math.inf else 0.0)
        drawn = [begun[name] for name in names if name in begun]
        # Without the order, a step that has not come is known to be left out once the others have taken everything.
        taken = sum(each.job.quantity for each in drawn) >= run.job.quantity * (1 - 1e-6) > 0
        shared = not route.known and taken and all(route.spec(name).share < 1 for name in names)
        if len(drawn) < len(names) and not (shared or (not route.known and any(each.host is run for each in drawn))):
            return math.inf
        for each in (each for each in drawn if each.host is not run):
            whole = math.inf if each.ended is None else each.ended
            transfer_s = each.spec.transfer
            times.append(
                whole if transfer_s == math.inf else finish(self.plant, each.calendars, each.started, transfer_s)
            )
        return max(*times, self._drawn_at(run.host, begun) if run.host else -math.inf)

    def _empty_vessels(self) -> None:
        for vessel, run in [(v, run) for v, run in self._emptying if run.empties <= self.now and not v.broken]:
            self._leave(vessel, run)

    def _let_go(self, lots: list[Run]) -> None:
        for lot in lots:
            self._leave(self.vessels[lot.job.units[0]], lot)

    def _leave(self, vessel: Vessel, run: Run) -> None:
        run.left[vessel.name] = self.now
        self._emptying = [each for each in self._emptying if each != (vessel, run)]
        self.touched.add(vessel.name)
