"""The `batchpace` command."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from batchpace import __version__
from batchpace.cli.table_flags import with_table_flags
from batchpace.importing import import_quickly
from batchpace.model.errors import InputError
from batchpace.operating_system import prepare_output

# Each is the function of that name in the module of that name, under `commands`.
_COMMANDS = (
    "demo",
    "run",
    "init",
    "check",
    "browse",
    "schema",
    "schedule",
    "promise",
    "forecast",
    "plan",
    "learn",
    "fit",
    "predict",
    "sim",
    "simulate",
    "compare",
    "certificate",
    "backup",
    "replay",
    "report",
)


def build_app(arguments: list[str]) -> typer.Typer:
    """The application. Only the command that is asked for is imported, since some take a second to load."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def _about(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        """Predicts when batch steps end, re-plans the line and tells the PLC what to start."""

    for name in [name for name in arguments[:1] if name in _COMMANDS] or _COMMANDS:
        app.command(name)(with_table_flags(getattr(import_quickly(f"batchpace.cli.commands.{name}"), name)))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"batchpace {__version__}")
        raise typer.Exit


def main(arguments: list[str] | None = None) -> None:
    """Runs a command. Exits with 0 for success, 2 for bad input and 1 for any other failure."""
    arguments = sys.argv[1:] if arguments is None else arguments
    prepare_output()
    atexit.register(gc.freeze)  # Collecting numba's objects would make every command end half a second later.
    try:
        build_app(arguments)(arguments, prog_name="batchpace")
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
