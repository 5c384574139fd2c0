"""The one reader of tables: orders, demand, histories and sensor logs, as CSV or xlsx."""

from batchpace.plant.tables.options import LOG_BATCH, LOG_TIME, Column, TableOptions
from batchpace.plant.tables.reader import read_table
from batchpace.plant.tables.table import Table

__all__ = ["LOG_BATCH", "LOG_TIME", "Column", "Table", "TableOptions", "read_table"]
