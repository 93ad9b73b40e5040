"""Monte Carlo studies: the paper's, or one of the user's own design."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .. import simulate
from ..fitting import Method, check_panel, checked_method, fit_quietly
from ..helpers import options
from ..helpers.arrays import Floats
from ..helpers.errors import CrcError
from ..helpers.extras import require
from ..helpers.threads import using_threads
from ..helpers.workers import Workers
from ..inference.resampling import seeds
from ..report.formats import as_text
from ..report.plots import finish, literal, new_axes
from ..report.summary import wrapped
from ..results.result import Result
from ..simulate import Design

MAX_REPLICATIONS = 10_000
TEST_LEVEL = 0.05


class Study:
    """What `study` returns. `results[design, method]` lists the fits, and `failures` why any gave none."""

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
        return np.linspace(np.min(ranges), np.max(ranges), 801)

    def _record(self, design: str, method: str) -> dict[str, Any]:
        fits, b = self.results[design, method], self._range(design, 1e-5)
        truth = simulate.density(self._designs[design], b)
        errors = [np.trapezoid((fit.pdf(b) - truth) ** 2, b) for fit in fits]
        found = [fit._estimate.diagnostics for fit in fits]

        def average(name: str, transform: Any = float) -> float:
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

    def _records(self) -> list[dict[str, Any]]:
        return [self._record(*key) for key, fits in self.results.items() if fits]

    def tidy(self) -> Any:
        """One row per design and method. `power` is how often "all slopes are equal" is rejected at 5%."""
        return require("pandas", "tidy()").DataFrame(self._records())

    def summary(self) -> str:
        records, lines = self._records(), []
        for (design, method), fits in self.results.items():
            if fits and fits[0]._method == "paper":
                lines.append(f"{design}, {method}: {_selections([fit.tuning for fit in fits])}")
            if reasons := self.failures[design, method]:
                lines.append(f"{design}, {method}: {len(reasons)} replications gave no fit. The first: {reasons[0]}")
        return f"{as_text([list(records[0]), *(list(each.values()) for each in records)])}\n\n{wrapped(lines)}".strip()

    def plot(self, *, axes: Any = None) -> Any:
        """A row per design and a column per method: truth, mean, median and interquartile band."""
        shape = len(self._designs), len(self.results) // len(self._designs)
        if axes is None:
            axes = new_axes(*shape, (4.4 * shape[1], 2.7 * shape[0]), sharex="row", sharey="row", squeeze=False)
        if np.size(axes) != len(self.results):
            raise CrcError(f"axes must hold {shape[0]} × {shape[1]} axes, one per design and method.")
        for place, (ax, ((design, method), fits)) in enumerate(zip(np.ravel(axes), self.results.items(), strict=True)):
            ax.set_title(literal(f"({design}) {method}"), fontsize="medium")
            if not fits:
                continue
            b = self._range(design, 0.003)
            curves = np.array([fit.pdf(b) for fit in fits])
            low, middle, high = np.quantile(curves, [0.25, 0.5, 0.75], axis=0)
            labels = ("interquartile range", "truth", "median", "mean") if place == 0 else (None,) * 4
            ax.fill_between(b, low, high, color="C0", alpha=0.25, lw=0, label=labels[0])
            ax.plot(b, simulate.density(self._designs[design], b), color="black", label=labels[1])
            ax.plot(b, middle, color="C0", label=labels[2])
            ax.plot(b, curves.mean(0), "--", color="C1", label=labels[3])
            finish(ax, "slope", "density")
        return axes


def _selections(tunings: list[Any]) -> str:
    def commonest(name: str) -> str:
        counts = Counter(getattr(tuning, name) for tuning in tunings).most_common(3)
        return ", ".join(f"{value} ({count} times)" for value, count in counts)

    if tunings[0].neighbors is not None:
        return f"S = {commonest('sieve_dim')}; k = {commonest('neighbors')}"
    low, middle, high = np.quantile([tuning.bandwidth for tuning in tunings], [0.25, 0.5, 0.75])
    return f"S = {commonest('sieve_dim')}; median h = {middle:.2f}, quartiles {low:.2f} and {high:.2f}"


def _replicate(
    plans: list[tuple[Design, list[Any]]], n: int, periods: int, seed: tuple[int, int]
) -> list[Result | str]:
    outcomes: list[Result | str] = []
    for design, methods in plans:
        panel = simulate.draw(design, n, periods=periods, rng=seed)
        for method in methods:
            try:
                outcomes.append(fit_quietly(panel, method, seed))
            except CrcError as error:
                outcomes.append(str(error))
    return outcomes


def study(
    designs: str | Design | Sequence[str | Design] = ("a", "b", "c", "d"),
    *,
    n: int = 2000,
    replications: int = 100,
    periods: int = 1,
    methods: Sequence[str] | Mapping[str, Method] | None = None,
    rng: Any = 0,
    n_threads: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Study:
    """Fit each method to simulated panels of each design.

    `methods` lists "paper" and "adaptive", or names any methods in a dict. With one difference,
    "paper" has the settings of the paper's simulations; the default is both then, and "adaptive" otherwise.
    """
    listed = [simulate._as_design(each) for each in ([designs] if isinstance(designs, str | Design) else designs)]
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
        check_panel(trial := simulate.draw(design, n, periods=periods), one_slope_for="study")
        plans.append((design, [checked_method(trial, tuning) for tuning in tunings]))
    all_seeds = seeds(options.generator(rng), options.whole("replications", replications, 1, MAX_REPLICATIONS))
    with using_threads(n_threads):
        rows = Workers(n_jobs, progress).map(partial(_replicate, plans, n, periods), all_seeds, "replications")
    keys = [(design, method) for design in by_name for method in named]
    outcome = Study(by_name, {key: list(fits) for key, fits in zip(keys, zip(*rows, strict=True), strict=True)})
    for name in by_name:
        if not any(outcome.results[name, method] for method in named):
            raise CrcError(f"No replication of design {name} could be fitted: {outcome.failures[name, keys[0][1]][0]}")
    return outcome
