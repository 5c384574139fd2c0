"""Fetches the tables that a plant file's `erp` names, and reads them."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from batchpace.files.inputs import Fetched, open_input
from batchpace.files.order_file import LIMITS, parse_sheet
from batchpace.files.sql import database_url, query_csv
from batchpace.files.supply_files import parse_counts, parse_deliveries
from batchpace.files.tables.options import TableOptions
from batchpace.model.erp import Erp, Source, SourceName
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.sheets import OrderSheet, SupplyRow

_UNFINISHED = (".tmp", ".part", ".partial", ".crdownload", ".filepart")


class SourceOptions(TableOptions):
    """Its messages name the keys of the source."""

    def hint(self, flag: str, value: str = "") -> str:
        key = {"column": "columns", "ignore-column": "ignore_columns"}.get(flag, flag.replace("-", "_"))
        if key == "columns" and value:
            value = "{{{}: {}}}".format(*value[1:-1].split("=", 1))
        return f"{key}: {f'[{value}]' if key == 'ignore_columns' else value}" if value else key


def fetch(erp: Erp, source: Source) -> Fetched:
    if source.file is None:
        return Fetched("the query", query_csv(database_url(erp.url_env, erp.url_file), source.sql or "", LIMITS), None)
    try:
        path = _newest(source.file)
        with open_input(path, str(path), LIMITS.bytes) as file:
            return Fetched(path.name, file.read(), path.stat().st_mtime)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", source.file) from None


def read(
    name: SourceName, found: Fetched, plant: Plant, now: float, known: frozenset[str], tell: Callable[[str], None]
) -> OrderSheet | list[SupplyRow]:
    """Durations count from when the file was written. `after` may also name the `known` orders."""
    source = plant.erp.sources[name]
    given = source.model_dump(exclude={"file", "sql", "stale_after"})
    given["decimal"] = source.decimal or ("point" if source.sql else None)
    options = SourceOptions(**given)
    written = datetime.fromtimestamp(round(now - found.age_s), plant.zone)
    if name == "orders":
        return parse_sheet(found.data, found.name, plant, written, options, known, tell)
    return (parse_counts if name == "stock" else parse_deliveries)(
        found.data, found.name, plant, written, options, tell
    )


def _newest(place: Path) -> Path:
    if place.is_file():
        return place
    files = place.iterdir() if place.is_dir() else place.parent.glob(place.name)
    whole = [f for f in files if f.is_file() and not f.name.startswith((".", "~")) and f.suffix not in _UNFINISHED]
    if not whole:
        raise InputError("there is no such file", place)
    return max(whole, key=lambda file: (file.stat().st_mtime, file.name))
