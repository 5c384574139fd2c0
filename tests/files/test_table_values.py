from datetime import datetime

import numpy as np
import pytest

from batchpace.files.tables.options import Column
from tests.files.reading import ZONE, log_rows, read, refusal, unix


def numbers(*cells, separator=";", **options):
    text = f"n{separator}x\n" + "".join(f'"{cell}"{separator}\n' for cell in cells)
    return read(text, [Column("n", "number")], **options).numbers("n").tolist()


def times(*cells, heading="time", start=None, **options):
    table = read("\n".join([f"{heading};x", *cells]), [Column("time", "time")], **options)
    return table.times("time", ZONE, start).tolist()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("1,250", "0,5"), [1.25, 0.5]),
        (("1,250", "0.5"), [1250, 0.5]),
        (("1.250", "1.250.000"), [1250, 1250000]),
        (("1.250,75", "8,33E-02"), [1250.75, 0.0833]),
        (("1 250,5", "1\u202f000", "1'000"), [1250.5, 1000, 1000]),
        (("1,25,000", "−3", "+.5"), [125000, -3, 0.5]),
        (("0,125",), [0.125]),
    ],
)
def test_a_column_decides_its_decimal_mark(cells, expected):
    assert numbers(*cells) == expected


def test_an_ambiguous_number_names_the_flag_that_settles_it():
    assert refusal(numbers, "20", "1,250") == (
        "t.csv:3: n '1,250' could be 1250 (say --decimal point) or 1.25 (say --decimal comma)"
    )
    assert "--decimal" in refusal(numbers, "1.250")
    assert "--decimal" in refusal(numbers, "1,250", separator=",")
    assert numbers("1.250", separator=",") == numbers("1,250", decimal="comma") == [1.25]


def test_another_column_can_settle_a_number():
    table = read("a;b\n1.250;0,5\n", [Column("a", "number"), Column("b", "number")])
    assert table.numbers("a").tolist() == [1250]


def test_mixed_decimal_marks_are_refused():
    assert (
        refusal(numbers, "1.5", "2,5")
        == "t.csv:3: n '2,5' has a decimal comma, but '1.5' on line 2 has a decimal point"
    )


@pytest.mark.parametrize("cell", ["NaN", "inf", "1e999", "12 kg", "1_000", "1,2,3", "#DIV/0!", "50%"])
def test_what_is_not_a_number(cell):
    assert refusal(numbers, "1", cell).startswith(f"t.csv:3: n '{cell}' is not a number")


def test_a_sensor_may_report_words_but_not_garbled_numbers():
    notes = []
    values = [value for *_, value in log_rows("time,sg\n1h,Bad\n2h,1.05\n3h,NaN\n", tell=notes.append)]
    np.testing.assert_equal(values, [np.nan, 1.05, np.nan])
    assert notes == ["t.csv: these count as no reading: Bad, NaN (2 in all)"]
    assert "'-1.0.5' is not a number" in refusal(log_rows, "time,sg\n1h,1\n2h,-1.0.5\n")
    assert "nor is anything else" in refusal(log_rows, "time,sg\n1h,high\n")


@pytest.mark.parametrize(
    "cell",
    [
        *("2027-03-15T20:15", "2027-03-15 19:15:00.000Z", "2027-03-15T14:15:00-05:00", "2027/3/15 20:15"),
        *("15.03.2027 20:15:00", "15/03/27 20:15", "3/15/2027 8:15 PM", "3/15/2027, 8:15:00\u202fp.m."),
        *("15-Mar-27 20:15", "Monday, March 15th, 2027 20:15", "15. März 2027 20:15", "15 mrt 2027 20:15"),
        *("Mon, 15 Mar 2027 19:15:00 GMT", "2027-03-15 20:15 CET", "20270315T201500", "20270315201500"),
        *("46461.84375", "46461,84375", "1805138100", "1805138100000"),
    ],
)
def test_spellings_of_one_time(cell):
    assert times(cell) == [unix("2027-03-15 20:15")]


def test_midnight_and_noon():
    assert times("3/15/2027 12:00 AM", "3/15/2027 12 PM", "3/15/2027 24:00") == [
        unix(text) for text in ("2027-03-15 00:00", "2027-03-15 12:00", "2027-03-16 00:00")
    ]


def test_the_whole_column_decides_the_order_of_day_and_month():
    assert times("01/03/2027", "13/03/2027")[0] == times("03/01/2027", "03/13/2027")[0] == unix("2027-03-01")
    assert times("01.03.2027") == times("01/03/2027", dates="day-first") == [unix("2027-03-01")]
    assert times("03/03/2027") == [unix("2027-03-03")]
    assert refusal(times, "03/03/2027", "01/03/2027") == (
        "t.csv:3: time '01/03/2027' could be 01 March 2027 (say --dates day-first) "
        "or 03 January 2027 (say --dates month-first)"
    )
    assert "--dates year-first" in refusal(times, "27-03-01", "27-03-15")
    assert "t.csv:3: time '03/14/2027' has day and month in another order" in refusal(times, "13/03/2027", "03/14/2027")
    assert "is not a month-first date" in refusal(times, "13/03/2027", dates="month-first")


def test_another_column_can_settle_a_date():
    table = read("a,b\n01/03/2027,17/03/2027\n", [Column("a", "time"), Column("b", "time")])
    assert table.times("a", ZONE).tolist() == [unix("2027-03-01")]


@pytest.mark.parametrize("cell", ["2027-02-30", "2027-03-01 25:00", "1601-01-01", "9999-12-31", "1 Mar", "4m"])
def test_what_is_not_a_time(cell):
    assert refusal(times, "1h", cell).startswith(f"t.csv:3: time '{cell}' is not a time")


def test_time_elapsed():
    start = datetime(2027, 3, 1, tzinfo=ZONE)
    assert times("1,5 h", "2 days", "2027-03-02", start=start) == [unix(f"2027-03-0{t}") for t in ("1 01:30", 3, 2)]
    assert times("0", "1.5", heading="Time (min)") == times("0", "90", time_unit="s") == [0, 90]
    assert times("0:30", "36:00:00") == [1800, 129600]
    assert times("46461", time_unit="s") == [46461]
    assert "--time-unit" in refusal(times, "0", "1")
    assert "has no date" in refusal(times, "08:15", "09:15")
    assert "other rows of the column hold dates" in refusal(times, "1h", "2027-03-02")


def test_a_time_that_the_clocks_skip():
    assert "t.csv:2: time '2027-03-28 02:30' does not exist in Europe/Amsterdam" in refusal(times, "2027-03-28 02:30")
    assert times("2027-03-28 02:30", timezone="UTC") == [unix("2027-03-28 02:30Z")]


def test_a_time_that_the_clocks_repeat():
    assert "--repeated-hour" in refusal(times, "2027-10-31 02:30")
    assert "--repeated-hour" in refusal(log_rows, "time,sg\n2027-10-31 02:30,1")
    assert times("2027-10-31 02:30", repeated_hour="first") == times("2027-10-31 02:30 CEST")
    assert times("2027-10-31 02:30", repeated_hour="second") == [unix("2027-10-31 02:30+01:00")]


@pytest.mark.parametrize(
    ("clocks", "gap_s"),
    [(("01:30", "02:00", "02:30", "02:00", "02:30", "03:00"), 1800), (("01:10", "02:10", "02:10", "03:10"), 3600)],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_the_order_of_a_log_settles_the_repeated_hour(clocks, gap_s, direction):
    cells = [f"2027-10-31 {clock}" for clock in clocks][::direction]
    assert set(np.diff([at for _, at, _ in log_rows("time,sg\n" + ",1\n".join(cells) + ",1")])) == {gap_s * direction}


def test_seconds_with_their_digits_in_groups():
    assert [at for _, at, _ in log_rows('Time (s),sg\n900,1.05\n"1,800",1.04')] == [900, 1800]
