"""Hands each message from a plant to the driver of its unit, and says how each unit stands."""

import math
from collections.abc import Iterator
from dataclasses import replace

from batchpace.control.drivers.commands import Commands
from batchpace.control.drivers.driver import Driver, Message, Observed
from batchpace.control.drivers.handshake import HandshakeDriver
from batchpace.control.drivers.links import LinkState
from batchpace.control.drivers.tags import TagsDriver
from batchpace.control.facts import CLOCK_SLACK_S
from batchpace.control.records import StepRun
from batchpace.control.state.book import Book
from batchpace.control.state.identity import Identities
from batchpace.control.state.loads import last_load
from batchpace.control.state.units import Signs, UnitCondition, condition_of
from batchpace.messages import Link
from batchpace.model.orders import Order
from batchpace.model.settings import Follow
from batchpace.model.tags import TagMap, tag_maps


class Drivers:
    """After a reload, a connection whose tags are as they were stays up, and what its units showed stays known."""

    def __init__(self, book: Book, identities: Identities, earlier: "Drivers | None" = None) -> None:
        self._book, self._identities, plant = book, identities, book.plant
        timeout_s, with_plc = plant.control.heartbeat_timeout, set(map(plant.connection_of, plant.handshake_units))
        self._tag_maps: dict[str, TagMap] = tag_maps(plant)
        self.units_on = {name: {unit for unit, _ in tags.tags if unit} for name, tags in self._tag_maps.items()}
        self.links: dict[str, LinkState] = {name: LinkState(timeout_s, name in with_plc) for name in self.units_on}
        before = earlier._tag_maps if earlier else {}
        self.kept: set[str] = {name for name, tags in self._tag_maps.items() if tags == before.get(name)}
        self.links |= {name: earlier.links[name] for name in self.kept} if earlier else {}
        for link in self.links.values():
            link.timeout_s = timeout_s
        self.plcs: dict[str, HandshakeDriver] = {}
        self._tags: list[TagsDriver] = []
        self._drivers: dict[str, Driver] = {}
        for name in plant.units:
            if plant.follows(name) == Follow.HANDSHAKE:
                link = self.links[plant.connection_of(name)]
                self._drivers[name] = self.plcs[name] = HandshakeDriver(plant, name, identities, link, book.memory)
            elif plant.follows(name) == Follow.TAGS:
                self._tags.append(TagsDriver(plant, name, identities, self.links))
                self._drivers[name] = self._tags[-1]
            else:
                self._drivers[name] = Driver()
            if earlier and name in earlier._drivers:
                self._drivers[name].go_on_from(earlier._drivers[name])
        self.commands = Commands(book, self.plcs)
        self._known: dict[str, tuple[Signs, int | None, UnitCondition]] = {}

    @property
    def simulated(self) -> bool:
        return any(link.simulated for link in self.links.values())

    def take(self, message: Message, now: float) -> Iterator[Observed]:
        if driver := self._drivers.get(message.unit):
            yield from driver.take(message, now)

    def on_link(self, event: Link) -> None:
        if link := self.links.get(event.connection):
            link.on_link(event)
            for driver in () if event.up else self._drivers.values():
                driver.on_link_down(event.connection)
            self.commands.resend_soon()

    def advance(self, now: float) -> Iterator[Observed]:
        for driver in self._tags:
            yield from driver.advance(now)
        # What another unit has just shown may end a unit's wait, as when its batch has turned up there.
        for driver in (driver for driver in self._tags if driver.wake_at() < math.inf):
            yield from driver.advance(now)

    def needs_telling(self, order: Order, run: StepRun) -> bool:
        """Whether no unit will show the step's end, so that it is for a model or a person to tell."""
        if (driver := self._drivers[run.units[0]] if run.units else None) is None:
            return True
        if driver.shows_end(stays_on=True):
            return False
        return not driver.shows_end(bool(self._book.tasks(order).staying_for(run.step)))

    def condition(self, name: str, now: float) -> UnitCondition:
        book = self._book
        signs, version = self._drivers[name].signs(now), book.holdings.versions.get(name)
        known = self._known.get(name)
        if known is None or known[0] is not signs or known[1] != version:
            last = book.ledger.latest(name)
            inside = last if last and last.left is None else None
            mismatch = self._identities.mismatch(inside) if inside else ""
            condition = condition_of(name, signs, book.holdings, inside, mismatch)
            if load := last_load(book, name):
                condition = replace(condition, mates=tuple(each for each in load.recipes if each != condition.recipe))
            if condition.left > now + CLOCK_SLACK_S:
                condition = self._by_a_clock_set_back(condition, now)
            known = self._known[name] = signs, version, condition
        return known[2]

    def _by_a_clock_set_back(self, unit: UnitCondition, now: float) -> UnitCondition:
        """Closed orders keep their times, so the ledger's own order must tell which batch was last."""
        book = self._book
        stays = (stay for stay in book.holdings.all_in(unit.name) if stay.left)
        last = max(stays, key=lambda stay: (max((f.number for f in book.ledger.of(stay.order)), default=0), stay.left))
        return replace(unit, order=last.order, recipe=last.recipe, step=last.step, left=min(last.left or now, now))

    def conditions(self, now: float) -> dict[str, UnitCondition]:
        return {name: self.condition(name, now) for name in self._drivers}

    def wake_at(self, now: float) -> float:
        waits = (at for driver in self._tags if (at := driver.wake_at()) > now)
        return min(self.commands.wake_at(now), min(waits, default=math.inf))

    def shift(self, by_s: float) -> None:
        for link in self.links.values():
            link.moved_at += by_s
        for driver in self._drivers.values():
            driver.shift(by_s)
        self.commands.shift(by_s)
        self._known.clear()
