"""A name in the source means one thing."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_no_two_classes_share_a_name():
    files = [file for folder in ("agent", "adapters", "plant_sim") for file in (ROOT / folder).rglob("*.py")]
    modules = (ast.parse(file.read_text(encoding="utf-8")) for file in files)
    names = Counter(node.name for module in modules for node in module.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
