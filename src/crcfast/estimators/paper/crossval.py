"""Stabilized repeated K-fold cross-validation (the paper's algorithm 4)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Complexes, Floats, Indices
from ...helpers.errors import IdentificationError, InfeasibleError
from ...helpers.options import seeds
from ...helpers.workers import Workers
from ...kernels.irregular import IrregularPlan
from ...kernels.plan import FirstStagePlan, Smoothing
from ..estimate import Scores
from ..sieves import NestedSieves
from .stages import Frequencies
from .tuning import CrossValidation

REMEDY = "Change stayer_scale or trim, use fewer folds, or fix both bandwidth and sieve_dim."


class Repeat(NamedTuple):
    """One partition's first stages, by fold, and what the feasibility conditions ask about."""

    training: Complexes  # (folds, smoothings, frequencies)
    validation: Complexes  # (folds, frequencies)
    trimmed: float
    instability: float
    worst_trimmed: float
    fewest_movers: int


@dataclass(frozen=True)
class Search:
    plan: FirstStagePlan
    weight: Floats
    order: Indices
    frequencies: Frequencies
    smoothings: list[Smoothing]
    pilot: Smoothing
    trim: float
    settings: CrossValidation

    def repeat(self, seed: tuple[int, int]) -> Repeat:
        n, folds, grid = len(self.weight), self.settings.folds, self.frequencies.grid
        fold = np.empty(n, np.intp)
        fold[self.order] = np.random.default_rng(seed).permutation(n) % folds
        movers = self.plan.movers if isinstance(self.plan, IrregularPlan) else slice(None)
        fewest = int(np.bincount(fold[movers], minlength=folds).min())
        if fewest == 0:
            raise InfeasibleError(f"Cross-validation condition (a) fails: a validation fold has no movers. {REMEDY}")
        try:
            held_out = (self.weight * (fold == k) for k in range(folds))
            validation = [self.plan.evaluate(weight, [self.pilot], grid, self.trim) for weight in held_out]
            training = self.plan.leave_each_fold_out(self.weight, fold, self.smoothings, grid, self.trim)
        except IdentificationError:
            raise InfeasibleError(f"Cross-validation is infeasible: a fold has no stayers. {REMEDY}") from None
        outcome = Repeat(
            np.array([self.frequencies.first_stage(ratios) for ratios in training]),
            np.array([self.frequencies.first_stage(ratios)[0] for ratios in validation]),
            float(np.mean([self.frequencies.share(ratios.trimmed) for ratios in validation])),
            max(ratios.instability for ratios in (*training, *validation)),
            max(float(ratios.trimmed.max()) for ratios in validation),
            fewest,
        )
        self._check(outcome)
        return outcome

    def _check(self, repeat: Repeat) -> None:
        settings = self.settings
        if repeat.trimmed > settings.max_trimmed:
            failure = f"(b) fails: {repeat.trimmed:.0%} of the ratios are trimmed, above {settings.max_trimmed:.0%}"
        elif repeat.worst_trimmed > 1 - 1e-12:
            failure = "(d) fails: at some frequency, every mover of a validation fold is trimmed"
        elif settings.strict and repeat.instability > settings.max_instability:
            failure = f"(c) fails: the instability is {repeat.instability:,.0f}, above {settings.max_instability:g}"
        else:
            return
        raise InfeasibleError(f"Cross-validation condition {failure}. {REMEDY}")

    def run(
        self, sieves: NestedSieves, dims: list[int], rng: np.random.Generator, workers: Workers, on_threads: bool
    ) -> Scores:
        all_seeds = seeds(rng, self.settings.repeats)
        repeats = workers.map(self.repeat, all_seeds, "cross-validation", on_threads=on_threads)
        step = self.frequencies.grid.step

        def loss(repeat: Repeat, dim: int) -> Floats:
            gap = sieves.solve(repeat.training, dim) @ sieves.basis[:, :dim].T - repeat.validation[:, None]
            return (np.abs(gap) ** 2 @ (sieves.weight * step)).mean(0)

        losses = np.array([np.transpose([loss(repeat, dim) for dim in dims]) for repeat in repeats])
        score = losses.mean(0)
        error = losses.std(0, ddof=1) / np.sqrt(len(losses)) if len(losses) > 1 else np.zeros_like(score)
        feasibility = {
            "fewest_movers": min(repeat.fewest_movers for repeat in repeats),
            "trimmed_share": max(repeat.trimmed for repeat in repeats),
            "instability": max(repeat.instability for repeat in repeats),
            "least_share_retained": 1 - max(repeat.worst_trimmed for repeat in repeats),
        }
        parameter = "neighbors" if self.smoothings[0].by_neighbors else "bandwidth"
        candidates = tuple(amount for amount, _ in self.smoothings)
        return Scores(parameter, candidates, tuple(dims), score, error, one_standard_error(score, error), feasibility)


def one_standard_error(score: Floats, error: Floats) -> tuple[int, int]:
    """Of the pairs within one standard error of the best: the last row, and in it the first column."""
    close = score <= score.min() + error.flat[score.argmin()]
    row = int(np.flatnonzero(close.any(1))[-1])
    return row, int(close[row].argmax())
