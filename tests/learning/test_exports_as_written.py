"""Records as MES, batch engines and people really write them give the right times, or a question that leads to them."""

import re
import shlex
from datetime import datetime, timedelta

import pytest

import batchpace
from batchpace.files.tables.options import TableOptions
from tests.files.reading import refusal

PLANT = """
version: 1
follow: operator
units: {R1: {kind: reactor}, R2: {kind: reactor}, F1: {}}
recipes:
  clear:
    steps:
      - {name: charge, units: {reactor: 1h}, holds: true}
      - {name: react, same_unit: true, duration: 5h}
      - {name: filter, units: {F1: 3h}}
  amber: {like: clear}
"""
MINUTES = {"charge": 30, "react": 120, "filter": 60}
RIGHT = {f"{recipe}/{step}": (4, minutes) for recipe in ("clear", "amber") for step, minutes in MINUTES.items()}


def batch(number):
    """Its steps run past midnight, from `a` to `b`. With a pause of ten minutes from `x` to `y`, one ends at `z`."""
    begins = datetime.fromisoformat("2027-03-13 21:00") + timedelta(days=number, minutes=7 * number)
    for place, (step, after) in enumerate(zip(MINUTES, (0, 50, 240), strict=True)):
        m, unit = MINUTES[step], "F1" if step == "filter" else f"R{number % 2 + 1}"
        offsets = {"a": 0, "b": m, "x": m // 2, "y": m // 2 + 10, "z": m + 10, "later": 30000, "last": 30500}
        times = {key: begins + timedelta(minutes=after + minutes) for key, minutes in offsets.items()}
        names = {"n": f"B{number}", "p": ("clear", "amber")[number // 4], "u": unit, "s": step, "k": 10 * place + 10}
        yield names | times | {"m": m, "d": timedelta(minutes=m), "first": begins}


def rows(head, *forms):
    return "\n".join([head, *(form.format(**step) for n in range(8) for step in batch(n) for form in forms)]) + "\n"


def steps(head, *forms):
    return rows(f"Batch,Product,Unit,Step,{head}", *("{n},{p},{u},{s}," + form for form in forms))


def events(*pairs, heading="Event"):
    return steps(f"Time,{heading}", *(f"{{{at}}},{word}" for at, word in pairs))


def sheet(head, form, above=""):
    """`c`, `r` and `f` are the three steps."""
    lines = (("{c[n]},{c[p]},{c[u]}," + form).format(c=c, r=r, f=f) for c, r, f in map(batch, range(8)))
    return "\n".join([above, f"Batch,Product,Reactor,{head}", *lines])


SIX = "{c[a]},{c[b]},{r[a]},{r[b]},{f[a]},{f[b]}"
PLAIN = steps("Start,End", "{a},{b}")
FACTORYTALK = "{{{}:%Y.%m.%d %H:%M:%S}}\t{{n}}\t7:{{p}}\\UP:1\\{{s}}:1\t{}\t{}\t{{u}}\t{{s}}"
READ = {
    "SAP": rows(
        "Process Order;Material Number;Resource;Operation;Operation short text;Basic start date;Act. start date;"
        "Act. start time;Act. finish date;Act. finish time",
        "{n};{p};{u};00{k};{s};{later:%d.%m.%Y};{a:%d.%m.%Y};{a:%H:%M:%S};{b:%d.%m.%Y};{b:%H:%M:%S}",
    ),
    "FactoryTalk Batch": rows(
        "Time\tBatchID\tRecipe\tEvent\tPValue\tUnit\tPhase",
        FACTORYTALK.format("a", "State Change", "RUNNING"),
        *[FACTORYTALK.format("x", "Report", "99.2")] * 70,
        FACTORYTALK.format("b", "State Change", "COMPLETE"),
    ),
    "states beside a kind of event": events(("a", "Change,Running"), ("b", "Change,Complete"), heading="Event,Value"),
    "a database's names": rows("BATCH_ID,PRODUCT_CD,EQUIP_NAME,PHASE_NAME,START_DT,END_DT", "{n},{p},{u},{s},{a},{b}"),
    "a unit of measure": rows("Lot #,SKU,Equipment,Step,Time on,Time off,Qty,Unit", "{n},{p},{u},{s},{a},{b},5 t,kg"),
    "a cycle time": steps("Start,Cycle Time (min)", "{a},{m}"),
    "a row of units": steps("Start,Duration", "{a},{m}").replace("Duration", "Duration\n,,,,,min"),
    "a total time": steps("Start,Total time", "{a},{d}"),
    "minutes and seconds": steps("Start,Duration (mm:ss)", "{a},{m}:00"),
    "ISO 8601": steps("Start,Duration", "{a},PT{m}M"),
    ".NET": steps("Start,Duration", "{a},0.0{d}"),
    "pandas": steps("Start,Duration", "{a},0 days 0{d}"),
    "actual beside plain": steps("Start,End,Actual Start,Actual completion", "{a},{z},{a},{b}"),
    "an actual duration": steps("Start,Duration (min),Actual Duration (min)", "{a},999,{m}"),
    "the batch's times too": steps("Batch Start,Batch End,Step Start Date,Step End Date", "{first},{later},{a},{b}"),
    "downtime": steps("Start,End,Downtime (min)", "{a},{z},10"),
    "a production date": steps("Production Date,Start,End", "{a:%F},{a:%H:%M},{b:%H:%M}"),
    "an end without its date": steps("Start,End", "{a},{b:%H:%M}"),
    "a row for each stretch of work": steps("Start,End", "{a},{x}", "{y},{z}"),
    "one step split at a change of shift": PLAIN.replace(
        "23:50:00", "22:00:00\nB0,clear,R1,react,2027-03-13 22:00,2027-03-13 23:50"
    ),
    "plans among the rows": rows(
        "Batch,Product,Unit,Step,Start,End,Status",
        "{n},{p},{u},{s},{a},{b},Closed",
        *(
            "P{n}-" + status + ",{p},{u},{s},{later},{last}," + status
            for status in ("Planned", "In Progress", "Not done")
        ),
    ),
    "ends that have not come": PLAIN
    + "".join(
        f"X{n},clear,R1,charge,2027-04-0{n} 10:00,{end}\n"
        for n, end in enumerate(["1900-01-01 00:00", "31.12.9999", "0000-00-00 00:00:00", "In progress"], 1)
    ),
    "messages": rows(
        "Time,Batch,Product,Unit,Message",
        "{a},{n},{p},{u},Phase {s} started by operator",
        "{b},{n},{p},{u},Phase {s} completed",
    ),
    "moves": events(("a", "Move In"), ("b", "Move Out"), heading="Transaction"),
    "a hold that is released": events(("a", "Start"), ("x", "Hold"), ("y", "Released"), ("z", "End")),
    "each event twice": events(("a", "Start"), ("a", "Start"), ("b", "End"), ("b", "End")),
    "in and out": sheet("Charge in,Charge out,React in,React out,Filter in,Filter out,Start pH", SIX + ",7.1"),
    "two rows of headings": sheet("Start,End,Start,End,Start,End", SIX, above=",,,Charge,,React,,Filter,"),
    "two rows that share the headings": sheet("Charge,,React,,Filter,\n,,,Start,End,Start,End,Start,End", SIX),
    "one date for all steps": sheet(
        "Date,Charge start,Charge end,React start,React end,Filter start,Filter end",
        "{c[a]:%F}," + SIX.replace("}", ":%H:%M}"),
    ),
    "minutes for each step": sheet(
        "Charge start,Charge time (min),React start,React (min),Filter start,Filter mins",
        "{c[a]},{c[m]},{r[a]},{r[m]},{f[a]},{f[m]}",
    ),
}
ASKED = {
    "a duration": steps("Start,Looptijd", "{a},{d}"),
    "a duration beside a timestamp": steps("Timestamp,Looptijd", "{a},{m} min"),
    "an end": steps("Start,Act. fin.", "{a},{b}"),
    "an end in digits": steps("Start,Klaar", "{a},{b:%Y%m%d%H%M%S}"),
    "the step": PLAIN.replace("Step", "Work Order"),
    "the product": PLAIN.replace("Product", "Sorte"),
}


@pytest.fixture
def learn(tmp_path):
    def run(text, draft=True, **options):
        (tmp_path / "plant.yaml").write_text("" if draft else PLANT)
        (tmp_path / "record.csv").write_text(text)
        result = batchpace.learn(
            tmp_path / "plant.yaml", tmp_path / "record.csv", draft=draft, table=TableOptions(**options)
        )
        assert "kg" not in result.plant.units
        return {row["step"]: (row["batches"], row["median_s"] / 60) for row in result.rows() if row["batches"]}

    return run


@pytest.mark.parametrize("name", READ)
def test_it_is_read_with_no_flag(learn, name):
    assert learn(READ[name]) == RIGHT


@pytest.mark.parametrize("name", ASKED)
def test_a_column_that_could_change_the_times_is_asked_about_and_the_answer_gives_them(learn, name):
    (said,) = shlex.split(re.search(r"--column ('.*?')", refusal(learn, ASKED[name]))[1])
    assert learn(ASKED[name], columns=dict([said.split("=")])) == RIGHT


def test_a_plant_files_own_names_find_their_columns(learn):
    assert learn(PLAIN.replace("Product,Unit,Step", "Sorte,Kessel,Wat"), draft=False) == RIGHT


def test_a_step_lasts_until_the_next_only_once_no_column_could_say_otherwise(learn):
    assert learn(ASKED["a duration"], ignore_columns=("Looptijd",))["clear/charge"] == (4, 50)
    codes = events(("a", 50), ("b", 70), heading="State")
    assert "--column 'event=State'" in refusal(learn, codes)
    foreign = events(("a", "Gestart"), ("x", "Pauze"), ("y", "Verder"), ("z", "Klaar"), heading="Wat")
    assert "--column 'event=Wat'" in refusal(learn, foreign)
    misspelt = sheet("Charge start,Charging end,React start,React end,Filter start,Filter end", SIX)
    assert "--column 'charge end=Charging end'" in refusal(learn, misspelt)


def test_a_brew_sheet_may_head_each_step_with_its_date(learn):
    days = "{c[a]:%F},{c[later]:%F},2027-05-01,2028-01-01,40000"
    found = learn(sheet("Brew date,Crash date,Packaged,Best before,Litres", days))
    assert (list(found)[:2], found["clear/brew"]) == (["amber/brew", "amber/crash"], (4, 21 * 1440))


def test_a_hold_with_no_restart_is_no_shorter_step(learn):
    assert "no restart is on record" in refusal(learn, events(("a", "Start"), ("x", "Hold"), ("z", "End")), draft=False)


@pytest.mark.parametrize("draft", [False, True])
def test_tags_that_are_never_cleared_do_not_make_a_step_last_until_the_next_batch(learn, draft):
    tags = rows("Tag,Time,Value", "{u}.BatchID,{a},{n}", "{u}.Product,{a},{p}", "{u}.Phase,{a},{s}")
    assert {step.partition("/")[2]: minutes for step, (_, minutes) in learn(tags, draft).items()} == {"charge": 50}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (steps("Start,End,Started at", "{a},{b},{x}"), "'Start' and 'Started at' could each be the start"),
        (steps("Planned start,Planned end", "{a},{b}"), "says when work was done; name them like --column start="),
    ],
)
def test_headings_that_leave_the_times_open_are_refused(learn, text, message):
    assert message in refusal(learn, text)


def test_a_record_without_headings_is_read_by_its_columns_numbers(learn):
    numbers = {name: f"#{n}" for n, name in enumerate(["batch", "recipe", "unit", "step", "start", "end"], 1)}
    assert learn(PLAIN.partition("\n")[2], columns=numbers) == RIGHT


def test_a_step_that_two_systems_have_recorded_counts_once(learn):
    assert learn(PLAIN + steps("", "{a:%F %H:%M}:04,{b}").replace("react", "REACT").partition("\n")[2]) == RIGHT


def test_a_step_that_ends_in_the_hour_that_repeats_is_not_learnt_from(tmp_path):
    shown = [("00:10", "charge", "B{}"), ("02:30", "idle", "-")]
    lines = (f"2027-10-{day} {at},{phase},{name.format(day)}" for day in range(27, 32) for at, phase, name in shown)
    (history := tmp_path / "tags.csv").write_text(
        "Time,R1.Phase,R1.BatchID\n2027-10-26 12:00,idle,-\n" + "\n".join(lines)
    )
    (plant := tmp_path / "plant.yaml").write_text(PLANT.replace("amber: {like: clear}", "") + "timezone: Europe/Berlin")
    report = batchpace.learn(plant, history).as_json()
    assert [step["batch"] for step in report["operations"]] == ["B27", "B28", "B29", "B30"]
    assert [step["batch"] for step in report["left_out"] if "the hour that repeats" in step["why"]] == ["B31"]
