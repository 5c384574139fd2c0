"""What `check --connect` says of the plant file's `erp`."""

import time

from batchpace.files.sources import fetch, read
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.sheets import OrderSheet
from batchpace.model.wording import printable


def report_sources(plant: Plant) -> bool:
    """Reads each source once, and gives whether all could be."""
    sound = True
    for name, source in plant.erp.sources.items():
        notes = list[str]()
        try:
            rows = read(name, found := fetch(plant.erp, source), plant, time.time(), frozenset(), notes.append)
            outcome = f"{len(rows.orders if isinstance(rows, OrderSheet) else rows)} read from {found.name}"
        except InputError as error:
            outcome, sound = f"FAILED: {error}", False
        print("\n  ".join(map(printable, [*f"ERP {name}: {outcome}".splitlines(), *notes])))
    return sound
