"""Normal random-slope models from other packages, to compare with."""

import subprocess
import tempfile
import warnings
from functools import cache
from pathlib import Path
from shutil import which

import numpy as np
import pandas as pd

NO_LME4 = "R with lme4 is not installed (Debian: r-cran-lme4)"


@cache
def has_lme4():
    return (
        bool(which("Rscript"))
        and not subprocess.run(["Rscript", "-e", "library(lme4)"], capture_output=True).returncode
    )


def long_table(dy, dx):
    """Levels with these changes. The intercepts are normal and unrelated to x, as these models assume."""
    y, x = (np.insert(changes.cumsum(1), 0, 0, axis=1) for changes in (dy, dx))
    y, x = y - y.mean(1, keepdims=True), x - x.mean(1, keepdims=True)
    y = y + 3 * y.std() * np.random.default_rng(0).normal(size=(len(y), 1))
    unit, wave = np.indices(y.shape)
    return pd.DataFrame({"id": unit.ravel(), "wave": wave.ravel(), "y": y.ravel(), "x": x.ravel()})


def lmer(table, repeats=1, formula="y ~ x + factor(wave) + (1 + x | id)"):
    """The least seconds that a fit took, and each unit's predicted slope: on one regressor, and then on the next."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "panel.csv", index=False)
        command = ["Rscript", Path(__file__).with_name("lmer.R"), path, str(repeats), formula]
        seconds, *slopes = map(float, subprocess.run(command, check=True, capture_output=True).stdout.split())
    return seconds, np.array(slopes)


def lmer_slopes(table, regressors, effects="factor(wave)"):
    """A frame by id. The regressors are standardized for the fit, without which it often fails to converge."""
    x = table[regressors]
    terms = " + ".join(regressors)
    formula = f"y ~ {terms} + {effects} + (1 + {terms} | id)"
    slopes = lmer(table.assign(**(x - x.mean()) / x.std()), formula=formula)[1]
    return pd.DataFrame(slopes.reshape(len(regressors), -1).T, np.unique(table.id), regressors) / x.std()


def mixed_lm(table):
    from statsmodels.formula.api import mixedlm

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return mixedlm("y ~ x + C(wave)", table, groups="id", re_formula="~x").fit()
