"""Which predictions the data identify.

Units' intercepts, the factors' effects and the controls' coefficients can often be traded against each other with no
change to any fitted row: firms that no worker links can all rise, if their workers' intercepts fall. A random such
trade is a *null direction*. A row's prediction is identified just if it does not change along that direction either.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from ...data.design.covariates import Covariates
from ...data.findings import NullDirection
from ...data.keys import Keys
from ...data.rows import Rows
from ...data.sample import Sample
from ...data.views import Levels
from ...helpers.arrays import Floats, Indices, Mask
from ...helpers.errors import InfeasibleError
from ...helpers.labels import digest
from ..absorbing.design import CommonDesign
from ..absorbing.regression import UNSEEN, WithinRegression

MOVED = 10 * UNSEEN  # along a null direction, in which a term of usual size moves by about 1


def _digests(factor: Keys) -> list[str]:
    return list(map(digest, factor.texts(np.arange(len(factor.labels)))))


def _by_level(factor: Keys, moves: Floats) -> dict[str, float]:
    """From the median level, since all can trade with the units' intercepts. Empty if that is the only trade."""
    is_seen = np.bincount(factor.codes, minlength=len(moves)) > 0
    moves = moves - np.median(moves[is_seen])
    if np.abs(moves[is_seen]).max() <= UNSEEN:
        return {}
    return dict(compress(zip(_digests(factor), moves.round(9).tolist(), strict=True), is_seen))


def _direction(view: Rows, fitted: Sample, factors: Sequence[int]) -> NullDirection:
    """With these of the factors. If the fit kept all controls and slopes' means, those take no part in any trade."""
    slopes = [name for name in view.design.x if name in fitted.findings.unidentified]
    has_all = not slopes and view.design.controls.names == fitted.design.controls.names
    design = replace(
        CommonDesign.of_factors(view) if has_all else CommonDesign.of(view), factors=[view.factors[k] for k in factors]
    )
    if slopes:
        design = design.with_controls_first(
            np.column_stack([view.rows.centered(view.x[:, view.design.x.index(name)]) for name in slopes])
        )
    if not design.width or design.is_balanced:
        return NullDirection({}, {}, {})
    regression = WithinRegression.with_intercepts(design, np.ones(view.n_units))
    moves = regression.unseen
    is_moved = np.abs(moves) > UNSEEN * np.abs(regression.probe)
    numbers = list(
        zip(() if has_all else (*slopes, *view.design.controls.names), moves.tolist(), is_moved, strict=False)
    )
    levels = map(_by_level, design.factors, design.by_factor(moves))
    return NullDirection(
        controls={name: move for name, move, counts in numbers[len(slopes) :] if counts},
        slopes={name: move for name, move, counts in numbers[: len(slopes)] if counts},
        levels={view.design.factors[k].name: own for k, own in zip(factors, levels, strict=True) if own},
    )


def null_directions(given: Levels | Rows, fitted: Sample) -> tuple[NullDirection, ...]:
    """`given` still has the controls that the fit left out."""
    view = Rows.of(given)
    factors = view.design.factors
    with suppress(InfeasibleError):  # the fit itself has settled, and must not fail for this check
        whole = _direction(view, fitted, range(len(factors)))
        if whole == NullDirection({}, {}, {}):
            return ()
        timeless = [k for k, factor in enumerate(factors) if not factor.follows_time]
        return (whole,) if len(timeless) == len(factors) else (whole, _direction(view, fitted, timeless))
    return ()


def _moves(direction: NullDirection, view: Rows, fitted: Sample) -> dict[str, Floats]:
    """How far each term of each row moves. NaN for a level that the fit never saw."""
    moves = {name: move * view.x[:, view.design.x.index(name)] for name, move in direction.slopes.items()}
    given = view.design.controls
    for name, move in direction.controls.items():
        variable = fitted.design.controls.variable_of(name)
        if variable in given.names or variable in given.bases:
            column = Covariates((name,), fitted.design.controls.bases).matched(given, view.controls).columns
            moves[variable] = moves.get(variable, 0) + move * np.nan_to_num(column.values).sum(1)
    for name, factor in zip(view.design.factor_names, view.factors, strict=True):
        if levels := direction.levels.get(name):
            moves[name] = np.array([levels.get(each, np.nan) for each in _digests(factor)])[factor.codes]
    return moves


def _gaps(direction: NullDirection, new: Rows, unit: Indices, past: Rows, fitted: Sample) -> dict[str, Floats]:
    """By term: each new row's move, less that of its unit's past rows. NaN for a new time."""
    before, after = _moves(direction, past, fitted), _moves(direction, new, fitted)
    names = [name for name in after if name in before]
    is_known = ~np.isnan(np.reshape([before[name] for name in names], (-1, len(past.y)))).any(0)
    counts = past.rows.sums(is_known)
    timed = {factor.name for factor in new.design.factors if factor.follows_time}
    gaps = {}
    for name in names:
        usual = past.rows.sums(np.where(is_known, before[name], 0)) / np.maximum(counts, 1)
        own = after[name] if name in timed else np.nan_to_num(after[name])
        gaps[name] = np.where(np.append(counts, 0)[unit] > 0, own - np.append(usual, 0)[unit], 0)
    return gaps


def unidentified_rows(new: Rows, past: Rows, fitted: Sample) -> tuple[Mask, list[str]]:
    """And the terms at fault. Both tables still have the controls that the fit left out.

    A new time's effect is carried over from the last, which no trade with the time's factors can harm.
    """
    is_open = np.zeros(len(new.y), bool)
    causes: list[str] = []
    if not fitted.findings.null_directions:
        return is_open, causes
    unit = new.rows.repeated(new.units.ids.places_in(past.units.ids))
    is_left = np.ones(len(new.y), bool)
    for direction in fitted.findings.null_directions:
        gaps = _gaps(direction, new, unit, past, fitted)
        total = sum(gaps.values(), np.zeros(len(unit)))
        is_moved = is_left & (np.abs(total) > MOVED)
        causes += [name for name, gap in gaps.items() if (np.abs(gap[is_moved]) > MOVED / len(gaps)).any()]
        is_open |= is_moved
        is_left &= np.isnan(total)
    return is_open, list(dict.fromkeys(causes))
