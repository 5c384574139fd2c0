"""Exports that could be read wrongly without a word, or that could take all memory."""

import gzip
import io
import tracemalloc

import numpy as np
import polars as pl
import pytest

from batchpace.files.history import sources
from batchpace.files.history.series import Samples
from batchpace.learning.signals import is_hindsight
from tests.files.history.test_layouts import PLAIN, minutes
from tests.files.reading import log_rows, refusal


def with_qualities(*codes, heading="Quality"):
    rows = (f"AI_101,2027-03-13 06:{n // 60:02}:{n % 60:02},{n},{code}\n" for n, code in enumerate(codes))
    return f"Tag,Time,Value,{heading}\n" + "".join(rows)


def good_rows(history):
    return np.flatnonzero(np.isfinite(history.samples(("R1", "pv_monomer")).values)).tolist()


@pytest.mark.parametrize(
    ("codes", "good"),
    [
        ((100, 0, 100), [0, 2]),
        ((0, 0, 192), [2]),
        ((0, -246, 0), [0, 2]),
        ((0, 0), [0, 1]),
        ((0, 1, 133), [0, 2]),
        (("A", "B"), [0, 1]),
    ],
)
def test_the_numbers_show_whose_qualities_they_are(read, codes, good):
    assert good_rows(read(with_qualities(*codes))) == good


def test_the_last_row_may_be_the_first_to_show_which_quality_is_good(read, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK_CELLS", 10)
    head, _, rows = with_qualities(*[0] * 3000, 192).partition("\n")
    assert good_rows(read(head + ",Remark\n" + rows.replace("\n", f",{'x' * 99}\n"))) == [3000]


def test_a_dead_sensor_is_judged_by_the_other_columns_and_files(read):
    wide = "Time,R1.BatchID,R1.BatchID Quality,AI_101,AI_101 Quality\n2027-03-13 06:00,B1,192,-9999,0\n"
    assert good_rows(read(wide)) == []
    assert good_rows(read(with_qualities(0, 0), with_qualities(192).replace("AI_101", "AI_201"))) == []


def test_where_either_of_0_and_1_may_be_good_the_user_is_asked(read):
    assert "--good-quality 0" in refusal(read, with_qualities(0, 0, 1))
    assert good_rows(read(with_qualities(0, 0, 1), good_quality=("1",))) == [2]


def test_system_states_are_no_batch_ids(read):
    ids = ["0", "B1", "Shutdown", "B1", "0", "Over Range", "0"]
    text = "Tag,Time,Value\n" + "".join(f"R1.BatchID,2027-03-13 06:0{n},{each}\n" for n, each in enumerate(ids))
    assert [value for _, value in read(text).changes(("R1", "batch"))] == ["0", "B1", None, "B1", "0", None, "0"]


def test_a_silence_within_one_batch_does_not_end_it(read):
    ids = [*"AAAA", *[""] * 5, *"AAAA", *[""] * 5, *"BBBB"]
    text = "time,R1.BatchID\n" + "".join(f"2027-03-13 06:{n:02},{text}\n" for n, text in enumerate(ids))
    assert minutes(read(text).changes(("R1", "batch"))) == [(0, "A"), (4, None), (9, "A"), (13, ""), (18, "B")]


def test_times_that_are_too_coarse_hide_no_batches(read):
    text = "Date,Hr,R1.BatchID\n" + "".join(f"2027-03-{13 + n // 4},{6 * (n % 4)},B{n}\n" for n in range(12))
    assert "9 values of 'R1.BatchID' have the same time as another" in refusal(read, text)
    clocked = text.replace(",B", ":00,B").replace("Hr", "Uhrzeit")
    assert len(read(clocked).changes(("R1", "batch"))) == 12


def test_the_hint_for_two_headings_that_differ_in_their_unit_works(read):
    text = "Time,AI_101 (%),AI_101 (m)\n2027-03-13 06:00,50,1.5\n2027-03-13 06:01,50,1.5\n"
    assert "--column 'R1.pv_monomer=AI_101 (%)'" in refusal(read, text)
    assert read(text, columns={"R1.pv_monomer": "AI_101 (%)"}).samples(("R1", "pv_monomer")).values.tolist() == [50, 50]


def test_every_row_is_counted(read):
    (tally,) = read(PLAIN + "# The end\n").tallies
    assert (tally.rows, tally.used) == (9, 6)
    assert +tally.left_out == {
        "no good reading": 1,
        "a tag that is not used": 1,
        "units, headings, comments or totals": 1,
    }


def test_a_cell_of_several_lines_keeps_the_line_numbers_right(read):
    text = 'time,AI_101,Remark\n2027-03-13 06:00,1,"two\nlines, and ""quotes"""\n2027-03-13 06:01,1..2,\n'
    assert "0.csv:4: AI_101 '1..2'" in refusal(read, text)


def test_the_footer_of_wincc_is_no_reading():
    text = '"VarName","TimeString","VarValue","Validity"\n"gravity","3/15/2027 6:00:00 AM",10,1\n"$RT_COUNT$",2,,,,\n'
    assert [row[2] for row in log_rows(text)] == [10]


def parquet(**columns):
    frame, file = pl.DataFrame(columns), io.BytesIO()
    frame.with_columns(time=pl.datetime(2027, 3, 13) + pl.duration(minutes=pl.int_range(pl.len()))).write_parquet(file)
    return file.getvalue()


def test_a_parquet_column_of_lists_is_named(read):
    assert "'AI_201' holds lists" in refusal(read, data := parquet(AI_201=[[1, 2]], AI_101=[1.0]))
    assert good_rows(read(data, ignore_columns=("AI_201",))) == [0]


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(PLAIN.encode() + b"\n" * 20_000_000, 1),
        lambda: parquet(AI_101=["x" * 20_000_000]),
        lambda: parquet(AI_101=pl.repeat("x" * 20_000, 40_000, eager=True)),
    ],
)
def test_a_small_file_that_unpacks_to_a_huge_one_is_refused(read, make):
    data = make()
    tracemalloc.start()
    message, peak = refusal(read, data), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ("limit" in message, peak < 100e6) == (True, True)


@pytest.mark.parametrize(
    ("signal", "is_known_afterwards"),
    [
        (lambda at, took, noise: np.round(100 * at / took), True),
        (lambda at, took, noise: took - at, True),
        (lambda at, took, noise: 0 * at + took / 60, True),
        (lambda at, took, noise: at / 60, False),
        (lambda at, took, noise: 0 * at + 7, False),
        (lambda at, took, noise: np.round(100 * at / took + noise, 2), False),
    ],
)
def test_a_signal_that_is_known_only_afterwards_is_found(signal, is_known_afterwards):
    random = np.random.default_rng(1)
    took_s = random.integers(60, 200, 12) * 60.0
    times = [np.arange(0, each, 60) for each in took_s]
    logs = [
        {"x": Samples(at, signal(at, took, random.normal(0, 0.2, len(at))))}
        for at, took in zip(times, took_s, strict=True)
    ]
    assert is_hindsight(logs, took_s, "x") == is_known_afterwards
