"""The prior on step 2's parameters, and the estimation of each block's strength λ:

    λ θ'Sθ = a multiple of the block's effective degrees of freedom

With a multiple of 1, the marginal likelihood is stationary (Fellner and Schall). A larger one drops the blocks that
the data barely support.
"""

from dataclasses import dataclass

import numpy as np

from ....helpers.arrays import Floats, Indices

STRENGTH_RANGE = (1e-2, 1e8)  # at the top, a block is as good as dropped
STRENGTH_STEP = 1.5  # the most that the log of a strength may change at once


@dataclass(frozen=True, eq=False)
class Prior:
    """Its precision is diag(fixed) + Σ λ_b S_b. The blocks' matrices are disjoint, so one array holds them all."""

    center: Floats
    fixed: Floats
    matrices: Floats
    block: Indices  # of each parameter; those in none have the number after the last block's
    first_strengths: Floats
    parsimony: Floats  # what each block pays for each degree of freedom...
    entry: Floats  # ...and on top of that, for its first one
    curve_block: int  # the one that bends the shape
    skew_block: int

    def of_blocks(self, strengths: Floats) -> Floats:
        """Σ λ_b S_b."""
        return self.matrices * np.append(strengths, 0)[self.block]

    def precision(self, strengths: Floats) -> Floats:
        return self.of_blocks(strengths) + np.diag(self.fixed)

    def by_block(self, values: Floats) -> Floats:
        """Their sums."""
        n_blocks = len(self.parsimony)
        return np.bincount(self.block, values, n_blocks + 1)[:n_blocks].astype(float)


class Strengths:
    """The curvature shifts with every step, so updates can cycle. Each time that a block turns back, the most that
    it may move at once is halved."""

    def __init__(self, prior: Prior, values: Floats) -> None:
        self.prior = prior
        self.values = values
        self.limit = np.full(len(values), STRENGTH_STEP)
        self.last_step = np.zeros(len(values))
        self.same_block = prior.block[:, None] == prior.block
        self.pay_entry = False

    def start_paying_entry(self) -> None:
        self.pay_entry = True
        self.limit[:] = STRENGTH_STEP

    def update(self, covariance: Floats, theta: Floats) -> float:
        """Returns the largest change in a block's degrees of freedom.

        If the data made up the same share φ of the precision in all of a block's directions, and its penalty were
        ρ times what it should pay, the stationary strength would be λ φ / (ρ - 1 + φ).
        """
        prior = self.prior
        gap = theta - prior.center
        penalty = prior.of_blocks(self.values)
        # A block's degrees of freedom are the trace of F = I - covariance × penalty, and φ = trace(F²) / trace(F).
        free = np.eye(len(theta)) - (covariance * self.same_block) @ penalty
        freedom = np.maximum(prior.by_block(free.diagonal()), 1e-9)
        data_share = np.clip(prior.by_block((free * free.T).sum(1)) / freedom, 1e-9, 1)
        price = prior.parsimony + (prior.entry / (1 + freedom) if self.pay_entry else 0)
        overpaid = prior.by_block(gap * (penalty @ gap)) / (freedom * price)
        stationary = self.values * data_share / np.maximum(overpaid - 1 + data_share, 1e-30)

        step = np.log(np.clip(stationary, *STRENGTH_RANGE) / self.values)
        self.limit *= np.where(step * self.last_step < 0, 0.5, 1)
        self.last_step = np.clip(step, -self.limit, self.limit)
        self.values = self.values * np.exp(self.last_step)
        return float((np.abs(self.last_step) * freedom * (1 - data_share)).max())
