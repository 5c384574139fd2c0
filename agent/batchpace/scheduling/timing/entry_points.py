"""The compiled form of the timing kernel."""

from collections.abc import Callable
from functools import cache
from typing import Any

from batchpace.scheduling import objective
from batchpace.scheduling.compiled import kernel_on, share
from batchpace.scheduling.graph.tables import Tables
from batchpace.scheduling.timing import (
    calendar_kernel,
    cleaning_kernel,
    commit_kernel,
    fit_kernel,
    futures_kernel,
    run_kernel,
    stock_kernel,
)

_MODULES = calendar_kernel, cleaning_kernel, commit_kernel, fit_kernel, futures_kernel, run_kernel, stock_kernel
_TABLES: dict[Callable[..., Any], tuple[type, ...]] = {
    run_kernel.lay_out: (Tables,),
    futures_kernel.play: (Tables, futures_kernel.Futures),
}


@cache
def share_timing() -> None:
    share(objective, *_MODULES)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    share_timing()
    return kernel_on(function, *_TABLES[function])
