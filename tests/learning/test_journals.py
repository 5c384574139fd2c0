"""What `learn` takes from an agent's journal."""

from types import SimpleNamespace

from batchpace.diagnostics import notes_to
from batchpace.learning.journals import past_in
from batchpace_sim.operators import Operators
from tests.control.rig import HOUR, Rig, Store, encode, orders
from tests.control.test_maintenance import PLANT


def test_a_journal_gives_its_batches_and_no_note_about_its_maintenance():
    rig, notes = Rig(PLANT, orders(4)), []
    rig.operators = Operators(rig.sim)
    rig.finish()
    rows = {row[:2]: row for row in (encode(effect) for effect in rig.effects if isinstance(effect, Store))}
    with notes_to(notes.append):
        past = past_in(SimpleNamespace(rows=lambda: list(rows.values()), inputs=list), rig.plant)
    assert ([round((step.end - step.start) / HOUR) for step in past.steps], notes) == ([2] * 4, [])
