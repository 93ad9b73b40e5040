"""The prior on step 2's parameters, and the estimation of each block's strength λ:

    λ θ'Sθ = a multiple of the block's effective degrees of freedom

With a multiple of 1, the marginal likelihood is stationary (Fellner and Schall). A larger one drops the blocks that
the data barely support.
"""

from dataclasses import dataclass

import numpy as np

from ...helpers.arrays import Floats, Indices

CURVE, SKEW = 0, 1  # the blocks that bend and skew the shape; those of the features follow
STRENGTH_RANGE = (1e-2, 1e8)  # at the top, a block is as good as dropped
STRENGTH_STEP = 1.5  # the most that the log of a strength may change at once


@dataclass(frozen=True, eq=False)
class Prior:
    """Its precision is diag(fixed) + Σ λ_b S_b. The blocks' matrices are disjoint, so one array holds them all."""

    center: Floats
    fixed: Floats
    matrices: Floats
    block: Indices  # of each parameter; those in none have the last number
    parsimony: Floats  # what each block pays for each degree of freedom...
    entry: Floats  # ...and on top of that, for its first one

    def precision(self, strengths: Floats) -> Floats:
        return self.matrices * np.append(strengths, 0)[self.block] + np.diag(self.fixed)

    def by_block(self, values: Floats) -> Floats:
        return np.bincount(self.block, values, len(self.parsimony) + 1)[:-1].astype(float)


class Strengths:
    """The curvature shifts with every step, so updates can cycle. Each time that a block turns back, the most that
    it may move at once is halved."""

    def __init__(self, prior: Prior, values: Floats) -> None:
        self.prior, self.values = prior, values
        self.limit, self.last = np.full(len(values), STRENGTH_STEP), np.zeros(len(values))
        self.same_block = prior.block[:, None] == prior.block
        self.strict = False  # whether blocks pay their entry

    def become_strict(self) -> None:
        self.strict, self.limit[:] = True, STRENGTH_STEP

    def update(self, covariance: Floats, theta: Floats) -> float:
        """Returns the largest change in a block's degrees of freedom.

        If the data made up the same share φ of the precision in all of a block's directions, and its penalty were
        ρ times what it should pay, the stationary strength would be λ φ / (ρ - 1 + φ).
        """
        prior, gap = self.prior, theta - self.prior.center
        held = prior.matrices * np.append(self.values, 0)[prior.block]
        free = np.eye(len(theta)) - (covariance * self.same_block) @ held
        freedom = np.maximum(prior.by_block(free.diagonal()), 1e-9)
        share = np.clip(prior.by_block((free * free.T).sum(1)) / freedom, 1e-9, 1)
        ratio = prior.by_block(gap * (held @ gap)) / (
            freedom * (prior.parsimony + self.strict * prior.entry / (1 + freedom))
        )
        step = np.log(
            np.clip(self.values * share / np.maximum(ratio - 1 + share, 1e-30), *STRENGTH_RANGE) / self.values
        )
        self.limit *= np.where(step * self.last < 0, 0.5, 1)
        self.last = np.clip(step, -self.limit, self.limit)
        self.values = self.values * np.exp(self.last)
        return float((np.abs(self.last) * freedom * (1 - share)).max())
