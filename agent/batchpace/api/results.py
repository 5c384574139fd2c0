"""What every result of the Python API can do."""

from abc import ABC, abstractmethod
from datetime import datetime
from typing import TYPE_CHECKING, Any

from batchpace.documents.document import Document, Passage

if TYPE_CHECKING:
    import polars

Record = dict[str, Any]
_MOST_SHOWN = 60


class Tabular(ABC):
    @abstractmethod
    def rows(self) -> list[Record]:
        """The main table, with instants as datetimes. `pandas.DataFrame` takes it as it is."""

    def to_frame(self) -> "polars.DataFrame":
        """The main table as a Polars data frame."""
        import polars

        return polars.DataFrame(self.rows(), infer_schema_length=None)

    def document(self) -> Document:
        """The result for people to read. By default, the first rows of the main table."""
        rows = self.rows()
        cells = [[_spelt(cell) for cell in row.values()] for row in rows[:_MOST_SHOWN]]
        more = [f"The first {_MOST_SHOWN} of {len(rows):,} rows."] if len(rows) > _MOST_SHOWN else []
        return Document("", [Passage("", [list(rows[0]), *cells] if rows else [], more, if_empty="No rows.")])

    def _repr_html_(self) -> str:
        return str(self.document().as_html())


def _spelt(cell: object) -> str:
    if isinstance(cell, datetime):
        return f"{cell:%Y-%m-%d %H:%M}"
    return "" if cell is None else f"{cell:,.6g}" if isinstance(cell, float) else str(cell)
