"""The distribution of unit-level slopes in short panels (Botosaru and Powell, 2026).

The names in `__all__` are the public interface; every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .helpers import forks  # noqa: F401  (it has to watch from the first import on)
from .helpers.errors import CrcError, CrcWarning, DataError, IdentificationError, InfeasibleError

__all__ = [
    "Adaptive",
    "Averages",
    "Comparison",
    "CrcError",
    "CrcWarning",
    "CrossValidation",
    "DataError",
    "ErrorDistribution",
    "IdentificationError",
    "InfeasibleError",
    "JointResult",
    "Mixture",
    "Panel",
    "Paper",
    "Placebo",
    "Posterior",
    "Result",
    "Sensitivity",
    "Study",
    "Validation",
    "averages",
    "compare",
    "error_distribution",
    "fit",
    "kernels",
    "load",
    "placebo",
    "read",
    "regress",
    "sensitivity",
    "show_config",
    "simulate",
    "study",
    "table",
    "validate",
]

# Modules load on first use, which keeps the import cheap for packages that depend on this one.
_HOMES = {
    "Adaptive": "estimators.adaptive.tuning",
    "Averages": "results.averages",
    "Comparison": "analyses.comparison",
    "CrossValidation": "estimators.paper.tuning",
    "ErrorDistribution": "analyses.error_law",
    "JointResult": "results.joint",
    "Mixture": "estimators.mixture.tuning",
    "Panel": "data.panel",
    "Paper": "estimators.paper.tuning",
    "Placebo": "analyses.placebo",
    "Posterior": "results.posterior",
    "Result": "results.result",
    "Sensitivity": "analyses.sensitivity",
    "Study": "analyses.montecarlo",
    "Validation": "analyses.validation",
    "averages": "analyses.familiar",
    "compare": "analyses.comparison",
    "error_distribution": "analyses.error_law",
    "fit": "fitting",
    "load": "results.loading",
    "placebo": "analyses.placebo",
    "read": "io.files",
    "regress": "fitting",
    "sensitivity": "analyses.sensitivity",
    "show_config": "kernels.config",
    "study": "analyses.montecarlo",
    "table": "results.tables",
    "validate": "analyses.validation",
}

if TYPE_CHECKING:  # a type checker must not see __getattr__, or it would accept any name
    from . import kernels, simulate
    from .analyses.comparison import Comparison, compare
    from .analyses.error_law import ErrorDistribution, error_distribution
    from .analyses.familiar import averages
    from .analyses.montecarlo import Study, study
    from .analyses.placebo import Placebo, placebo
    from .analyses.sensitivity import Sensitivity, sensitivity
    from .analyses.validation import Validation, validate
    from .data.panel import Panel
    from .estimators.adaptive.tuning import Adaptive
    from .estimators.mixture.tuning import Mixture
    from .estimators.paper.tuning import CrossValidation, Paper
    from .fitting import fit, regress
    from .io.files import read
    from .kernels.config import show_config
    from .results.averages import Averages
    from .results.joint import JointResult
    from .results.loading import load
    from .results.posterior import Posterior
    from .results.result import Result
    from .results.tables import table

    __version__: str
else:

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            return getattr(import_module(f".{_HOMES[name]}", __name__), name)
        if name in __all__:
            return import_module(f".{name}", __name__)
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
