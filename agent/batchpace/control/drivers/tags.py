"""The tags driver: cuts what one unit's ordinary tags show into batches and steps. It serves a history too.

The tags are untidy, so the driver prefers a correction to a delay. A step that seemed to end may go on, and a start
that was assumed may be given again. It never takes a batch back to an earlier step.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from batchpace.control.drivers.batches import Batches, Identified, Sighting
from batchpace.control.drivers.settling import Shown
from batchpace.control.drivers.tag_reading import Patience, TagPicture, TagReader
from batchpace.control.effects import TagEvent
from batchpace.control.events import Assumption, BatchLeft, BatchReturned, StepEnded, StepStarted, UnitMovedOn
from batchpace.messages import Reading, TagValue
from batchpace.model.operations import operations
from batchpace.model.orders import Order, steps_of
from batchpace.model.phases import fold, phases_of, shows
from batchpace.model.plant import Plant, Step
from batchpace.model.wording import nearest, quote

_LAGS_BETWEEN_PHASES = 5
"""For how many lags a unit may look empty in mid-recipe before its remaining steps count as skipped."""


@dataclass(slots=True)
class Visit:
    """A batch's stay in the unit. `step` is the latest that it has begun there."""

    shown: str
    batch: Identified
    step: Step | None = None
    started: float = -math.inf
    ended: float | None = None
    left: float | None = None
    guessed: bool = False
    """No tag showed that this step had begun."""
    undated: bool = False
    """It may have begun long before `started`."""
    cut_short: bool = False
    """The step was taken to end only because the unit looked empty."""
    task: str = ""
    """The step's name, or that of its turn."""
    told: bool = False
    """Only a person has said that the step began."""
    emptied: Shown | None = None
    """Since when the unit has looked empty."""

    @property
    def running(self) -> bool:
        return self.step is not None and self.ended is None


class TagsDriver:
    """Give it every `TagValue` of the unit and every `Reading` of its `occupied` signal, and `advance` it in between.

    In a history, `now` is each value's own time.
    """

    def __init__(self, plant: Plant, unit: str, batches: Batches) -> None:
        self._plant, self.unit, self._batches = plant, unit, batches
        self._patience = Patience.of(plant)
        self.tags = TagReader(plant, unit, self._patience)
        self._steps = {
            name: [step for step in recipe.steps if unit in plant.placements(name, step.name)]
            for name, recipe in plant.recipes.items()
        }
        self.visit: Visit | None = None
        self.picture: TagPicture | None = None
        """The latest that made sense."""
        self.mismatch = ""
        """What the tags show that the plant file does not explain, with the nearest name."""
        self._look_at = math.inf
        """When a picture that has not changed may come to mean more."""

    def take(self, event: TagValue | Reading, now: float) -> list[TagEvent]:
        self.tags.clock_for(event, now)
        found = self._look()
        self.tags.take(event, now)
        return found

    def advance(self, now: float, sample: Reading | None = None) -> list[TagEvent]:
        """A `sample` of any of the unit's sensors shows how far the source's clock has come."""
        if sample and (sample.at is None or self.wake_at() == math.inf):
            return []
        self.tags.clock_for(sample, now)
        return self._look()

    def wake_at(self) -> float:
        return self.tags.due_at(self._look_at)

    def shows_end_of(self, order: Order, step: str) -> bool:
        """Whether a tag will show this step's end, other than by the batch being gone."""
        if "step" in self.tags.named or "state" in self.tags.named:
            return True
        return self._plant.units[self.unit].occupied is not None and not self._stays_for(order, step)

    def end_point_reached(self, step: str, started: float, at: float) -> list[TagEvent]:
        """A model has seen the end of a step that no tag shows. The next in this unit is taken to follow at once."""
        if (visit := self.visit) is None or visit.left is not None:
            return []
        visit.step, visit.started, visit.ended = self._plant.step(visit.batch.order.recipe, step), started, None
        visit.task = step
        found = list(self._end(visit, at, assumed=False))
        for following in self._stays_for(visit.batch.order, step)[:1]:
            if len(self._plant.recipes[visit.batch.order.recipe].before[following.name]) > 1:
                break  # It waits for other steps too.
            found += self._begin(visit, following, at, assumed=True)
        return found

    def shift(self, by_s: float) -> None:
        self.tags.shift(by_s)
        self.picture, self._look_at = None, math.inf
        if visit := self.visit:
            visit.started += by_s
            visit.ended, visit.left = visit.ended and visit.ended + by_s, visit.left and visit.left + by_s
            visit.emptied = visit.emptied and replace(visit.emptied, since=visit.emptied.since + by_s)

    def look_again(self) -> None:
        """The orders have changed, so the same tags may now mean something else."""
        self._look_at = -math.inf

    def _look(self) -> list[TagEvent]:
        picture = self.tags.picture()
        if picture is None or (picture == self.picture and self.tags.clock < self._look_at and not self._pool()):
            return []
        self.picture, self._look_at, self.mismatch = picture, math.inf, ""
        return list(self._judge(picture))

    def _pool(self) -> Step | None:
        """The step that the batch has begun in another unit of a pool, if it has begun none here."""
        visit = self.visit
        return self._batches.pool_to_join(visit.batch.order, self.unit) if visit and visit.step is None else None

    def _has_stood(self, since: float, lags: int = 1) -> bool:
        """Whether a tag that lags behind would have come by now. If not, the driver looks again then."""
        due = since + lags * self._patience.lag_s
        if self.tags.clock < due:
            self._look_at = min(self._look_at, due)
        return self.tags.clock >= due

    def _judge(self, tags: TagPicture) -> Iterator[TagEvent]:
        visit = self.visit
        if visit and visit.left is None:
            replaced = tags.batch if tags.id and tags.id != visit.shown else None
            if gone := (visit.emptied or tags.empty or replaced) if tags.empty or replaced else None:
                if visit.told and gone.since < visit.started:
                    return  # The tags have not moved since, and the person knows better.
                yield from self._vacate(visit, tags, gone, final=replaced is not None)
        if tags.empty:
            return
        if visit and tags.id == visit.shown:
            yield from self._go_on(visit, tags)
        else:
            yield from self._enter(tags)

    def _vacate(self, visit: Visit, tags: TagPicture, gone: Shown, final: bool) -> Iterator[TagEvent]:
        order, visit.emptied = visit.batch.order, gone
        if visit.step is None:
            self.visit = None
            return
        if visit.running:
            sign = min(filter(None, [gone, self._end_sign(visit, tags)]), key=lambda each: each.since)
            visit.cut_short = True
            if self.tags.aborted:
                visit.ended = visit.left = max(gone.since, visit.started)
                yield BatchLeft(self.unit, order.id, visit.task, visit.left)
                return
            unshown = tags.step is None and tags.state is None and bool(self._stays_for(order, visit.step.name))
            yield from self._end(visit, sign.since, assumed=sign.after_gap or unshown)
        unseen = self._stays_for(order, visit.step.name)
        if unseen and (tags.step or tags.state) and not final and not self._has_stood(gone.since, _LAGS_BETWEEN_PHASES):
            return
        at = visit.left = max(gone.since, visit.ended or gone.since)
        yield BatchLeft(self.unit, order.id, visit.task, at)
        for step in unseen:
            yield self._started(visit, step.name, at, assumed=True)
            yield StepEnded(self.unit, order.id, step.name, at, at, assumed=True)
            yield BatchLeft(self.unit, order.id, step.name, at)

    def _enter(self, tags: TagPicture) -> Iterator[TagEvent]:
        before, at = self.visit, self._since(tags)
        recipes = self._recipes(tags)
        batch = self._batches.identify(Sighting(self.unit, tags.id, recipes, tags.phase, at, bool(self.tags.stuck)))
        if batch is None or not (tags.id or recipes):
            self._report_unknown(tags, None)
            return
        visit = Visit(tags.id, batch, started=before.ended or before.started if before else -math.inf)
        step = self._shown_step(visit, tags)
        # The id came first, and the other tags still tell of the batch before.
        if before and tags.batch and not self._has_stood(tags.batch.since):
            signs = [tags.step] if step and step is not self._first_step(batch.order) else []
            signs += [tags.state] if tags.complete else []
            if any(sign and sign.since < tags.batch.since for sign in signs):
                return
        if before and before.left is None:
            yield from self._vacate(before, tags, before.emptied or Shown("", at), final=True)
        self.visit = visit
        yield from self._go_on(visit, tags)

    def _go_on(self, visit: Visit, tags: TagPicture) -> Iterator[TagEvent]:
        yield from self._check_recipe(visit, tags)
        step, since = self._shown_step(visit, tags), self._since(tags)
        if (since := max(since, self._filled_at(visit, tags, step))) == math.inf:
            self._look_at = min(self._look_at, self.tags.clock + self._patience.lag_s)
            return
        if visit.running and (sign := self._end_sign(visit, tags)):
            if visit.guessed and step is None and not tags.complete:
                self._report_unknown(tags, visit)
                return
            yield from self._end(visit, sign.since, assumed=sign.after_gap)
        if step is None:
            yield from self._unmatched(visit, tags, since)
        elif visit.step is None or self._comes_later(visit, step):
            if (
                tags.complete
                and tags.state
                and tags.step
                and tags.state.since < tags.step.since
                and not self._has_stood(since)
            ):
                return  # The state still tells of the step before.
            done = visit.step is None and self._is_done_unseen(tags)
            if done or not tags.complete or (tags.step and tags.step.after_gap):
                yield from self._return(visit, running=False)
                yield from self._begin(
                    visit, step, since, assumed=self._is_undated(tags) or (tags.complete and not tags.step)
                )
                if tags.complete and tags.state and visit.running:
                    yield from self._end(visit, tags.state.since, assumed=tags.state.after_gap)
        elif visit.running:
            if visit.guessed and tags.step:
                yield from self._begin(visit, step, since, assumed=self._is_undated(tags))
        elif not tags.complete:
            yield from self._repeat(visit, tags, step, since)

    def _filled_at(self, visit: Visit, tags: TagPicture, shown: Step | None) -> float:
        """Turns may be filling the unit, and only a phase could show that its own step has begun before their end."""
        first = None if visit.step or (tags.step and shown) else self._first_step(visit.batch.order)
        filled = self._batches.filled_at(visit.batch.order, first) if first else -math.inf
        # A phase that was there before the last turn ended, or that may have been, is that of the filling.
        was_unseen = tags.step and (tags.step.after_gap or tags.step.undated) and filled > -math.inf
        return math.inf if tags.step and (was_unseen or tags.step.since < filled) else filled

    def _repeat(self, visit: Visit, tags: TagPicture, step: Step, since: float) -> Iterator[TagEvent]:
        """The tags show a step that the batch has ended: a phase is run again, or the next batch has no id yet."""
        order = visit.batch.order
        assert visit.step
        was_over = visit.left is not None or not self._stays_for(order, visit.step.name)
        if not tags.id and (was_over or (visit.emptied and step is not visit.step)):
            if visit.emptied or step is self._first_step(order):
                yield from self._enter(tags)
            return
        if step is not visit.step or (not (tags.step or tags.state or visit.emptied)):
            return
        nominal_s = self._plant.placements(order.recipe, step.name)[self.unit].duration_s
        # A turn that has had under half its time has only paused between two phases.
        had_s = (since if visit.undated else visit.ended or 0.0) - visit.started
        if step.turn_size and had_s > nominal_s / 2 and self._batches.next_task(order, step, since):
            yield from self._begin(visit, step, since, assumed=self._is_undated(tags))
            visit.left = visit.emptied = None
        elif was_over and not self._has_stood(since):
            return
        elif visit.left is not None and since - visit.left > nominal_s:
            yield from self._enter(tags)
        else:
            yield from self._return(visit, running=visit.cut_short or bool(tags.step or tags.state))

    def _return(self, visit: Visit, running: bool) -> Iterator[TagEvent]:
        if visit.step and (running or visit.left is not None):
            yield BatchReturned(self.unit, visit.batch.order.id, visit.task, running)
        visit.left, visit.emptied, visit.ended = None, None, None if running else visit.ended

    def _unmatched(self, visit: Visit, tags: TagPicture, since: float) -> Iterator[TagEvent]:
        """A batch in a phase that has no step is at work all the same, so its first step is taken to be running."""
        if (
            visit.step is None
            and tags.resting
            and tags.state
            and self._is_done_unseen(tags)
            and (step := self._first_step(visit.batch.order))
        ):
            yield from self._begin(visit, step, tags.state.since, assumed=True)
            yield from self._end(visit, tags.state.since, assumed=tags.state.undated)
        if (pooled := self._pool()) and tags.resting and self._has_stood(since):
            yield from self._begin(visit, pooled, since, assumed=True)
            yield from self._end(visit, since, assumed=True)
        if tags.resting or (visit.step and not tags.step):
            return
        self._report_unknown(tags, visit)
        first = self._first_step(visit.batch.order)
        if visit.step is None and first and not tags.complete and self._has_stood(since):
            yield from self._begin(visit, first, since, assumed=True)
            visit.guessed = True

    def _is_done_unseen(self, tags: TagPicture) -> bool:
        """Whether `complete` is about this batch, and not left over from the one before its id came."""
        dated = tags.batch if tags.batch and not tags.batch.after_gap else None
        return tags.complete and not (dated and tags.state and tags.state.since < dated.since - self._patience.lag_s)

    def _begin(self, visit: Visit, step: Step, at: float, assumed: bool) -> Iterator[TagEvent]:
        order, corrects = visit.batch.order, visit.running and step is visit.step
        if (task := visit.task if corrects else self._batches.next_task(order, step, at)) is None:
            self.mismatch = f"shows more turns of {step.name} than {order.id} has"
            return
        at, visit.task = max(at, visit.ended or visit.started), task
        yield self._started(visit, task, at, assumed)
        yield UnitMovedOn(self.unit, order.id, task, at)
        visit.step, visit.started, visit.ended, visit.guessed, visit.cut_short = step, at, None, False, False
        visit.told, visit.undated = False, assumed

    def _started(self, visit: Visit, task: str, at: float, assumed: bool) -> StepStarted:
        order, doubts = visit.batch.order, list[Assumption](visit.batch.assumed)
        doubts += ["start"] if assumed else []
        return StepStarted(self.unit, order.id, task, at, order.recipe, tuple(doubts), shown_as=order.batch or "")

    def _end(self, visit: Visit, at: float, assumed: bool) -> Iterator[TagEvent]:
        assert visit.step
        visit.ended = max(at, visit.started)
        yield StepEnded(self.unit, visit.batch.order.id, visit.task, visit.ended, visit.started, assumed)

    def _end_sign(self, visit: Visit, tags: TagPicture) -> Shown | None:
        """The first tag to have shown that the running step is over."""
        assert visit.step
        moved_on = tags.step if tags.step and not shows(visit.step, tags.step.text) else None
        signs = filter(None, [moved_on, tags.state if tags.complete else None])
        return min(signs, key=lambda sign: sign.since, default=None)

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

    def _shown_step(self, visit: Visit, tags: TagPicture) -> Step | None:
        """Of the steps that a phase means, the batch's present one goes first and then the nearest ahead."""
        order = visit.batch.order
        if tags.step is None:
            if visit.step is None:
                return self._first_step(order)
            goes_on = not visit.running and tags.state is not None and not tags.complete
            return next(iter(self._stays_for(order, visit.step.name) if goes_on else ()), visit.step)
        steps = steps_of(self._plant, order)
        ahead = steps[steps.index(visit.step) :] if visit.step else self._batches.steps_ahead(order)
        meant = [step for step in (*ahead, *steps) if shows(step, tags.step.text)]
        return next((step for step in meant if step in self._steps[order.recipe]), None)

    def _comes_later(self, visit: Visit, step: Step) -> bool:
        steps = steps_of(self._plant, visit.batch.order)
        return visit.step is not None and steps.index(step) > steps.index(visit.step)

    def _first_step(self, order: Order) -> Step | None:
        here, visit = self._steps[order.recipe], self.visit
        begun = visit is not None and visit.batch.order.id == order.id and visit.step is not None
        if not begun and (pooled := self._batches.pool_to_join(order, self.unit)):
            return pooled
        ahead = steps_of(self._plant, order) if begun else self._batches.steps_ahead(order)
        return next((step for step in ahead if step in here), None)

    def _stays_for(self, order: Order, step: str) -> list[Step]:
        """The steps after this one for which the batch stays in the unit."""
        chain, found = operations(self._plant, order), list[Step]()

        def stays(name: str, before: str) -> bool:
            only_here = self._plant.placements(order.recipe, name).keys() == {self.unit}
            return chain[name].host == before or (only_here and chain[before].holds and not chain[name].turn)

        here = step if step in chain and not chain[step].turn else None
        while here and (here := next((name for name in chain[here].followers if stays(name, here)), None)):
            found.append(chain[here].step)
        return found

    def _recipes(self, tags: TagPicture) -> list[str]:
        """The recipes that can run here and fit the tags."""
        names = [name for name, steps in self._steps.items() if steps]
        if tags.recipe and tags.recipe.text:
            names = [name for name in names if fold(name) == fold(tags.recipe.text)]
            if names and tags.id:
                return names
        # A batch that is first seen before its first phase, or after its last, is in the unit all the same.
        phase = None if tags.id and tags.resting else tags.phase
        return [name for name in names if phase is None or any(shows(step, phase) for step in self._steps[name])]

    def _check_recipe(self, visit: Visit, tags: TagPicture) -> Iterator[TagEvent]:
        """A recipe that was assumed gives way to the only one that fits. One that was ordered does not."""
        order, recipes = visit.batch.order, self._recipes(tags)
        if len(recipes) != 1:
            return
        if "recipe" in visit.batch.assumed and self._batches.may_be(order, recipes[0]):
            same = [step for step in self._steps[recipes[0]] if visit.step and step.name == visit.step.name]
            if same or visit.step is None:
                visit.batch, visit.step = Identified(replace(order, recipe=recipes[0])), next(iter(same), None)
                yield from (self._started(visit, visit.task, visit.started, assumed=True) for _ in same)
        elif tags.recipe and tags.recipe.text and recipes[0] != order.recipe and self._has_stood(visit.started):
            self.mismatch = f"shows the recipe {recipes[0]}, but {order.id} is an order for {order.recipe}"

    def _report_unknown(self, tags: TagPicture, visit: Visit | None) -> None:
        recipes = [visit.batch.order.recipe] if visit else [name for name, steps in self._steps.items() if steps]
        if visit is None and tags.recipe and tags.recipe.text and fold(tags.recipe.text) not in map(fold, recipes):
            self.mismatch = f"shows the recipe {quote(tags.recipe.text)}, which it has no steps of"
            self.mismatch += _nearest(tags.recipe.text, recipes)
        elif tags.step and not tags.resting:
            phases = [phase for name in recipes for step in self._steps[name] for phase in phases_of(step)]
            self.mismatch = f"shows the phase {quote(tags.step.text)}, which maps to no step"
            self.mismatch += _nearest(tags.step.text, phases)


def _nearest(word: str, names: Sequence[str]) -> str:
    close = nearest(word, names, cutoff=0.0)
    return f"; the nearest is {quote(close)}" if close else ""
