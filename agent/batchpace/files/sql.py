"""Reads a query's rows as a CSV table, which the one table reader then takes, and replaces the rows of a table."""

import csv
import io
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

from batchpace.files.inputs import MB, read_text
from batchpace.files.tables.options import Limits
from batchpace.model.errors import InputError
from batchpace.model.wording import listing

if TYPE_CHECKING:
    from sqlalchemy import Connection

_CONNECT_S = 10


def database_url(variable: str | None, file: Path | None) -> str:
    """It holds a password, so it is in no plant file and no message."""
    url = (read_text(file, MB) if file else os.environ.get(variable or "", "")).strip()
    if "://" not in url:
        holder = file or f"the environment variable {variable}"
        raise InputError(f"{holder} must hold a database's URL, like postgresql://USER:PASSWORD@HOST/NAME")
    return url


def query_csv(url: str, query: str, limits: Limits) -> bytes:
    """Numbers have a decimal point, and times are ISO 8601. Nothing that the query does is committed."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    with _connected(url) as connection:
        streamed = connection.execution_options(postgresql_readonly=True, stream_results=True, no_parameters=True)
        with streamed.exec_driver_sql(query) as rows:
            writer.writerow(rows.keys())
            for count, row in enumerate(rows, 1):
                if count > limits.rows or text.tell() > limits.bytes:
                    raise InputError(f"the query gives more than the limit of {limits.rows:,} rows or {limits.size}")
                writer.writerow(map(_plain, row))
    return text.getvalue().encode(errors="replace")


def _plain(cell: object) -> object:
    """An id that the database keeps as a number must not become `1001.0`."""
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds():f}s"
    if isinstance(cell, Decimal):
        return f"{cell.normalize():f}"
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def replace_rows(url: str, name: str, columns: Mapping[str, str], rows: Sequence[Mapping[str, object]]) -> None:
    """In one transaction. Each column is a `text`, a `time` or a `number`. A table with others is left alone."""
    with _connected(url) as connection:
        import sqlalchemy as sql

        kinds: dict[str, Any] = {"text": sql.UnicodeText(), "time": sql.DateTime(timezone=True), "number": sql.Float()}
        schema, _, bare = name.rpartition(".")
        typed: list[sql.Column[Any]] = [sql.Column(column, kinds[kind]) for column, kind in columns.items()]
        table = sql.Table(bare, sql.MetaData(), *typed, schema=schema or None)
        table.create(connection, checkfirst=True)
        found = {column["name"].lower() for column in sql.inspect(connection).get_columns(bare, schema or None)}
        if found != columns.keys():
            raise InputError(f"the table {name} is left alone, since its columns are not {listing(columns, 20)}")
        connection.execute(table.delete())
        if rows:
            connection.execute(table.insert(), rows)
        connection.commit()


@contextmanager
def _connected(url: str) -> Iterator["Connection"]:
    try:
        import sqlalchemy as sql
    except ImportError:
        raise InputError("a database needs the extra `sql`: pip install 'batchpace[sql]'") from None
    try:
        address = sql.make_url(url)
        patience = {"connect_timeout": _CONNECT_S} if address.get_driver_name() == "psycopg" else {}
        engine = sql.create_engine(address, poolclass=sql.NullPool, connect_args=patience)
    except ImportError as error:
        raise InputError(f"the database's driver is not installed: {error}") from None
    except (sql.exc.ArgumentError, ValueError):
        raise InputError("the database's URL is not like postgresql://USER:PASSWORD@HOST/NAME") from None
    try:
        with engine.connect() as connection:
            yield connection
    except sql.exc.SQLAlchemyError as error:
        cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
        raise InputError(f"the database says: {cause}") from None
