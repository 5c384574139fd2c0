"""Batchpace: an edge agent for batch plants.

The names in `__all__` are its Python API. Every module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from batchpace.api.inputs import LoadedOrders, load_orders
    from batchpace.api.logs.learning import LearnResult, learn
    from batchpace.api.logs.predicting import PredictResult, predict
    from batchpace.api.promising import PromiseResult, promise
    from batchpace.api.reporting import ReportResult, report
    from batchpace.api.schedule_result import ScheduleResult
    from batchpace.api.scheduling import schedule
    from batchpace.api.simulation.comparing import CompareResult, compare
    from batchpace.api.simulation.running import SimulateResult, simulate
    from batchpace.files.tables.options import TableOptions
    from batchpace.files.yaml.plant_file import load_plant
    from batchpace.model.errors import InputError

__all__ = [
    "CompareResult",
    "InputError",
    "LearnResult",
    "LoadedOrders",
    "PredictResult",
    "PromiseResult",
    "ReportResult",
    "ScheduleResult",
    "SimulateResult",
    "TableOptions",
    "__version__",
    "compare",
    "learn",
    "load_orders",
    "load_plant",
    "predict",
    "promise",
    "report",
    "schedule",
    "simulate",
]
__version__ = "0.1.0"
_HOMES = {
    "LoadedOrders": "api.inputs",
    "load_orders": "api.inputs",
    "LearnResult": "api.logs.learning",
    "learn": "api.logs.learning",
    "PredictResult": "api.logs.predicting",
    "predict": "api.logs.predicting",
    "PromiseResult": "api.promising",
    "promise": "api.promising",
    "ReportResult": "api.reporting",
    "report": "api.reporting",
    "ScheduleResult": "api.schedule_result",
    "schedule": "api.scheduling",
    "CompareResult": "api.simulation.comparing",
    "compare": "api.simulation.comparing",
    "SimulateResult": "api.simulation.running",
    "simulate": "api.simulation.running",
    "TableOptions": "files.tables.options",
    "load_plant": "files.yaml.plant_file",
    "InputError": "model.errors",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """The API takes seconds to import, which a command that does not use it must not wait for."""
        if name not in _HOMES:
            raise AttributeError(f"module 'batchpace' has no attribute {name!r}")
        return getattr(import_module(f"batchpace.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
