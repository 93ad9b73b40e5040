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


def lme4_version():
    if not has_lme4():
        return None
    command = ["Rscript", "-e", 'cat(format(packageVersion("lme4")))']
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def long_table(dy, dx):
    """Levels with these changes. The intercepts are normal and unrelated to x, as these models assume."""
    y, x = (np.insert(changes.cumsum(1), 0, 0, axis=1) for changes in (dy, dx))
    y, x = y - y.mean(1, keepdims=True), x - x.mean(1, keepdims=True)
    y = y + 3 * y.std() * np.random.default_rng(0).normal(size=(len(y), 1))
    unit, wave = np.indices(y.shape)
    return pd.DataFrame({"id": unit.ravel(), "wave": wave.ravel(), "y": y.ravel(), "x": x.ravel()})


def _from_r(script, tables, *arguments):
    """The numbers that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{k}.csv" for k in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            table.to_csv(path, index=False)
        command = ["Rscript", Path(__file__).with_name(script), *paths, *map(str, arguments)]
        return np.array(subprocess.run(command, check=True, capture_output=True).stdout.split(), float)


def lmer(table, repeats=1, formula="y ~ x + factor(wave) + (1 + x | id)"):
    """The least seconds that a fit took, and each unit's predicted slope: on one regressor, and then on the next."""
    numbers = _from_r("lmer.R", [table], repeats, formula)
    return numbers[0], numbers[1:]


def lmer_moments(table):
    """The mean slope, and the slopes' standard deviation."""
    x = table.x
    return _from_r("lmer_moments.R", [table.assign(x=(x - x.mean()) / x.std())]) / x.std()


def lmer_posteriors(table):
    """Each unit's slope and its conditional standard deviation, by id."""
    x = table.x
    found = _from_r("lmer_posteriors.R", [table.assign(x=(x - x.mean()) / x.std())]) / x.std()
    return pd.DataFrame(found.reshape(2, -1).T, np.unique(table.id), ["estimate", "std_error"])


def lmer_predictions(table, new):
    """lme4 refuses a new wave, so those get the last one's effect."""
    center, unit = table.x.mean(), table.x.std()
    new = new.assign(wave=new.wave.where(new.wave.isin(table.wave), table.wave.max()))
    tables = [each[["id", "wave", "y"]].assign(x=(each.x - center) / unit) for each in (table, new)]
    return _from_r("lmer_predict.R", tables, "y ~ x + factor(wave) + (1 + x | id)")


def lmer_slopes(table, regressors, effects="factor(wave)"):
    """A frame by id. The regressors are standardized for the fit, without which it often fails to converge."""
    x = table[regressors]
    terms = " + ".join(regressors)
    formula = f"y ~ {terms} + {effects} + (1 + {terms} | id)"
    slopes = lmer(table.assign(**(x - x.mean()) / x.std()), formula=formula)[1]
    return pd.DataFrame(slopes.reshape(len(regressors), -1).T, np.unique(table.id), regressors) / x.std()


def gpboost_fit(table, regressors):
    """A normal intercept and slopes, all uncorrelated, since GPBoost has no correlations."""
    import gpboost

    x = table[regressors].to_numpy()
    model = gpboost.GPModel(
        group_data=table.id.to_numpy(),
        group_rand_coef_data=x,
        ind_effect_group_rand_coef=[1] * len(regressors),
        num_parallel_threads=2,
    )
    return model.fit(y=table.y.to_numpy(), X=np.column_stack([np.ones(len(x)), x]))


def mixed_lm(table):
    from statsmodels.formula.api import mixedlm

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return mixedlm("y ~ x + C(wave)", table, groups="id", re_formula="~x").fit()
