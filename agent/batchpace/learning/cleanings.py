"""Finds the cleanings between batches, and learns the times of changeover tables from them."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from batchpace.control.drivers.tag_reading import is_blank
from batchpace.estimation.fitting.fitted import spelt
from batchpace.estimation.fitting.validation import LEAST_BATCHES
from batchpace.files.history.series import History
from batchpace.files.yaml.editing import PlantText, own, put
from batchpace.learning.past import PastCleaning, PastStep
from batchpace.model.calendars import joined
from batchpace.model.phases import is_cleaning, shows
from batchpace.model.plant import ChangeoverPair, ChangeoverTable, Plant
from batchpace.model.wording import listing


@dataclass(frozen=True)
class LearntCleaning:
    table: str
    units: tuple[str, ...]
    entry: str | int
    """`same`, `other`, or a place among the table's `pairs`."""
    count: int
    was_s: float
    median_s: float
    name: str
    """The entry as a planner knows it, such as `stout → pale`."""

    @property
    def is_enough(self) -> bool:
        return self.count >= LEAST_BATCHES


def cleanings_in(history: History, plant: Plant, unit: str, steps: Sequence[PastStep]) -> list[PastCleaning]:
    """The time for which the unit's tags name a cleaning between each two batches. Nothing, if they never do."""
    known = [step for recipe in plant.recipes.values() for step in recipe.steps]
    spans = []
    for tag in (tag for tag in ("step", "recipe", "batch") if (unit, tag) in history.sources):
        changes = history.changes((unit, tag))
        texts = {text for _, text in changes if text and is_cleaning(text) and text not in plant.recipes}
        texts = {text for text in texts if not any(shows(step, text) for step in known)}
        if spans := joined((at, until) for (at, text), (until, _) in pairwise(changes) if text in texts):
            break
    starts, found = [start for start, _ in spans], []
    shown = history.changes((unit, "batch")) if spans and (unit, "batch") in history.sources else []
    ids = [(at, name) for at, name in shown if name and not is_blank(name) and not is_cleaning(name)]
    real = [step for step in steps if step.end > step.start and not is_cleaning(step.batch)]
    for before, after in pairwise(real if spans else ()):
        strangers = ids[bisect_left(ids, (before.end, "")) : bisect_left(ids, (after.start, ""))]
        is_next = all(name in (before.batch.partition("~")[0], after.batch.partition("~")[0]) for _, name in strangers)
        if is_next and before.batch != after.batch and not before.left_out and not after.left_out:
            between = spans[bisect_left(starts, before.end) : bisect_left(starts, after.start)]
            took_s = sum(min(end, after.start) - start for start, end in between)
            found.append(PastCleaning(unit, before.recipe, after.recipe, took_s))
    return found


def learn_cleanings(plant: Plant, cleanings: Sequence[PastCleaning]) -> Iterator[LearntCleaning]:
    """Units that share a table are pooled. Those without one get a new one for their kind."""
    groups: dict[tuple[str, str | int], list[PastCleaning]] = {}
    for each in cleanings:
        unit = plant.units[each.unit]
        name = unit.changeover or f"{unit.kind or each.unit}-cleaning"
        groups.setdefault((name, _entry(plant.changeovers.get(name, ChangeoverTable()), each, plant)), []).append(each)
    for (name, entry), group in groups.items():
        units = tuple(dict.fromkeys(each.unit for each in group))
        was_s = plant.changeover(units[0], group[0].before, group[0].after).time
        spelt_entry = entry if isinstance(entry, str) else _spelt_pair(plant.changeovers[name].pairs[entry])
        yield LearntCleaning(name, units, entry, len(group), was_s, median(each.took_s for each in group), spelt_entry)


def _spelt_pair(pair: ChangeoverPair) -> str:
    return " → ".join(side if isinstance(side, str) else listing(side or ["any"]) for side in (pair.before, pair.after))


def put_cleaning(file: PlantText, plant: Plant, learnt: LearntCleaning) -> None:
    if not learnt.is_enough or learnt.median_s == learnt.was_s:
        return
    if isinstance(learnt.entry, int):
        entry = own(own(file.section("changeovers", learnt.table), "pairs"), learnt.entry)
    else:
        entry = file.section("changeovers", learnt.table, learnt.entry)
    put(entry, "time", spelt(learnt.median_s) if learnt.median_s else "0s")
    for unit in (unit for unit in learnt.units if not plant.units[unit].changeover):
        file.section("units", unit)["changeover"] = learnt.table


def _entry(table: ChangeoverTable, cleaning: PastCleaning, plant: Plant) -> str | int:
    found = table.between(cleaning.before, cleaning.after, plant.families)
    places = (place for place, pair in enumerate(table.pairs) if pair is found)
    return (
        "same"
        if cleaning.before == cleaning.after
        else next(places, "same_family" if found is table.same_family else "other")
    )
