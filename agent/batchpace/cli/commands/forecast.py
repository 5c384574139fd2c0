"""`batchpace forecast`."""

import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from batchpace.cli import flags
from batchpace.cli.output.results import write
from batchpace.cli.table_flags import with_table_flags
from batchpace.documents.document import Passage
from batchpace.files.csv_text import as_csv
from batchpace.files.tables.options import TableOptions
from batchpace.lots.demand_file import FORECAST_NOTES
from batchpace.lots.forecasting import forecast as forecasting
from batchpace.lots.forecasting.forecast import METHODS, Forecast, origins_for
from batchpace.lots.forecasting.history_file import PeriodHistory, load_history


@with_table_flags
def forecast(
    history_file: Annotated[
        Path, typer.Argument(metavar="HISTORY", help="A table of period, and each product or each UNIT.parameter.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the CSV for `plan` here, not to standard output.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="For the network's first weights.")] = 0,
    as_json: flags.AsJson = False,
    *,
    table: TableOptions,
) -> None:
    """Predict the next period's demand or wear, in a table that `plan` reads."""
    flags.check_outputs({"--out": out}, [history_file])
    history = load_history(history_file, table)
    forecasts = forecasting.forecast(history.series, seed)
    if out:
        write(out, _as_csv(history, forecasts))
    if as_json:
        kind = "wear" if history.is_wear else "demand"
        print(json.dumps({"period": history.next_period, "kind": kind, "series": [asdict(f) for f in forecasts]}))
    elif out:
        print(comparison(history, forecasts))
    else:
        print(comparison(history, forecasts), end="\n\n", file=sys.stderr)
        print(_as_csv(history, forecasts), end="")


def comparison(history: PeriodHistory, forecasts: Sequence[Forecast]) -> str:
    """The forecasts beside each method's error."""
    origins = len(origins_for(len(next(iter(history.series.values())))))
    rows = [["series", "method", "low", "forecast", "high", "|", *METHODS]]
    for f in forecasts:
        errors = (_spell(f.errors[method], 3) if method in f.errors else "-" for method in METHODS)
        rows.append([f.name, f.method, *(_spell(value, 4) for value in (f.low, f.value, f.high)), "|", *errors])
    title = f"Forecast for period {history.next_period}, and each method's RMS error over the last {origins} periods"
    return Passage(title, rows, text_columns=2).as_text()


def _as_csv(history: PeriodHistory, forecasts: Sequence[Forecast]) -> str:
    name, value = ("parameter", "value") if history.is_wear else ("recipe", "quantity")
    rows: list[list[object]] = [[name, "low", value, "high", "period", *FORECAST_NOTES]]
    for f in forecasts:
        errors = (_spell(f.errors[method], 3) if method in f.errors else "" for method in METHODS)
        values = (_spell(number, 6) for number in (f.low, f.value, f.high))
        rows.append([f.name, *values, history.next_period, f.method, *errors])
    return as_csv(rows, "\n")


def _spell(number: float, digits: int) -> str:
    return f"{number:.0f}" if number >= 10 ** (digits - 1) else f"{number:.{digits}g}"
