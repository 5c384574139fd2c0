"""The flags of every command that reads a table."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from batchpace.files.tables.options import DateOrder, Decimal, RepeatedHour, TableOptions, TimeUnit
from batchpace.model.errors import InputError
from batchpace.model.times import parse_zone
from batchpace.model.wording import quote


def _flag(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Reading tables", show_default=False)


def _options(
    column: Annotated[
        list[str] | None, _flag("Which heading holds a column. #3 is the third; Date+Time joins two.", "NAME=HEADING")
    ] = None,
    ignore_column: Annotated[list[str] | None, _flag("A column to leave out.", "HEADING")] = None,
    dates: Annotated[DateOrder | None, _flag("How to read a date such as 01/03/27.")] = None,
    decimal: Annotated[Decimal | None, _flag("The decimal mark in a number such as 1,250.")] = None,
    time_unit: Annotated[TimeUnit | None, _flag("The unit of times that are bare numbers.")] = None,
    timezone: Annotated[str | None, _flag("The zone of the table's times, if not the plant's.", "ZONE")] = None,
    repeated_hour: Annotated[RepeatedHour | None, _flag("Which is meant when the clocks go back.")] = None,
    sheet: Annotated[str | None, _flag("The sheet of a workbook.", "NAME")] = None,
    encoding: Annotated[str | None, _flag("The encoding, if not UTF-8, UTF-16 or Latin-1.", "NAME")] = None,
    heading_row: Annotated[int | None, _flag("The line that has the headings.", "N")] = None,
    good_quality: Annotated[list[str] | None, _flag("A value of a quality column that means good.", "VALUE")] = None,
) -> TableOptions:
    columns = {}
    for pair in column or ():
        name, _, heading = (part.strip() for part in pair.partition("="))
        if not name or not heading:
            raise InputError(f"--column {quote(pair)}: write it as NAME=HEADING, like --column time=Timestamp")
        columns[name] = heading
    if timezone:
        parse_zone(timezone)
    ignored, good = tuple(ignore_column or ()), tuple(good_quality or ())
    spelling = dates, decimal, time_unit, timezone, repeated_hour
    return TableOptions(columns, ignored, *spelling, sheet, encoding, heading_row, good)


def with_table_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the table flags in place of its keyword parameter `table: TableOptions`, if it has one."""
    if "table" not in inspect.signature(command).parameters:
        return command
    flags = inspect.signature(_options).parameters
    own = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "table"]
    parameters = [*own, *(flag.replace(kind=flag.KEYWORD_ONLY) for flag in flags.values())]

    @wraps(command)
    def run(**arguments: Any) -> None:
        table = _options(**{name: arguments.pop(name) for name in flags})
        command(**arguments, table=table)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
