"""The journal's file: what it refuses, and what it survives."""

import resource
import shutil
import sqlite3
import time
from contextlib import closing, contextmanager

import pytest

from batchpace.control.effects import Note, Seen, Store
from batchpace.control.records import PlannedStep
from batchpace.control.requests import CancelOrder
from batchpace.control.state.memory import Memory
from batchpace.model.errors import InputError
from batchpace.ports import AuditLine, JournalBatch, JournalError
from batchpace.runtime.recorder import Recorder
from batchpace_adapters.sqlite import SqliteJournal
from batchpace_adapters.sqlite_file import recording

ROW = ("orders", '"B1"', '{"mark": 1234567}')


@pytest.fixture
def path(tmp_path):
    """A journal with a row and some history, under a name that a URI could garble."""
    path = tmp_path / "line #1?%41.journal"
    with opened(path) as journal:
        journal.write(JournalBatch({ROW[:2]: ROW[2]}, inputs=[(n, "Reading", "x" * 100) for n in range(2000)]))
    return path


def opened(path, text="the plant", **options):
    return closing(SqliteJournal(path, text, **options))


def files(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if not file.name.endswith(("-shm", "-lock"))}


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def overwrite(path, at, data):
    with path.open("r+b") as file:
        file.seek(at)
        file.write(data)


def test_rows_and_lines_come_back(path):
    with opened(path) as journal:
        assert journal.rows() == [ROW]
        journal.write(JournalBatch({ROW[:2]: None}, [AuditLine(n, "ann", "ab"[n % 2], f"'{n}") for n in range(6)]))
        assert journal.rows() == []
        assert [line.text for line in journal.audit(2)] == ["'5", "'4"]
        assert [line.number for line in journal.audit(9, before=5, kind="a")] == [3, 1]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: path.write_text("order,recipe\n" * 99), "not a Batchpace journal"),
        (lambda path: run_sql(path, "PRAGMA journal_mode = WAL; CREATE TABLE t (x)"), "another program's database"),
        (lambda path: run_sql(path, "PRAGMA application_id = 0x42504A4C; PRAGMA user_version = 99"), "version 99"),
    ],
)
def test_a_foreign_or_newer_file_is_refused_untouched(tmp_path, make, words):
    make(path := tmp_path / "other")
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        SqliteJournal(path, "")
    with pytest.raises(InputError, match=words), recording(path):
        pass
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_a_path_that_cannot_be_a_journal_is_refused(tmp_path):
    for path, words in ((tmp_path, "a folder"), (tmp_path / "no" / "x", "folder does not exist")):
        with pytest.raises(InputError, match=words):
            SqliteJournal(path, "")


def test_a_second_agent_is_refused_under_any_name_until_the_first_is_gone(path):
    (alias := path.with_name("alias")).symlink_to(path)
    with opened(path) as first:
        for name in (path, alias):
            with pytest.raises(JournalError, match="another agent"):
                SqliteJournal(name, "")
        first.write(JournalBatch({("units", "1"): "2"}))
    with opened(alias) as second:
        assert len(second.rows()) == 2


DAMAGE = {
    "a page overwritten": lambda path: overwrite(path, 4096 * 30, b"\xff" * 4096),
    "a digit changed": lambda path: overwrite(path, path.read_bytes().index(b"1234567"), b"9"),
    "a byte that is not text": lambda path: overwrite(path, path.read_bytes().index(b"1234567"), b"\xff"),
    "its header overwritten": lambda path: overwrite(path, 0, bytes(100)),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:50_000]),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_journal_is_refused_at_the_start_and_left_as_it_is(path, damage):
    DAMAGE[damage](path)
    before = path.read_bytes()
    with pytest.raises(InputError, match="damaged"):
        SqliteJournal(path, "")
    assert path.read_bytes() == before


def test_a_log_without_its_journal_is_not_thrown_away(path):
    with opened(path) as journal:
        journal.write(JournalBatch({("units", "1"): "2"}))
        shutil.copy(f"{path}-wal", path.with_name("lost-wal"))
    with pytest.raises(InputError, match="damaged"):
        SqliteJournal(path.with_name("lost"), "")
    assert path.with_name("lost-wal").stat().st_size


@pytest.mark.parametrize(
    "damage", [DAMAGE["a page overwritten"], DAMAGE["a digit changed"], lambda path: path.unlink()]
)
def test_damage_under_a_running_agent_stops_its_writes_for_good(path, damage):
    with opened(path, check_every_s=0.01) as journal:
        journal.write(JournalBatch(audit=[AuditLine(0, "ann", "agent", "in the log")]))
        damage(path)
        recorder, before = Recorder(journal), files(path.parent)
        for _ in range(1000):
            recorder.flush()
            if recorder.error:
                break
            time.sleep(0.01)
        with pytest.raises(JournalError, match=r"damaged|deleted"):
            journal.write(JournalBatch({("units", "1"): "2"}))
    assert files(path.parent) == before


@contextmanager
def no_file_grows_past(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_what_a_full_disk_refuses_is_written_whole_once_there_is_room(path):
    with opened(path) as journal:
        recorder = Recorder(journal)
        recorder.add(0, [Store("plans", "published", ()), *[Note("agent", "x" * 1000, "ann")] * 500])
        with no_file_grows_past(100_000):
            recorder.flush()
        assert recorder.error
        assert (journal.rows(), journal.audit(1)) == ([ROW], [])
        recorder.flush()
        assert (recorder.error, len(journal.rows()), len(journal.audit(999))) == ("", 2, 500)


def test_retention_bounds_the_file_and_keeps_every_row_and_the_latest_history(path):
    with opened(path, history_bytes=200_000) as journal:
        for n in range(100):
            inputs, lines = [(n, "Reading", "é" * 50)] * 200, [AuditLine(n, "ann", "agent", "x" * 100)] * 20
            journal.write(JournalBatch({}, lines, inputs, [(n, "p" * 5000)]))
        assert journal.rows() == [ROW]
        assert journal.audit(1)[0].number == 2000
        assert 200 < len(journal.audit(9999)) <= 250
    assert path.stat().st_size < 500_000
    with recording(path) as kept:
        assert [at for at, _, _ in kept.inputs()][-1] == 99


def test_each_plan_and_each_change_of_the_plant_file_is_kept(path):
    with opened(path, "never ran"):
        pass
    for at, text in enumerate(("the plant", "a new file")):
        with opened(path, text) as journal:
            recorder = Recorder(journal)
            recorder.add(at, [Store("plans", "published", (PlannedStep("B1", "mix", ("M",), at, 9, None),))])
            recorder.flush()
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("SELECT at, json_extract(steps, '$[0].start') FROM plans").fetchall() == [(0, 0), (1, 1)]
        assert db.execute("SELECT text FROM plant_files").fetchall() == [("the plant",), ("a new file",)]


def test_a_reader_has_a_snapshot_and_holds_up_no_write(path):
    with opened(path) as journal, recording(path) as snapshot:
        journal.write(JournalBatch(inputs=[(0, "Reading", "later")]))
        assert (len(list(snapshot.inputs())), snapshot.plant_text) == (2000, "the plant")


def test_infinities_and_broken_text_are_stored_without_a_crash(tmp_path):
    plan = (PlannedStep("B1", "mix", ("M",), 0, float("inf"), None),)
    with opened(tmp_path / "j") as journal:
        recorder = Recorder(journal)
        odd = [Note("agent", "\udfff", "\ud800"), Seen(CancelOrder("\ud800", "ann"))]
        recorder.add(0, [Store("plans", "published", plan), *odd])
        recorder.flush()
        assert (recorder.error, journal.audit(1)[0].who) == ("", "?")
        assert Memory(journal.rows()).plans["published"] == plan
