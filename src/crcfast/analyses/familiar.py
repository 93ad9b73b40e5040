"""`averages`: the estimates that a referee asks for first."""

from ..data.panel import Panel
from ..estimators.averages.estimates import estimate_averages
from ..estimators.checks.mistyped import found_slips
from ..estimators.checks.screening import screened
from ..fitting import check_panel
from ..helpers import options
from ..helpers.errors import CrcError, explaining_memory
from ..helpers.notes import announce
from ..helpers.threads import using_threads
from ..results.averages import Averages


def averages(
    panel: Panel, *, period_effects: bool = True, slope_shifts: bool = False, trim: float | None = None
) -> Averages:
    """Fixed effects, the mean group, the trimmed mean and the variance of the slope, from every row of a panel.

    The model is `y_it = a_i + x_it β_i + w_it δ + u_it`, where w holds the period effects and the controls. With b a
    unit's own least-squares slope after taking out w δ, the rows are the within estimator, the mean of b, that mean
    without the units that move least (Graham and Powell, 2012), and the variance of b less its noise (Arellano and
    Bonhomme, 2012). Where x switches on once and stays on, `imputation` is the mean effect over the treated rows
    (Borusyak, Jaravel and Spiess, 2024). A row that the panel cannot identify is left out, and the summary says why.

    Parameters
    ----------
    panel
        With any number of regressors. Random controls count as regressors.
    period_effects
        Whether w has a dummy for each wave. A formula's panel has the factors that it names, and no others.
    slope_shifts
        Whether all slopes shift by a common amount in each wave. The means then have a row for each wave.
    trim
        The share of units that the trimmed mean leaves out. With two waves it defaults to Graham and Powell's rule;
        with more, that row is given only if asked for.

    Returns
    -------
    Averages

    Examples
    --------
    >>> list(crcfast.averages(crcfast.simulate.draw("a", periods=4)).tidy().index)
    ['fixed_effects', 'mean_group', 'variance']
    """
    check_panel(panel)
    period_effects = options.yes_or_no("period_effects", period_effects)
    slope_shifts = options.yes_or_no("slope_shifts", slope_shifts)
    if trim is not None and not 0 <= options.finite("trim", trim) < 1:
        raise CrcError(f"trim must be a share from 0 up to 1, not {trim!r}: give 0.04 for 4%.")
    if panel.given.design.formula:
        if slope_shifts:
            raise CrcError("slope_shifts takes common waves. Build the panel with Panel.from_long, or leave it out.")
        period_effects = False  # the formula names all its effects
    with explaining_memory(), using_threads(None):
        view, _ = found_slips(panel.levels_without_traits.with_period_effects(period_effects))
        found = estimate_averages(screened(view), slope_shifts, trim)
    result = Averages(found)
    announce(result.table_columns(0.9)[0].warnings, raised=found.sample.findings.cautions)
    return result
