"""How far the slopes spread around their means m, without step 2.

For effects b1 and b2 with scores s and informations Ω, under a working model in which their covariance is C₀:

    E[s1 s2'] - Ω12 = Ω11 (C - C₀) Ω22 + Ω12 (C - C₀)' Ω12

Summed over the units, that is linear in their true covariance C. Where b1 and b2 are the slopes of a unit's two halves,
each with its own intercept, C is the covariance of the permanent slopes, and the working model only sets the weights.
Where the units do not move in both halves, b1 and b2 are both its whole slopes, and the model's noise is taken off.
"""

from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats, Indices, Mask
from ....kernels.sweep import sweep
from ...influence import Term
from ...linear import pseudo_inverse
from ..equal_slopes import EqualSlopes, bounded
from ..unit_estimates import UnitEstimates
from .reduction import UnitGrams
from .variances import Pulls, around, root_of

PRODUCT_CAP = 25.0  # times its usual size, past which a unit's product of scores counts less


class CovarianceEstimate(NamedTuple):
    value: Floats  # (slopes, slopes)
    influence: Floats  # (units, slopes, slopes)

    def term(self, k: int, j: int) -> Term:
        return Term(float(self.value[k, j]), self.influence[:, k, j])


class Pairs(NamedTuple):
    """The s and Ω of the formula above."""

    one: Pulls
    other: Pulls
    overlap: Floats  # Ω12

    @classmethod
    def of_halves(cls, units: UnitGrams, grams: Floats, can_tell: Mask) -> "Pairs":
        """With weights that depend on x and the traits alone. A slope that cannot be told by half stays whole."""
        variances = units.variances
        columns = variances.columns
        early, late = (
            np.where(can_tell[:, None], columns.directions(half), columns.slopes)
            for half in (columns.early, columns.late)
        )
        root = root_of(variances.covariance + np.diag(variances.by_half))[:, can_tell]
        whole = np.sqrt(variances.covariance.diagonal())[:, None] * columns.slopes
        effects = np.vstack([root @ early[can_tell], root @ late[can_tell], whole[~can_tell]])
        intercepts = np.vstack([variances.intercept, columns.directions(columns.step)])
        left = sweep(grams, intercepts, effects, units.typical).left
        both = Pulls.of(left, np.vstack([early[can_tell], late[can_tell]]), units.typical)
        first, second = slice(can_tell.sum()), slice(can_tell.sum(), None)
        return cls(
            Pulls(both.score[:, first], both.information[:, first, first]),
            Pulls(both.score[:, second], both.information[:, second, second]),
            both.information[:, first, second],
        )

    @classmethod
    def of_whole(cls, units: UnitGrams, grams: Floats) -> "Pairs":
        variances = units.variances
        pulls = Pulls.of(variances.integrated(grams, units.level).left, variances.columns.slopes, units.level)
        return cls(pulls, pulls, pulls.information)

    def sds(self) -> Floats:
        """(units, slopes, slopes): the usual size of each product of scores."""
        return np.sqrt(self.one.precision.clip(0)[:, :, None] * self.other.precision.clip(0)[:, None, :])


def _solved(pairs: Pairs, weight: Floats, cap: float, is_whole: bool) -> CovarianceEstimate:
    """C - C₀, as a symmetric matrix."""
    n, size = pairs.one.score.shape
    products = pairs.one.score[:, :, None] * pairs.other.score[:, None, :]
    if np.isfinite(cap):
        products = products.clip(-cap * pairs.sds(), cap * pairs.sds())
    excess = products - pairs.overlap
    # One column for each entry on or below C's diagonal, and one equation for each too.
    basis = np.zeros((size * (size + 1) // 2, size, size))
    entries, (rows, columns) = np.arange(len(basis)), np.tril_indices(size)
    basis[entries, rows, columns] = basis[entries, columns, rows] = 1

    def expected(covariance: Floats) -> Floats:
        through = pairs.one.information @ covariance @ pairs.other.information
        return through if is_whole else through + pairs.overlap @ covariance @ pairs.overlap

    flat = basis.reshape(len(basis), -1)
    system = np.array([flat @ (weight @ expected(each).reshape(n, -1)) for each in basis])
    solver = flat.T @ pseudo_inverse((system + system.T) / 2) @ flat
    value = (solver @ (weight @ excess.reshape(n, -1))).reshape(size, size)
    residuals = (excess - expected(value)).reshape(n, -1)
    return CovarianceEstimate(value, (weight[:, None] * residuals @ solver).reshape(n, size, size))


def whole_step(units: UnitGrams, weight: Floats) -> CovarianceEstimate:
    """One scoring step of the normal likelihood from the fitted covariance."""
    cap = PRODUCT_CAP if units.shared.is_robust else np.inf
    return _solved(Pairs.of_whole(units, units.centered), weight, cap, is_whole=True)


def residual_squares(units: UnitGrams) -> tuple[Floats, Indices]:
    """Around each unit's own intercept and slopes, with their degrees of freedom."""
    swept = sweep(units.matrices, np.vstack([units.variances.intercept, units.table.columns.slopes]))
    freedom = units.table.rows.counts - swept.rank
    return np.where(freedom > 0, swept.left[:, -1, -1].clip(0), 0), freedom


def unbiased_step(units: UnitGrams, weight: Floats) -> CovarianceEstimate:
    """As `whole_step`, but each unit's noise is taken off by its own residuals, and not by the model's level.

    Of E[s s'] = Ω, the noise's part is Ω - Ω C₀ Ω.
    """
    pairs = Pairs.of_whole(units, units.centered)
    squares, freedom = residual_squares(units)
    excess_noise = np.where(freedom > 0, squares / np.maximum(freedom, 1) / units.level - 1, 0)
    of_noise = pairs.overlap - pairs.overlap @ units.variances.covariance @ pairs.overlap
    pairs = pairs._replace(overlap=pairs.overlap + excess_noise[:, None, None] * of_noise)
    return _solved(pairs, weight, cap=np.inf, is_whole=True)


def _for_all_sizes(units: UnitGrams, k: int, weight: Floats, information: Floats) -> Floats:
    """Units with large moves say most about the spread, which may depend on that size. With z its normal score, these
    weights give the line in z, at the movers' mean: weight × (1 + (z - z̄) (the movers' mean z - z̄) / Var(z))."""
    movers = weight * units.description.moves[k]
    telling = weight * information.clip(0)
    for z in units.shared.features.sizes[k].linear(units.description.log_size[k]):
        centered = z - np.average(z, weights=telling)
        variance = np.average(centered**2, weights=telling) + 1 / movers.sum()  # which keeps it above zero
        weight = weight * (1 + centered * np.average(centered, weights=movers) / variance)
    return weight


def within_variances(units: UnitGrams, weight: Floats, is_lasting: Mask) -> list[Term]:
    """Var(slope - m) of each slope, for units by least squares: from the halves where those tell it."""
    terms = []
    if is_lasting.any():
        halves = Pairs.of_halves(units, units.centered, is_lasting)
        halves = halves._replace(one=halves.one.centered(weight), other=halves.other.centered(weight))
    for k, by_halves in enumerate(is_lasting):
        if by_halves:
            place = int(is_lasting[:k].sum())
            even = _for_all_sizes(units, k, weight, halves.sds()[:, place, place] ** 2)
            terms.append(_solved(halves, even, cap=np.inf, is_whole=False).term(place, place))
        else:
            step = unbiased_step(units, _for_all_sizes(units, k, weight, units.pulls.precision[:, k] ** 2)).term(k, k)
            terms.append(step._replace(value=step.value + units.variances.covariance[k, k]))
    return terms


def _agreement(pairs: Pairs, place: int, weight: Floats, cluster: Indices | None) -> EqualSlopes:
    """Whether the halves' own slopes have a positive covariance, beyond that of their noise."""
    pair = [place]
    one, other = (
        Pulls(each.score[:, pair], each.information[:, pair][:, :, pair]) for each in (pairs.one, pairs.other)
    )
    sds = np.sqrt(np.column_stack([one.precision, other.precision]).clip(0))
    has_both = sds.min(1) > 1e-6 * sds.max(0).min()
    sds = np.where(has_both[:, None], sds, np.inf)
    z = np.column_stack([one.score, other.score]) / sds
    size = np.where(has_both, sds.prod(1), 0)  # of the products' expectation, for a covariance of 1
    limited = bounded(z)
    for half, sd in zip(limited.T, np.where(has_both, sds.T, 0), strict=True):
        half -= sd * ((weight * size * sd) @ half) / ((weight * size) @ sd**2)  # one common slope
    gain = (weight * size) @ (limited * z) / ((weight * size) @ z**2)  # what the bound leaves of a small covariance
    overlap = gain.prod() * pairs.overlap[:, place, place] / sds.prod(1)
    return EqualSlopes.of(weight * size * (limited.prod(1) - overlap), weight, cluster)


def _excess(own: UnitEstimates, weight: Floats, cluster: Indices | None) -> EqualSlopes:
    """Whether own slopes spread more than their noise. Each t statistic becomes the normal of the same rank."""
    from scipy.special import ndtri, stdtr

    precision = own.precision
    z = (own.slope - np.average(own.slope, weights=weight * precision)) * np.sqrt(precision)
    if own.prior_freedom is not None:
        z = ndtri(stdtr(own.prior_freedom + own.freedom, -np.abs(z)).clip(1e-12))
    movement = precision / (precision + 4 * np.median(precision[precision > 0]))
    return EqualSlopes.of(weight * movement * (np.minimum(z**2, PRODUCT_CAP) - 1), weight, cluster)


def equal_slopes(
    units: UnitGrams, estimates: list[UnitEstimates], weight: Floats, is_lasting: Mask, cluster: Indices | None
) -> list[EqualSlopes]:
    """For each slope, the test that its permanent part is the same for all units."""
    tests = []
    for k, by_halves in enumerate(is_lasting):
        if not by_halves:
            tests.append(_excess(estimates[k], weight, cluster))
            continue
        # The other slopes lose their own means, and this one its common value.
        means = units.means.copy()
        means[:, k] = np.average(means[:, k], weights=weight * units.pulls.precision[:, k].clip(0))
        pairs = Pairs.of_halves(units, around(units.matrices, means @ units.table.columns.slopes), is_lasting)
        tests.append(_agreement(pairs, int(is_lasting[:k].sum()), weight, cluster))
    return tests
