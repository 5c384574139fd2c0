"""The first half of a tick: what drivers observe goes into the ledger, and the filters follow the running steps."""

from collections.abc import Iterable

from batchpace.control.causes import Cause
from batchpace.control.drivers.driver import Message
from batchpace.control.drivers.plant import Drivers
from batchpace.control.effects import PLC, Effect, Event, Output, Seen, UnitCleaned
from batchpace.control.facts import CLOCK_SLACK_S, EndPoint, Lost, Observation, latest_time, shifted
from batchpace.control.state import cleanings
from batchpace.control.state.book import Book
from batchpace.control.state.experience import Experience
from batchpace.control.state.identity import Identities
from batchpace.control.state.loads import load_times_s
from batchpace.control.state.news import news_of
from batchpace.control.state.outages import LostBatches
from batchpace.control.state.predictor import Predictor
from batchpace.control.state.sensors import moved_sensors, placed
from batchpace.messages import Reading
from batchpace.scheduling.plan import Key

Taken = Output | Observation | UnitCleaned | EndPoint | Lost


class Intake:
    """After a reload, it goes on from what the `earlier` one had heard and had still to give out."""

    def __init__(self, book: Book, earlier: "Intake | None" = None) -> None:
        self._book, self._identities = book, Identities(book)
        self.drivers: Drivers = Drivers(book, self._identities, earlier.drivers if earlier else None)
        self.experience, self.lost = Experience(book), LostBatches()
        self.predictor = Predictor(book.plant, book.memory, self.experience.recent)
        self.now: float = earlier.now if earlier else 0.0
        self.effects: list[Effect] = earlier.effects if earlier else []
        self.causes: list[Cause] = []
        self._untimed = set(book.memory.orders)
        """The orders that have changed since the agent's experience last took them in."""
        self._followed: tuple[int, int] | None = None
        self.lost.watch(book.open)

    def sorted(self, events: Iterable[Event]) -> tuple[list[Reading], list[Event]]:
        """The readings of units with the handshake, which are many and need no order, and all other events."""
        readings, others, commanded = list[Reading](), list[Event](), self._book.plant.handshake_units
        moved = moved_sensors(self._book)
        for event in placed(events, moved) if moved else events:
            if isinstance(event, Reading) and event.unit in commanded:
                readings.append(event)
            else:
                others.append(event)
        return readings, others

    def take(self, outputs: Iterable[Taken], who: str = PLC) -> None:
        """News is given of what they come to together, since a unit's next step may take two observations."""
        self._record(outputs)
        if changed := self._book.take_changes():
            self._untimed.update(changed)
            self.lost.watch(changed)
            self.take([each for name, known in changed.items() for each in news_of(self._book, name, *known, who)])

    def _record(self, outputs: Iterable[Taken]) -> None:
        """A fact goes to the ledger at once, so that the rest of `outputs` is worked out from what it changed."""
        for each in outputs:
            if isinstance(each, Cause):
                self.causes.append(each)
            elif isinstance(each, Observation):
                self._observe(each)
            elif isinstance(each, UnitCleaned):
                self._record(cleanings.apply(self._book, each))
            elif isinstance(each, EndPoint | Lost):
                self._book.record(each)
            else:
                self.effects.append(each)

    def take_message(self, message: Message) -> None:
        self.take(self.drivers.take(message, self.now))
        if isinstance(message, Reading):
            # Each may be the one that shows an end point, from which the signal has come back by the tick's last.
            self.follow()
            if used := self.predictor.on_readings([message], self.now):
                self.effects += used
                for stay in self._book.holdings.inside(message.unit):
                    self._end_by_model((stay.order, stay.step))

    def follow(self) -> None:
        """Has a filter run for each running step."""
        book = self._book
        if self._followed == (book.version, book.records):
            return
        self._followed, untimed, self._untimed = (book.version, book.records), self._untimed, set()
        self.effects += self.experience.update(untimed)
        runs = {run.key: (o, run) for o in book.open.values() for run in book.latest(o) if run.ended is None}
        self.effects += self.predictor.follow(book.plant, runs, load_times_s(book), self.now)
        for key in [key for key in book.memory.samples if key[0] not in book.memory.orders]:
            book.memory.samples.drop(key)
        for key in [
            key for key, use in book.memory.sensors.items() if use.order and use.order not in book.memory.orders
        ]:
            book.memory.sensors.drop(key)

    def predict(self) -> None:
        self.follow()
        for key in [key for key, prediction in self.predictor.predict(self.now).items() if prediction.finished]:
            self._end_by_model(key)
        if self._followed != (self._book.version, self._book.records):
            self.follow()
            self.predictor.predict(self.now)

    def shift(self, by_s: float) -> None:
        self.drivers.shift(by_s)
        self._book.memory.shift(by_s)
        self._book.shift(by_s)
        self.take([seen for plc in self.drivers.plcs.values() for seen in plc.redated(self.now)])
        self.lost.watch(self.lost.missed)
        self.predictor.clock_was_set()

    def _observe(self, seen: Observation) -> None:
        if not seen.number and seen.unit and seen.source != "plan":
            self._record(cleanings.end_unseen(self._book, seen.unit, seen.at))
        was = self._book.memory.facts.get((seen.order, seen.number))
        known = self._book.ledger.of(self._identities.record(seen))
        if ahead := [fact for fact in known if fact.at > self.now + CLOCK_SLACK_S]:
            # The clock was set back. One that has been dated anew keeps its place among the others.
            by_s = seen.at - (was.at if was and was.at > self.now + CLOCK_SLACK_S else max(map(latest_time, ahead)))
            self._book.amend([shifted(fact, by_s) for fact in ahead])
        if seen.source == "tags":
            self.effects.append(Seen(seen))

    def _end_by_model(self, key: Key) -> None:
        """A model's signal ends a step only in a unit that shows the batch and not its end."""
        step, seen = self.predictor.running.get(key), self._book.batch(key[0]).observed.get(key[1])
        if not (step and seen and self.drivers.needs_telling(step.order, step.run)):
            return
        if (at := self.predictor.finished_at(key)) is not None and self._book.runs(key[0])[key[1]].ended is None:
            self.take([EndPoint(order=key[0], at=min(at, self.now), step=key[1])])
