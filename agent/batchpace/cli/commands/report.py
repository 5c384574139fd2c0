"""`batchpace report`."""

from pathlib import Path
from typing import Annotated

import typer

from batchpace.api import reporting
from batchpace.cli import flags
from batchpace.cli.output.results import show


def report(
    journal: flags.JournalFile,
    since: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="The period's start. By default, the journal's.")
    ] = None,
    until: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="The period's end. By default, the journal's.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the report as one HTML page.")] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Say what the plant did in a period of a journal, and what following the advice would have gained."""
    flags.check_outputs({"--out": out}, [journal], page="--out")
    show(reporting.report(journal, since, until), as_json, out)
