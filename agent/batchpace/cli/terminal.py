"""The live view of the plant in a terminal."""

from collections import Counter
from collections.abc import Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from batchpace.cli.logs import printable
from batchpace.control.view import View
from batchpace.messages import State
from batchpace.plant.spec import Plant
from batchpace.plant.times import spell_duration, spell_time
from batchpace.ports import AuditLine


def render(plant: Plant, view: View, replans: Sequence[AuditLine], console_url: str) -> RenderableType:
    """Each unit with its batch and predicted end, then the alarms and the latest reasons for re-planning."""
    states = Counter(entry.state for entry in view.orders.values())
    count = f"{states['finished']} of {states['finished'] + states['open']} orders finished"
    title = Text.assemble((printable(plant.name), "bold"), f"   {spell_time(view.now, plant.zone)}   {count}")
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in ("Unit", "State", "Batch", "", "Predicted end", "90% within", "Next"):
        table.add_column(heading, no_wrap=True)
    for unit in plant.units:
        table.add_row(*_row(plant, view, unit))
    lines = [Text(printable(alarm.text), "yellow") for alarm in view.alarms[:3]]
    lines += [Text(printable(f"{spell_time(line.at, plant.zone)}  {line.text}"), "dim") for line in replans]
    footer = [Text(f"\nConsole: {console_url}")] if console_url else []
    return Group(title, table, *lines, *footer)


def _row(plant: Plant, view: View, name: str) -> list[RenderableType]:
    unit = view.units[name]
    status = None if unit.dark else unit.status
    state = "unknown" if status is None else "manual" if status.manual else status.state.value
    key = (status.batch, status.step) if status and status.state != State.IDLE else None
    progress: RenderableType = ""
    end = spread = ""
    if key and (prediction := view.predictions.get(key)):
        started = view.runs[key].started
        progress = ProgressBar(max(prediction.p50 - started, 1.0), view.now - started, width=10)
        end = _short(prediction.p50, plant)
        if (width_s := prediction.p95 - prediction.p05) >= 60:
            spread = f"±{spell_duration(max(width_s / 2, 60))}"
    coming = next((s for s in view.plan if name in s.units and (s.order, s.step) not in view.runs), None)
    style = "yellow" if unit.outage or unit.dark else "" if key else "dim"
    texts = (
        name,
        state,
        " ".join(key or ()),
        end,
        spread,
        f"{coming.order} {_short(coming.start, plant)}" if coming else "",
    )
    cells: list[RenderableType] = [Text(printable(text), style) for text in texts]
    return [*cells[:3], progress, *cells[3:]]


def _short(at: float, plant: Plant) -> str:
    return spell_time(at, plant.zone).partition(" ")[2]
