"""Before a fit to a long table: which columns the units' intercepts and the absorbed factors leave nothing of."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from ...data.rows import Rows
from ...helpers.arrays import Floats
from ...helpers.coded import CodedColumns
from ...helpers.errors import IdentificationError
from ..absorbing import CommonDesign, LeastSquares
from ..linear import RANK_TOLERANCE, independent_columns
from ..within import centered, intercepts
from .regressors import no_movers

MOST_ALONE = 0.9  # of the rows


def _gram_of_residuals(view: Rows, columns: CodedColumns) -> Floats:
    """Of what the intercepts and the factors leave of the columns. One with next to nothing left counts as zero."""
    rows = view.rows
    no_controls = CodedColumns.of(np.empty((len(view.y), 0)))
    given = CommonDesign(rows, columns, ())
    basis = intercepts(rows)[None]
    sizes = np.ones(view.n_units)
    for numbers in columns.values.T[columns.numeric]:  # so that one huge move does not hide the others
        squares = rows.dots(numbers, numbers)
        sizes += squares / np.median(squares[squares > 0]) if squares.any() else 0
    factors = LeastSquares(CommonDesign(rows, no_controls, view.factors), basis, 1 / sizes)
    gram = np.empty((columns.width, columns.width))
    whole = np.empty(columns.width)
    for place, direction in enumerate(np.eye(columns.width)):
        column = given.left_of(None, -direction)
        whole[place] = factors.weight @ rows.dots(column, column)
        gram[place] = given.totals(factors.residuals(column), factors.weight)
    is_left = gram.diagonal() > RANK_TOLERANCE * whole
    return (gram + gram.T) / 2 * np.outer(is_left, is_left)


def _absorbed_traits(view: Rows) -> Iterator[str]:
    """As with a trend by industry, beside effects of industry and year."""
    traits = view.units.traits
    for name, x in zip(view.about.x, view.x.T, strict=True):
        moved = view.rows.centered(x)
        columns = np.column_stack([moved, *(view.rows.times(moved, trait - trait.mean()) for trait in traits.T)])
        _, *is_free = independent_columns(_gram_of_residuals(view, CodedColumns.of(columns)))
        yield from (f"{name}:{trait}" for trait, free in zip(view.about.traits, is_free, strict=True) if not free)


def _collinear_slope(name: str, others: Iterable[str]) -> IdentificationError:
    return IdentificationError(
        f"Within units, {name} is collinear with {', '.join(others)}, so its slope is not identified. Leave one of "
        "them out."
    )


def _check_rows_left(view: Rows) -> None:
    for name, factor in zip(view.about.absorbed, view.factors, strict=True):
        counts = np.bincount(factor.codes)
        if np.count_nonzero(counts == 1) > MOST_ALONE * len(view.y):
            raise IdentificationError(
                f"Nearly every row has a level of {name} to itself, so that factor absorbs all of {view.about.y}. "
                "Absorb a coarser one. A number such as a price goes before the bar."
            )


def without_absorbed(view: Rows) -> Rows:
    """Controls that say nothing are left out. A slope whose mean the factors take over is noted."""
    about = view.about
    for name, moves in zip(about.x, view.moves().T, strict=True):
        if not moves.any():
            raise no_movers(name)
    _check_rows_left(view)
    if not view.factors and not about.controls and view.n_slopes == 1:
        return view
    x = CodedColumns.of(np.column_stack([view.rows.centered(x) for x in view.x.T]))
    gram = _gram_of_residuals(view, CodedColumns.side_by_side([centered(view.controls, view.rows), x], len(view.y)))
    kept, is_free = np.split(independent_columns(gram), [len(about.controls)])
    is_common = gram.diagonal()[len(about.controls) :] == 0
    # Slopes whose means are absorbed must still differ from each other.
    is_free[is_common] = independent_columns(x.values[:, is_common].T @ x.values[:, is_common])
    if not is_free.all():
        place = int(is_free.argmin())
        raise _collinear_slope(about.x[place], [*about.x[:place], *compress(about.controls, kept), *about.absorbed])
    common = tuple(compress(about.x, is_common))
    unidentified = common if about.formula else ()  # a panel with waves takes that mean from the period effects
    if about.traits and view.factors:
        unidentified += tuple(_absorbed_traits(view))
    about = replace(
        about,
        controls=tuple(compress(about.controls, kept)),
        collinear_controls=tuple(compress(about.controls, ~kept)),
        common_x=common,
        unidentified=unidentified,
    )
    return replace(view.with_controls(kept), about=about)
