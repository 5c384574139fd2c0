import threading
from contextlib import closing
from pathlib import Path

from batchpace.ports import JournalBatch
from batchpace_adapters.sqlite import SqliteJournal


def test_a_copy_made_while_the_agent_writes_is_of_one_moment_and_opens(cli, tmp_path):
    stop, wrote = threading.Event(), threading.Event()

    def write():
        count = 0
        while not stop.is_set():
            journal.write(JournalBatch({("test", f'"{key}"'): str(count := count + (key == 0)) for key in range(50)}))
            wrote.set()

    with closing(SqliteJournal(path := tmp_path / "line.journal", "plant")) as journal:
        (writer := threading.Thread(target=write)).start()
        try:
            assert wrote.wait(60)
            (folder := tmp_path / "copies").mkdir()
            outcome = cli("backup", path, folder)
        finally:
            stop.set()
            writer.join()
    copy = Path(outcome.out.strip())
    assert (outcome.code, list(folder.iterdir())) == (0, [copy])
    assert copy.stat().st_mode & 0o777 == 0o600
    with closing(SqliteJournal(copy, "plant")) as restored:
        values = [value for table, _, value in restored.rows() if table == "test"]
    assert values == values[:1] * 50 != []


def test_nothing_is_overwritten_and_a_damaged_journal_leaves_no_copy(cli, tmp_path):
    with closing(SqliteJournal(path := tmp_path / "line.journal", "plant")) as journal:
        journal.write(JournalBatch({("test", '"key"'): '"a value to spoil"'}))
    assert "exists already" in cli("backup", path, path).err
    assert "no such folder" in cli("backup", path, f"{tmp_path}/missing/").err
    assert "there is no journal" in cli("backup", tmp_path / "none", tmp_path / "copy").err
    path.write_bytes(path.read_bytes().replace(b"to spoil", b"is spilt"))
    outcome = cli("backup", path, tmp_path / "copy")
    assert (outcome.code, "damaged" in outcome.err, (tmp_path / "copy").exists()) == (2, True, False)
