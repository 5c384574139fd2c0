"""The one reader of tables: orders, demand, histories and sensor logs, as CSV or xlsx."""
