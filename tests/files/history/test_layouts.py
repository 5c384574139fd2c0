"""One short history, saved as each historian saves it."""

import gzip
import math
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from batchpace.files.history import sources
from tests.files.reading import refusal

PLANT = """
version: 1
follow: tags
units:
  R1: {tags: {batch: s=R1.BatchID, step: s=R1.Phase, state: s=R1.State, pv_monomer: s=AI_101}}
  R2: {tags: {batch: s=R2.BatchID, pv_monomer: s=AI_201}}
recipes:
  clear:
    steps:
      - {name: react, units: {R1: 1h, R2: 1h}, model: {kind: first_order, signal: monomer, initial: 99, done_at: 20}}
"""
START = datetime(2027, 3, 13, 6, tzinfo=UTC)
ROWS = [
    (0, "R1.BatchID", "", True),
    (0, "AI_101", "0.5", True),
    (7, "R1.BatchID", "007", True),
    (7, "AI_101", "99.25", True),
    (9, "AI_101", "3.0", False),
    (9, "TT_9", "1.5", True),
    (61, "AI_101", "20.125", True),
    (65, "R1.BatchID", "", True),
]
BATCHES, READINGS = [(0, ""), (7, "007"), (65, "")], [(0, 0.5), (7, 99.25), (9, None), (61, 20.125)]


def long(head, form, good="Good", bad="Bad"):
    def line(minute, tag, value, is_good):
        time = START + timedelta(minutes=minute)
        unit, field = ("R1", {"R1.BatchID": "batch", "AI_101": "monomer"}.get(tag, "heat"))
        words = {"tag": tag, "v": value, "c": value.replace(".", ","), "q": good if is_good else bad}
        return form.format(t=time, ms=int(time.timestamp() * 1000), unit=unit, field=field, **words)

    return "\n".join([head, *(line(*row) for row in ROWS)]) + "\n"


WIDE = """Timestamp,AI_101,R1.BatchID,TT_9
13-Mar-27 06:00:00,0.5,-,
13-Mar-27 06:07:00,99.25,007,
13-Mar-27 06:09:00,I/O Timeout,,1.5
13-Mar-27 07:01:00,20.125,,
13-Mar-27 07:05:00,,-,
"""
PLAIN = long("TagName,DateTime,Value,Quality", "{tag},{t:%Y-%m-%d %H:%M:%S}.000,{v},{q}")
INFLUX_HEAD = "#group,false,false,true\n#datatype,string,long\n#default,_result,,\n"
EXPORTS = {
    "long": PLAIN,
    "newest first": "\n".join([PLAIN.splitlines()[0], *PLAIN.splitlines()[:0:-1]]),
    "titles and footnotes": f"Site report\nDate,13 March\n\n{PLAIN}\nExported by the night shift\n",
    "wide, on change": WIDE,
    "wide, with units": WIDE.replace("TT_9\n", "TT_9\n,g/L,,°C\n"),
    "PI": long("Tag,Timestamp,Value,Status", r"\\pisrv\{tag},{t:%d-%b-%y %I:%M:%S %p},{v},{q}", "0", "-246"),
    "Ignition": long("path,value,quality,t_stamp", "[default]Site/{tag},{v},{q},{ms}", "192", "0"),
    "OPC UA": long("NodeId|SourceTimestamp|Value|StatusCode", "ns=2;s={tag}|{t:%FT%TZ}|{v}|{q}", "0", "0x80000000"),
    "WinCC": long('"VarName";"TimeString";"VarValue";"Validity"', '"{tag}";"{t:%d.%m.%Y %T}";{c};{q}', "1", "0")
    + '"$RT_OFF$";"13.03.2027 08:00:00";0;2\n"$RT_COUNT$";9;;\n',
    "InfluxDB": long(
        INFLUX_HEAD + ",result,table,_time,_value,_field,_measurement,unit,host",
        ",,0,{t:%FT%TZ},{v},{field},plant,{unit},edge1",
    ).replace(",3.0,", ",NaN,"),
    "Grafana": "sep=,\n" + WIDE.replace("Timestamp", '"Time"').replace("25,", "25 g/L,").replace("0.5,", "0.5 g/L,"),
    "a time for each tag": '"AI_101 Time";"AI_101 ValueY";"R1.BatchID Time";"R1.BatchID ValueY"\n'
    "13.03.2027 06:00:00;0,5;13.03.2027 06:00:00;-\n13.03.2027 06:07:00;99,25;13.03.2027 06:07:00;007\n"
    "13.03.2027 06:09:00;Bad;13.03.2027 07:05:00;-\n13.03.2027 07:01:00;20,125;;\n",
    "a quality for each tag": "Date,Time,AI_101,AI_101 Quality,R1.BatchID\n3/13/2027,6:00,0.5,Good,-\n"
    "3/13/2027,6:07,99.25,Good,007\n3/13/2027,6:09,3,Uncertain,\n3/13/2027,7:01,20.125,Good,\n3/13/2027,7:05,,,-\n",
    "a row for each unit": "time,unit,batch,monomer\n2027-03-13 06:00,R1,-,0.5\n2027-03-13 06:07,R1,007,99.25\n"
    "2027-03-13 06:08,R2,8,50\n2027-03-13 06:09,R1,,Bad\n2027-03-13 07:01,R1,,20.125\n2027-03-13 07:05,R1,-,\n",
}


def minutes(pairs):
    return [((at - START.timestamp()) / 60, None if value != value else value) for at, value in pairs]


def shown(history):
    samples = history.samples(("R1", "pv_monomer"))
    return minutes(history.changes(("R1", "batch"))), minutes(zip(samples.at, samples.values, strict=True))


@pytest.mark.parametrize("export", EXPORTS)
def test_every_layout_gives_the_same_history(read, export):
    assert shown(read(EXPORTS[export])) == (BATCHES, READINGS)


@pytest.mark.parametrize("encode", [lambda t: t.encode("utf-16"), lambda t: gzip.compress(t.encode()), str.encode])
def test_blocks_encodings_and_line_ends_change_nothing(read, monkeypatch, encode):
    monkeypatch.setattr(sources, "BLOCK_CELLS", 10)
    assert shown(read(encode(PLAIN.replace("\n", "\r\n")))) == (BATCHES, READINGS)


def test_parquet_with_typed_columns(read, tmp_path):
    times = [START + timedelta(minutes=minute) for minute in (0, 7, 9, 61, 65)]
    columns = {"time": times, "AI_101": [0.5, 99.25, math.nan, 20.125, None], "R1.BatchID": ["", "007", None, None, ""]}
    pl.DataFrame(columns).write_parquet(tmp_path / "h.parquet")
    data = (tmp_path / "h.parquet").read_bytes()
    assert shown(read(data)) == (BATCHES, READINGS)
    assert "damaged" in refusal(read, data[:-20])


def test_files_that_overlap_are_joined_in_any_order(read):
    head, *lines = PLAIN.splitlines()
    assert shown(read("\n".join([head, *lines[3:]]), "\n".join([head, *lines[:4]]))) == (BATCHES, READINGS)


def test_what_is_left_out_is_named(read):
    notes = []
    read(PLAIN, tell=notes.append)
    assert "qualities are not used: Bad (1 in all)" in notes[0]
    assert notes[1].endswith("(1 in all): TT_9")


def test_in_a_sampled_column_an_empty_cell_is_a_blank_id(read):
    ids = ["", "A", "A", "A", "", "A", "A", "", "", "", "7.0", "7.0", "7.0", ""]
    text = "time,R1.BatchID\n" + "".join(f"2027-03-13 06:{n:02},{text}\n" for n, text in enumerate(ids))
    assert minutes(read(text).changes(("R1", "batch"))) == [(0, ""), (1, "A"), (7, ""), (10, "7"), (13, "")]


def test_states_are_named_by_the_connections_table(read):
    text = "time,R1.State\n2027-03-13 06:00,0\n2027-03-13 06:01,1.0\n2027-03-13 06:02,77\n2027-03-13 06:03,Complete\n"
    assert [state for _, state in read(text).changes(("R1", "state"))] == ["idle", "running", None, "complete"]


def test_two_names_for_one_tag_are_never_merged(read):
    text = "time,North/AI_101,South/AI_101\n2027-03-13 06:00,1,2\n2027-03-13 06:01,1,2\n"
    assert "--column 'R1.pv_monomer=North/AI_101'" in refusal(read, text)
    chosen = read(text, columns={"R1.monomer": "South/AI_101"})
    assert chosen.samples(("R1", "pv_monomer")).values.tolist() == [2, 2]


def test_a_topic_is_matched_with_or_without_its_path(read):
    plant = PLANT.replace("s=AI_101", "'tilt/red#SG'").replace("s=", "")
    plant += "connections: {bus: {url: 'mqtt://127.0.0.1'}}\n"
    for name in ("tilt/red", "tilt/red#SG", "tilt/red/SG", "SG"):
        assert read(f"time,{name}\n2027-03-13 06:00,1\n", plant=plant).tags == [("R1", "pv_monomer")]


def test_the_last_date_may_be_the_first_to_show_the_month(read, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK_CELLS", 6)
    lines = ["time,AI_101", *(f"{day:02}/03/2027 06:00:30.5,1" for day in range(1, 14))]
    assert read("\n".join(lines)).end == START.timestamp() + 30.5
    assert "0.csv:2: time '01/03/2027 06:00:30.5' could be" in refusal(read, "\n".join(lines[:-1]))


def test_the_order_of_rows_settles_the_hour_that_repeats(read):
    text = "time,AI_101\n" + "".join(
        f"2027-10-31 {clock},1\n" for clock in ("01:50", "02:20", "02:50", "02:20", "03:20")
    )
    at = read(text, timezone="Europe/Berlin").samples(("R1", "pv_monomer")).at
    assert ((at - at[0]) / 60).tolist() == [0, 30, 60, 90, 150]


def test_batches_with_clocks_of_their_own_come_one_after_another(read):
    plant = PLANT.replace("s=R1.BatchID", "s=batch_id")
    text = "batch_id,AI_101,ClockTime\n" + "".join(f"{n},{t},{t}\n" for n in (2, 1) for t in (0, 5, 10))
    history = read(text, plant=plant, time_unit="min")
    assert history.changes(("R1", "batch")) == [(0, "2"), (601, ""), (660, "1"), (1261, "")]
    assert history.samples(("R1", "pv_monomer")).at.tolist() == [0, 300, 600, 660, 960, 1260]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the table is empty"),
        ("time,AI_101\n", "has no rows"),
        ("when,AI_101\nsoon,1\n", "--column 'time="),
        ("time,TT_9\n2027-03-13 06:00,1\n", "--column 'R1.batch=TT_9'"),
        ("time,AI_101\n2027-03-13 06:00,1\n\n2027-03-13 06:01,1..2\n", "0.csv:4: AI_101 '1..2' is not a number"),
        ("time,AI_101\n2027-03-13 06:00,1\n2027-03-13 06:01,1,2\n", "0.csv:3: '2' stands beyond"),
        ("time,AI_101\n2027-03-13 06:00,1\n2027-13-33 06:01,1\n", "0.csv:3: time '2027-13-33 06:01' is not a time"),
        ("time,AI_101\n2027-03-13 06:00,1\n,2\n", "0.csv:3: this reading has no time"),
        ("time,AI_101\n2027-03-13 06:00,950 mV\n2027-03-13 06:01,1.2 V\n", "0.csv:3: AI_101 '1.2 V' is in another"),
        ("time,AI_101,AI_101\n2027-03-13 06:00,1,2\n", "columns 2 and 3 are each headed"),
    ],
)
def test_bad_input_is_named(read, text, message):
    assert message in refusal(read, text)
