"""The degrees of freedom that absorbed factors take."""

import numpy as np
import pytest
from support.helpers import assert_close

from crcfast.data.keys import Keys
from crcfast.estimators.absorbing.design import kept_shares
from crcfast.helpers.segments import Segments

N, T = 5, 6
UNIT, WEEK = np.divmod(np.arange(N * T), T)


@pytest.mark.parametrize("codes", [WEEK, WEEK // 2, WEEK % 3, UNIT // 2])
def test_a_balanced_factor_takes_the_trace_of_its_hat_matrix_within_units(codes):
    def hat(dummies):
        return dummies @ np.linalg.pinv(dummies)

    of_units, of_factor = (np.eye(each.max() + 1)[each] for each in (UNIT, codes))
    taken = np.diag(hat(np.hstack([of_units, of_factor])) - hat(of_units)).reshape(N, T).sum(1)
    factor = Keys(codes, np.unique(codes))
    found = kept_shares(Segments(np.full(N, T)), [factor], np.ones(N), [np.bincount(codes).astype(float)])
    assert_close(found, 1 - taken / (T - 1))
