"""The distribution of unit-level slopes in short panels (Botosaru and Powell, 2026).

The names in `__all__` are the public interface; every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .helpers.errors import CrcError, CrcWarning, DataError, IdentificationError, InfeasibleError

if TYPE_CHECKING:
    from . import kernels, simulate
    from .analyses.comparison import compare
    from .analyses.error_law import error_distribution
    from .analyses.montecarlo import study
    from .analyses.placebo import placebo
    from .analyses.sensitivity import sensitivity
    from .data.panel import Panel
    from .estimators.adaptive.tuning import Adaptive
    from .estimators.paper.tuning import CrossValidation, Paper
    from .fitting import fit
    from .io.files import read
    from .kernels.config import show_config
    from .report.tables import table
    from .results.joint import JointResult
    from .results.result import Result
    from .results.storage import load

__all__ = [
    "Adaptive",
    "CrcError",
    "CrcWarning",
    "CrossValidation",
    "DataError",
    "IdentificationError",
    "InfeasibleError",
    "JointResult",
    "Panel",
    "Paper",
    "Result",
    "compare",
    "error_distribution",
    "fit",
    "kernels",
    "load",
    "placebo",
    "read",
    "sensitivity",
    "show_config",
    "simulate",
    "study",
    "table",
]

# Modules load on first use, which keeps the import cheap for packages that depend on this one.
_HOMES = {
    "Adaptive": "estimators.adaptive.tuning",
    "CrossValidation": "estimators.paper.tuning",
    "JointResult": "results.joint",
    "Panel": "data.panel",
    "Paper": "estimators.paper.tuning",
    "Result": "results.result",
    "compare": "analyses.comparison",
    "error_distribution": "analyses.error_law",
    "fit": "fitting",
    "load": "results.storage",
    "placebo": "analyses.placebo",
    "read": "io.files",
    "sensitivity": "analyses.sensitivity",
    "show_config": "kernels.config",
    "study": "analyses.montecarlo",
    "table": "report.tables",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
