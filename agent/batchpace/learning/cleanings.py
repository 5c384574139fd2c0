"""Finds the cleanings between batches, and learns the times of changeover tables from them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median, mode

import numpy as np

from batchpace.estimation.fitting.fitted import spelt
from batchpace.estimation.fitting.validation import LEAST_BATCHES
from batchpace.files.batch_records.runs import PhaseRun
from batchpace.files.history.series import History
from batchpace.files.yaml.editing import PlantText, own, put
from batchpace.learning.past import PastCleaning, PastStep
from batchpace.learning.phase_runs import handovers
from batchpace.model.calendars import joined
from batchpace.model.changeovers import ChangeoverPair, ChangeoverTable
from batchpace.model.phases import is_cleaning, shows
from batchpace.model.plant import Plant
from batchpace.model.wording import listing

_LONGER = 1.25


@dataclass(frozen=True)
class LearntCleaning:
    table: str
    units: tuple[str, ...]
    entry: str | int
    """`same`, `same_family`, `other`, `major`, or a place among the table's `pairs`."""
    count: int
    was_s: float
    median_s: float
    name: str
    """The entry as a planner knows it, such as `stout → pale`."""
    every: int
    """After how many batches a `major` one comes."""

    @property
    def is_enough(self) -> bool:
        return self.count >= LEAST_BATCHES


def cleanings_between(runs: Iterable[PhaseRun], is_wash: Callable[[PhaseRun], bool]) -> list[PastCleaning]:
    """On each unit in order of time. The runs have the plant's names for their recipes, or none."""
    changes = (each for each in handovers(runs, is_wash) if each.before.recipe and each.after.recipe)
    return [PastCleaning(b.unit, a.recipe, b.recipe, took_s) for a, b, took_s in changes if took_s is not None]


def cleanings_in(history: History, plant: Plant, unit: str, steps: Sequence[PastStep]) -> list[PastCleaning]:
    """The time for which the unit's tags name a cleaning between each two batches. Nothing, if they never do."""
    known, washes = [step for recipe in plant.recipes.values() for step in recipe.steps], list[PhaseRun]()
    for tag in (tag for tag in ("step", "recipe", "batch") if (unit, tag) in history.sources and not washes):
        changes = history.changes((unit, tag))
        texts = {text for _, text in changes if text and is_cleaning(text) and text not in plant.recipes}
        texts = {text for text in texts if not any(shows(step, text) for step in known)}
        spans = joined((at, until) for (at, text), (until, _) in pairwise(changes) if text in texts)
        washes += [PhaseRun("", "", "", unit, *span) for span in spans]
    real = (step for step in steps if step.end > step.start and not is_cleaning(step.batch))
    work = [PhaseRun(s.batch, "" if s.left_out else s.recipe, s.step, unit, s.start, s.end) for s in real]
    return cleanings_between(work + washes, lambda run: not run.batch)


def learn_cleanings(plant: Plant, cleanings: Sequence[PastCleaning]) -> Iterator[LearntCleaning]:
    """Units that share a table are pooled. Those without one get a new one for their kind."""
    tables: dict[str, list[PastCleaning]] = defaultdict(list)
    for each in cleanings:
        unit = plant.units[each.unit]
        tables[unit.changeover or f"{unit.kind or each.unit}-cleaning"].append(each)
    for name, done in tables.items():
        table = plant.changeovers.get(name, ChangeoverTable())
        entries, groups = (
            [_entry(table, each, plant) for each in done],
            defaultdict[str | int, list[PastCleaning]](list),
        )
        every, majors = _majors(done, entries, table.major.every if table.major else None)
        for place, each in enumerate(done):
            groups["major" if place in majors else entries[place]].append(each)
        for entry, group in groups.items():
            units, took_s = tuple(dict.fromkeys(each.unit for each in group)), median(each.took_s for each in group)
            was_s = plant.changeover(units[0], group[0].before, group[0].after).time
            if entry == "major":
                was_s, title = table.major.time if table.major else 0.0, f"major, after {every} batches"
            else:
                title = entry if isinstance(entry, str) else _spelt_pair(table.pairs[entry])
            yield LearntCleaning(name, units, entry, len(group), was_s, took_s, title, every * (entry == "major"))


def _majors(done: Sequence[PastCleaning], entries: Sequence[str | int], said: int | None) -> tuple[int, set[int]]:
    """After how many batches a major cleaning comes, and the places of those that were one.

    They are the ones that took far longer than their entry does. Unless the plant file has `said` so, they must
    also have come after the same number of batches again and again, and seldom later.
    """
    took_s, names = np.array([each.took_s for each in done]), np.array(list(map(str, entries)))
    usual_s = {name: np.quantile(took_s[names == name], 0.3) for name in set(names)}
    longer = {place for place, name in enumerate(names) if took_s[place] > _LONGER * usual_s[name] + 120}
    candidates_s = np.quantile(took_s[list(longer)], np.linspace(0.1, 0.9, 9), method="nearest") if longer else ()
    found = [(0, set[int]())]
    for major_s in set(candidates_s):
        own, counts = {p for p in longer if 1 / _LONGER < took_s[p] / major_s < _LONGER}, _counts(done, major_s)
        seen = [counts[place] for place in own & counts.keys()]
        every = said or mode(seen or [0])
        is_kept = seen.count(every) >= max(LEAST_BATCHES, 0.6 * len(seen))
        if said or (is_kept and every > 1 and sum(count > every for count in counts.values()) <= len(counts) / 10):
            found.append((every, {place for place in own if counts.get(place, every) == every}))
    return max(found, key=lambda each: len(each[1]))


def _counts(done: Sequence[PastCleaning], major_s: float) -> dict[int, int]:
    """The place of each cleaning that is as long as a major one → its unit's batches since the last such."""
    counts, since = {}, dict[str, int]()
    for place, each in enumerate(done):
        # Before a unit's first long cleaning the count is not known, nor after a gap in the record.
        count, is_long = since.pop(each.unit, None), each.took_s * _LONGER > major_s
        if count is not None and is_long:
            counts[place] = count + 1
        if is_long or (count is not None and each.took_s):
            since[each.unit] = 0 if is_long or count is None else count + 1
    return counts


def _spelt_pair(pair: ChangeoverPair) -> str:
    return " → ".join(side if isinstance(side, str) else listing(side or ["any"]) for side in (pair.before, pair.after))


def put_cleaning(file: PlantText, plant: Plant, learnt: LearntCleaning) -> None:
    if not learnt.is_enough or learnt.median_s == learnt.was_s:
        return
    if isinstance(learnt.entry, int):
        entry = own(own(file.section("changeovers", learnt.table), "pairs"), learnt.entry)
    else:
        entry = file.section("changeovers", learnt.table, learnt.entry)
    if learnt.every:
        put(entry, "every", learnt.every)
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
