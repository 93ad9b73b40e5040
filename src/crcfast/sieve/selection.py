"""Step 5 of the adaptive estimator: nonnegative sieves, weighted by precision and chosen by a penalty."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Complexes, Floats
from ..errors import InfeasibleError
from ..estimate import Scores
from .hermite import degrees, hermite, hermite_transform, products
from .solve import UnitMassFit

PENALTY = 3.0  # per effective parameter
PRIOR_DECAY = 3.0
ROUGH, FINE = 0, 1
SPACINGS = {1: (0.15, 0.01), 2: (0.5, 0.2)}  # of the points where the density is held nonnegative


@lru_cache(maxsize=128)
def _checkpoints(dim: int, n_slopes: int, fineness: int) -> Floats:
    """The basis at points out to where its functions have died away."""
    reach, spacing = np.sqrt(2 * dim + 1) + 2, SPACINGS[n_slopes][fineness]
    line = spacing * np.arange(-(reach // spacing), reach // spacing + 1)
    points = np.stack(np.meshgrid(*[line] * n_slopes), axis=-1).reshape(-1, n_slopes)
    return np.ascontiguousarray(products(hermite(points[np.linalg.norm(points, axis=1) <= reach], dim)).real)


@dataclass(frozen=True)
class Candidate:
    dim: int
    width: float
    fit: UnitMassFit
    penalty: float


class SieveChoice:
    """For first stages at fixed (L, slopes) frequencies, in units of the slopes' spread."""

    def __init__(
        self, u: Floats, precision: Floats, influence: Complexes, dims: tuple[int, ...], widths: tuple[float, ...]
    ) -> None:
        self.dims, self.widths, self.n_slopes = dims, widths, u.shape[1]
        # Where the data are silent, the target falls back to a normal curve, ever more firmly.
        radius = np.linalg.norm(u, axis=1)
        zoom = min(1.0, 6 / radius.max())
        prior = np.exp(2 * zoom * radius / PRIOR_DECAY)
        weight = precision + prior
        self.trust, self.fallback = precision / weight, prior / weight * np.exp(-0.5 * radius**2)
        area = (radius / radius.mean()) ** (self.n_slopes - 1)
        mass = products(hermite_transform(np.zeros(self.n_slopes), max(dims))).real
        noise = influence * self.trust
        self.candidates = []
        for width in widths:
            basis = products(hermite_transform(u * width, max(dims))).astype(complex)
            for dim in dims:
                terms = len(degrees(dim, self.n_slopes))
                fit = UnitMassFit(basis[:, :terms], mass[:terms], weight * area)
                if fit.is_determined:
                    penalty = PENALTY * float((fit.sensitivity(noise) ** 2).sum())
                    self.candidates.append(Candidate(dim, width, fit, penalty))
        if not self.candidates:
            raise InfeasibleError(
                f"sieve_dim={min(dims)} is too large for the grid of frequencies at this width. Lower sieve_dim, "
                "or raise width or max_frequency."
            )

    def _step(self, candidate: Candidate, best: Floats, fineness: int) -> Floats:
        return candidate.fit.nonnegative_step(best, _checkpoints(candidate.dim, self.n_slopes, fineness))

    def choose(self, cf: Complexes, *, score_all: bool = False) -> tuple[Candidate, Floats, Floats]:
        """The best candidate, its coefficients, and the scores of those that were not ruled out early."""
        target = self.trust * cf + self.fallback
        projections = [candidate.fit.projection(target) for candidate in self.candidates]
        bounds = np.array([loss + each.penalty for each, (_, loss) in zip(self.candidates, projections, strict=True)])
        scores = np.full(len(bounds), np.inf)
        for k in np.argsort(bounds, kind="stable"):
            if bounds[k] > scores.min() and not score_all:
                break
            scores[k] = bounds[k] + (self._step(self.candidates[k], projections[k][0], ROUGH) ** 2).sum()
        # A second term adds nothing at its optimum of zero; rounding must not decide such a tie.
        k = int(np.argmax(scores <= scores.min() * (1 + 1e-9)))
        winner, best = self.candidates[k], projections[k][0]
        return winner, winner.fit.coefficients(best + self._step(winner, best, FINE)), scores

    def table(self, winner: Candidate, scores: Floats) -> Scores:
        table = np.full((len(self.widths), len(self.dims)), np.inf)
        for candidate, score in zip(self.candidates, scores, strict=True):
            table[self.widths.index(candidate.width), self.dims.index(candidate.dim)] = score
        selected = self.widths.index(winner.width), self.dims.index(winner.dim)
        return Scores("width", self.widths, self.dims, table, np.zeros_like(table), selected)
