"""Monte Carlo studies: the paper's, or one of the user's own design."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import simulate
from ..estimators.protocol import Method
from ..estimators.remarks import TEST_LEVEL
from ..fitting import Task
from ..helpers import options
from ..helpers.arrays import Floats
from ..helpers.errors import CrcError
from ..helpers.threads import using_threads
from ..helpers.workers import Workers
from ..report.formats import as_text
from ..report.plots import finish, grid_of_axes, literal
from ..report.summary import wrapped
from ..report.tables import from_records
from ..results.result import Result
from ..simulate import Design
from .listing import Entry, Listing

if TYPE_CHECKING:
    import pandas as pd

MAX_REPLICATIONS = 10_000
POINTS = 801
INTEGRATED_TAIL, PLOTTED_TAIL = 1e-5, 0.003  # of the mass, left out at each end
MISSED_MASS = 1e-3  # of the truth; its square adds nothing to an error
SEARCH_RANGE, SEARCH_POINTS = 1e6, 8000  # steps of 0.35%, from a millionth of the fits' range to a million times it


class Study(Listing):
    """What `study` returns.

    Attributes
    ----------
    results
        The fits, by (design, method).
    failures
        Likewise, why a replication gave none.
    """

    def __init__(self, designs: dict[str, Design], outcomes: dict[tuple[str, str], list[Result | str]]) -> None:
        self._designs = designs
        self.results = {key: [each for each in fits if not isinstance(each, str)] for key, fits in outcomes.items()}
        self.failures = {key: [each for each in fits if isinstance(each, str)] for key, fits in outcomes.items()}

    def _range(self, design: str, tail: float) -> Floats:
        """The widest of the methods' typical ranges."""
        ranges = [
            np.median([fit.ppf([tail, 1 - tail]) for fit in fits], axis=0)
            for (name, _), fits in self.results.items()
            if name == design and fits
        ]
        return np.linspace(np.min(ranges), np.max(ranges), POINTS)

    def _grid(self, design: str, tail: float) -> tuple[Floats, Floats]:
        """Points across both the fits' range and the truth's, and the truth at them.

        The truth is known only as a function, so if the fits' range misses some of its mass, ever coarser
        steps away from that range's middle and from zero search for the rest.
        """
        b = self._range(design, tail)
        truth = partial(simulate.density, self._designs[design])
        if abs(float(np.trapezoid(heights := truth(b), b)) - 1) < 2 * tail + MISSED_MASS:
            return b, heights
        steps = np.ptp(b) * np.outer([-1, 1], np.geomspace(1 / SEARCH_RANGE, SEARCH_RANGE, SEARCH_POINTS)).ravel()
        search = np.unique(np.concatenate([b, steps, b.mean() + steps]))
        with np.errstate(all="ignore"):
            mass = np.cumsum(np.nan_to_num(truth(search)) * np.gradient(search))
        low, high = np.interp(mass[-1] * np.array([tail, 1 - tail]), mass, search)
        b = np.union1d(b, np.linspace(low, high, POINTS))
        return b, truth(b)

    def _entry(self, design: str, method: str) -> Entry:
        fits, (b, truth) = self.results[design, method], self._grid(design, INTEGRATED_TAIL)
        errors = [np.trapezoid((fit.pdf(b) - truth) ** 2, b) for fit in fits]
        found = [fit.record.estimate.diagnostics for fit in fits]

        def average(name: str, transform: Callable[[float], float] = float) -> float:
            return float(np.mean([transform(each[name]) for each in found])) if name in found[0] else math.nan

        return {
            "design": design,
            "method": method,
            "median_ise": float(np.median(errors)),
            "mean_ise": float(np.mean(errors)),
            "stayer_share": average("stayer_share"),
            "power": average("equal_slopes_p", lambda p: p < TEST_LEVEL),
            "shape_resolved": average("shape_resolved"),
            "failures": len(self.failures[design, method]),
        }

    def entries(self) -> list[Entry]:
        """For the command, and not public."""
        return [self._entry(*key) for key, fits in self.results.items() if fits]

    def tidy(self) -> "pd.DataFrame":
        """One row per design and method. `power` is how often "all slopes are equal" is rejected at 5%."""
        return self._frame()

    def summary(self) -> str:
        """The table, what the fits chose, and any failures."""
        lines = []
        for (design, method), fits in self.results.items():
            if fits and (choices := fits[0].record.estimator.choices([fit.tuning for fit in fits])):
                lines.append(f"{design}, {method}: {choices}")
            if reasons := self.failures[design, method]:
                lines.append(f"{design}, {method}: {len(reasons)} replications gave no fit. The first: {reasons[0]}")
        return f"{as_text(from_records(self.entries()))}\n\n{wrapped(lines)}".strip()

    def plot(self, *, axes: NDArray[Any] | None = None) -> NDArray[Any]:
        """A row per design and a column per method: truth, mean, median and interquartile band."""
        shape = len(self._designs), len(self.results) // len(self._designs)
        if axes is None:
            axes = grid_of_axes(*shape, (4.4 * shape[1], 2.7 * shape[0]), sharex="row", sharey="row")
        if np.size(axes) != len(self.results):
            raise CrcError(f"axes must hold {shape[0]} × {shape[1]} axes, one per design and method.")
        for place, (ax, ((design, method), fits)) in enumerate(zip(np.ravel(axes), self.results.items(), strict=True)):
            ax.set_title(literal(f"({design}) {method}"), fontsize="medium")
            if not fits:
                continue
            b, truth = self._grid(design, PLOTTED_TAIL)
            curves = np.array([fit.pdf(b) for fit in fits])
            low, middle, high = np.quantile(curves, [0.25, 0.5, 0.75], axis=0)
            labels = ("interquartile range", "truth", "median", "mean") if place == 0 else (None,) * 4
            ax.fill_between(b, low, high, color="C0", alpha=0.25, lw=0, label=labels[0])
            ax.plot(b, truth, color="black", label=labels[1])
            ax.plot(b, middle, color="C0", label=labels[2])
            ax.plot(b, curves.mean(0), "--", color="C1", label=labels[3])
            finish(ax, "slope", "density")
        return axes


def _replicate(
    plans: list[tuple[Design, list[Method]]], n: int, periods: int, seed: tuple[int, int]
) -> list[Result | str]:
    outcomes: list[Result | str] = []
    for design, methods in plans:
        panel = simulate.draw(design, n, periods=periods, rng=seed)
        for method in methods:
            try:
                outcomes.append(Task.of(panel, method).quiet_result(seed))
            except CrcError as error:
                outcomes.append(str(error))
    return outcomes


def study(
    designs: str | Design | Sequence[str | Design] = ("a", "b", "c", "d"),
    *,
    n: int = 2000,
    replications: int = 100,
    periods: int = 1,
    methods: Sequence[str] | Mapping[str, str | Method] | None = None,
    rng: options.Seed = 0,
    n_threads: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Study:
    """Fit each method to simulated panels of each design.

    Parameters
    ----------
    designs
        Keys of `simulate.DESIGNS`, or `simulate.Design`s of your own.
    n, periods
        The units and the differences in each panel.
    replications
        Panels of each design.
    methods
        Their names, or a dict of any methods by label. With one difference, "paper" has the settings of
        the paper's simulations; the default is "paper" and "adaptive" then, and "adaptive" otherwise.
    rng, n_threads, n_jobs, progress
        As in `fit`.

    Returns
    -------
    Study

    Examples
    --------
    >>> crcfast.study("linear", n=500, periods=2, replications=3).tidy().power.tolist()
    [1.0]
    """
    all_seeds = options.seeds(options.generator(rng), options.whole("replications", replications, 1, MAX_REPLICATIONS))
    workers = Workers(n_jobs, progress)
    listed = [simulate.as_design(each) for each in ([designs] if isinstance(designs, str | Design) else designs)]
    by_name = {design.name: design for design in listed}
    if methods is None:
        methods = ("paper", "adaptive") if periods == 1 else ("adaptive",)
    named = methods if isinstance(methods, Mapping) else {str(each): each for each in np.atleast_1d(methods).tolist()}
    if not listed or not named or len(by_name) < len(listed):
        raise CrcError("A study needs at least one method and one design, and a different name for each design.")
    plans = []
    for design in listed:
        defaults = {"paper": simulate.paper_settings(design)} if periods == 1 else {}
        tunings = [defaults.get(method, method) if isinstance(method, str) else method for method in named.values()]
        trial = simulate.draw(design, n, periods=periods)
        plans.append((design, [Task.of(trial, tuning, "study").checked().tuning for tuning in tunings]))
    with using_threads(n_threads):
        rows = workers.map(partial(_replicate, plans, n, periods), all_seeds, "replications")
    keys = [(design, method) for design in by_name for method in named]
    outcome = Study(by_name, {key: list(fits) for key, fits in zip(keys, zip(*rows, strict=True), strict=True)})
    for name in by_name:
        if not any(outcome.results[name, method] for method in named):
            raise CrcError(f"No replication of design {name} could be fitted: {outcome.failures[name, keys[0][1]][0]}")
    return outcome
