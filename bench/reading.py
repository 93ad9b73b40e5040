"""Reads four columns of a CSV file in this fresh process, and prints the seconds and the added megabytes."""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute
import pyarrow.csv

SHAPES = {"200 MB, 20 columns": (1_150_000, 20), "2,000 columns": (4000, 2000)}
COLUMNS = ["id", "year", "v5", "v9"]


def write(path, rows, columns):
    rng = np.random.default_rng(0)
    cells = dict(zip(COLUMNS, np.divmod(np.arange(rows), 5), strict=False))
    cells |= {f"v{k}": rng.normal(size=rows).round(6) for k in range(2, columns)}
    pyarrow.csv.write_csv(pyarrow.table(cells), path)


def _megabytes(field):
    return next(
        int(line.split()[1]) / 1000 for line in Path("/proc/self/status").read_text().splitlines() if field in line
    )


if __name__ == "__main__":
    from crcfast import read

    reader, path = sys.argv[1:]
    before, start = _megabytes("VmRSS"), time.perf_counter()
    read(path, columns=COLUMNS) if reader == "crcfast" else pd.read_csv(path, usecols=COLUMNS)
    print(time.perf_counter() - start, _megabytes("VmHWM") - before)
