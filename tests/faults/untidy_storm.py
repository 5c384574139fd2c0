"""A fault run on a plant whose batches are moved, reworked, stopped, split, blended and dumped."""

import heapq
import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import count
from random import Random

from batchpace.control import requests
from batchpace.control.controller import Controller
from batchpace.control.effects import Reply, Solve, Solved
from batchpace.control.view import View
from batchpace.messages import Answer, Command, Go, Link, Staged
from batchpace.model.orders import Order
from batchpace.model.settings import Mode
from batchpace.runtime.recorder import Recorder
from tests.faults.disk import MemoryJournal
from tests.faults.picture_referee import PictureReferee
from tests.faults.storm import StormResult
from tests.faults.untidy_floor import CAPACITY, PHASES, START, WAYS, TrueBatch, UntidyFloor, untidy_plant

_PLANTS, _STORM_S, _CALM_S, _STRIDE_S = 500, 8 * 3600, 60 * 3600, 1200.0
_PATIENCE_S = 3600.0
"""What is true must be accepted within this time, once all that came before it has been told."""


def run_untidy_storm(seed: int) -> StormResult:
    return UntidyStorm(seed).run()


def run_silent_storm(seed: int) -> StormResult:
    """Units show all that happens, so it suits an agent that takes no reports of moves."""
    return UntidyStorm(seed, ("handshake", "tags"), telling=False).run()


class UntidyStorm:
    """Without `telling`, nothing happens that only a person could tell the agent of."""

    def __init__(self, seed: int, ways: tuple[str, ...] = WAYS, telling: bool = True) -> None:
        self._draw, self._telling, self.journal = Random(seed), telling, MemoryJournal()
        self.floor = UntidyFloor(untidy_plant(seed % _PLANTS, ways), self._draw)
        self.referee = PictureReferee(self.floor, lambda name: any(name in each for each in self._untold.values()))
        self._untold: dict[object, set[str]] = {}
        """What people have yet to get accepted → the units and batches that it is about."""
        self._actions: list[tuple[float, int, Callable[[], object]]] = []
        self._turn, self._counts = count(), Counter[str]()
        self._staged: dict[str, Command] = {}
        self._inbox: list = []
        self._replies: dict[object, Reply] = {}
        self._attended: set[object] = set()
        self._down_until = START
        self._start_agent()

    def run(self) -> StormResult:
        draw, floor = self._draw, self.floor
        orders = [Order(f"B{number}", "resin", 10) for number in range(1, draw.randint(3, 4))]
        floor.batches |= {order.id: TrueBatch(order.id, order.quantity) for order in orders}
        self._inbox.append(requests.AddOrders(tuple(orders), "planner"))
        mishaps = [self._move, self._swap, self._go_back, self._repeat_phase, self._skip, self._hold, self._stop]
        mishaps += [self._dump, self._split, self._blend, self._resize, self._wrong_button] * self._telling
        for mishap in draw.choices([*mishaps, self._crash, self._crash], k=draw.randint(5, 10)):
            self._later(draw.randrange(600, _STORM_S, 60), partial(self._try, mishap))
        while floor.now < START + _CALM_S and not self.referee.violations:
            if floor.now >= self._down_until:
                self.referee.judge(view := self._tick())
                self._attend(view)
                if self.controller.finished and not self._actions:
                    break
            self._pass_time()
        view = self.controller.view()
        self.referee.finish(view, {name: each.quantity for name, each in self.controller.stock(view).items()})
        return StormResult(tuple(self.referee.violations), self._counts)

    def _start_agent(self) -> None:
        self.controller = Controller(self.floor.plant, Mode.AUTO, stored=self.journal.rows())
        self._recorder, self._is_new = Recorder(self.journal), True

    def _tick(self) -> View:
        floor, again = self.floor, True
        while again:
            events, self._inbox = [*[Link("plc", True)] * self._is_new, *self._inbox, *floor.messages(self._is_new)], []
            effects, self._is_new, again = self.controller.step(floor.now, events), False, False
            if self.controller.own_faults:
                raise RuntimeError("the agent has contained a fault of its own; see the log")
            self._recorder.add(floor.now, effects)
            if self._recorder.due(floor.now):
                self._recorder.flush()
            for effect in self._recorder.release(effects):
                again |= self._carry_out(effect)
        return self.controller.view()

    def _carry_out(self, effect: object) -> bool:
        floor = self.floor
        if isinstance(effect, Solve):
            self._inbox.append(Solved(effect.id, effect.start))
        elif isinstance(effect, Command):
            self._staged[effect.unit] = effect
            self._inbox.append(Staged(effect.unit, effect.seq))
        elif isinstance(effect, Go) and not floor.has_answered(effect.unit, effect.seq):
            command = self._staged[effect.unit]
            self.referee.judge_start(command.batch, command.step, command.unit, "commanded")
            has_begun = self._start(floor.batches[command.batch], command.step, command.unit)
            floor.answer(command.unit, command.seq, Answer.ACCEPTED if has_begun else Answer.BATCH_NOT_READY)
        elif isinstance(effect, Reply):
            self._replies[effect.request] = effect
        return isinstance(effect, Solve | Command | Go)

    def _pass_time(self) -> None:
        floor = self.floor
        ends = (batch.ends_at for batch in floor.batches.values())
        wake_at = self.controller.wake_at if floor.now >= self._down_until else math.inf
        due = min(floor.now + _STRIDE_S, wake_at, self._actions[0][0] if self._actions else math.inf)
        floor.now = max(floor.now + 1, float(math.ceil(min(due, *ends))))
        for batch in [batch for batch in floor.batches.values() if batch.ends_at <= floor.now]:
            unit = batch.unit
            floor.complete(batch)
            if floor.way(unit) == "operator":
                self._tell(requests.ReportStep(batch.id, batch.step, "ann", (unit,), ended=floor.now), unit)
        while self._actions and self._actions[0][0] <= floor.now:
            heapq.heappop(self._actions)[2]()

    def _later(self, after_s: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._actions, (self.floor.now + after_s, next(self._turn), action))

    def _tell(self, request: object, *about: str, late: bool = True) -> None:
        """People tell late, and so out of order. They try again what is refused."""
        name = request.order.id if isinstance(request, requests.ChangeOrder) else request.order
        self._untold[request] = {name, *about}
        self._later(self._draw.choice([0, 0, 60, 400]) * late, partial(self._send, request, self.floor.now))

    def _send(self, request: object, since: float) -> None:
        reply = self._replies.pop(request, None)
        if reply is None and self.floor.now < self._down_until:
            self._later(self._down_until - self.floor.now, partial(self._send, request, self._down_until))
        elif reply is None:
            self._inbox.append(request)
            self._later(1, partial(self._send, request, since))
        elif not reply.error:
            self._untold.pop(request, None)
        elif self.floor.now - since > _PATIENCE_S:
            self.referee.violations.append(f"truth refused: {request}: {reply.error}")
        else:
            self._later(120, partial(self._send, request, since))

    def _attend(self, view: View) -> None:
        """People start what is advised, and confirm a deviation when the agent has read it rightly."""
        floor = self.floor
        for task in (task for task in view.tasks if task.advice == "now"):
            if self._start(floor.batches[task.order], task.step, task.units[0]):
                self._later(1, lambda: None)
        for alarm in (alarm for alarm in view.alarms if alarm.kind == "deviation"):
            batch, key = floor.batches.get(alarm.subject), (alarm.subject, alarm.text, alarm.since)
            if batch and key not in self._attended and self._is_read_rightly(view, batch):
                self._attended.add(key)
                self._later(self._draw.choice([1, 300]), partial(self._confirm, batch, key))

    def _is_read_rightly(self, view: View, batch: TrueBatch) -> bool:
        is_told = not any(batch.id in about for about in self._untold.values())
        return is_told and (self.referee.agrees(view, batch.unit) if batch.unit else batch.state == "packed")

    def _confirm(self, batch: TrueBatch, key: object) -> None:
        self._attended.discard(key)
        if self.floor.now > self._down_until and self._is_read_rightly(self.controller.view(), batch):
            self._inbox.append(requests.LinkBatch(batch.id, batch.id, "ann"))

    def _start(self, batch: TrueBatch, step: str, unit: str, by_route: bool = True) -> bool:
        floor, source = self.floor, batch.unit
        is_free = unit == source if step == "cool" else floor.inside[unit] in (None, batch) and unit not in floor.kept
        # The state `complete` must have stood, where nothing else parts two steps.
        has_stood = not source or floor.way(source) != "tags" or floor.now - floor.changed_at[source] > 4
        if not (is_free and has_stood) or (by_route and step != batch.next_step):
            return False
        floor.start(batch, step, unit)
        if step == "react":
            self._later(900, partial(self._next_phase, batch))
        if floor.way(unit) == "operator":
            self._tell(requests.ReportStep(batch.id, step, "ann", (unit,), started=floor.now), unit, source)
        return True

    def _next_phase(self, batch: TrueBatch) -> None:
        if batch.state == "running":
            batch.phase = PHASES[batch.step][-1]
            self.floor.show(batch)

    def _try(self, mishap: Callable[[TrueBatch], bool]) -> None:
        """On a batch that has stood for a while, and of which all has been told."""
        floor, untold = self.floor, set().union(*self._untold.values())
        inside = [each for unit, each in floor.inside.items() if each and floor.now - floor.changed_at[unit] > 120]
        fitting = [each for each in inside if each.id not in untold and each.state in ("running", "complete")]
        self._draw.shuffle(fitting)
        for batch, way in [(each, floor.way(each.unit)) for each in fitting]:
            if mishap(batch):
                self._counts[f"{mishap.__name__.strip('_').replace('_', ' ')}, by {way}"] += 1
                return

    def _free_unit(self, step: str) -> str:
        floor, untold = self.floor, set().union(*self._untold.values())
        free = [unit for unit in floor.empty_units(step) if floor.now - floor.changed_at[unit] > 120]
        return self._draw.choice([unit for unit in free if unit not in untold] or [""])

    def _move(self, batch: TrueBatch) -> bool:
        floor, source = self.floor, batch.unit
        if not (to := self._free_unit(batch.step)):
            return False
        floor.take_out(batch)
        state, batch.work_s = batch.state, batch.ends_at - floor.now
        batch.state, batch.ends_at = "in transit", math.inf
        # On its way nothing shows it, and the unit that it is going to is kept for it.
        self._untold[batch] = {batch.id, source, to}
        floor.kept.add(to)

        def arrive() -> None:
            del self._untold[batch]
            floor.kept.remove(to)
            batch.state, batch.ends_at = state, floor.now + batch.work_s
            floor.put_in(batch, to)
            if floor.way(to) == "operator":
                self._tell(requests.MoveBatch(batch.id, to, "ann", floor.now), source, to)

        self._later(self._draw.choice([0, 0, 600, 1800]), arrive)
        return True

    def _swap(self, batch: TrueBatch) -> bool:
        floor, source, other = self.floor, batch.unit, self._partner(batch)
        if other is None:
            return False
        to = other.unit
        for each in (batch, other):
            floor.take_out(each)
        floor.put_in(batch, to)
        floor.put_in(other, source)
        if floor.way(to) == "operator":
            self._tell(requests.MoveBatch(batch.id, to, "ann", floor.now, swap=True), source, to, other.id)
        return True

    def _partner(self, batch: TrueBatch) -> TrueBatch | None:
        floor, untold = self.floor, set().union(*self._untold.values())
        others = (each for unit, each in floor.inside.items() if each and unit[0] == batch.unit[0])
        calm = (each for each in others if each.id not in untold and floor.now - floor.changed_at[each.unit] > 120)
        return next((each for each in calm if each is not batch and each.state in ("running", "complete")), None)

    def _go_back(self, batch: TrueBatch) -> bool:
        floor = self.floor
        to = batch.unit if batch.unit[0] == "R" else self._free_unit("react")
        if batch.state != "complete" and not (batch.step == "filter" and to):
            return False
        is_unheard = floor.now < self._down_until and "operator" in map(floor.way, filter(None, (to, batch.unit)))
        if (
            not to
            or is_unheard
            or (floor.way(to) == "tags" and "step" not in floor.plant.units[to].tags and to == batch.unit)
        ):
            return False
        if batch.state == "running":
            if floor.way(batch.unit) == "operator":
                self._inbox.append(requests.ReportStep(batch.id, batch.step, "ann", ended=floor.now))
            floor.complete(batch)
            floor.changed_at[batch.unit] -= 5
        if floor.way(to) == "operator":
            self._inbox.append(requests.RepeatSteps(batch.id, "react", "ann"))
        return self._start(batch, "react", to, by_route=False)

    def _repeat_phase(self, batch: TrueBatch) -> bool:
        """A phase of the step before comes again, in the middle of this one."""
        if (batch.step, batch.state) != ("cool", "running") or batch.ends_at < self.floor.now + 700:
            return False
        batch.phase = "HEAT"
        self.floor.show(batch)
        self._later(600, partial(self._next_phase, batch))
        return "step" in self.floor.plant.units[batch.unit].tags

    def _skip(self, batch: TrueBatch) -> bool:
        floor, to = self.floor, self._free_unit("filter")
        if batch.step != "react" or not to or batch.ends_at > floor.now + 3600:
            return False
        if floor.way(batch.unit) == "operator":
            self._tell(requests.ReportStep(batch.id, "react", "ann", ended=floor.now), batch.unit)
        floor.complete(batch)
        floor.changed_at[batch.unit] -= 5
        return self._start(batch, "filter", to, by_route=False)

    def _hold(self, batch: TrueBatch, state: str = "held") -> bool:
        if batch.state != "running":
            return False
        self.floor.pause(batch, state)
        self._later(self._draw.choice([900, 5400]), partial(self.floor.resume, batch))
        return True

    def _stop(self, batch: TrueBatch) -> bool:
        """As in PackML, the way back leads through a reset to idle."""
        if stopped := self._hold(batch, "stopped"):
            self._later(300, partial(self.floor.pause, batch, "reset"))
        return stopped

    def _dump(self, batch: TrueBatch) -> bool:
        self._tell(requests.DumpBatch(batch.id, "ann", self.floor.now), batch.unit)
        self._remove(batch)
        return True

    def _remove(self, batch: TrueBatch) -> None:
        self.floor.take_out(batch)
        batch.state, batch.ends_at = "gone", math.inf

    def _split(self, batch: TrueBatch) -> bool:
        floor = self.floor
        if batch.quantity < 4 or not (to := self._free_unit(batch.step)):
            return False
        name = f"S{next(self._turn)}"
        part = floor.batches[name] = TrueBatch(name, 3, batch.step, "", batch.state, batch.ends_at, 0.0, batch.phase)
        batch.quantity -= part.quantity
        floor.put_in(part, to)
        if (part.step, part.phase) == ("cool", "HEAT"):
            # Were it to show nothing but that phase to its end, no agent could know that it had been cooled.
            self._later(600, partial(self._next_phase, part))
        self._tell(requests.SplitBatch(batch.id, name, part.quantity, to, "ann", at=floor.now), name, to)
        return True

    def _blend(self, batch: TrueBatch) -> bool:
        if (into := self._partner(batch)) is None or into.quantity + batch.quantity > CAPACITY:
            return False
        self._tell(requests.BlendBatch(batch.id, into.id, "ann", self.floor.now), batch.unit, into.id)
        into.quantity += batch.quantity
        self._remove(batch)
        return True

    def _resize(self, batch: TrueBatch) -> bool:
        batch.quantity = self._draw.choice([6, 12])
        self._tell(requests.ChangeOrder(Order(batch.id, "resin", batch.quantity), "ann", at=self.floor.now), late=False)
        return True

    def _wrong_button(self, batch: TrueBatch) -> bool:
        """Somebody reports a dump or a repeat of the wrong batch, and undoes it at once."""
        if self.floor.now < self._down_until:
            return False
        wrong = self._draw.choice([requests.DumpBatch(batch.id, "bob"), requests.RepeatSteps(batch.id, "react", "bob")])
        self._untold[wrong] = {batch.id, batch.unit}
        self._inbox.append(wrong)
        self._tick()
        if change := self._replies.pop(wrong).change:
            self._tell(requests.UndoChange(*change, "bob"), batch.unit, late=False)
        del self._untold[wrong]
        return bool(change)

    def _crash(self, _: TrueBatch) -> bool:
        """The agent must come back with all that it had acknowledged."""

        def acknowledged(view: View) -> object:
            return {name: each.order for name, each in view.orders.items()}, view.reports, getattr(view, "changes", ())

        if self.floor.now < self._down_until:
            return False
        before = acknowledged(self._tick())
        self._start_agent()
        if acknowledged(self._tick()) != before:
            self.referee.violations.append("order lost: an order, a report or a change did not survive a crash")
        # It crashes again, and the plant goes on unwatched.
        self._start_agent()
        self._down_until = self.floor.now + self._draw.choice([0, 900, 3000])
        self._later(self._down_until - self.floor.now, lambda: None)
        return True
