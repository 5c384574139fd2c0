"""Compiles the kernels once per installation."""

import hashlib
import inspect
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from batchpace.kernel_cache import cached
from batchpace.operating_system import private_temporary_folder
from batchpace.scheduling.pipeline import Unoptimised, WholeProgram
from batchpace.scheduling.pointers import TablesType

Function = TypeVar("Function", bound=Callable[..., Any])
Kernel = Callable[..., Any]

# No kernel allocates, so numba's reference counting, which would take most of the time, is left out.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_SOURCES = ("*_kernel.py", "tables.py", "objective.py", "drafts.py", "pointers.py", "pipeline.py", "compiled.py")
_KEPT: list[object] = []


def kernel(function: Function, **options: Any) -> Function:
    """Compiles a function that Python calls. It runs without the interpreter's lock."""
    folder, config = cache_folder(), cast(Any, numba.config)
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
    try:
        dispatcher = numba.njit(nogil=True, **_OPTIONS, **options)(function)
        return cast(Function, cached(dispatcher) if folder else dispatcher)
    finally:
        config.CACHE_DIR = usual


@cache
def kernel_on(function: Kernel, kinds: tuple[type, ...], calls: tuple[ModuleType, ...]) -> Kernel:
    """Compiles, or loads, a function on `Packed` tables of these kinds, which `calls` into these modules."""
    for module in calls:
        share(module)
    dispatcher: Any = kernel(function, pipeline_class=WholeProgram, no_cfunc_wrapper=True)
    _KEPT.append(dispatcher)
    # The entry point itself, which spares each call a search for its types.
    return cast(Kernel, dispatcher.compile(tuple(map(TablesType, kinds))))


@contextmanager
def compiling_aside(function: Callable[[], object]) -> Iterator[None]:
    """The first time, another process calls this meanwhile and leaves its kernels in the cache.

    numba compiles on one core. Should that process fail, whoever needs a kernel compiles it as usual.
    """
    folder, process = cache_folder(), None
    if folder and not (folder / "prepared").exists():
        name = function.__name__
        call = f"import gc; gc.disable(); from {function.__module__} import {name}; {name}()"
        with suppress(OSError):
            (folder / "prepared").touch()
            quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            process = subprocess.Popen([sys.executable, "-P", "-c", call], **quiet)
    with process or nullcontext():
        yield


@cache
def share(module: ModuleType) -> None:
    """Lets kernels call the module's functions."""
    for _, function in inspect.getmembers(module, inspect.isfunction):
        if function.__module__ == module.__name__:
            cast(Any, register_jitable)(**_OPTIONS, no_cfunc_wrapper=True, pipeline_class=Unoptimised)(function)


def helper(function: Function) -> Function:
    """Lets kernels call a function that takes arrays. It is inlined, since they are slow to pass."""
    cast(Any, register_jitable)(**_OPTIONS, forceinline=True)(function)
    return function


@cache
def cache_folder() -> Path | None:
    """The first place that can keep compiled code. Its name changes with any source that goes into a kernel."""
    here = Path(__file__).parent
    sources = sorted(path for top in (here, here.parent / "lots") for name in _SOURCES for path in top.rglob(name))
    name = "kernels-" + hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    for parent in _cache_parents(here):
        with suppress(OSError):
            (parent / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=parent / name).close()
            return parent / name
    return None


def _cache_parents(here: Path) -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield here / "__pycache__"
    with suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "batchpace"
    if private := private_temporary_folder():  # Cached code gets run.
        yield private


@dataclass(slots=True)
class Dice:
    """The state of a random number generator that gives the same numbers on any machine."""

    seed: int


def seed_for(seed: int, stream: int) -> int:
    return int.from_bytes(hashlib.sha256(f"{seed}/{stream}".encode()).digest()[:7], "big")


@helper
def uniform(dice: Dice) -> float:
    """From 0 up to 1, by Knuth's 64-bit congruential generator."""
    dice.seed = dice.seed * 6364136223846793005 + 1442695040888963407
    return ((dice.seed >> 11) & (2**53 - 1)) / 2**53


@helper
def below(dice: Dice, count: int) -> int:
    return int(uniform(dice) * count)
