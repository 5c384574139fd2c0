"""The live view of the plant in a terminal."""

from collections import Counter
from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import ConsoleDimensions, Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from batchpace.control.view import View
from batchpace.model.plant import Plant
from batchpace.model.times import spell_duration, spell_time
from batchpace.model.wording import printable
from batchpace.ports import AuditLine

_HEADINGS = ("Unit", "State", "Batch", "Predicted end", "90% within", "Next")
_GAP, _LONGEST_BAR, _SHORTEST_BAR = 2, 16, 4


def render(plant: Plant, view: View, replans: Sequence[AuditLine], size: ConsoleDimensions) -> RenderableType:
    """Each unit with its batch and predicted end, then the alarms and reasons for re-planning that fit."""
    states = Counter(entry.state for entry in view.orders.values()) + Counter(view.archived)
    count = f"{states['finished']} of {states['finished'] + states['open']} orders finished"
    title = Text.assemble((printable(plant.name), "bold"), f"   {spell_time(view.now, plant.zone)}   {count}")
    lines = [Text(printable(alarm.text), "yellow") for alarm in view.alarms[:3]]
    lines += [Text(printable(f"{_short(line.at, view, plant)}  {line.text}"), "dim") for line in replans]
    room = size.height - len(plant.units) - 6
    # Wrapping at words can take one row more than the letters alone would.
    while lines and sum(1 + line.cell_len // (max(size.width - 10, 1)) for line in lines) > room:
        lines.pop()
    return Group(title, "", _table(plant, view, size.width), "", *lines)


def _table(plant: Plant, view: View, width: int) -> Table:
    """Whole columns give way to a narrow terminal, the bars first, so that no word is cut."""
    rows = {unit: [printable(text) for text in _texts(plant, view, unit)] for unit in plant.units}
    widths = [max(map(cell_len, column)) + _GAP for column in zip(_HEADINGS, *rows.values(), strict=True)]
    shown = max((count for count in range(1, len(widths) + 1) if sum(widths[:count]) - _GAP <= width), default=1)
    bar_width = min(width - sum(widths), _LONGEST_BAR)
    with_bars = bar_width >= _SHORTEST_BAR
    table = Table(box=None, padding=(0, _GAP, 0, 0), pad_edge=False)
    for heading in [*_HEADINGS[:3], "", *_HEADINGS[3:]] if with_bars else _HEADINGS[:shown]:
        table.add_column(heading, no_wrap=True)
    for name, texts in rows.items():
        unit = view.units[name]
        style = "yellow" if unit.outage or unit.unreadable else "dim" if unit.state == "idle" else ""
        cells: list[RenderableType] = [Text(text, style) for text in texts[:shown]]
        if with_bars:
            cells.insert(3, _bar(view, name, bar_width))
        table.add_row(*cells)
    return table


def _texts(plant: Plant, view: View, name: str) -> list[str]:
    unit = view.units[name]
    key = unit.batch
    end = spread = ""
    if key and (prediction := view.predictions.get(key)):
        end = _short(prediction.p50, view, plant)
        if (width_s := prediction.p95 - prediction.p05) >= 60:
            spread = f"±{spell_duration(max(width_s / 2, 60))}"
    coming = next((s for s in view.plan if name in s.units and (s.order, s.step) not in view.runs), None)
    state = "manual" if unit.condition.manual and not unit.unreadable else unit.state
    after = f"{coming.order} {_short(coming.start, view, plant)}" if coming else ""
    return [name, state, " ".join(key or ()), end, spread, after]


def _bar(view: View, name: str, width: int) -> RenderableType:
    key = view.units[name].batch
    if key is None or key not in view.predictions:
        return ""
    started = view.runs[key].started
    return ProgressBar(max(view.predictions[key].p50 - started, 1.0), view.now - started, width, complete_style="cyan")


def _short(at: float, view: View, plant: Plant) -> str:
    """The weekday stands for the date within a week, and further off the hour no longer matters."""
    weekday, day, month, clock = spell_time(at, plant.zone).split()
    return f"{weekday} {clock}" if abs(at - view.now) < 6 * 86400 else f"{day} {month}"
