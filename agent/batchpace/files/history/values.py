"""An export's cells as numbers: a sensor's as they are, and a status tag's as places in a list of texts."""

import math
import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import polars as pl

from batchpace.files.history.quality import NO_VALUE, Qualities
from batchpace.files.tables.cells import BLANKS, CellError
from batchpace.files.tables.numbers import (
    SWITCHED,
    WITH_UNIT,
    decimal_evidence,
    either_decimal,
    not_a_number,
    to_number,
    without_unit,
)
from batchpace.files.tables.options import NO_OPTIONS, Decimal, TableOptions
from batchpace.model.arrays import Floats
from batchpace.model.errors import InputError
from batchpace.model.wording import quote

EMPTY = -math.inf
"""An empty cell. NaN is a value that the historian could not get."""
_WHOLE = re.compile(r"(-?\d+)[.,]0{1,6}")
_MEANT_AS_NUMBER = re.compile(r"[-+−–('\"\s]*[.,]?\d")
_BLANK_IDS = BLANKS | {"undefined", "<null>", '""'}


class FileValues:
    """Reads the values of one file, and keeps count of those that it could not use."""

    def __init__(self, file: str, options: TableOptions, texts: dict[str, int]) -> None:
        """`texts` numbers the texts of the status tags, and grows."""
        self._file, self.decimal, self._texts = file, options.decimal, texts
        self.units: dict[tuple[str, str], str] = {}
        """A column and a signal → the unit of measure in its cells, as in `12.5 g/L`."""
        self._separator: str | None = None
        self.qualities = Qualities(options)
        self.words: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()

    def learn_decimal(self, cells: pl.Series, separator: str | None) -> None:
        """Looks for a value that can be read in only one way."""
        if self.decimal is None and cells.dtype == pl.String:
            marked = cells.filter(cells.str.contains("[.,]")).unique(maintain_order=True).head(500).to_list()
            self.decimal = next(filter(None, decimal_evidence(map(without_unit, marked))), None)
        self._separator = separator

    def numbers(self, name: str, cells: pl.Series, lines: pl.Series, signal: str = "") -> Floats:
        """`signal` tells apart several sensors that stand in the column `name`."""
        if cells.dtype.is_numeric() or cells.dtype == pl.Boolean:
            return (
                cells.cast(pl.Float64).replace([math.inf, -math.inf], math.nan).fill_null(EMPTY).to_numpy(writable=True)
            )
        cells = cells.cast(pl.String)
        decimal = self.decimal or self._assumed_decimal(name, cells, lines)
        plain = cells.str.replace_many([",", "."], [".", "?"]) if decimal == "comma" else cells
        numbers = plain.cast(pl.Float64, strict=False).to_numpy(writable=True)
        if np.isfinite(numbers).all():
            return numbers
        numbers[np.isnan(numbers)] = EMPTY
        if len(odd := np.flatnonzero(~np.isfinite(numbers) & cells.is_not_null().to_numpy())):
            numbers[odd] = self._each(name, cells[odd], lines[odd], lambda t: self._reading((name, signal), t, decimal))
            self.words.update(dict(cells[odd].filter(np.isnan(numbers[odd])).alias("").value_counts().sort("").rows()))
        return numbers

    def codes(self, name: str, cells: pl.Series, lines: pl.Series, is_own: Callable[[str], bool]) -> Floats:
        """`is_own` says whether the plant itself uses a word such as `Shutdown`."""
        cells = cells.cast(pl.String)
        codes = self._each(name, cells, lines, lambda text: self._code(text, is_own))
        if (is_unknown := np.isnan(codes)).any():
            self.words.update(cells.filter(is_unknown))
        return codes

    def see_qualities(self, heading: str, cells: pl.Series) -> None:
        self.qualities.see(heading, cells.unique().cast(pl.String).fill_null(""))

    def is_good(self, heading: str, cells: pl.Series) -> pl.Series:
        cells = cells.cast(pl.String).fill_null("").alias("")
        counts = dict(cells.value_counts().sort("").iter_rows())
        good = self.qualities.judged_good(heading, counts)
        self.rejected.update({text: count for text, count in counts.items() if text not in good})
        return cells.is_in(good)

    def _each(self, name: str, cells: pl.Series, lines: pl.Series, read: Callable[[str], float]) -> Floats:
        """Reads each distinct text once."""
        found = {}
        for text in cells.drop_nulls().unique(maintain_order=True):
            try:
                found[text] = float(read(text))
            except CellError as error:
                raise self._fault(name, text, error.cause, cells, lines) from None
        places = cells.cast(pl.Enum(list(found))).to_physical().to_numpy()
        numbers: Floats = np.array([*found.values(), EMPTY])[np.nan_to_num(places, nan=len(found)).astype(int)]
        return numbers

    def _reading(self, sensor: tuple[str, str], text: str, decimal: Decimal) -> float:
        """NaN for a word such as `Bad`. A reading may carry its unit of measure, as long as that is always the same."""
        found = WITH_UNIT.fullmatch(text)
        if (number := to_number(found[1] if found else text, decimal)) is not None:
            if found and (unit := self.units.setdefault(sensor, found[2] or found[3])) != (found[2] or found[3]):
                raise CellError(0, f"is in another unit than the values above it, in {quote(unit)}")
            return number
        if _MEANT_AS_NUMBER.match(text):
            raise CellError(0, not_a_number(without_unit(text), decimal))
        return EMPTY if text.lower() in _BLANK_IDS else SWITCHED.get(text.lower(), math.nan)

    def _code(self, text: str, is_own: Callable[[str], bool]) -> float:
        if text.lower() in ("null", "undefined", "<null>", "\\n"):
            return EMPTY
        if NO_VALUE.fullmatch(text) and not is_own(text):
            return math.nan
        text = "" if text.lower() in _BLANK_IDS else whole[1] if (whole := _WHOLE.fullmatch(text)) else text
        return self._texts.setdefault(text, len(self._texts))

    def _assumed_decimal(self, name: str, cells: pl.Series, lines: pl.Series) -> Decimal:
        """The mark in a reading such as `1,250`, where no other shows it. Loggers do not group thousands."""
        for text in cells.filter(cells.str.contains(r"\d[.,]\d")).head(1):
            if "," in str(number := without_unit(text)):
                if self._separator != ";":
                    raise self._fault(name, text, either_decimal(number, NO_OPTIONS), cells, lines)
                return "comma"
        return "point"

    def _fault(self, name: str, text: str, cause: str, cells: pl.Series, lines: pl.Series) -> InputError:
        return InputError(f"{quote(name)[1:-1]} {quote(text)} {cause}", self._file, lines.filter(cells == text)[0])
