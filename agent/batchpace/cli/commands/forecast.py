"""`batchpace forecast`."""

import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from batchpace.cli import flags
from batchpace.cli.output.results import write
from batchpace.documents.document import Passage
from batchpace.files.csv_text import as_csv
from batchpace.files.tables.options import TableOptions
from batchpace.lots.demand_file import FORECAST_NOTES
from batchpace.lots.forecasting import forecast as forecasting
from batchpace.lots.forecasting.forecast import METHODS, Forecast, origins_for
from batchpace.lots.forecasting.history_file import PeriodHistory, load_history
from batchpace.model.errors import InputError
from batchpace.model.times import parse_duration


def forecast(
    history_file: Annotated[
        Path, typer.Argument(metavar="HISTORY", help="A table of period, and each product or each UNIT.parameter.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the CSV for `plan` here, not to standard output.")
    ] = None,
    due: Annotated[
        str | None, typer.Option(metavar="TIME", help="Date the demand: the next period's is due then.")
    ] = None,
    periods: Annotated[int, typer.Option(min=1, max=500, metavar="N", help="With --due, how many to write.")] = 12,
    every: Annotated[str, typer.Option(metavar="DURATION", help="With --due, a period's length.")] = "7d",
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="For the network's first weights.")] = 0,
    as_json: flags.AsJson = False,
    *,
    table: TableOptions,
) -> None:
    """Predict the next period's demand or wear, in a table that `plan` reads."""
    flags.check_outputs({"--out": out}, [history_file])
    history = load_history(history_file, table)
    if due and history.is_wear:
        raise InputError("--due is for a history of demand, and this one is of wear", history_file)
    dues = _dues(due, periods, every) if due else []
    forecasts = forecasting.forecast(history.series, seed)
    if out:
        write(out, _as_csv(history, forecasts, dues))
    if as_json:
        kind = "wear" if history.is_wear else "demand"
        print(json.dumps({"period": history.next_period, "kind": kind, "series": [asdict(f) for f in forecasts]}))
    elif out:
        print(comparison(history, forecasts))
    else:
        print(comparison(history, forecasts), end="\n\n", file=sys.stderr)
        print(_as_csv(history, forecasts, dues), end="")


def comparison(history: PeriodHistory, forecasts: Sequence[Forecast]) -> str:
    """The forecasts beside each method's error."""
    origins = len(origins_for(len(next(iter(history.series.values())))))
    rows = [["series", "method", "low", "forecast", "high", "|", *METHODS]]
    for f in forecasts:
        errors = (_spell(f.errors[method], 3) if method in f.errors else "-" for method in METHODS)
        rows.append([f.name, f.method, *(_spell(value, 4) for value in (f.low, f.value, f.high)), "|", *errors])
    title = f"Forecast for period {history.next_period}, and each method's RMS error over the last {origins} periods"
    return Passage(title, rows, text_columns=2).as_text()


def _dues(due: str, periods: int, every: str) -> list[str]:
    """On the plant's clock, which is not known here."""
    try:
        first, length = datetime.fromisoformat(due), timedelta(seconds=parse_duration(every))
        return [(first + number * length).isoformat(" ", "minutes") for number in range(periods)]
    except (ValueError, OverflowError):
        raise InputError("write --due like '2027-03-05 12:00', and --every like 7d") from None


def _as_csv(history: PeriodHistory, forecasts: Sequence[Forecast], dues: Sequence[str]) -> str:
    """With `dues`, the same forecast stands at each."""
    name, value = ("parameter", "value") if history.is_wear else ("recipe", "quantity")
    rows: list[list[object]] = [[name, "low", value, "high", "period", *FORECAST_NOTES]]
    for f in forecasts:
        errors = (_spell(f.errors[method], 3) if method in f.errors else "" for method in METHODS)
        values = (_spell(number, 6) for number in (f.low, f.value, f.high))
        rows.append([f.name, *values, history.next_period, f.method, *errors])
    dated = [[*rows[0], "due"], *([*row, due] for due in dues for row in rows[1:])]
    return as_csv(dated if dues else rows, "\n")


def _spell(number: float, digits: int) -> str:
    return f"{number:.0f}" if number >= 10 ** (digits - 1) else f"{number:.{digits}g}"
