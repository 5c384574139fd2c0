import pytest

from batchpace.files.csv_text import guarded, unguarded


@pytest.mark.parametrize(
    ("text", "safe"),
    [("=1+1", "'=1+1"), (" @x", "' @x"), ("a;=1", "a;'=1"), ("R1 + R2", "R1 + R2"), ("'twas", "'twas"), ("", "")],
)
def test_text_stays_text_and_reads_back(text, safe):
    assert guarded(text) == safe
    assert unguarded(safe) == text
