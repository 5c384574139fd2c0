"""`batchpace init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from batchpace.examples import CASES, FOLDER
from batchpace.model.errors import InputError
from batchpace.model.wording import listing, unknown


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to. It is made if need be.")],
    case: Annotated[str, typer.Option(metavar="NAME", help=f"The example to copy: {', '.join(CASES)}.")] = "resin",
) -> None:
    """Write an example plant file and its tables, to edit into your own. No file is ever overwritten."""
    if case not in CASES:
        raise InputError(unknown("case", case, CASES))
    sources = sorted(path for path in (FOLDER / case).iterdir() if path.suffix in (".yaml", ".csv"))
    targets = [folder / source.name for source in sources]
    if present := [target.name for target in targets if target.exists() or target.is_symlink()]:
        raise InputError(f"the folder already has {listing(present)}, so nothing was written; choose another", folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError("a file stands where this folder should be", folder) from None
    for source, target in zip(sources, targets, strict=True):
        with target.open("xb") as file:
            file.write(source.read_bytes())
        print(f"Wrote {target}")
    if case == "empty":
        print("\nRun this, open the link that it prints, and press Plant:")
        print(f"  batchpace run {shlex.quote(str(targets[0]))}")
        return
    print("\nEdit them to describe your plant. Then:")
    for command in _next_commands(folder, {source.name for source in sources}):
        print(f"  batchpace {command}")


def _next_commands(folder: Path, names: set[str]) -> list[str]:
    plant, orders, demand = (shlex.quote(str(folder / name)) for name in ("plant.yaml", "orders.csv", "demand.csv"))
    if "orders.csv" in names:
        return [f"{command} {plant} {orders}" for command in ("check", "schedule", "simulate")]
    if "demand.csv" in names:
        return [f"check {plant}", f"plan {plant} {demand}"]
    return [f"check {plant}", f"fit {plant} LOG.csv --step RECIPE/STEP --out fitted.yaml"]
