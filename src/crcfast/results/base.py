"""What the results for one slope and for two have in common."""

import copy
import math
import os
from typing import Any, NamedTuple

import numpy as np

from ..data.panel import Description
from ..estimators.estimate import Estimate, Scores
from ..estimators.paper.tuning import Paper
from ..helpers import options
from ..helpers.arrays import Complexes, Floats, frozen
from ..helpers.errors import CrcError
from ..helpers.extras import require
from ..inference.intervals import pointwise

COLUMNS = ("estimate", "std_error", "lower", "upper")
Row = tuple[float, float, float, float]


class Quantity(NamedTuple):
    estimate: float
    draws: Floats | None
    bounds: tuple[float, float] = (-math.inf, math.inf)

    def row(self, level: float, reflect: bool) -> Row:
        if self.draws is None:
            return self.estimate, math.nan, math.nan, math.nan
        lower, upper = np.clip(pointwise(np.array(self.estimate), self.draws, level, reflect), *self.bounds)
        return self.estimate, float(self.draws.std(ddof=1)), float(lower), float(upper)


def tidy_frame(rows: dict[str, Row]) -> Any:
    pandas = require("pandas", "tidy()")
    return pandas.DataFrame(list(rows.values()), pandas.Index(list(rows), name="quantity"), list(COLUMNS))


class Fitted:
    """It holds no unit-level data."""

    _quantities: Any

    def __init__(self, estimate: Estimate, sample: Description, draws: Any, n_boot: int) -> None:
        self._estimate, self._sample, self._draws, self._n_boot = estimate, sample, draws, n_boot

    @property
    def tuning(self) -> Any:
        """The method with every choice filled in. Passing it to `fit` repeats the fit."""
        return self._estimate.tuning

    @property
    def frequencies(self) -> Floats:
        return frozen(self._estimate.frequencies)

    @property
    def first_stage(self) -> Complexes:
        """The estimate of the slope's characteristic function that the sieve was fitted to."""
        return frozen(self._estimate.first_stage)

    @property
    def coefficients(self) -> Floats:
        return frozen(self._estimate.density.coefficients[0])

    @property
    def cv(self) -> Scores | None:
        """The scores of the tuning values that were tried, or None if they were all given."""
        return self._estimate.cv

    @property
    def diagnostics(self) -> dict[str, Any]:
        sample = self._sample
        counts = {"n_units": sample.n_units, "dropped": sample.dropped, "n_boot": self._n_boot}
        return copy.deepcopy({**counts, "degenerate_draws": self._degenerate_draws, **self._estimate.diagnostics})

    @property
    def _degenerate_draws(self) -> int:
        return self._n_boot - (0 if self._draws is None else len(self._draws))

    @property
    def _method(self) -> str:
        return "paper" if isinstance(self.tuning, Paper) else "adaptive"

    @property
    def _reflects(self) -> bool:
        """The paper prescribes basic intervals; percentile ones cover better once the sieve is re-chosen."""
        return self._method == "paper"

    def _required_draws(self) -> Any:
        if self._draws is None:
            raise CrcError("Bands need bootstrap draws. Fit again with n_boot=499.")
        return self._draws

    def _rows(self, level: float) -> dict[str, Row]:
        from scipy.special import ndtri

        critical = float(ndtri((1 + options.fraction("level", level)) / 2))
        rows = {name: quantity.row(level, self._reflects) for name, quantity in self._quantities.items()}
        for name, (value, error) in self._estimate.regression.items():
            rows[name] = (value, error, value - critical * error, value + critical * error)
        return rows

    def tidy(self, level: float = 0.9) -> Any:
        """A pandas frame with one row per quantity. Without a bootstrap, the density's rows have only
        an estimate."""
        return tidy_frame(self._rows(level))

    def summary(self, level: float = 0.9) -> str:
        from ..report.summary import summarize

        return summarize(self, level)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that `crcfast.load` reads. The file is replaced whole or not at all."""
        from .storage import save

        save(self, path)

    def __repr__(self) -> str:
        sample = self._sample
        return (
            f"<{type(self).__name__} for {sample.y} on {', '.join(sample.x)}: {self._method}, {sample.n_units:,} units>"
        )

    def _repr_html_(self) -> str:
        from ..report.summary import summarize_html

        return summarize_html(self)
