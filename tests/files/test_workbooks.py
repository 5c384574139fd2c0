from datetime import datetime

import pytest

from batchpace.files.inputs import Fetched
from batchpace.files.tables.options import Limits
from batchpace.files.tables.reader import read_table
from tests.files.reading import LOG, log_rows, read, refusal, unix
from tests.files.workbooks import sheet, workbook

HEAD = ["Batch", "Time", "SG"]
MORNING = datetime.fromisoformat("2027-03-01 08:15")
DATA = sheet([HEAD, [112, MORNING, 1.052]])
ROW = ("112", unix("2027-03-01 08:15"), 1.052)


def test_cells_keep_their_types_beside_text():
    data = workbook(
        Log=sheet(
            [[], [None, None, "Title"], [None, *HEAD], [None, 112, MORNING, 1.052], [None, "112", "15.03.2027", "1,01"]]
        )
    )
    assert log_rows(data) == [ROW, ("112", unix("2027-03-15"), 1.01)]
    assert list(read(data).lines) == [4, 5]


def test_the_sheet_with_the_columns_is_found():
    assert log_rows(workbook(Empty=sheet([]), Notes=sheet([["Read me"]]), Log=DATA)) == [ROW]


def test_two_sheets_that_fit_need_a_choice():
    data = workbook(March=DATA, April=sheet([HEAD, [113, MORNING, 1]]))
    assert refusal(read, data) == "t.csv: the sheets March, April all fit; choose with --sheet 'March'"
    assert log_rows(data, sheet="april")[0][0] == "113"
    assert "did you mean 'April'?" in refusal(read, data, sheet="Apirl")


def test_a_merged_cell_speaks_for_its_rows():
    data = workbook(Log=sheet([HEAD, [112, MORNING, 1], [None, MORNING, 2], [None, MORNING, 3]], merged=["A2:A3"]))
    assert read(data).texts("batch") == ["112", "112", ""]


@pytest.mark.parametrize(
    ("xml", "text"), [(b' t="e"><f>1/0</f><v>#DIV/0!</v>', "#DIV/0!"), (b"><f>B1*2</f><v/>", "=B1*2")]
)
@pytest.mark.parametrize("margin", [[], [None]])
def test_a_cell_without_a_value_is_not_a_blank(xml, text, margin):
    table = read(workbook(Log=sheet([[*margin, *HEAD], [*margin, 112, MORNING, xml]])))
    assert refusal(table.numbers, "gravity") == f"t.csv:2: SG '{text}' is not a number"


@pytest.mark.parametrize(
    "stray",
    [
        '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>',
        "<row r='999999999'><c><v>1</v></c></row>",
        f'<row r="3">{"<c><v>1</v></c>" * 3000}</row><row r="1000000"><c><v>1</v></c></row>',
    ],
    ids=["far corner", "far row", "cells without places"],
)
def test_a_small_file_that_spans_a_huge_grid_is_refused(stray):
    assert "past the limit of 10,000,000 cells" in refusal(read, workbook(Log=sheet([HEAD], stray)))


def test_a_formatted_empty_cell_far_away_is_harmless():
    stray = '<row r="1048576"><c r="XFD1048576" s="1"/></row>'
    assert log_rows(workbook(Log=sheet([HEAD, [112, MORNING, 1.052]], stray))) == [ROW]


@pytest.mark.parametrize(
    "data",
    [workbook(Log=sheet([HEAD, ["x" * 2_000_000]])), workbook(["x" * 30_000], Log=sheet([[b' t="s"><v>0</v>']] * 100))],
    ids=["packed", "shared"],
)
def test_a_small_file_that_unpacks_to_a_huge_one_is_refused(data):
    assert "unpacks to more than the limit of 1 MB" in refusal(
        read_table, Fetched("t", data), LOG, limits=Limits(1000, 1_000_000)
    )


@pytest.mark.parametrize("data", [workbook(Log=DATA)[:300], workbook(Log=DATA[:-90] + "<")], ids=["zip", "xml"])
def test_a_damaged_workbook(data):
    assert "damaged" in refusal(read, data)
