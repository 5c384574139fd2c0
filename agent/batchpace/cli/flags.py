"""The arguments and flags that several commands share."""

from collections.abc import Iterable, Mapping
from datetime import datetime, time
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from batchpace.model.errors import InputError
from batchpace.model.scales import Scale
from batchpace.model.times import parse_duration

PlantFile = Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")]
OrderFile = Annotated[Path, typer.Argument(metavar="ORDERS", help="Orders, as CSV or xlsx.")]
JournalFile = Annotated[Path, typer.Argument(metavar="JOURNAL", help="An agent's journal. The agent may be running.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
PlanStart = Annotated[str | None, typer.Option(metavar="TIME", help="When the plan begins. By default, now.")]
RunStart = Annotated[str | None, typer.Option(metavar="TIME", help="When the runs begin. By default, today at 00:00.")]
StartedFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Steps that have begun: order, step, units, start, end.")
]
RunSeed = Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The first run's seed. Each next run adds 1.")]
Work = Annotated[float, typer.Option(help="Counted work for one solve; 1 takes about a second.")]
Jobs = Annotated[int | None, typer.Option(min=1, max=256, help="Processes. By default, one per core.")]
LogStep = Annotated[str, typer.Option("--step", metavar="RECIPE/STEP", help="The step that the log is of.")]
LogScale = Annotated[Scale | None, typer.Option(help="The scale of the log's readings, if it does not show.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE.svg", help="Also draw a plot.")]

_LONGEST_BUDGET_S = 86400
_ENDINGS = {"--gantt": (".svg", ".html"), "--chart": (".svg", ".html"), "--plot": (".svg",)}


def budget_s(text: str) -> float:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise InputError(f"--budget: {error}") from None
    if not 0 < seconds <= _LONGEST_BUDGET_S:
        raise InputError("--budget: it must be more than 0s and at most 1d")
    return seconds


def midnight(zone: ZoneInfo) -> datetime:
    """Where simulations begin by default, so that a command gives the same result all day."""
    return datetime.combine(datetime.now(zone), time(), zone)


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None], page: str = "") -> None:
    """Checks each flag's file before the work, so that a slip costs neither the budget nor an input file.

    `page` is a flag whose file must be an HTML page.
    """
    taken = [path for path in inputs if path]
    for flag, path in outputs.items():
        if path is None:
            continue
        if any(path.samefile(o) if path.exists() and o.exists() else path.resolve() == o.resolve() for o in taken):
            raise InputError(f"{flag} would overwrite an input, or another output, of this command", path)
        endings = (".html",) if flag == page else _ENDINGS.get(flag)
        if endings and (".html" if path.suffix.lower() == ".htm" else path.suffix.lower()) not in endings:
            raise InputError(f"{flag}: the name must end in {' or '.join(endings)}", path)
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{flag} needs a file's name in a folder that exists", path)
        taken.append(path)
