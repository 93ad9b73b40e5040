"""Do the mean and the spread hold up to least squares by hand, and to lme4?"""

import warnings

import numpy as np
from joblib import Parallel, delayed
from mixed_models import NO_LME4, has_lme4, lmer_moments
from pages import ACCURACY, publish
from runs import covers, over_cells, percent
from support import textbook
from support.planted import by_noise
from support.real_panels import TUNED_ON, held_out_table

import crcfast

NOISE_PANELS = (
    *("wagepan", "Snmesp", "LaborSupply", "norway_dairy"),
    *("us_rd_firms", "nber_industries", "orange_juice", "investment_q"),
)
OUTSIDE = 2  # standard errors, from which a mean counts as outside the familiar range


def _fit(formula, table, time):
    """Its rows, and whether it warns of a gap to least squares."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows = crcfast.regress(formula, table, time=time).tidy()
    return rows, any("moment_mean, s.e." in str(each.message) for each in caught)


def _study(name):
    table = textbook.study_table(name)
    own = textbook.own_lines(table)
    sd = np.sqrt(max(own.slope.var() - own.noise.mean(), 0))
    their_mean, their_sd = lmer_moments(table)
    fits = [_fit("y ~ 1 | id[x]", table, time)[0] for time in (None, "t")]

    def both(figure, style):
        return ", ".join(format(figure(rows), style) for rows in fits)

    return [
        name + " (fresh)" * (name in textbook.FRESH),
        f"{own.slope.mean():.4g}",
        both(lambda rows: (rows.estimate["mean"] - own.slope.mean()) / own.slope.sem(), "z.2f"),
        f"{(their_mean - own.slope.mean()) / own.slope.sem():z.2f}",
        both(lambda rows: rows.std_error["mean"] / own.slope.sem(), ".2f"),
        f"{sd:.3g}",
        f"{their_sd:.3g}",
        both(lambda rows: rows.estimate["sd"], ".3g"),
    ]


def growth_studies():
    if not has_lme4():
        return print(f"The growth studies are skipped: {NO_LME4}.")
    header = ["study", "mean by hand", "gap: crcfast", "lme4", "s.e. ratio", "sd: by hand", "lme4", "crcfast"]
    return publish(
        ACCURACY, "growth studies", [header, *Parallel(-1)(delayed(_study)(name) for name in textbook.STUDIES)]
    )


def _table(name):
    return held_out_table(name)[["id", "wave", "y", "x"]].rename(columns={"wave": "t"}).reset_index(drop=True)


def _outside(name):
    table = _table(name)
    formula = textbook.formula_for(table)
    rows, warns = _fit(formula, table, "t")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", crcfast.CrcWarning)
        gaps = [textbook.errors_outside(rows.estimate[row], formula, table) for row in ("moment_mean", "mean")]
    return *np.greater(gaps, OUTSIDE), warns


def familiar_range():
    checks, means, warns = np.array(Parallel(-1)(delayed(_outside)(name) for name in TUNED_ON)).T
    kinds = {
        "moment_mean is outside": checks,
        "mean is outside, and warns": means & warns,
        "mean is outside, and does not warn": means & ~warns,
        "mean is inside, and warns": ~means & warns,
    }
    names = np.array(list(TUNED_ON))
    rows = [[kind, int(holds.sum()), ", ".join(names[holds])] for kind, holds in kinds.items()]
    publish(ACCURACY, "familiar range", [["", "panels", "which"], *rows])


def _with_noise(seed, table, kind):
    planted, slopes = by_noise(table, kind, seed)
    rows = crcfast.regress("y ~ 1 | id[x] + t", planted, time="t").tidy()
    hits = covers(rows, "variance", slopes.var()), covers(rows, "mean", slopes.mean())
    return rows.estimate["variance"] / slopes.var(), *hits


def slopes_by_noise():
    cells = [(_table(name),) for name in NOISE_PANELS]
    rows = [["what goes with the noise", "variance over the truth", "variance covered", "mean covered"]]
    for kind in ("mean", "spread", "neither"):
        ratio, *hits = over_cells(_with_noise, 6, cells, kind).reshape(-1, 3).T
        rows.append([kind, f"{ratio.mean():.2f}", *map(percent, hits)])
    publish(ACCURACY, "slopes by noise", rows)


SECTIONS = (growth_studies, familiar_range, slopes_by_noise)
