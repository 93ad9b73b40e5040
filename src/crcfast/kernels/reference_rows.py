"""Plain NumPy twins of the filter and the sweep: dense GLS, with each unit's covariance written out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..helpers.arrays import Floats, Indices
from .filter import ErrorLaw, ErrorScores, Grams, RowTable, Solved, States
from .reference_units import COMPLEX_STEP
from .sweep import Swept


def _units(table: RowTable) -> Iterator[tuple[int, slice]]:
    return enumerate(map(slice, table.first, table.first[1:]))


def _design(table: RowTable, unit: int, rows: slice, values: Floats) -> Floats:
    x = table.x[rows]
    is_late = (np.arange(len(x)) >= table.middle[unit])[:, None]
    return np.column_stack([np.ones(len(x)), is_late, x * ~is_late, x * is_late, values[rows]])


def error_covariance(table: RowTable, errors: ErrorLaw, rows: slice) -> Floats:
    """R. Row j's r is the sum of all shocks so far, each decayed by the time since."""
    x = table.x[rows]
    phi = errors.persistence
    inflation = np.ones(len(x)) if table.inflation is None else table.inflation[rows]
    white = np.diag(inflation * (errors.white + x**2 @ errors.by_level))
    stationary = errors.shock / (1 - phi**2)
    if table.gap is None:
        return white + np.diag(inflation * stationary)
    gap = table.gap[rows][1:]
    later = stationary * (1 - phi ** (2 * gap)) + (gap > 0) * (np.diff(x, axis=0) ** 2 @ errors.by_move)
    time = np.append(0, gap.cumsum())
    decay = np.tril(phi ** np.abs(time[:, None] - time))
    return white + (decay * (inflation * np.append(stationary, later))) @ decay.T


def unit_grams(table: RowTable, errors: ErrorLaw, values: Floats) -> Grams:
    matrices, log_determinants = [], []
    for unit, rows in _units(table):
        covariance = error_covariance(table, errors, rows)
        design = _design(table, unit, rows, values)
        matrices.append(design.T @ np.linalg.solve(covariance, design))
        sign, size = np.linalg.slogdet(covariance)
        log_determinants.append(size + np.log(sign))
    return Grams(np.array(matrices), np.array(log_determinants))


def error_scores(table: RowTable, errors: ErrorLaw, values: Floats, on_grams: Floats) -> ErrorScores:
    """By complex steps."""

    def score(step: Floats) -> Floats:
        (persistence,), (shock,), (white,), (by_move,), (by_level,) = ErrorScores.of(step[None])
        moved = replace(
            errors,
            persistence=errors.persistence + persistence,
            shock=errors.shock + shock,
            white=errors.white + white,
            by_move=errors.by_move + by_move,
            by_level=errors.by_level + by_level,
        )
        grams = unit_grams(table, moved, values)
        return ((on_grams * grams.matrices).sum((1, 2)) - grams.log_determinant / 2).imag / COMPLEX_STEP

    return ErrorScores.of(np.column_stack([score(step) for step in 1j * COMPLEX_STEP * np.eye(table.columns.size)]))


def precision_times(table: RowTable, errors: ErrorLaw, values: Floats, covariance: Floats, weight: Floats) -> Solved:
    by_row, on_slopes = [], []
    for unit, rows in _units(table):
        inverse = np.linalg.inv(error_covariance(table, errors, rows))
        pulled = inverse @ _design(table, unit, rows, values)[:, :-1]
        by_row.append(weight[unit] * (inverse - pulled @ covariance[unit, :-1, :-1] @ pulled.T) @ values[rows])
        on_slopes.append(by_row[-1] @ table.x[rows])
    return Solved(np.concatenate(by_row), np.array(on_slopes))


def innovations(table: RowTable, errors: ErrorLaw, values: Floats) -> Floats:
    roots = ((np.linalg.cholesky(error_covariance(table, errors, rows)), rows) for _, rows in _units(table))
    return np.concatenate([np.linalg.solve(root, values[rows]) for root, rows in roots])


def filtered_states(table: RowTable, errors: ErrorLaw, values: Floats, rows: Indices) -> States:
    """Cov(r, the rows so far) is the last row of their covariance, without its white part."""
    found = []
    for row, unit in zip(rows, table.rows.unit[rows], strict=True):
        so_far = slice(table.first[unit], row + 1)
        with_r = error_covariance(table, replace(errors, white=0, by_level=0 * errors.by_level), so_far)[-1]
        weights = np.linalg.solve(error_covariance(table, errors, so_far), with_r)
        found.append((weights @ _design(table, unit, so_far, values), with_r[-1] - weights @ with_r))
    return States(*map(np.array, zip(*found, strict=True)))


def combined(table: RowTable, values: Floats, coefficients: Floats) -> Floats:
    return np.concatenate([_design(table, unit, rows, values) @ coefficients[unit] for unit, rows in _units(table)])


def sweep(grams: Floats, free: Floats, normal: Floats, level: Floats) -> Swept:
    units = []
    for gram, own_level in zip(grams, level, strict=True):
        kept = free[:0]
        for direction in free:
            more = np.vstack([kept, direction])
            kept = more if np.linalg.matrix_rank(more @ gram @ more.T, rtol=1e-10) == len(more) else kept
        both = np.vstack([kept, normal])
        system = both @ gram @ both.T + np.diag(np.repeat([0, own_level], [len(kept), len(normal)]))
        covariance = both.T @ np.linalg.solve(system, both)
        log_determinant = np.linalg.slogdet(system)[1] - len(normal) * np.log(own_level)
        units.append((gram - gram @ covariance @ gram, log_determinant, len(kept), covariance))
    return Swept(*map(np.array, zip(*units, strict=True)))
