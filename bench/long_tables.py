"""Studies of `regress`, and of the step 1 for any rows that it uses."""

import warnings

import numpy as np
import pandas as pd
from held_out import both_ways, score
from joblib import Parallel, delayed
from mixed_models import NO_LME4, has_lme4, lmer_slopes
from pages import ACCURACY, publish
from runs import TEST_LEVEL, covers, geometric_mean, over_cells, over_seeds, percent
from support import long_designs, planted
from support.real_panels import held_out_table, shared_table

import crcfast
from crcfast import Mixture

NOISE_PANELS = ("wagepan", "Snmesp", "LaborSupply", "nber_industries", "investment_q", "okun")
ERRORS = ("unstructured", "ar1")
PASSING = (None, "each move", "drift")


def _estimates(result, table):
    names = result.record.sample.x
    return pd.DataFrame({name: result.marginal(name).unit_slopes(table).estimate for name in names})


def two_slope_tables():
    """With the columns id, wave, y, x and x2."""
    groceries = shared_table("grocery_promotions")
    groceries = groceries.assign(y=np.log(groceries.units), x=np.log(groceries.price), x2=groceries.mailer)
    yield (
        "groceries: price, mailer",
        groceries.assign(id=groceries["product"], wave=groceries.week - groceries.week.min()),
    )
    yield "diary: stress, exhaustion", held_out_table("mood").dropna(subset="x2")
    okun = held_out_table("okun")
    yield "Okun's law: growth, trend", okun.assign(x2=okun.wave)


def _two_slope_scores(fitted, other):
    fitted = fitted[["id", "wave", "y", "x", "x2"]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", crcfast.CrcWarning)
        ours = _estimates(crcfast.regress("y ~ 1 | id[x, x2] + wave", fitted, time="wave"), fitted)
        # Both are scored on all fitted units. One whose x never moved gets the mean slope, as in `validate`.
        ours = ours.fillna(ours.mean())
    return [score(other, slopes) for slopes in (ours, lmer_slopes(fitted, ["x", "x2"]))]


def two_slopes_held_out():
    if not has_lme4():
        return print(f"Two slopes held out are skipped: {NO_LME4}.")
    rows = [["table: slopes", "crcfast: calibration slopes; gains", "lme4"]]
    for name, table in two_slope_tables():
        found = np.array(Parallel(-1)(delayed(_two_slope_scores)(*halves) for halves in both_ways(table)))
        rows.append([name, *("{:.2f}, {:.2f}; {:.1%}, {:.1%}".format(*found[:, k].T.ravel()) for k in range(2))])
    return publish(ACCURACY, "two slopes held out", rows)


def _own_slopes(table):
    within = table[["x", "y"]] - table.groupby("id")[["x", "y"]].transform("mean")
    return (within.x * within.y).groupby(table.id).sum() / (within.x**2).groupby(table.id).sum()


def long_moments():
    """Where x is common or random, least squares by unit needs no model."""
    months = shared_table("stock_months").rename(columns={"stock": "id", "month": "t", "ret": "y", "market": "x"})
    tables = {"stocks": shared_table("panels/stocks"), "stroop": shared_table("panels/stroop"), "stock_months": months}
    rows = [["table", "mean", "moment_mean", "variance", "moment_variance"]]
    for name, table in tables.items():
        table = table.dropna(subset=["y", "x"]).sort_values(["id", "t"])
        is_early = table.groupby("id").cumcount() < table.groupby("id").t.transform("size") / 2
        covariance = _own_slopes(table[is_early]).cov(_own_slopes(table[~is_early]))
        found = crcfast.regress("y ~ 1 | id[x]", table, time="t").tidy().estimate
        ratios = found[rows[0][1:]] / np.repeat([_own_slopes(table).mean(), covariance], 2)
        rows.append([name, *map("{:.3f}".format, ratios)])
    publish(ACCURACY, "long moments", rows)


def noise_cells(most_waves=None):
    for name in NOISE_PANELS:
        wide = held_out_table(name).pivot(index="id", columns="wave", values=["y", "x"]).dropna()
        dy, dx = (np.diff(wide[each].to_numpy()[:, :most_waves]) for each in "yx")
        yield from ((dy, dx, shape) for shape in planted.SHAPES)


def _planted_errors(seed, dy, dx, shape, passing):
    truth = planted.plant(dy, dx, shape, seed, "own size", passing=passing)
    panel = truth.panel()
    found = []
    for errors in ERRORS:
        result = crcfast.fit(panel, method=Mixture(errors=errors))
        units = result.unit_slopes(panel).assign(truth=truth.slopes).dropna()
        error = np.sqrt(np.mean((units.estimate - units.truth) ** 2)) / units.truth.std()
        found.append([truth.relative_ise(result), error, units.truth.between(units.lower, units.upper).mean()])
    return found


def rows_against_waves():
    rows = [["waves", "transitory part", f"ISE: {', '.join(ERRORS)}", "units' error", "units' coverage"]]
    for label, most_waves, seeds in (("5", 5, 2), ("8", 8, 2), ("all: 8 to 34", None, 4)):
        for passing in PASSING:
            found = over_cells(_planted_errors, seeds, list(noise_cells(most_waves)), passing).mean(1)
            errors = "{:.0f}, {:.0f}".format(*1e4 * geometric_mean(found[..., 0], 0))
            _, units, covered = found.mean(0).T
            rows.append(
                [
                    label,
                    passing or "nothing",
                    errors,
                    "{:.3f}, {:.3f}".format(*units),
                    "{:.0%}, {:.0%}".format(*covered),
                ]
            )
    publish(ACCURACY, "rows against waves", rows)


def _covered(seed, n_slopes):
    table, slopes = simulated = long_designs.irregular(seed, n_slopes)
    result = crcfast.regress(simulated.formula, table, time="time")
    rows = result.tidy()
    hits = {name: covers(rows, name, value) for name, value in simulated.truth().items()}
    shares = [np.mean([hit for name, hit in hits.items() if name.startswith(kind)]) for kind in ("mean", "var", "corr")]
    units = result.unit_slopes(table)
    inside = [slopes[name].between(units[name].lower, units[name].upper).mean() for name in slopes]
    return *shares, covers(rows, "coefficient[w]", 0.5), np.mean(inside)


def _rejections(seed, n_slopes):
    simulated = long_designs.irregular(seed, n_slopes, equal=True)
    result = crcfast.regress(simulated.formula, simulated.table, time="time")
    each = [result.marginal(name).diagnostics["equal_slopes_p"] < TEST_LEVEL for name in simulated.slopes]
    return np.mean(each), result.diagnostics["equal_slopes_p"] < TEST_LEVEL


def several_slopes():
    rows = [["slopes", "means", "variances", "correlations", "control", "units", "equal slopes rejected: each", "all"]]
    for n_slopes, runs in ((2, 120), (4, 60)):
        found = np.hstack([over_seeds(work, runs, n_slopes) for work in (_covered, _rejections)])
        rows.append([n_slopes, *map(percent, found.T)])
    publish(ACCURACY, "several slopes", rows)


def _errors_beside_lme4(seed, *design):
    table, slopes = long_designs.normal(seed, *design)
    formula = f"y ~ 1 | id[{', '.join(slopes)}]"
    found = [_estimates(crcfast.regress(formula, table, time=time), table) for time in (None, "time")]
    return [np.mean((each - slopes) ** 2) for each in (*found, lmer_slopes(table, list(slopes), effects="1"))]


def normal_slopes():
    if not has_lme4():
        return print(f"Normal slopes are skipped: {NO_LME4}.")
    rows = [["slopes", "units", "rows each", "without a time", "with one"]]
    for design in ((1, 1000, 5), (1, 500, 20), (2, 500, 10), (2, 100, 40), (4, 300, 30)):
        *ours, theirs = np.sqrt(over_seeds(_errors_beside_lme4, 4, *design).mean(0))
        rows.append([*design, *(f"{each / theirs:.3f}" for each in ours)])
    return publish(ACCURACY, "normal slopes", rows)


SECTIONS = (two_slopes_held_out, long_moments, rows_against_waves, several_slopes, normal_slopes)
