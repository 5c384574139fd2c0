"""Which rows of a log belong to the step, and to which batch and signal. Nothing else is pooled with them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from batchpace.files.history.layout import shows_quality
from batchpace.files.history.names import TagNames, path_of
from batchpace.files.history.quality import QualityRule
from batchpace.files.tables.cells import BLANKS
from batchpace.files.tables.header import heading_key
from batchpace.files.tables.table import Table
from batchpace.model.errors import InputError
from batchpace.model.phases import fold, phases_of, shows
from batchpace.model.plant import Plant
from batchpace.model.wording import listing, quote

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Labels:
    """A column of text, as its distinct values and each row's place among them. The first is the empty text."""

    texts: list[str]
    codes: NDArray[np.intp]

    @classmethod
    def of(cls, table: Table, name: str) -> "Labels":
        if not table.has(name):
            return cls([""], np.zeros(len(table), np.intp))
        numbers = {"": 0}
        codes = np.fromiter((numbers.setdefault(text, len(numbers)) for text in table.texts(name)), np.intp, len(table))
        return cls(list(numbers), codes)

    def where(self, test: Callable[[str], object]) -> Mask:
        return np.array([bool(test(text)) for text in self.texts])[self.codes]

    def among(self, rows: Mask) -> list[str]:
        return [self.texts[code] for code in np.unique(self.codes[rows]) if code]

    def filled(self, groups: Sequence[NDArray[np.intp]]) -> "Labels":
        """Each group is a unit's rows, oldest first. Where a value is written only as it changes, it goes on below.

        Where it is written in every row, only the holes in a run of one value are filled.
        """
        codes = self.codes.copy()
        for rows in groups:
            own, places = self.codes[rows], np.arange(len(rows))
            above = own[np.maximum.accumulate(np.where(own > 0, places, 0))]
            below = own[np.minimum.accumulate(np.where(own > 0, places, len(rows) - 1)[::-1])[::-1]]
            is_sampled = ((own[1:] == own[:-1]) & (own[1:] > 0)).sum() > (own > 0).sum() / 2
            codes[rows] = np.where(above == below, above, own) if is_sampled else above
        is_blank = np.array([text.lower() in BLANKS for text in self.texts])
        return Labels(self.texts, np.where(is_blank[codes], 0, codes))


def units_of(table: Table, plant: Plant) -> Labels:
    """Empty, unless the column names the plant's units. `Unit` is as often the unit of measure."""
    labels, known = Labels.of(table, "unit"), {fold(name): name for name in plant.units}
    is_measure = table.has("unit") and heading_key(table.columns["unit"].heading) == "unit"
    if is_measure and not any(fold(text) in known for text in labels.texts):
        return Labels([""], np.zeros(len(table), np.intp))
    return Labels([known.get(fold(text), text) for text in labels.texts], labels.codes)


def rows_of_step(table: Table, plant: Plant, recipe: str, step: str, recipes: Labels, steps: Labels) -> Mask:
    spec = plant.step(recipe, step)
    others = [each for named in plant.recipes.values() for each in named.steps]
    kept = chosen(
        table,
        "recipe",
        recipes,
        recipe,
        lambda text: fold(text) == fold(recipe),
        lambda text: fold(text) in map(fold, plant.recipes),
    )
    return kept & chosen(
        table,
        "step",
        steps,
        " or ".join(phases_of(spec)),
        lambda text: shows(spec, text) or fold(text) == fold(step),
        lambda text: any(shows(each, text) for each in others),
    )


def chosen(
    table: Table, what: str, labels: Labels, wanted: str, fits: Callable[[str], bool], is_known: Callable[[str], bool]
) -> Mask:
    """The rows with the wanted label. A column with one value that the plant file does not know is no obstacle."""
    kept, everything = labels.where(fits), np.ones(len(table), bool)
    found = labels.among(everything)
    if not found or kept.all():
        return everything
    if kept.any():
        rest = listing(labels.among(~kept)) or "none"
        table.tell(f"{table.file}: rows of another {what} ({rest}) are not used ({(~kept).sum():,} in all)")
        return kept
    if len(found) == 1 and not is_known(found[0]):
        table.tell(f"{table.file}: the {what} {quote(found[0])} is taken to be {quote(wanted)}")
        return everything
    heading = quote(table.columns[what].heading)
    raise InputError(
        f"no row is of the {what} {quote(wanted)}: the column {heading} has {listing(found)}; "
        f"to use every row all the same, say --ignore-column {heading}",
        table.file,
    )


def rows_of_tag(table: Table, tags: Labels, names: Sequence[str], plant: Plant, signal: str, rows: Mask) -> Mask:
    """The rows of a long table that hold the signal: by one of `names`, as UNIT.SIGNAL, or by a unit's address."""
    keys, matcher = {heading_key(name) for name in names}, TagNames(plant, {})

    def is_like(text: str) -> bool:
        is_address = any(match.tag[1] == f"pv_{signal}" for match in matcher.matches((text,)))
        return is_address or heading_key("".join(path_of(text)[-1:])) in keys

    exact = rows & tags.where(lambda text: heading_key(text) in keys)
    return exact if exact.any() else rows & tags.where(is_like)


def good_rows(table: Table, name: str) -> Mask:
    labels = Labels.of(table, name)
    if not table.has(name) or not shows_quality(table.columns[name].heading, labels.texts):
        return np.ones(len(table), bool)
    counts = np.bincount(labels.codes, minlength=len(labels.texts)).tolist()
    good = labels.where(QualityRule(table.columns[name].heading, dict(zip(labels.texts, counts, strict=True))).is_good)
    heading = quote(table.columns[name].heading)
    if len(good) and not good.any():
        raise InputError(f"no row has a good {heading}; if it is misread, say --ignore-column {heading}", table.file)
    if not good.all():
        found = f"{listing(labels.among(~good))} ({(~good).sum():,} in all)"
        table.tell(f"{table.file}: rows of these qualities are not used: {found}")
    return good
