"""Selections, ranks and predictions, beside lme4's."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from long_tables import NOISE_PANELS
from mixed_models import NO_LME4, has_lme4, lmer_posteriors, lmer_predictions, long_table
from pages import ACCURACY, publish
from runs import PUBLISHED, percent
from scipy import stats
from support import planted
from support.real_panels import FRESH, HELD_OUT, TUNED_ON, held_out_table

import crcfast

FDR = 0.1
SOUGHT = 0.2  # the share of units with the highest slopes


def _chosen(probability):
    """The rule of `select`, written from its definition."""
    ordered = probability.sort_values(ascending=False)
    return probability.index.isin(ordered.index[(1 - ordered).expanding().mean() <= FDR])


def _judged(seed, name, waves, shape):
    """A row for each unit that has a slope."""
    warnings.simplefilter("ignore", crcfast.CrcWarning)
    wide = held_out_table(name).pivot(index="id", columns="wave", values=["y", "x"]).dropna()
    dy, dx = (np.diff(wide[each].to_numpy()[:, :waves]) for each in "yx")
    truth = planted.plant(dy, dx, shape, seed, "own size")
    panel = truth.panel()
    units = crcfast.fit(panel, method="mixture").posterior(panel)
    found = units.ranks().assign(slope=truth.slopes).dropna()
    threshold = found.slope.quantile(1 - SOUGHT)
    normal = lmer_posteriors(long_table(truth.dy, truth.dx)).loc[found.index]
    theirs = pd.Series(stats.norm.sf(threshold, normal.estimate, normal.std_error.clip(lower=1e-300)), found.index)
    return pd.DataFrame(
        {
            "is_true": found.slope > threshold,
            "crcfast": units.probability(above=threshold)[found.index],
            "crcfast chosen": found.index.isin(units.select(above=threshold, fdr=FDR).index),
            "lme4": theirs,
            "lme4 chosen": _chosen(theirs),
            "rank covered": found.slope.rank().between(found.lower, found.upper),
        }
    )


def _found_at_rate(units, model):
    hits = units.sort_values(model, ascending=False).is_true.cumsum().to_numpy()
    return hits[hits >= (1 - FDR) * np.arange(1, len(hits) + 1)].max(initial=0) / hits[-1]


def selections(root=PUBLISHED, seeds=3):
    if not has_lme4():
        return print(f"Selections are skipped: {NO_LME4}.")
    models = ("crcfast", "lme4")
    rows = [["waves", "slopes", "false discoveries: crcfast, lme4", "found", "ranks covered"]]
    for label, waves in (("5", 5), ("8 to 34", None)):
        for shape in planted.SHAPES:
            runs = [([root, seed, k], name) for seed in range(seeds) for k, name in enumerate(NOISE_PANELS)]
            units = pd.concat(Parallel(-1)(delayed(_judged)(*run, waves, shape) for run in runs))
            false = (percent(1.0 - units.is_true[units[f"{model} chosen"]]) for model in models)
            found = (f"{_found_at_rate(units, model):.1%}" for model in models)
            rows.append([label, shape, ", ".join(false), ", ".join(found), percent(1.0 * units["rank covered"])])
    return publish(ACCURACY, "selections", rows)


def _predicted(name):
    """The squared error over lme4's, and the intervals' coverage with and without the periods' mean errors."""
    warnings.simplefilter("ignore", crcfast.CrcWarning)
    table = held_out_table(name)[["id", "wave", "y", "x"]].sort_values(["id", "wave"], ignore_index=True)
    by_unit = table.groupby("id")
    is_held = by_unit.cumcount(ascending=False) < by_unit.y.transform("size") // 4
    past, new = table[~is_held], table[is_held]
    found = crcfast.regress("y ~ 1 | id[x] + wave", past, time="wave").posterior(past).predict(new.drop(columns="y"))
    errors = pd.DataFrame({"ours": new.y - found.estimate, "theirs": new.y - lmer_predictions(past, new)})
    centered = errors - errors.groupby(new.wave).transform("mean")
    half_width = found.upper - found.estimate
    squares = (centered**2).mean()
    return squares.ours / squares.theirs, *((each.ours.abs() < half_width).mean() for each in (errors, centered))


def predictions():
    if not has_lme4():
        return print(f"Predictions are skipped: {NO_LME4}.")
    found = np.array(Parallel(-1)(delayed(_predicted)(name) for name in HELD_OUT))
    rows = [["panel", "squared error over lme4's", "coverage", "without periods' errors"]]
    rows += [
        [name, f"{ratio:.2f}", *map("{:.0%}".format, shares)]
        for name, (ratio, *shares) in zip(HELD_OUT, found, strict=True)
    ]
    publish(ACCURACY, "predictions", rows)
    rows = [
        [
            "panels",
            "better than lme4",
            "squared error over lme4's: median",
            "worst",
            "median coverage",
            "without periods' errors",
        ]
    ]
    for group, part in (
        (f"{len(TUNED_ON)} tuned on", found[: len(TUNED_ON)]),
        (f"{len(FRESH)} fresh", found[len(TUNED_ON) :]),
    ):
        ratios = part[:, 0]
        figures = f"{np.median(ratios):.2f}", f"{ratios.max():.2f}", *map("{:.1%}".format, np.median(part[:, 1:], 0))
        rows.append([group, f"{(ratios < 1).sum()} of {len(ratios)}", *figures])
    return publish(ACCURACY, "predictions summary", rows)


SECTIONS = (selections, predictions)
