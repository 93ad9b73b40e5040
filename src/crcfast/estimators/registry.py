"""Every estimator. `fit`, `load` and the command find them here."""

from ..helpers import options
from .adaptive.estimator import AdaptiveEstimator
from .mixture.estimator import MixtureEstimator
from .paper.estimator import PaperEstimator
from .protocol import AnyEstimator, Method

_ALL: list[AnyEstimator] = [AdaptiveEstimator(), PaperEstimator(), MixtureEstimator()]
ESTIMATORS = {estimator.name: estimator for estimator in _ALL}


def resolve(method: str | Method) -> tuple[AnyEstimator, Method]:
    """The estimator and the tuning values that a `method=` stands for."""
    for estimator in ESTIMATORS.values():
        if isinstance(method, estimator.tuning_type):
            return estimator, method
    estimator = ESTIMATORS[options.one_of("method", method, ESTIMATORS)]
    return estimator, estimator.tuning_type()
