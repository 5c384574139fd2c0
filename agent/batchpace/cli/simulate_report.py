"""The HTML report of `batchpace simulate`."""

from batchpace.charts.svg import page, table
from batchpace.cli.simulate_output import Results, mean_rows


def report_html(results: Results) -> str:
    headings, *rows = mean_rows(results)
    return page(results.study.plant.name, table(headings, rows))
