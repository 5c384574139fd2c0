"""The report of `batchpace learn`."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial

from batchpace.charts.prediction import draw_fit
from batchpace.charts.svg import DOWN, Markup, colours_of
from batchpace.charts.time_chart import Bar, TimeChart
from batchpace.documents.document import Document, Passage, Rows
from batchpace.estimation.fitting.accuracy import STAGES
from batchpace.estimation.fitting.validation import Validation
from batchpace.learning.lessons import Lessons, StepLesson
from batchpace.learning.past import PastStep
from batchpace.model.plant import Plant
from batchpace.model.times import spell_duration

_MOST_BARS, _MOST_ROWS = 1500, 1000
_HEADINGS = ("Step", "Batches", "Recipe time", "Median", "Spread", "Error", "By recipe", "By median", "In 90%", "Model")
_ERRORS = (
    "Errors are of the duration, on batches held out: as learnt, by the recipe time, and by one median.",
    "The share that lay in the learnt 90% interval stands beside them.",
)


def lessons_document(plant: Plant, lessons: Lessons, notes: Sequence[str]) -> Document:
    used = [step for step in lessons.past.steps if not step.left_out]
    counts = f"{len(used):,} steps used, {len(lessons.past.steps) - len(used):,} left out"
    verdicts = [f"{each.name}: {' '.join(each.model.validation.verdicts())}" for each in lessons.steps if each.model]
    return Document(
        f"{plant.name}: what its history shows",
        [
            Passage("Durations", [_HEADINGS, *map(_step_row, lessons.steps)], _ERRORS, text_columns=None),
            Passage(
                "Reworks and holds", [("Step", "Batches reworked", "Batches held", "Held in all"), *_setbacks(lessons)]
            ),
            Passage(
                "Changeovers", [("Table", "Entry", "Seen", "Was", "Median"), *_cleaning_rows(lessons)], text_columns=2
            ),
        ],
        [f"{len({step.batch for step in used}):,} batches. {counts}.", *verdicts],
        details=partial(_details, plant, lessons, notes),
    )


def _step_row(lesson: StepLesson) -> list[str]:
    cells = [lesson.name, f"{len(lesson.runs):,}"]
    if lesson.timings and lesson.median_s:
        cells += [spell_duration(float(lesson.timings.recipe_s.mean())), spell_duration(lesson.median_s)]
    if lesson.durations and (errors := lesson.held_out):
        cells.append(f"{lesson.durations.spread:.0%}")
        cells += [
            *map(spell_duration, (errors.learnt_s, errors.recipe_time_s, errors.median_s)),
            f"{errors.coverage:.0%}",
        ]
        cells.append(f"{lesson.model.model.kind} on {lesson.model.model.signal}" if lesson.model else "")
    return cells + [""] * (len(_HEADINGS) - len(cells))


def _setbacks(lessons: Lessons) -> Iterator[list[str]]:
    for lesson in lessons.steps:
        if (held_s := [run.held_s for run in lesson.runs if run.held_s]) or lesson.reworked:
            yield [lesson.name, f"{len(lesson.reworked):,}", f"{len(held_s):,}", spell_duration(sum(held_s))]


def _cleaning_rows(lessons: Lessons) -> Iterator[list[str]]:
    for each in lessons.cleanings:
        learnt = spell_duration(each.median_s) if each.is_enough else "unchanged: too few"
        yield [each.table, each.name, f"{each.count:,}", spell_duration(each.was_s), learnt]


def _details(plant: Plant, lessons: Lessons, notes: Sequence[str]) -> Iterator[Passage]:
    steps, has_dates = lessons.past.steps, lessons.past.has_dates
    yield Passage("Notes", lines=[*notes, *(f"{each.name}: {note}" for each in lessons.steps for note in each.notes)])
    yield Passage("Written to the plant file", [("Step", "On", "Duration", "Per quantity"), *_written(lessons)])
    for lesson in lessons.steps:
        yield from _model(lesson)
    cut = f"The chart has the last {_MOST_BARS:,} steps, and each table its last {_MOST_ROWS:,}. --json lists all."
    chart = partial(_timeline, plant, steps[-_MOST_BARS:], has_dates) if steps else None
    yield Passage("The batches as they were cut", lines=[cut] * (len(steps) > _MOST_BARS), figure=chart)
    headings = ("Batch", "Recipe", "Step", "Unit", "Start", "Took")
    left_out, used = [step for step in steps if step.left_out], [step for step in steps if not step.left_out]
    rows = ([*_row(plant, step, has_dates), step.left_out] for step in left_out[-_MOST_ROWS:])
    yield Passage("Left out", [(*headings, "Why"), *rows], if_empty="Nothing.")
    yield Passage("Used", [headings, *(_row(plant, step, has_dates) for step in used[-_MOST_ROWS:])])


def _written(lessons: Lessons) -> Iterator[list[str]]:
    for lesson in lessons.steps:
        if learnt := lesson.durations:
            slope = "" if learnt.per_quantity_s is None else f"{learnt.per_quantity_s:.3g} s"
            for entry, duration_s in learnt.by_entry_s.items():
                yield [lesson.name, entry or "every unit", spell_duration(duration_s), slope]


def _model(lesson: StepLesson) -> Iterator[Passage]:
    if (learnt := lesson.model) is None:
        return
    lines = list(learnt.validation.verdicts())
    if learnt.errors_by_kind_s:
        tried = (f"{kind} {spell_duration(error_s)}" for kind, error_s in learnt.errors_by_kind_s.items())
        lines.append(f"Mean error of each kind on batches held out: {', '.join(tried)}.")
    if correction := learnt.model.correction:
        lines.append(f"Its forecast is corrected by {', '.join([*correction.signals, *correction.facts])}.")
    chart = partial(draw_fit, lesson.name, learnt.model, learnt.duration_s, learnt.ended, learnt.validation)
    yield Passage(f"The model of {lesson.name}", validation_rows(learnt.validation), lines, chart)


def validation_rows(validation: Validation) -> Rows:
    """The mean error of each way to predict, and how many ends lay inside its 90% interval."""
    rows: Rows = [("Time run", "Model", "Recipe time", "Past durations")]
    for stage, at in enumerate(STAGES):
        scores = (way.at(stage) for way in (validation.model, validation.recipe, validation.past))
        rows.append([f"{at:.0%}", *(f"{spell_duration(each.error_s)}{each.coverage:>6.0%}" for each in scores)])
    return rows


def _row(plant: Plant, step: PastStep, has_dates: bool) -> list[str]:
    start = (
        f"{datetime.fromtimestamp(step.start, plant.zone):%Y-%m-%d %H:%M}" if has_dates else spell_duration(step.start)
    )
    return [step.batch, step.recipe, step.step, step.unit, start, spell_duration(step.end - step.start)]


def _timeline(plant: Plant, steps: Sequence[PastStep], has_dates: bool) -> Markup:
    units, zone = sorted({step.unit for step in steps}), plant.zone if has_dates else None
    chart = TimeChart(units, steps[0].start, max(step.end for step in steps), zone, 20)
    colours = colours_of(step.step for step in steps)
    for step in steps:
        meaning, fill = ("left out", DOWN) if step.left_out else (step.step, colours[step.step])
        tip = " ".join([*_row(plant, step, has_dates), step.left_out])
        chart.add(step.unit, meaning, Bar(step.start, step.end, fill, tip, step.batch))
    return chart.draw("The steps on each unit")
