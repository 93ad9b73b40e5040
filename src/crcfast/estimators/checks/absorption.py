"""Before a fit to a long table: which columns the units' intercepts and the absorbed factors leave nothing of."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress
from typing import TypeVar, cast

import numpy as np

from ...data.rows import Rows
from ...data.views import Block, Levels
from ...helpers.arrays import Floats, Mask
from ...helpers.coded import CodedColumns
from ...helpers.errors import IdentificationError
from ..absorbing.columns import centered, evenly
from ..absorbing.design import CommonDesign
from ..absorbing.regression import WithinRegression
from ..linear import RANK_TOLERANCE, independent_columns
from .common_x import NOTHING_LEFT
from .regressors import no_movers

Given = TypeVar("Given", bound=Block | Levels | Rows)
MOST_ALONE = 0.9  # of the rows


def _gram_of_residuals(view: Rows, columns: CodedColumns) -> Floats:
    """Of what the intercepts and the factors leave of the columns. One with next to nothing left counts as zero."""
    rows = view.rows
    given = CommonDesign(rows, columns)
    weight = evenly(rows, columns.values[:, columns.numeric])
    factors = WithinRegression.with_intercepts(CommonDesign.of_factors(view), weight)
    gram = np.empty((columns.width, columns.width))
    whole = np.empty(columns.width)
    for place, direction in enumerate(np.eye(columns.width)):
        column = given.left_of(None, -direction)
        whole[place] = factors.weight @ rows.dots(column, column)
        gram[place] = given.totals(factors.residuals(column), factors.weight)
    is_left = gram.diagonal() > RANK_TOLERANCE * whole
    return (gram + gram.T) / 2 * np.outer(is_left, is_left)


def _gram_of_columns(view: Rows) -> tuple[CodedColumns, Floats]:
    """The centered x, and that matrix for the controls and then x."""
    x = CodedColumns.of(np.column_stack([view.rows.centered(x) for x in view.x.T]))
    return x, _gram_of_residuals(view, CodedColumns.side_by_side([centered(view.controls, view.rows), x], len(view.y)))


def _absorbed_traits(view: Rows) -> Iterator[str]:
    """As with a trend by industry, beside effects of industry and year."""
    traits = view.units.traits
    for name, x in zip(view.about.x, view.x.T, strict=True):
        moved = view.rows.centered(x)
        columns = np.column_stack([moved, *(view.rows.times(moved, trait - trait.mean()) for trait in traits.T)])
        _, *is_free = independent_columns(_gram_of_residuals(view, CodedColumns.of(columns)))
        yield from (
            f"{name}:{trait}" for trait, free in zip(view.design.traits.names, is_free, strict=True) if not free
        )


def _collinear_slope(name: str, others: Iterable[str]) -> IdentificationError:
    return IdentificationError(
        f"Within units, {name} is collinear with {', '.join(others)}, so its slope is not identified. Leave one of "
        "them out."
    )


def _check_rows_left(view: Rows) -> None:
    for name, factor in zip(view.design.factor_names, view.factors, strict=True):
        counts = np.bincount(factor.codes)
        if np.count_nonzero(counts == 1) > MOST_ALONE * len(view.y):
            raise IdentificationError(
                f"Nearly every row has a level of {name} to itself, so that factor absorbs all of {view.about.y}. "
                "Absorb a coarser one. A number such as a price goes before the bar."
            )


def with_controls_that_count(view: Given, is_free: Mask) -> Given:
    """Those that the period effects leave free. Beside a common x, also those that are common but do not follow it."""
    about = view.about
    is_common = np.zeros(len(is_free), bool)
    if (
        about.findings.common_x
        and about.design.period_effects
        and not about.design.formula
        and not isinstance(view, Block)
    ):
        rows = view.rows
        x = np.hstack([view.x, view.random_controls])[
            :, np.isin((*about.x, *about.design.random_controls), about.findings.common_x)
        ]
        columns = centered(CodedColumns.side_by_side([CodedColumns.of(x), view.controls], len(x)), rows)
        weight = evenly(rows, columns.values[:, columns.numeric])
        gram = WithinRegression.with_intercepts(CommonDesign(rows, columns), weight).gram
        is_common = independent_columns(gram, NOTHING_LEFT)[x.shape[1] :] & ~is_free
    kept = is_free | is_common
    names = about.design.controls.names
    found = {"collinear_controls": tuple(compress(names, ~kept)), "common_controls": tuple(compress(names, is_common))}
    return cast(Given, view.with_controls(kept).with_findings(**found))


def without_absorbed(view: Rows, some: Rows) -> Rows:
    """Controls that say nothing are left out. Its `common_x` have to be those that its factors absorb.

    `some` is a sample of its units.
    """
    about = view.about
    for name, moves in zip(about.x, view.moves().T, strict=True):
        if not moves.any():
            raise no_movers(name)
    _check_rows_left(view)
    unidentified = (
        about.findings.common_x if about.design.formula else ()
    )  # waves take that mean from the period effects
    if about.design.traits.names and view.factors:
        unidentified += tuple(_absorbed_traits(view))
    about = about.with_findings(unidentified=unidentified)
    # Columns that are independent in some units are so in all.
    is_plain = (not about.design.controls.names and view.n_slopes == 1) or (
        some.n_units < view.n_units
        and not about.findings.common_x
        and independent_columns(_gram_of_columns(some)[1]).all()
    )
    if is_plain:
        return replace(view, about=about)
    x, gram = _gram_of_columns(view)
    kept, is_free = np.split(independent_columns(gram), [len(about.design.controls.names)])
    is_common = np.isin(about.x, about.findings.common_x)
    # Slopes whose means are absorbed must still differ from each other.
    is_free[is_common] = independent_columns(x.values[:, is_common].T @ x.values[:, is_common])
    if not is_free.all():
        place = int(is_free.argmin())
        raise _collinear_slope(
            about.x[place], [*about.x[:place], *compress(about.design.controls.names, kept), *about.design.factor_names]
        )
    return with_controls_that_count(replace(view, about=about), kept)
