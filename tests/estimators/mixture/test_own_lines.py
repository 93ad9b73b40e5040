"""The variance of a weighted sum of a unit's errors, against its dense covariance."""

import numpy as np
import pytest
from support.helpers import assert_close

from crcfast.estimators.mixture.rows.own_lines import variances_of_sums
from crcfast.helpers.segments import Segments
from crcfast.kernels.filter import ErrorLaw, RowTable
from crcfast.kernels.reference_rows import error_covariance


@pytest.mark.parametrize("is_timed", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_it_is_the_quadratic_form(seed, is_timed):
    rng = np.random.default_rng(seed)
    rows = Segments(rng.integers(1, 9, 12))
    size = rows.counts.sum()
    gap = rng.choice([0, 0.5, 1, 4], size) if is_timed else None
    table = RowTable(rows, rng.normal(size=(size, 2)), rows.counts // 2, gap, 1 + rng.exponential(size=size))
    errors = ErrorLaw(rng.uniform(0.1, 0.95), 0.6, 0.4, *rng.uniform(size=(2, 2)))
    weights = rng.normal(size=size)
    units = [slice(first, first + count) for first, count in zip(rows.first, rows.counts, strict=True)]
    dense = [weights[own] @ error_covariance(table, errors, own) @ weights[own] for own in units]
    assert_close(variances_of_sums(table, errors, weights), dense)
