"""Each unit's level of noise:

    level = (d typical + S) / (d + f),   log typical = features' coefficients

A unit's variance is drawn from an inverse gamma law with d degrees of freedom around the typical level. Its squares S
across its x, of f degrees of freedom, are then typical × f × F(f, d).
"""

from dataclasses import dataclass, replace

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...helpers.stretches import by_chunks
from ...kernels.summaries import weighted_gram

STIFFNESS = 10.0  # units' worth of information that holds each coefficient but the level at zero
FREEDOM_RANGE = (2.0, 300.0)  # below it, one quiet residual would make a unit seem exact; above, all are alike
FREEDOM_PRIOR = (np.log(20), 0.3)  # the mean and the precision of log d; it matters only in small panels
LEAST_SQUARES = 0.01  # of their mean, for outcomes such as counts that often do not change at all
CAP = 15.0  # times its expected value, past which a square stops counting


@dataclass(frozen=True, eq=False)
class NoiseLaw:
    coefficients: Floats
    freedom: float | None  # d; None if units do not differ

    def typical(self, features: Floats) -> Floats:
        return np.exp(features @ self.coefficients)

    def own(self, typical: Floats, squares: Floats, freedom: Indices) -> Floats:
        return typical if self.freedom is None else (self.freedom * typical + squares) / (self.freedom + freedom)


def scoring_step(law: NoiseLaw, features: Floats, score: Floats, information: Floats) -> Floats:
    """New coefficients, from each unit's weighted score and information in the log of its typical level."""
    ridge = np.append(1e-9, np.full(len(law.coefficients) - 1, STIFFNESS))
    gram = weighted_gram(information, features) + np.diag(ridge)
    step = np.linalg.solve(gram, score @ features - ridge * law.coefficients)
    return law.coefficients + step / max(1, np.abs(step).max())


def from_pure_noise(
    law: NoiseLaw, features: Floats, typical: Floats, squares: Floats, f: Indices, weight: Floats
) -> NoiseLaw:
    """One scoring step of the F likelihood."""
    from scipy.special import digamma

    relative, d = squares / typical, law.freedom
    capped = np.minimum(relative, CAP * np.maximum(f, 1))
    if d is None:
        return replace(law, coefficients=scoring_step(law, features, weight * (capped - f) / 2, weight * f / 2))
    least, by_freedom = LEAST_SQUARES * (weight @ capped) / (weight @ f), digamma((d + np.arange(f.max() + 1)) / 2)

    def scores(part: slice) -> tuple[Floats, Floats, Floats]:
        own, share = f[part], weight[part]
        ratio = np.maximum(relative[part], own * least) / d
        on_level = (d + own) / 2 * ratio / (1 + ratio) - own / 2
        on_d = d / 2 * (by_freedom[own] - by_freedom[0] - np.log1p(ratio)) + on_level
        return share * on_level, share * own / 2 * d / (d + own + 2), on_d

    on_level, information, on_d = by_chunks(scores, len(f), 16)
    coefficients = scoring_step(law, features, on_level, information)
    center, precision = FREEDOM_PRIOR
    step = (weight @ on_d - precision * (np.log(d) - center)) / (weight @ on_d**2 + precision)
    return NoiseLaw(coefficients, float(np.clip(d * np.exp(np.clip(step, -1, 1)), *FREEDOM_RANGE)))


def looseness(law: NoiseLaw, freedom: Indices) -> Floats:
    """How far the log of a unit's true noise sd lies from its estimate: sqrt(trigamma((d + f) / 2)) / 2."""
    from scipy.special import polygamma

    if law.freedom is None:
        return np.zeros(len(freedom))
    return np.sqrt(polygamma(1, (law.freedom + np.arange(freedom.max() + 1)) / 2))[freedom] / 2
