"""The test of a delayed response."""

import numpy as np
import pandas as pd
import pytest

import crcfast


def test_twins_in_one_cluster_add_no_evidence():
    rng = np.random.default_rng(0)
    unit, week = np.divmod(np.arange(200 * 8), 8)
    x = rng.normal(size=len(unit))
    y = x + 0.08 * np.roll(x, 1) + rng.normal(size=len(unit))
    table = pd.DataFrame({"id": unit, "family": unit, "week": week, "x": x, "y": y})
    twins = pd.concat([table, table.assign(id=unit + 200)])

    def p_value(frame, **options):
        panel = crcfast.Panel.from_formula("y ~ 1 | id[x]", frame, time="week", **options)
        return crcfast.averages(panel).diagnostics["delayed_response_p"]

    assert p_value(twins, cluster="family") == pytest.approx(p_value(table, cluster="family"), rel=0.01)
    assert p_value(twins) < p_value(table) / 3
