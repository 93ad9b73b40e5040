"""The fits behind the fixtures in version-4/. Run as a module under commit 392f42f, it writes them."""

import gzip
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import crcfast

from .helpers import SAVED
from .saved_panels import mixture_panel, mixture_table

FOLDER = SAVED / "version-4"
UNITS_KEPT = 12


def _table(waves):
    table = pd.DataFrame(mixture_table(waves, n=120))
    wave = table.wave.to_numpy()
    quarter = wave + (wave > 4)  # all units lack one
    table.loc[(table.id == 3) & (wave == 2), ["x", "y"]] = 400, 1  # mistyped
    return table.assign(
        visit=pd.Categorical.from_codes(wave, list("qwertyuiop"), ordered=True),
        year=2001 + quarter // 4,
        quarter=1 + quarter % 4,
        month=200108 + wave + 88 * (wave > 4),
        week=201748 + wave + 48 * (wave > 4),
        day=pd.date_range("2020-01-06", periods=waves, freq="7D", tz="Asia/Tokyo")[wave],
        text=pd.date_range("2020-01-20", periods=waves, freq="7D").strftime("%m/%d/%Y")[wave],
    )


class SavedFit(NamedTuple):
    fit: Callable
    waves: int = 10
    has_units: bool = True
    predicts: bool = True

    def past(self):
        return _table(self.waves).query(f"wave < {self.waves - 1}")

    def next_rows(self):
        return _table(self.waves).query(f"wave == {self.waves - 1} and id < {UNITS_KEPT}").drop(columns="y")

    def numbers(self, result):
        """All that a result gives, by the name of the part, as flat lists."""
        found = {"tidy": result.tidy()}
        if self.has_units:
            found["units"] = result.unit_slopes(self.past())[:UNITS_KEPT]
        if self.has_units and self.predicts:
            found["next"] = result.posterior(self.past()).predict(self.next_rows())
        return {name: frame.to_numpy(float).ravel() for name, frame in found.items()}


def _by_formula(formula, time, **options):
    return lambda table: crcfast.regress(formula, table, time=time, **options)


def _by_waves(method):
    return lambda table: crcfast.fit(mixture_panel(table), method=method)


FITS = {
    "categories": SavedFit(_by_formula("y ~ poly(hours, 2) + job | id[x] + region^wave", "wave", traits="income")),
    "ordered-labels": SavedFit(_by_formula("y ~ hours | id[x] + visit", "visit")),
    "quarters": SavedFit(_by_formula("y ~ lag(hours) | id[x]", ["year", "quarter"]), predicts=False),
    "month-codes": SavedFit(_by_formula("y ~ 1 | id[month]", "month")),
    "week-codes": SavedFit(_by_formula("y ~ hours | id[x] + week", "week"), predicts=False),
    "time-zone": SavedFit(_by_formula("y ~ hours | id[x] + day", "day")),
    "dates-as-text": SavedFit(_by_formula("y ~ lag(hours) | id[text]", "text")),
    "older-meanings": SavedFit(_by_formula("y ~ I(wave > 4 & town) + C(job, ref='nurse'):income | id[x]", None)),
    "one-of-two-slopes": SavedFit(
        lambda table: crcfast.regress("y ~ 1 | id[x, hours] + wave", table).marginal("hours"), predicts=False
    ),
    "waves": SavedFit(_by_waves("mixture"), waves=6),
    "waves-as-rows": SavedFit(_by_waves(crcfast.Mixture(errors="ar1"))),
    "adaptive": SavedFit(_by_waves("adaptive"), waves=4, has_units=False),
    "paper": SavedFit(_by_waves(crcfast.Paper(bandwidth=0.5, sieve_dim=3)), waves=3, has_units=False),
    "averages": SavedFit(lambda table: crcfast.averages(mixture_panel(table)), has_units=False),
}

if __name__ == "__main__":
    FOLDER.mkdir()
    for name, saved in FITS.items():
        result = saved.fit(saved.past())
        result.save(path := FOLDER / f"{name}.json")
        path.with_suffix(".json.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        path.unlink()
        np.savez_compressed(FOLDER / f"{name}.npz", summary=result.summary(), **saved.numbers(result))
