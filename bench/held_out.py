"""Do units' slopes from half of a real panel's waves predict how y follows x in the other half?

The score is written here from its definition, and shares no code with `validate`.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mixed_models import NO_LME4, has_lme4, lmer_slopes
from pages import ACCURACY, README, publish
from support.helpers import ON_WAVES
from support.real_panels import FRESH, HELD_OUT, TUNED_ON, held_out_table

import crcfast
from crcfast import Mixture

LOSS = -0.005  # a half with a lower gain counts as losing to one common slope


class Score(NamedTuple):
    forecast_slope: float
    gain: float


def both_ways(table):
    """The rows to fit and those held out. A unit needs two rows to be fitted."""
    is_early = table.wave < (table.wave.max() + 1) // 2
    for is_fitted in (is_early, ~is_early):
        fitted = table[is_fitted]
        yield fitted[fitted.groupby("id").wave.transform("size") > 1], table[~is_fitted]


def score(held_out, slopes):
    """`slopes` is a frame by id, with a column for each regressor.

    Held-out changes in y, and those that the slopes predict, first lose an effect for each pair of waves and one common
    slope on each regressor.
    """
    rows = held_out[held_out.id.isin(slopes.dropna().index)].sort_values(["id", "wave"])
    change = rows.groupby("id")[["wave", "y", *slopes]].diff().dropna()
    rows = rows.loc[change.index]
    dx = change[list(slopes)].to_numpy()
    values = pd.DataFrame(np.c_[change.y, (dx * slopes.loc[rows.id].to_numpy()).sum(1), dx])
    within = (values - values.groupby([rows.wave.to_numpy(), change.wave.to_numpy()]).transform("mean")).to_numpy()
    both, common = within[:, :2], within[:, 2:]
    y, predicted = (both - common @ np.linalg.lstsq(common, both, rcond=1e-9)[0] * (common.std() > 1e-9 * dx.std())).T
    return Score(predicted @ y / (predicted @ predicted), 1 - np.sum((y - predicted) ** 2) / (y @ y))


def _mixture(table, method):
    panel = crcfast.Panel.from_long(table, y="y", x="x", id="id", time="wave")
    return crcfast.fit(panel, method=method).unit_slopes(panel).estimate.to_frame("x")


def _regress(table):
    return crcfast.regress("y ~ 1 | id[x] + wave", table, time="wave").unit_slopes(table).estimate.to_frame("x")


MODELS = {
    "regress": _regress,
    "from_long": lambda table: _mixture(table, Mixture()),
    "unstructured": lambda table: _mixture(table, ON_WAVES),
    "lme4": lambda table: lmer_slopes(table, ["x"]),
}


def _scores(name, models):
    """(models, halves, the two scores)."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        halves = list(both_ways(held_out_table(name)))
        return [[score(other, MODELS[model](fitted)) for fitted, other in halves] for model in models]


def _summary(scores):
    forecast_slopes, gains = np.reshape(scores, (-1, 2)).T
    losses = f"{(gains < LOSS).sum()} of {len(gains)}"
    return f"{np.median(forecast_slopes):.2f}", f"{gains.mean():.1%}", f"{np.median(gains):.1%}", losses


def held_out_waves():
    models = [model for model in MODELS if model != "lme4" or has_lme4()]
    if "lme4" not in models:
        print(f"lme4 is skipped: {NO_LME4}.")
    found = np.array(Parallel(-1)(delayed(_scores)(name, models) for name in HELD_OUT))

    rows = [["panel: calibration slopes; gains", *models]]
    for name, scores in zip(HELD_OUT, found, strict=True):
        rows.append([name, *("{:.2f}, {:.2f}; {:.1%}, {:.1%}".format(*each.T.ravel()) for each in scores)])
    publish(ACCURACY, "held out", rows)

    groups = {f"{len(TUNED_ON)} tuned on": found[: len(TUNED_ON)], f"{len(FRESH)} fresh": found[len(TUNED_ON) :]}
    rows = [["panels", "model", "median calibration slope", "mean gain", "median gain", "halves that lose"]]
    for group, scores in groups.items():
        rows += [[group, model, *_summary(scores[:, k])] for k, model in enumerate(models)]
    publish(ACCURACY, "held out summary", rows)
    publish(README, "held out", [rows[0], *(row for row in rows if row[1] in ("regress", "lme4"))])
