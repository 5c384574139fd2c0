"""The tags driver: cuts what one unit's ordinary tags show into observations. It serves a history too.

Tags change one at a time, so what the batch would not be expected to do next must stand for a lag before it counts.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from batchpace.control.causes import Cause, Unreadable
from batchpace.control.drivers.driver import Driver, Known, Message, Observed, with_hold
from batchpace.control.drivers.links import LinkState
from batchpace.control.drivers.settling import Shown
from batchpace.control.drivers.tag_reading import Patience, TagPicture, TagReader
from batchpace.control.effects import Seen, UnitCleaned, UnitDown
from batchpace.control.facts import Assumption, Observation
from batchpace.control.state.units import Signs
from batchpace.messages import Reading, State, TagValue
from batchpace.model.plant import Plant
from batchpace.model.tags import SIGNAL, carrier_of

_NOT_DOWN = ("", State.STOPPING, State.STOPPED)
_LAGS_BETWEEN_PHASES = 5
"""For how many lags a unit may look empty between two of a batch's steps there, before the batch has left."""


class TagsDriver(Driver):
    """Give it every message of the unit, and `advance` it in between. In a history, `now` is each value's own time."""

    def __init__(self, plant: Plant, unit: str, known: Known, links: Mapping[str, LinkState]) -> None:
        self.unit, self.known, self._patience = unit, known, Patience.of(plant)
        self.tags = TagReader(plant, unit, self._patience)
        self._rule, self._links = plant.units[unit].occupied, links
        self._status_link = plant.connection_of(unit) if self.tags.named else None
        self._sensor_link = carrier_of(plant, unit, SIGNAL + self._rule.signal) if self._rule else None
        self._lists_cleanings = plant.cleaning_table(unit) is not None
        self._picture: TagPicture | None = None
        """The latest that made sense."""
        self._look_at = math.inf
        """When a picture that has not changed may come to mean more."""
        self._signs = Signs()

    def take(self, message: Message, now: float) -> Iterator[Observed]:
        if isinstance(message, TagValue) or (isinstance(message, Reading) and self._is_occupancy(message)):
            self.tags.clock_for(message, now)
            yield from self._look()
            self.tags.take(message, now)
        elif isinstance(message, Reading) and message.at is not None and self.wake_at() < math.inf:
            # A sample of any of the unit's sensors shows how far the source's clock has come.
            self.tags.clock_for(message, now)
            yield from self._look()

    def advance(self, now: float) -> Iterator[Observed]:
        self.tags.clock_for(None, now)
        return self._look()

    def wake_at(self) -> float:
        return self.tags.due_at(self._look_at)

    def go_on_from(self, earlier: Driver) -> None:
        links = (self._status_link, self._sensor_link)
        if isinstance(earlier, TagsDriver) and all(earlier._links.get(n) is self._links.get(n) for n in links if n):
            self.tags.go_on_from(earlier.tags)

    def shows_end(self, stays_on: bool) -> bool:
        return "step" in self.tags.named or "state" in self.tags.named or (self._rule is not None and not stays_on)

    def signs(self, now: float) -> Signs:
        tags, picture, last = self.tags, self._picture, self.known.latest(self.unit)
        links = (self._links.get(name or "") for name in (self._status_link, self._sensor_link))
        fault = next((link.down for link in links if link and link.down), None)
        fault = fault or (Cause(Unreadable.BAD_TAG, detail=tags.fault) if tags.fault else None)
        is_stopped = bool(last and last.left is None and last.stopped)
        is_full = bool(picture and not picture.empty and (picture.state or picture.occupied) and not picture.halt)
        is_new = bool(picture and not picture.empty and last and (last.left is not None or last.shown != picture.id))
        signs = Signs(
            fault,
            tags.heard,
            tags.stuck or (State.STOPPED if is_stopped else None),
            tags.manual,
            bool(picture and picture.cleaning),
            True if is_full or (is_new and self._look_at < math.inf) else None,
            coming=picture.id if picture and is_new and self._look_at < math.inf else "",
        )
        self._signs = self._signs if signs == self._signs else signs
        return self._signs

    def on_link_down(self, connection: str) -> None:
        for link, sensor in ((self._status_link, False), (self._sensor_link, True)):
            if link == connection:
                self.tags.lose_all("has no value since the link came back", sensor)

    def shift(self, by_s: float) -> None:
        self.tags.shift(by_s)
        self._picture, self._look_at = None, math.inf

    def _is_occupancy(self, reading: Reading) -> bool:
        return self._rule is not None and reading.signal == self._rule.signal

    def _look(self) -> Iterator[Observed]:
        picture, before = self.tags.picture(), self._picture
        if picture is None or (picture == before and self._look_at == math.inf):
            return
        self._picture, self._look_at = picture, math.inf
        for seen in self._judge(picture):
            if seen != self.known.latest(self.unit):
                yield seen
        if picture.stuck and (before is None or before.stuck != picture.stuck):
            # Many machines rest in `stopped` between batches.
            yield Seen(UnitDown(self.unit, picture.stuck.since, picture.stuck.text not in _NOT_DOWN))
        if self._lists_cleanings and picture.step and (before is None or before.cleaning != picture.cleaning):
            yield UnitCleaned(self.unit, picture.step.since, None if picture.cleaning else picture.step.since, True)

    def _has_stood(self, since: float, lags: int = 1) -> bool:
        """Whether a tag that lags behind would have come by now. If not, the driver looks again then."""
        due = since + lags * self._patience.lag_s
        if self.tags.clock < due:
            self._look_at = min(self._look_at, due)
        return self.tags.clock >= due

    def _judge(self, tags: TagPicture) -> Iterator[Observation]:
        last = self.known.latest(self.unit)
        if last and last.left is None:
            replaced = tags.batch if tags.id and tags.id != last.shown else None
            if not replaced and (stop := self._stop_of(last, tags)):
                yield replace(with_hold(last, True, stop.since), stopped=True)
                return
            if not (gone := tags.empty or replaced):
                yield from self._go_on(last, tags)
                return
            # With only the id changed, two batches may have been swapped. The other unit must have time to show that.
            is_running = last.activity == "working" and last.ended is None and not tags.complete
            if replaced and is_running and not self._moved_on(last, tags) and not self._has_stood(replaced.since):
                return
            yield self._vacated(last, tags, gone, final=replaced is not None)
        if not tags.empty and not self._is_left_over(tags):
            yield self._observed(tags, None)

    def _stop_of(self, last: Observation, tags: TagPicture) -> Shown | None:
        """The way back from a stop leads through idle, with the batch still in the unit. Only its id shows it gone."""
        if last.activity != "working" or last.ended is not None or tags.state is None or tags.complete:
            return None
        idle, since = tags.state.text == State.IDLE, tags.halt or tags.state
        if any(each and not each.text for each in (tags.batch, tags.occupied)):
            return None
        if tags.halt is None and not (idle and (last.stopped or (tags.state.after_gap and tags.id))):
            return None
        if (idle and not last.stopped) or (idle and not (tags.batch or tags.occupied)):
            has_id = bool(tags.halt and (tags.batch or tags.occupied))
            was_aborted = bool(tags.halt and tags.halt.text == State.ABORTED)
            # With its id still shown, a unit that went idle unseen may have been reset at any time before it was due.
            is_early = self.known.share_run(last, since.since) < (2 / 3 if tags.halt else 1.0)
            # One that is to keep its batch for the next step has no reason to be idle, however late it is.
            is_early |= tags.halt is None and self.known.stays_on(last)
            return since if has_id or (is_early and not was_aborted) else None
        return since

    def _vacated(self, last: Observation, tags: TagPicture, gone: Shown, final: bool) -> Observation:
        if last.stopped and tags.batch and not tags.id:
            gone = tags.batch
        if last.activity == "working" and last.ended is None:
            last = self._ended(last, tags, gone)
        waits = (tags.step or tags.state) and last.ending != "aborted" and not final and self.known.stays_on(last)
        if waits and not last.stopped and not self._has_stood(gone.since, _LAGS_BETWEEN_PHASES):
            return last
        left = max(gone.since, last.ended or last.at)
        return replace(with_hold(last, False, left), left=left)

    def _ended(self, last: Observation, tags: TagPicture, gone: Shown | None) -> Observation:
        """By the first tag to have shown it. A phase that changes as the unit empties says no more than that."""
        moved_on = None if last.stopped else self._moved_on(last, tags)
        sign = min(filter(None, [gone, moved_on, tags.state if tags.complete else None]), key=lambda each: each.since)
        at = max(sign.since, last.at)
        last = replace(last, ended=at, assumed=(*last.assumed, "end") if sign.after_gap else last.assumed)
        if gone and tags.halt and tags.halt.text == State.ABORTED:
            return replace(last, ending="aborted")
        if tags.complete and (gone is None or sign is not gone):
            return replace(last, ending="complete", stopped=False)
        return replace(last, ending="emptied" if gone and gone.since - at <= self._patience.lag_s else "phase")

    def _moved_on(self, last: Observation, tags: TagPicture) -> Shown | None:
        if tags.step is None or tags.step.text == last.phase:
            return None
        meanings = (self.known.meaning(self.unit, phase) for phase in (last.phase or "", tags.step.text))
        return None if next(meanings) == next(meanings) else tags.step

    def _go_on(self, last: Observation, tags: TagPicture) -> Iterator[Observation]:
        """The same batch is in the unit."""
        signs = tags.stuck, tags.state if last.stopped else None
        held_since = max((each.since for each in signs if each), default=self.tags.clock)
        last = with_hold(last, bool(tags.stuck and tags.stuck.text), held_since)
        last = replace(last, recipe=self._recipe(tags, last.at) or last.recipe)
        is_running, moved_on = last.activity == "working" and last.ended is None, self._moved_on(last, tags)
        at_work = not (tags.complete or tags.resting)
        ran_unseen = tags.complete and not tags.resting and moved_on is not None and moved_on.after_gap
        if is_running and not (tags.complete or moved_on):
            yield replace(last, stopped=False)
            return
        is_too_new = at_work and not self.known.expects(last, tags.phase) and not self._has_stood(self._since(tags))
        if is_too_new or (last.stopped and not (at_work or tags.complete)):
            yield last
            return
        if is_running:
            last = self._ended(replace(last, stopped=False), tags, None)
        elif tags.complete and last.ending == "phase":
            last = replace(last, ending="complete")
        if not (at_work or ran_unseen):
            yield last
            return
        following = self._observed(tags, last)
        yield replace(with_hold(last, False, following.at), left=following.at)
        yield following

    def _is_left_over(self, tags: TagPicture) -> bool:
        """Whether some tag may still tell of the batch before, and another has yet to change."""
        last = self.known.latest(self.unit)
        if last is None or tags.batch is None:
            return False
        if tags.id == last.shown:
            is_stale = tags.batch.since < (last.left or 0.0) and not self.known.expects(last, tags.phase)
            # A unit that breaks down while it is empty may show the id of its last batch again.
            is_over = tags.batch.since < (last.left or 0.0) or last.ending == "complete"
            is_down = bool(tags.halt or (tags.stuck and tags.stuck.text))
            return (is_over and is_down) or (is_stale and not self._has_stood(self._since(tags)))
        signs = (None if tags.resting else tags.step, tags.state if tags.complete else None)
        is_stale = any(sign and sign.since < tags.batch.since and sign.since <= (last.left or 0.0) for sign in signs)
        return is_stale and not self._has_stood(tags.batch.since)

    def _observed(self, tags: TagPicture, before: Observation | None) -> Observation:
        last = self.known.latest(self.unit)
        at = max(self._since(tags), (before.ended or before.at) if before else (last.ended or last.at) if last else 0.0)
        seen = Observation(
            order="",
            at=at,
            unit=self.unit,
            source="tags",
            phase=tags.phase,
            has_state=tags.state is not None,
            shown=tags.id,
            recipe=self._recipe(tags, at),
            assumed=("start",) if self._is_undated(tags) else (),
        )
        if tags.stuck and tags.stuck.text:
            seen = with_hold(seen, True, tags.stuck.since)
        if not (tags.state and tags.complete and (before or self._is_done_unseen(tags))):
            return replace(seen, activity="resting") if tags.complete or tags.resting else seen
        # It is first seen when it is over. Only a phase that has stood since long before can date its start.
        is_dated = not tags.resting and tags.state.since - at > self._patience.lag_s
        doubts: tuple[Assumption, ...] = seen.assumed if is_dated else ("start",)
        doubts += ("end",) if tags.state.undated else ()
        at = at if is_dated else max(at, tags.state.since)
        phase = None if tags.resting else tags.phase
        return replace(seen, at=at, phase=phase, ended=max(at, tags.state.since), ending="complete", assumed=doubts)

    def _recipe(self, tags: TagPicture, at: float) -> str:
        """One that has stood since before this batch came may be that of the batch before."""
        recipe = tags.recipe
        return recipe.text if recipe and (recipe.since >= at - self._patience.lag_s or self._has_stood(at)) else ""

    def _is_done_unseen(self, tags: TagPicture) -> bool:
        """Whether `complete` is about this batch, and not left over from the one before its id came."""
        dated = tags.batch if tags.batch and not tags.batch.after_gap else None
        return not (dated and tags.state and tags.state.since < dated.since - self._patience.lag_s)

    def _since(self, tags: TagPicture) -> float:
        """When the tags came to show what they do. A batch id that lags behind its phase does not delay the step."""
        lead = tags.step or tags.state or tags.occupied or tags.batch
        assert lead
        others = (tags.batch, tags.occupied, None if tags.complete else tags.state)
        latest = max([lead.since, *(each.since for each in others if each and not each.undated)])
        return lead.since if latest - lead.since <= self._patience.lag_s else latest

    def _is_undated(self, tags: TagPicture) -> bool:
        lead = tags.step or tags.state or tags.occupied or tags.batch
        assert lead
        # Without a step tag, a state that changed unseen and long after the id may be that of a later step.
        late = not tags.step and tags.batch is not None and lead.since - tags.batch.since > self._patience.lag_s
        return lead.undated or (lead.after_gap and late)
