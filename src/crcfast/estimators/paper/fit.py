"""Fits `Paper`: fills in its tuning, runs both stages, and repeats them on bootstrap draws."""

from dataclasses import dataclass, replace
from typing import NotRequired

import numpy as np

from ...data.views import Block
from ...distributions.hermite import extent
from ...distributions.sieve import Sieves
from ...helpers import options
from ...helpers.arrays import Floats
from ...helpers.errors import CrcError, InfeasibleError
from ...helpers.workers import Workers
from ...kernels.plan import Ratios, Smoothing
from ...kernels.regular import RegularPlan
from ..checks.noise import NoiseFit
from ..checks.regressors import changes_histogram, is_one_sided
from ..checks.slope_scale import rough_location_and_sd
from ..checks.variance import variance_test
from ..estimate import Draws, Estimate, Spectrum
from ..moments.noise import standardize
from ..protocol import Fit
from ..sieves import NestedSieves
from ..stayers import StayerDiagnostics
from ..subsample import MAX_CHECKED_UNITS, thinned
from . import rules
from .crossval import Search
from .design import PaperSample
from .stages import Frequencies
from .tuning import CrossValidation, Paper

SHORT_WORK = 2500  # units; with more, one draw keeps all threads busy by itself


class PaperDiagnostics(StayerDiagnostics):
    """docs/diagnostics.md explains each."""

    instability: float
    slope_location: float
    slope_sd: float
    support_range: NotRequired[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class SecondStage:
    frequencies: Frequencies
    sieves: NestedSieves
    dim: int
    support: tuple[float, float]
    trim: float

    def density(self, ratios: Ratios) -> Sieves:
        if ratios.trimmed.min() > 1 - 1e-12:
            raise InfeasibleError(f"Every ratio is trimmed at trim={self.trim:g}. Lower trim.")
        coefficients = self.sieves.solve(self.frequencies.first_stage(ratios), self.dim)
        density = Sieves(coefficients, np.zeros(1), np.ones(1), self.support)
        if not density.mass[0] > 1e-6:
            raise InfeasibleError(f"The fitted density has no mass within support={self.support}. Widen it.")
        return density


@dataclass(frozen=True, eq=False)
class PaperFit(Fit):
    design: PaperSample
    smoothing: Smoothing
    second: SecondStage

    def refit(self, multiplicity: Floats, rng: np.random.Generator) -> Draws:
        design, grid = self.design, self.second.frequencies.grid
        weight = multiplicity[design.rows] * (1.0 if design.weight is None else design.weight)
        return Draws(self.second.density(design.plan_for(weight).evaluate(weight, [self.smoothing], grid, design.trim)))


def fit_paper(block: Block, method: Paper, seed: int, workers: Workers) -> PaperFit:
    design = PaperSample(block, method)
    is_short = design.block.n_units <= SHORT_WORK
    frequencies = Frequencies(design.max_frequency(), method.n_frequencies or 101)
    weights = rules.frequency_weights(method.weight or "normal", frequencies.values)
    wanted = options.as_tuple(method.sieve_dim, rules.SIEVE_DIMS)
    sieves, dims = frequencies.sieves(wanted, weights, all_needed=method.sieve_dim is not None)
    smoothings = design.smoothings()

    scores, settings, (row, column) = None, method.cv, (0, 0)
    if len(smoothings) > 1 or len(dims) > 1:
        settings = settings or CrossValidation()
        search = _search(design, frequencies, smoothings, settings)
        scores = search.run(sieves, dims, np.random.default_rng(seed), workers, is_short)
        row, column = scores.selected
    smoothing, dim = smoothings[row], dims[column]
    second = SecondStage(frequencies, sieves, dim, method.support or (-extent(dim), extent(dim)), design.trim)
    tuning = replace(
        design.tuning,
        bandwidth=None if smoothing.by_neighbors else smoothing.amount,
        neighbors=int(smoothing.amount) if smoothing.by_neighbors else None,
        sieve_dim=dim,
        trim=design.trim,
        max_frequency=frequencies.limit,
        n_frequencies=frequencies.count,
        weight=tuple(weights) if callable(method.weight) else method.weight or "normal",
        support=second.support,
        cv=settings,
    )
    plan = design.plan
    ratios = plan.evaluate(design.weight, [smoothing], frequencies.grid, design.trim)
    rows = thinned(plan.by_axis if isinstance(plan, RegularPlan) else plan.order)
    few = replace(design.block, y=design.y).subset(rows)
    found, noise = _diagnostics(design, few, frequencies, ratios), _noise(block)
    found["noise_test_p"], found["noise_ratio"] = (noise.p, noise.ratio) if noise else (None, None)
    found["stable_slopes_p"] = None  # it takes four waves
    estimate = Estimate(
        density=second.density(ratios),
        tuning=tuning,
        diagnostics=found,
        changes=changes_histogram(few.x, tuning.stayer_threshold),
        regression=design.control_effects,
        first_stage=Spectrum(frequencies.values, frequencies.first_stage(ratios)[0]),
        cv=scores,
        noise=noise.public_curve() if noise else None,
    )
    return PaperFit(design, smoothing, second, estimate=estimate, dropped=design.dropped, releases_gil=is_short)


def _search(
    design: PaperSample, frequencies: Frequencies, smoothings: list[Smoothing], settings: CrossValidation
) -> Search:
    pilot = Smoothing(settings.pilot * rules.silverman(*design.movers(), rules.PILOT_RATE))
    weight = np.ones(len(design.x)) if design.weight is None else design.weight
    order = design.block.canonical_order()
    return Search(design.plan, weight, order, frequencies, smoothings, pilot, design.trim, settings)


def _noise(block: Block) -> NoiseFit | None:
    if block.n_differences < 2:
        return None
    if block.n_units > MAX_CHECKED_UNITS:
        block = block.subset(thinned(block.canonical_order()))
    try:
        return standardize(block, "constant").noise
    except CrcError:  # data without any noise, which this estimator still fits
        return None


def _diagnostics(design: PaperSample, few: Block, frequencies: Frequencies, ratios: Ratios) -> PaperDiagnostics:
    """`few` is the sample, thinned if it is huge."""
    plan, y, x = design.plan, few.y, few.x[..., 0]
    weight = np.ones(len(y)) if few.units.weights is None else few.units.weights
    location, sd = rough_location_and_sd(y, x)
    found: PaperDiagnostics = {
        "effective_stayers": ratios.effective_sources,
        "trimmed_share": frequencies.share(ratios.trimmed),
        "noise_share": frequencies.share(ratios.noisy),
        "instability": ratios.instability,
        "resolution": np.pi / (rules.informative_up_to(ratios, frequencies.grid) or frequencies.limit),
        "one_sided": is_one_sided(design.block.x),
        "variance_test_p": variance_test((y - location * x).T, x.T[None], weight, few.cluster),
        "slope_location": location,
        "slope_sd": sd,
        "uncovered_share": 0.0,
    }
    if isinstance(plan, RegularPlan):
        found["uncovered_share"] = float(np.average(plan.uncovered, weights=design.weight))
    else:
        found["stayer_share"] = len(plan.stayers) / len(design.x)
        found["support_range"] = rules.support_range(plan.stayer_y, thinned(plan.z), thinned(plan.x))
    return found
