import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from batchpace.files.inputs import Fetched
from batchpace.files.tables.options import Column, Limits, TableOptions
from batchpace.files.tables.reader import read_table
from batchpace.model.errors import InputError
from tests.files.reading import LOG, ZONE, log_rows, read, refusal, unix

CLEAN = "batch,time,gravity\nMärzen,2027-03-01 08:15,12.5\nMärzen,2027-03-02 08:15,9.25\n"
ROWS = [("Märzen", unix("2027-03-01 08:15"), 12.5), ("Märzen", unix("2027-03-02 08:15"), 9.25)]
HEAD, FIRST, SECOND = CLEAN.splitlines(keepends=True)

SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1")},
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n,,\n")},
    "gzip": gzip.compress(CLEAN.encode("cp1252")),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title rows": 'Fermenter 3; all batches\n"Exported, by Ann",,\n\n' + CLEAN,
    "title that is a heading": "Time\n" + CLEAN,
    "headings": " BATCH ID ,Log_Time,Gravity (°P)\n" + FIRST + SECOND,
    "units row": HEAD + "-,yyyy-mm-dd hh:mm,°P\n" + FIRST + SECOND,
    "repeated headings": HEAD + FIRST + "\ufeff" + HEAD + SECOND,
    "comment": HEAD + FIRST + "# probe cleaned, then refitted\n" + SECOND,
    "total and footnote": CLEAN + "Total,,21.75\n\nEnd of export\n",
    "padded quotes": CLEAN.replace("Märzen,", '"Märzen" , '),
    "separate accents": CLEAN.replace("ä", "a\u0308"),
    "date and time apart": CLEAN.replace("time", "date,time").replace(" ", ","),
    "margin": "".join(f",,{line}" for line in CLEAN.splitlines(keepends=True)),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_form_reads_like_the_clean_file(form):
    assert log_rows(SAVED[form]) == ROWS
    table = read(SAVED[form])
    assert list(zip(table.texts("batch"), table.times("time", ZONE), table.numbers("gravity"), strict=True)) == ROWS


def test_wireless_hydrometer():
    text = (
        "timestamp,isoTime,density\n"
        "Mon Mar 01 2027 09:15:00 GMT+0100 (Central European Standard Time),2027-03-01T08:15:00.000Z,-600\n"
    )
    expected = [("1", unix("2027-03-01 08:15Z"), -600)]
    assert log_rows(text) == log_rows(text, ignore_columns=("isoTime",)) == expected


def test_brewery_records():
    first, second = log_rows("Batch,Date,SG\n\t112,02/03/2027 ,1.052\n\t112,15/03/2027 ,\n")
    assert first == ("112", unix("2027-03-02"), 1.052)
    assert str(second) == str(("112", unix("2027-03-15"), float("nan")))


def test_fermentrack():
    assert log_rows("log_time,gravity,temp\n2027/03/01 08:15:00Z,1.050,19\n") == [
        ("1", unix("2027-03-01 08:15Z"), 1.05)
    ]


def test_tilt():
    rows = log_rows("Timestamp,Timepoint,SG,Temp\n3/1/2027 8:15:00,46447.34375,1.050,66\n")
    assert rows == [("1", unix("2027-03-01 08:15"), 1.05)]


def test_bioreactor():
    data = "Time;Temp;CO2;Temp\n;TT-1001;Value;Value\n;(°C);(%);(°C)\n01.03.2027 08:15:00;30,1;8,33E-02;12\n"
    data = data.encode("latin-1")
    columns = (LOG[1], Column("co2", "number"))
    assert read(data, columns).numbers("co2").tolist() == [0.0833]
    columns = (LOG[1], Column("temp", "number"))
    assert (
        refusal(read, data, columns)
        == "t.csv:1: columns 2 and 4 are each headed 'Temp'; choose with --column 'temp=#2'"
    )
    table = named(data, columns, temp="#4")
    assert (table.numbers("temp").tolist(), table.unit("temp"), list(table.lines)) == ([12], "°C", [4])


def named(data, wanted, **headings):
    data = data.encode() if isinstance(data, str) else data
    return read_table(Fetched("t.csv", data), wanted, TableOptions(columns=headings))


def test_columns_by_number_do_not_cost_a_table_without_headings_its_first_row():
    assert named(FIRST + SECOND, LOG, time="#2", gravity="#3").numbers("gravity").tolist() == [12.5, 9.25]


def test_two_columns_can_be_joined():
    table = named("Tag,Uhr,sg\n01.03.2027,08:15,1\n", LOG, time="Tag+Uhr")
    assert table.texts("time") == ["01.03.2027 08:15"]


def test_a_flag_for_no_column_is_refused():
    assert "did you mean 'time'?" in refusal(named, CLEAN, LOG, tmie="time")
    assert "no column 'when'" in refusal(named, CLEAN, LOG, time="when")


def test_lines_are_counted_through_titles_blanks_and_quoted_breaks():
    table = read('Title\n\nbatch,time,gravity,note\n1,1h,2,"two\nlines"\n\n1,2h,3,\n')
    assert list(table.lines) == [4, 7]


def test_the_user_is_told_what_was_left_out():
    notes = []
    read("Title\nbatch,time,gravity,operator\n,,°P,\n1,1h,2,Ann\n", tell=notes.append)
    assert notes == [
        "t.csv: the data are taken to begin after line 2",
        "t.csv:2: columns not used: operator",
        "t.csv: lines skipped as units, headings, comments or totals: 3",
    ]


def test_the_rest_of_the_columns():
    table = read_table(
        Fetched("t.csv", b"period,DOP,E1.factor\n1,15,1.81\n"), [Column("period", "number")], rest="number"
    )
    assert {name: table.numbers(name)[0] for name in table.columns} == {"period": 1, "DOP": 15, "E1.factor": 1.81}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "t.csv: the table is empty"),
        ("time,gravty\n", "t.csv:1: there is no column 'gravity' among the headings (time, gravty)"),
        (HEAD + "1,1h,12,5\n", "t.csv:2: '5' stands beyond the last heading"),
        (HEAD + '1,1h,2\n"1,2h,3\n1,3h,4\n', 't.csv:3: a quote (") is not closed'),
        (b"%PDF-1.7\n\x00\x01\x02", "t.csv:2: this is not a CSV or xlsx table"),
        (b"\xd0\xcf\x11\xe0rest", "t.csv: this is an old xls workbook"),
        (b"x" * 2_000_000, "t.csv:1: a line is longer than the limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(data, message):
    assert refusal(read, data).startswith(message)


def test_another_encoding_can_be_named():
    assert log_rows(CLEAN.replace("Märzen", "Пиво").encode("cp1251"), encoding="cp1251")[0][0] == "Пиво"
    assert "unknown encoding" in refusal(read, CLEAN, encoding="klingon")


def test_limits():
    assert "limit of 1 rows" in refusal(read_table, Fetched("t", CLEAN.encode()), LOG, limits=Limits(1, 1000))
    assert "larger than the limit" in refusal(read_table, Fetched("t", CLEAN.encode()), LOG, limits=Limits(9, 10))


def test_a_small_gzip_file_that_unpacks_to_a_huge_one_is_refused():
    packed = gzip.compress((HEAD + FIRST * 10_000).encode())
    assert "unpacks to more than the limit" in refusal(
        read_table, Fetched("t", packed), LOG, limits=Limits(10**6, 100_000)
    )


@given(st.lists(st.text('0123456789 .,:;/-+"eETZhMar\t\n#', max_size=22), min_size=3, max_size=6))
def test_any_cells_give_rows_or_a_message(cells):
    try:
        assert len(log_rows(HEAD + ",".join(cells))) <= 1 + "".join(cells).count("\n")
    except InputError as error:
        assert error.line or "no rows" in error.cause  # noqa: PT017
