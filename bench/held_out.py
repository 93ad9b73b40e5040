"""Do units' slopes from half of a real panel's waves predict how y follows x in the other half?

The score is written here from its definition, and shares no code with `validate`.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mixed_models import NO_LME4, has_lme4, lmer
from pages import ACCURACY, README, publish
from real_panels import HELD_OUT, held_out_table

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


def _lme4(table):
    scale = table.x.std()
    slopes = lmer(table.assign(x=(table.x - table.x.mean()) / scale))[1] / scale
    return pd.DataFrame({"x": slopes}, np.unique(table.id))


MODELS = {
    "crcfast": lambda table: _mixture(table, Mixture()),
    "constant slopes": lambda table: _mixture(table, Mixture(slopes="constant")),
    "lme4": _lme4,
}


def _scores(name, models):
    """(models, halves, the two scores)."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        halves = list(both_ways(held_out_table(name)))
        return [[score(other, MODELS[model](fitted)) for fitted, other in halves] for model in models]


def _summary(scores):
    forecast_slopes, gains = np.reshape(scores, (-1, 2)).T
    return f"{np.median(forecast_slopes):.2f}", f"{gains.mean():.1%}", f"{(gains < LOSS).sum()} of {len(gains)}"


def held_out_waves():
    models = [model for model in MODELS if model != "lme4" or has_lme4()]
    if "lme4" not in models:
        print(f"lme4 is skipped: {NO_LME4}.")
    found = np.array(Parallel(-1)(delayed(_scores)(name, models) for name in HELD_OUT))

    rows = [["panel", "part in the method", *(f"{model}: forecast slopes; gains" for model in models)]]
    for (name, source), scores in zip(HELD_OUT.items(), found, strict=True):
        cells = ("{:.2f}, {:.2f}; {:.1%}, {:.1%}".format(*each.T.ravel()) for each in scores)
        rows.append([name, source.part, *cells])
    publish(ACCURACY, "held out", rows)

    parts = np.array([source.part for source in HELD_OUT.values()])
    groups = {f"all {len(parts)}": parts != ""} | {part: parts == part for part in dict.fromkeys(parts)}
    rows = [["panels", "model", "median forecast slope", "mean gain", "halves that lose"]]
    for group, members in groups.items():
        rows += [[group, model, *_summary(found[members, k])] for k, model in enumerate(models)]
    publish(ACCURACY, "held out summary", rows)

    slope, gain, losses = _summary(found[:, 0])
    fresh_slope, fresh_gain, _ = _summary(found[groups["none"], 0])
    text = (
        f"- On {len(parts)} real panels, slopes from half of the waves predict the other half with a median forecast "
        f"slope of {slope},\n  where 1 is right. They lower the squared error by {gain} on average, and lose to one "
        f"common slope in {losses} halves.\n  On the {groups['none'].sum()} panels that had no part in shaping the "
        f"method, the figures are {fresh_slope} and {fresh_gain}."
    )
    if "lme4" in models:
        text += " On all, lme4 has {}, {} and {}.".format(*_summary(found[:, models.index("lme4")]))
    publish(README, "held out", text)
