"""Each unit's level of noise, which is its error variance:

    level = (d typical + S) / (d + f),   log typical = features' coefficients

A unit's variance is drawn from an inverse gamma law with d degrees of freedom around the typical level. Its squares S
of pure noise, with f degrees of freedom, are then typical × f × F(f, d).
"""

from dataclasses import dataclass, replace

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...helpers.stretches import by_chunks
from ...kernels.summaries import weighted_gram

STIFFNESS = 10.0  # units' worth of information that holds each coefficient but the level at zero
START_FREEDOM = 6.0  # about that of real panels
FREEDOM_RANGE = (2.0, 300.0)  # below it, one quiet residual would make a unit seem exact; above, all are alike
PRIOR_LOG_FREEDOM = np.log(20)  # the mean of log d; it matters only in small panels
PRIOR_FREEDOM_PRECISION = 0.3
LEAST_SQUARES = 0.01  # of their mean, for outcomes such as counts that often do not change at all
SQUARE_CAP = 15.0  # times its expected value, past which a square stops counting


@dataclass(frozen=True, eq=False)
class NoiseLaw:
    coefficients: Floats
    freedom: float | None  # d; None if units do not differ

    def typical(self, features: Floats) -> Floats:
        return np.exp(features @ self.coefficients)

    def own(self, typical: Floats, squares: Floats, freedom: Indices) -> Floats:
        return typical if self.freedom is None else (self.freedom * typical + squares) / (self.freedom + freedom)

    def stepped(self, features: Floats, score: Floats, information: Floats) -> "NoiseLaw":
        """By Fisher scoring, from each unit's weighted score and information in the log of its typical level."""
        ridge = np.append(1e-9, np.full(len(self.coefficients) - 1, STIFFNESS))
        gram = weighted_gram(information, features) + np.diag(ridge)
        step = np.linalg.solve(gram, score @ features - ridge * self.coefficients)
        return replace(self, coefficients=self.coefficients + step / max(1, np.abs(step).max()))

    def improved(self, features: Floats, relative: Floats, freedom: Indices, weight: Floats) -> "NoiseLaw":
        """By one scoring step of the F likelihood. `relative` is S / typical. With r = S / (d typical):

        score in log typical = (d + f) / 2 × r / (1 + r) - f / 2
        score in log d = d / 2 × (ψ((d + f) / 2) - ψ(d / 2) - log(1 + r)) + the score in log typical
        """
        from scipy.special import digamma

        capped = np.minimum(relative, SQUARE_CAP * np.maximum(freedom, 1))
        if (d := self.freedom) is None:
            return self.stepped(features, weight * (capped - freedom) / 2, weight * freedom / 2)
        least = LEAST_SQUARES * (weight @ capped) / (weight @ freedom)
        psi = digamma((d + np.arange(freedom.max() + 1)) / 2)

        def scores(part: slice) -> tuple[Floats, Floats, Floats]:
            f = freedom[part]
            r = np.maximum(relative[part], f * least) / d
            on_level = (d + f) / 2 * r / (1 + r) - f / 2
            on_freedom = d / 2 * (psi[f] - psi[0] - np.log1p(r)) + on_level
            information = weight[part] * f / 2 * d / (d + f + 2)
            return weight[part] * on_level, information, on_freedom

        on_level, information, on_freedom = by_chunks(scores, len(freedom), 16)
        score = weight @ on_freedom - PRIOR_FREEDOM_PRECISION * (np.log(d) - PRIOR_LOG_FREEDOM)
        step = score / (weight @ on_freedom**2 + PRIOR_FREEDOM_PRECISION)
        new_freedom = float(np.clip(d * np.exp(np.clip(step, -1, 1)), *FREEDOM_RANGE))
        return replace(self.stepped(features, on_level, information), freedom=new_freedom)
