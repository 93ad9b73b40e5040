"""Penalized maximum likelihood, with the penalties estimated along the way:

    step = (Σ score score' + penalty + damping)⁻¹ (Σ score - penalty (θ - center))

Steps are Newton's on the outer product of the units' scores (BHHH). That is a poor Hessian in directions that the data
barely inform, so it is damped as Levenberg and Marquardt do, and the curvature that recent steps showed it to lack
is added to it. In a large panel, `geodesic` then bends each step.
A step's *gain* is gradient'step: twice the log likelihood that it promises.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from ....helpers.arrays import Floats
from ....kernels.likelihood import Likelihood
from ...linear import inverse_of, solve_positive
from .geodesic import Geodesic
from .penalties import Prior, Strengths

LEAST_DAMPING = 0.05  # about the weakest prior's precision
DAMPING_STEP = 4.0
POOR_STEP = 0.1  # of its promise; if a step achieves less, the damping rises...
GOOD_STEP = 0.6  # ...and if more than this, it falls
SOUND_STEP = 0.9  # past which the curvature has proved itself, and the damping may fall below the pace's least
FADING = 0.5  # of the added curvature, at each step
LACKING = 0.1  # of a step's gain: less missed curvature than this is noise
ENTRY_GAIN = 3.0  # below which blocks pay their entry; before, the fit cannot yet tell which it needs
PLAIN_CURVE = 20.0  # the curve's strength, from which it hardly bends the shape

Evaluate = Callable[[Floats, bool], Likelihood]  # at some parameters, with or without the outer product


class Finish(NamedTuple):
    """How near to the optimum a search has to come."""

    gain: float
    freedom: float  # the most that a block's degrees of freedom still move


class Pace(NamedTuple):
    first_damping: float  # per unit
    free_steps: int  # before the strengths start to move
    updates: int  # of the strengths, for each evaluation
    finish: Finish
    plain_damping: float = 0.0  # per unit: the least, while the curve is plain


CLOSE = Finish(gain=0.1, freedom=0.1)  # within a third of a standard error, in the worst direction
FROM_SCRATCH = Pace(first_damping=1e-2, free_steps=2, updates=1, finish=CLOSE)
WITH_BENT_STEPS = FROM_SCRATCH._replace(finish=Finish(gain=0.25, freedom=0.2))  # they are longer, and so is the last
# Evaluations are dear here. The outer product comes from a sample, which cannot see what one unit in 40,000 decides, so
# damping stands in for that.
FROM_PILOT = Pace(
    first_damping=1e-5, free_steps=0, updates=12, finish=Finish(gain=3.0, freedom=0.5), plain_damping=1e-5
)


class Problem(NamedTuple):
    evaluate: Evaluate
    prior: Prior
    n: float  # units, which the damping is scaled by
    geodesic: Geodesic | None  # None for straight steps


class Optimum(NamedTuple):
    theta: Floats
    strengths: Floats
    outer: Floats
    iterations: int
    converged: bool


class _Proposal(NamedTuple):
    penalty: Floats
    step: Floats
    gain: float


class _Search:
    """Where the optimizer stands."""

    def __init__(self, problem: Problem, theta: Floats, strengths: Floats, damping: float) -> None:
        self.problem = problem
        self.prior = problem.prior
        self.theta = theta
        self.strengths = Strengths(self.prior, strengths)
        self.damping = damping
        self.here = problem.evaluate(theta, True)
        self.added = np.zeros((len(theta), len(theta)))  # the curvature that the outer product lacks
        self.freedom_moved = np.inf  # in the strengths' last update
        self.is_stuck = False

    @property
    def outer(self) -> Floats:
        return cast(Floats, self.here.outer)

    def propose(self) -> _Proposal:
        penalty = self.prior.precision(self.strengths.values)
        gradient = self.here.gradient - penalty @ (self.theta - self.prior.center)
        step = solve_positive(self.outer + self.added + penalty + self.damping * np.eye(len(gradient)), gradient)
        return _Proposal(penalty, step, float(gradient @ step))

    def retuned(self, proposal: _Proposal, updates: int, finish: Finish) -> _Proposal:
        """After updates of the strengths, each for the optimum that the last proposal foresees."""
        for _ in range(updates):
            covariance = inverse_of(self.outer + proposal.penalty)
            self.freedom_moved = self.strengths.update(covariance, self.theta + proposal.step)
            proposal = self.propose()
            has_settled = updates > 1 and self.freedom_moved < finish.freedom
            if not self.strengths.pay_entry and (proposal.gain < ENTRY_GAIN or has_settled):
                self.strengths.start_paying_entry()
                self.freedom_moved = np.inf
        return proposal

    def is_done(self, proposal: _Proposal, finish: Finish, least_damping: float) -> bool:
        """A small gain counts only if it is not the damping that keeps it small, or if bent steps fail too.
        Then the search stands at a kink, such as the end of a parameter's range."""
        damped_gain = 2 * self.damping * float(proposal.step @ proposal.step)
        is_undamped = self.damping <= least_damping or damped_gain <= proposal.gain
        is_near = proposal.gain < finish.gain and self.freedom_moved < finish.freedom
        return bool(self.strengths.pay_entry and (is_undamped or self.is_stuck) and is_near)

    def attempt(self, proposal: _Proposal, least_damping: float) -> None:
        """Takes the step if it helps, and either way learns from it."""
        penalty, step, gain = proposal
        taken = step
        if geodesic := self.problem.geodesic:
            taken = geodesic.bent(self.theta, step, (penalty + self.damping * np.eye(len(step))) / self.problem.n)
        there = self.problem.evaluate(self.theta + taken, True)
        achieved = there.value - self.here.value - taken @ penalty @ (self.theta - self.prior.center + taken / 2)
        promised = (gain + self.damping * step @ step) / 2
        share = float(achieved / (promised + 1e-300))

        # A symmetric rank-one update, from the change in the gradient that the curvature did not foresee.
        self.added *= FADING
        missed = self.here.gradient - there.gradient - (self.outer + self.added) @ step
        if missed @ step > LACKING * gain:
            self.added += np.outer(missed, missed / (missed @ step))

        if share > GOOD_STEP or gain < 1e-6:
            self.damping /= DAMPING_STEP
        elif not share > POOR_STEP:
            self.damping *= DAMPING_STEP
        self.damping = max(self.damping, LEAST_DAMPING if share > SOUND_STEP else least_damping)
        self.is_stuck = geodesic is not None and not share > POOR_STEP
        if share > 0:
            self.theta = self.theta + taken
            self.here = there


def maximize(problem: Problem, theta: Floats, strengths: Floats, most_steps: int, pace: Pace) -> Optimum:
    search = _Search(problem, theta, strengths, problem.n * pace.first_damping)
    for iteration in range(1, most_steps + 1):
        is_plain = search.strengths.values[problem.prior.curve_block] > PLAIN_CURVE
        least_damping = max(problem.n * pace.plain_damping if is_plain else 0, LEAST_DAMPING)
        proposal = search.retuned(search.propose(), pace.updates if iteration > pace.free_steps else 0, pace.finish)
        if search.is_done(proposal, pace.finish, least_damping):
            return Optimum(search.theta, search.strengths.values, search.outer, iteration, converged=True)
        search.attempt(proposal, least_damping)
    return Optimum(search.theta, search.strengths.values, search.outer, most_steps, converged=False)
