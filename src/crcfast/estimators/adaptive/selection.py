"""Step 5 of the adaptive estimator: nonnegative sieves, weighted by precision and chosen by a penalty.

Everything here is in standardized slopes, whose regression estimates of mean and variance are 0 and 1.
A sieve with Fourier transform f scores

    Σ_u (precision + prior) |f(u) - target(u)|² + Σ_terms (PENALTY × its noise + TERM_PENALTY)

where the target is the precision-weighted mean of the first stage and the normal's CF. A term's noise is
the variance of its fitted coordinate, so with PENALTY = 2 this estimates the loss on new data.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...distributions.hermite import degrees, hermite, hermite_transform, products
from ...helpers.arrays import Complexes, Floats
from ...helpers.errors import InfeasibleError
from ...kernels.polytope import Polytope
from ..estimate import Scores
from ..sieves import NestedSieves, stacked

PENALTY = 2.0  # per effective parameter, as in Mallows's criterion
TERM_PENALTY = 1.5  # per term, however little the data say about it
DEPARTURE = 4.0  # terms' worth of penalty for leaving the normal, since one of many sieves fits by chance
PRIOR_GROWTH = 4.0  # in logs, across the grid: a smooth density's CF leaves the normal's ever less
PRIOR_SPAN = 6  # the shortest grid that this growth is spread over
REACH_BEYOND = 3  # times the top of the grid, which the narrowest basis does not pass
BEYOND = 24  # frequencies past the grid, in each direction
MOMENT_WEIGHT = 8.0  # neighboring frequencies repeat their evidence about this often
TINY_FREQUENCY = 1e-2  # where a CF is 1 + i u mean - u² variance / 2, and so shows both
TIE = 1e-6  # rounding must not decide between scores this close
ROUGH, FINE = 0, 1
SPACINGS = {1: (0.15, 0.02), 2: (0.5, 0.2)}  # of the points where the density is held nonnegative


@lru_cache(maxsize=128)
def _checkpoints(dim: int, n_slopes: int, fineness: int) -> Floats:
    """The basis at points out to where its functions have died away."""
    reach, spacing = np.sqrt(2 * dim + 1) + 2, SPACINGS[n_slopes][fineness]
    line = spacing * np.arange(-(reach // spacing), reach // spacing + 1)
    points = np.stack(np.meshgrid(*[line] * n_slopes), axis=-1).reshape(-1, n_slopes)
    return np.ascontiguousarray(products(hermite(points[np.linalg.norm(points, axis=1) <= reach], dim)))


class Choice(NamedTuple):
    dim: int
    width: float
    coefficients: Floats
    scores: Scores  # where a candidate was ruled out early, its score without the nonnegativity constraint


class SieveChoice:
    """For first stages at `radii` along each of the (J, slopes) `directions`.

    `precision` is (J, radii), `influence` has one such array per group of units, and `moment_errors`
    are the standard errors of the regression's mean and variance.
    """

    def __init__(
        self,
        directions: Floats,
        radii: Floats,
        precision: Floats,
        influence: Complexes,
        moment_errors: tuple[float, float],
        dims: tuple[int, ...],
        widths: tuple[float, ...],
    ) -> None:
        self.dims, self.widths, self.n_slopes = dims, widths, directions.shape[1]
        # Where the data are silent, the target falls back to a normal curve, ever more firmly. That goes
        # on past the grid, where a narrow basis could otherwise put any ripples it likes.
        top, size = radii[-1], len(radii)
        radii = np.concatenate([radii, top * np.linspace(1, REACH_BEYOND, BEYOND + 1)[1:]])
        area = np.diff(radii, prepend=0) / radii[0] * (2 * radii / top) ** (self.n_slopes - 1)
        prior = np.exp(PRIOR_GROWTH * radii / max(top, PRIOR_SPAN))
        total = np.pad(precision, ((0, 0), (0, BEYOND))) + prior
        self.trust = precision / total[:, :size]
        # One more point in each direction holds the mean and the variance near the regression's.
        mean_error, variance_error = moment_errors
        self.fallback = np.column_stack(
            [prior / total * np.exp(-0.5 * radii**2), np.full(len(total), 1 / variance_error)]
        )
        weight = np.column_stack([total * area, np.full(len(total), MOMENT_WEIGHT)]).ravel()
        u = directions[:, None] * np.append(radii, TINY_FREQUENCY)[:, None]

        noise = np.zeros((len(influence), *self.fallback.shape), complex)
        noise[..., :size] = influence * self.trust
        noise_rows = stacked(noise.reshape(len(noise), -1), weight)
        mass = products(hermite_transform(np.zeros(self.n_slopes), max(dims))).real
        self.free = np.array([len(degrees(dim, self.n_slopes)) - 1 for dim in dims])
        self.fits, self.penalty = [], np.full((len(widths), len(dims)), np.inf)
        self.departure = np.zeros_like(self.penalty)
        for row, basis in enumerate(products(hermite_transform(np.multiply.outer(widths, u), max(dims)))):
            variance, mean = (2 * (mass - basis[:, -1].real) / TINY_FREQUENCY**2, basis[:, -1].imag / TINY_FREQUENCY)
            basis[:, -1] = variance / variance_error + 1j * mean / mean_error
            self.fits.append(fit := NestedSieves(basis.reshape(len(weight), -1), mass, weight))
            per_term = PENALTY * ((noise_rows @ fit.directions) ** 2).sum(0) + TERM_PENALTY
            determined = self.free < fit.max_terms
            if len(per_term) > 1:
                self.departure[row, self.free > 1] = DEPARTURE * np.median(per_term[1:4])
            self.penalty[row, determined] = np.append(0, per_term.cumsum())[self.free[determined]]
        self.directions = np.array([fit.directions for fit in self.fits])
        self.offsets, self.weight = np.array([fit.offset for fit in self.fits]), weight
        self.polytopes: dict[tuple[int, int, int], Polytope] = {}
        if np.isinf(self.penalty).all():
            raise InfeasibleError(
                f"sieve_dim={min(dims)} is too large for the grid of frequencies at this width. Lower sieve_dim, "
                "or raise width or max_frequency."
            )

    def _nonnegative(self, row: int, column: int, fineness: int) -> Polytope:
        if (key := (row, column, fineness)) not in self.polytopes:
            self.polytopes[key] = self.fits[row].nonnegative(_checkpoints(self.dims[column], self.n_slopes, fineness))
        return self.polytopes[key]

    def choose(self, cf: Complexes, *, is_draw: bool = False) -> Choice:
        """Draws do not favor the normal: bands should reach the shapes that the data fail to rule out."""
        target = self.fallback.astype(complex)
        target[:, : cf.shape[1]] += self.trust * cf
        gap = stacked(target.ravel(), self.weight) - self.offsets
        best = (gap[:, None] @ self.directions)[:, 0]
        gains = np.cumsum(np.hstack([np.zeros((len(best), 1)), best**2]), axis=1)
        scores = np.vecdot(gap, gap)[:, None] - gains[:, self.free] + self.penalty + (not is_draw) * self.departure

        # The constraint only adds to a score, so most candidates never need it solved. A draw shows no scores,
        # so it may also give up on a candidate halfway.
        least = np.inf
        for place in np.argsort(scores, axis=None, kind="stable").tolist():
            row, column = divmod(place, len(self.dims))
            if np.isinf(scores[row, column]) or (room := least + TIE - scores[row, column]) < 0:
                break
            s = best[row, : self.free[column]]
            step = self._nonnegative(row, column, ROUGH).nearest(s, room + TIE if is_draw else np.inf) - s
            scores[row, column] += step @ step
            least = min(least, scores[row, column])
        row, column = divmod(int(np.argmax(scores <= least + TIE)), len(self.dims))
        nearest = self._nonnegative(row, column, FINE).nearest(best[row, : self.free[column]])
        coefficients = self.fits[row].coefficients(nearest)
        table = Scores("width", self.widths, self.dims, scores, np.zeros_like(scores), (row, column))
        return Choice(self.dims[column], self.widths[row], coefficients, table)
