"""What stands in for Windows here: a Python without the calls that Windows lacks."""

import ast
import os
from pathlib import Path

from batchpace import operating_system
from batchpace.operating_system import child_options, lower_priority, private_temporary_folder

ROOT = Path(__file__).parent.parent
UNIX_ONLY = {"nice", "getuid", "execve", "fork", "killpg", "add_signal_handler", "clock_gettime", "sched_getaffinity"}
UNIX_ONLY |= {"SIGKILL", "SIGHUP", "SIGALRM", "process_group", "preexec_fn", "fcntl", "resource", "pwd"}


def names_in(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.keyword | ast.Attribute):
            yield from {getattr(node, "arg", None), getattr(node, "attr", None)} - {"resource"}


def test_only_one_file_uses_what_windows_lacks():
    sources = [path for folder in ("agent", "adapters", "plant_sim") for path in (ROOT / folder).rglob("*.py")]
    assert {path.name for path in sources if UNIX_ONLY & set(names_in(path))} == {"operating_system.py"}


def test_the_ways_of_windows(monkeypatch):
    monkeypatch.setattr(operating_system, "WINDOWS", True)
    for name in ("nice", "getuid"):
        monkeypatch.delattr(os, name)
    lower_priority(15)
    assert private_temporary_folder().name == "batchpace"
    assert child_options(yielding=True) == {"creationflags": 0x4200}
