"""A journal that an earlier release wrote must open whole."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from batchpace.control.controller import Controller
from batchpace.control.state.memory import TABLES
from batchpace.control.state.stored import INPUTS, from_json, to_json
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.model.settings import Mode
from batchpace.runtime.replay import replay
from batchpace_adapters.sqlite import SqliteJournal
from batchpace_adapters.sqlite_file import recording
from tests.safety.line import START

NOW_FACTS = ("started", "ended", "left", "returned", "moved_on", "cleaned")
"""Inputs that were worked out from tags. They stay in the file, and what they said is in the ledger."""


def written_by(release, folder):
    with closing(sqlite3.connect(folder / "old.journal")) as db:
        db.executescript(Path(__file__).with_name(f"journal-v{release}.sql").read_text(encoding="utf-8"))
    return folder / "old.journal"


@pytest.fixture
def path(tmp_path):
    return written_by(1, tmp_path)


def keeps(new, old):
    """Whether all of the old JSON is in the new, which may have gained fields."""
    if isinstance(old, dict):
        return all(key in new and keeps(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(keeps, new, old))
    return new == old


@pytest.mark.parametrize(("release", "counts"), [(1, (10, 14)), (2, (13, 8))])
def test_every_field_of_every_table_and_input_is_still_read(release, counts, tmp_path):
    with recording(written_by(release, tmp_path)) as kept:
        rows, inputs = kept.rows(), list(kept.inputs())
    inputs = [each for each in inputs if each[1] not in NOW_FACTS]
    records = [(kind, text) for table, *texts in rows for kind, text in zip(TABLES[table], texts, strict=True)]
    for kind, text in [*records, *((INPUTS[name], text) for _, name, text in inputs)]:
        assert keeps(json.loads(to_json(kind, from_json(kind, text))), json.loads(text)), text
    assert (len({table for table, _, _ in rows}), len({kind for _, kind, _ in inputs})) == counts


def version(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.parametrize("release", [1, 2])
def test_reading_leaves_it_as_it_is_and_running_migrates_it_beside_a_copy(release, tmp_path):
    path = written_by(release, tmp_path)
    before, copy = path.read_bytes(), path.with_name(f"{path.name}.v{release}")
    with recording(path) as kept:
        text, rows, inputs = kept.plant_text, kept.rows(), list(kept.inputs())
    assert (path.read_bytes(), copy.exists()) == (before, False)
    SqliteJournal(path, text).close()
    assert (version(path), version(copy)) == (3, release)
    for each in path, copy:
        with recording(each) as kept:
            assert (sorted(kept.rows()), list(kept.inputs())[: len(inputs)]) == (sorted(rows), inputs)


@pytest.mark.parametrize("release", [None, 1, 2])
def test_no_other_user_can_read_the_journal_or_its_copy(release, tmp_path):
    path = written_by(release, tmp_path) if release else tmp_path / "new.journal"
    with closing(SqliteJournal(path, "plant")):
        files = [file for file in tmp_path.iterdir() if not file.name.endswith("-mark")]
        assert len(files) == 4 + bool(release)
        assert [file.name for file in files if file.stat().st_mode & 0o007] == []


def test_an_agent_carries_on_from_the_reports_turns_stock_and_cleanings_of_version_2(tmp_path):
    with recording(path := written_by(2, tmp_path)) as kept:
        text = kept.plant_text
    with closing(sqlite3.connect(path)) as db:
        runs = dict(db.execute("SELECT key, value FROM memory WHERE name IN ('runs', 'reports')"))
    with closing(SqliteJournal(path, text)) as journal:
        controller = Controller(parse_plant(text), stored=journal.rows())
    controller.step(START + 38 * 3600)
    view = controller.view()
    states = {name: entry.state for name, entry in view.orders.items()}
    assert states == {"B1": "finished", "B2": "open", "B3": "open", "B4": "open", "B5": "cancelled"}
    assert {name: each.quantity for name, each in controller.stock(view).items()} == {"malt": 1450, "yeast": 160}
    assert (view.units["KEG"].batch[0], view.overrides["B3", "ferment"].pinned_units) == ("B2", ("T1",))
    assert ("T1", "done") in [(cleaning.unit, cleaning.state) for cleaning in view.cleanings]
    assert len(view.runs) == len(runs)
    for key, stored in runs.items():
        old, new = json.loads(stored), view.runs[tuple(json.loads(key))]
        assert (tuple(old["units"]), old["started"], old["ended"]) == (new.units, new.started, new.ended)


def test_an_agent_carries_on_from_it(path):
    with recording(path) as kept:
        text = kept.plant_text
        assert [step.step for step in replay(kept, parse_plant(text)).steps] == ["mix"]
    with closing(SqliteJournal(path, text)) as journal:
        controller = Controller(parse_plant(text), Mode.AUTO, stored=journal.rows())
        assert journal.audit(1, kind="request")[0].text == "M was returned to service"
    controller.step(START + 170)
    view = controller.view()
    assert {name: entry.state for name, entry in view.orders.items()} == {"B1": "open", "B2": "open", "B3": "cancelled"}
    assert (view.units["R2"].mode, view.overrides["B2", "react"].pinned_units) == (Mode.ADVISE, ("R2",))
    assert view.predictions["B1", "react"].value < 70
    assert controller.commanding
