"""Published values that `averages` is held to, and our own for the same rows."""

import numpy as np

import crcfast
from support.real_panels import CALORIE_COLUMNS

# Graham and Powell (2012), Table III: waves, trim, our row, their estimates by year and their standard errors.
GRAHAM_POWELL = {
    "A2 FE": (None, None, "fixed", [0.755, 0.6635, 0.6466], [0.0441, 0.0608, 0.0416]),
    "A3 R-CRC": (None, None, "mean_group", [0.6617, 0.5861, 0.5521], [0.0424, 0.0565, 0.0476]),
    "B3 R-CRC": (None, 0.04, "trimmed", [0.6913, 0.6157, 0.5816], [0.0425, 0.0501, 0.0397]),
    "A5 I-CRC": ([1, 2], None, "trimmed", [0.48, 0.4543], [0.1202, 0.113]),
    "B1 I-CRC": ([1, 2], 0.02, "trimmed", [0.604, 0.5491], [0.2023, 0.1232]),
    "B2 I-CRC": ([1, 2], 0.1, "trimmed", [0.6087, 0.5477], [0.0745, 0.0607]),
}
BIRTHS = {"mean_group": -161.26, "variance": 98_239.2}


def rows_of(result, name):
    table = result.tidy()
    return table[table.index.str.startswith(name)]


def calorie_rows(data, name):
    waves, trim, row, *_ = GRAHAM_POWELL[name]
    cluster = "village" if row == "fixed" else "runs"  # docs/replication.md says why
    panel = crcfast.Panel.from_wide(
        data.assign(runs=np.sort(data.village)), **CALORIE_COLUMNS, waves=waves, cluster=cluster
    )
    return rows_of(crcfast.averages(panel, slope_shifts=True, trim=trim), row)


def birth_rows(path):
    births = crcfast.read(path)
    columns = {"y": "birthwght", "x": "smoke", "id": "id", "time": "child", "controls": list(births.columns[4:])}
    return crcfast.averages(crcfast.Panel.from_long(births, **columns), period_effects=False).tidy()
