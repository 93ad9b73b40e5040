"""Studies on real x and real noise, and on designs that copy what real panels do."""

import numpy as np
from mixed_models import NO_LME4, has_lme4, lmer, long_table
from pages import ACCURACY, README, publish
from runs import covers, geometric_mean, mean_band_coverage, over_cells, over_seeds, percent, rejects
from scipy.signal import find_peaks
from support import planted
from support.helpers import ON_WAVES
from support.real_panels import PUBLIC, calorie_panel, public_panel

import crcfast

SEEDS = 14  # for each of 5 panels and 3 shapes
CONDITIONS = {
    "shuffled": ("shuffled", 0),
    "own size": ("own size", 0),
    "shuffled, a quarter of rows missing": ("shuffled", 0.25),
}
VISIBLE = 0.05  # of the highest peak, by which a second one must stand out


def cells():
    panels = [calorie_panel(), *map(public_panel, PUBLIC)]
    return [(panel.dy, panel.dx, shape) for panel in panels for shape in planted.SHAPES]


def _scores(seed, dy, dx, shape, noise, missing, method):
    if method == "paper":
        dy, dx = dy[:, :1], dx[:, :1]
    truth, null = planted.plant(dy, dx, shape, seed, noise), planted.plant(dy, dx, shape, seed, noise, equal=True)
    panel = truth.panel(missing, [*seed, 1])
    tuning = ON_WAVES if method == "mixture" else method
    try:
        result = crcfast.fit(panel, method=tuning, n_boot=79, rng=seed)
        false_alarm = (
            np.nan if method == "paper" else rejects(crcfast.fit(null.panel(missing, [*seed, 1]), method=tuning))
        )
    except crcfast.CrcError:
        return [np.nan] * 7
    rows, (mean, variance), curve = result.tidy(), truth.mean_and_variance(), result.pdf(truth.grid)
    second_mode = len(find_peaks(curve, prominence=VISIBLE * curve.max())[0]) > 1 if shape != "two modes" else np.nan
    units = np.nan
    if method == "mixture":
        found = result.unit_slopes(panel).assign(truth=truth.slopes).dropna()
        units = found.truth.between(found.lower, found.upper).mean()
    intervals = covers(rows, "mean", mean), covers(rows, "variance", variance)
    return (
        truth.relative_ise(result),
        *intervals,
        mean_band_coverage(result, truth.grid, truth.density),
        units,
        false_alarm,
        second_mode,
    )


def planted_slopes():
    rows, errors = (
        [["noise", "method", "ISE", "mean", "variance", "band", "units", "size", "second mode", "refused"]],
        {},
    )
    for name, (noise, missing) in CONDITIONS.items():
        for method in ("adaptive", "mixture", "paper")[: 2 if missing else 3]:
            found = over_cells(_scores, 2 if method == "paper" else SEEDS, cells(), noise, missing, method)
            by_cell = np.ma.masked_invalid(found[..., 0]).mean(1).compressed()
            errors[name, method] = geometric_mean(by_cell)
            print(name, method, (1e4 * by_cell).round().tolist())
            shares = [*found[..., 1:].reshape(-1, 6).T, np.isnan(found[..., 0])]
            rows.append([name, method, f"{1e4 * errors[name, method]:,.0f}", *map(percent, shares)])
    publish(ACCURACY, "planted", rows)
    shuffled, own, holes = (errors[name, "adaptive"] / errors[name, "mixture"] for name in CONDITIONS)
    publish(
        README,
        "real noise",
        f"- On real x and real noise with planted slopes, the mixture's squared error is {min(shuffled, own):.1f} "
        f"times smaller than\n  the default's, and {holes:.1f} times with a quarter of the rows missing.",
    )


def units_slopes():
    def ratio(seed, dy, dx, shape, noise):
        truth = planted.plant(dy, dx, shape, seed, noise)
        ours = crcfast.fit(panel := truth.panel(), method=ON_WAVES).unit_slopes(panel).estimate.to_numpy()
        theirs, moves = lmer(long_table(truth.dy, dx / dx.std()))[1] / dx.std(), np.isfinite(ours)
        return np.linalg.norm((ours - truth.slopes)[moves]) / np.linalg.norm((theirs - truth.slopes)[moves])

    if not has_lme4():
        return print(f"Units' slopes are skipped: {NO_LME4}.")
    rows = [["noise", *planted.SHAPES, "all"]]
    for noise in planted.NOISES:
        found = over_cells(ratio, 2, cells(), noise).reshape(-1, len(planted.SHAPES), 2)
        rows.append([noise, *(f"{value:.2f}" for value in (*geometric_mean(found, (0, 2)), geometric_mean(found)))])
    return publish(ACCURACY, "units", rows)


def traits():
    def covered(seed, dy, dx, shape, noise):
        truth = planted.plant(dy, dx, shape, seed, noise)
        trait, effect = np.random.default_rng([*seed, 1]).normal(size=len(dy)), truth.slopes.std() / 2
        panel = truth._replace(dy=truth.dy + effect * trait[:, None] * dx).panel(traits={"trait": trait})
        return covers(crcfast.fit(panel, method=ON_WAVES).tidy(), "projection[trait]", effect)

    shares = [f"{percent(over_cells(covered, SEEDS, cells(), noise))} with {noise} noise" for noise in planted.NOISES]
    publish(ACCURACY, "traits", f"The interval for a trait's coefficient covers {' and '.join(shares)}.")


def volatile_units():
    def run(seed, waves, method):
        result = crcfast.fit(planted.volatile(seed, waves=waves), method=method, n_boot=39, rng=seed)
        power = rejects(crcfast.fit(planted.volatile(seed, waves=waves, slope_sd=0.3), method=method))
        return result.var(), result.tidy().lower["variance"] <= 0, rejects(result), power

    rows = [["waves", "method", "median variance", "interval reaches 0", "size", "power"]]
    for waves in (3, 5):
        for method, runs in (("adaptive", 200), ("mixture", 100)):
            variance, *shares = over_seeds(run, runs, waves, method).T
            rows.append([waves, method, f"{np.median(variance):.3f}", *map(percent, shares)])
    publish(ACCURACY, "volatile", rows)


def few_units():
    def run(seed, n, waves, staggered):
        panel = planted.many_waves(seed, n, waves, staggered=staggered)
        result, mixture = crcfast.fit(panel, n_boot=79, rng=seed), crcfast.fit(panel, method=ON_WAVES)
        own = covers(result.tidy(), "mean", 0.5), covers(result.tidy(), "moment_mean", 0.5), rejects(result)
        return *own, covers(mixture.tidy(), "moment_mean", 0.5), rejects(mixture)

    rows = [["units, waves", "mean", "moment_mean", "size", "mixture: moment_mean", "size"]]
    for n, waves, staggered in ((50, 30, False), (150, 30, False), (50, 23, True)):
        rows.append(
            [f"{n}, {waves}" + ", staggered" * staggered, *map(percent, over_seeds(run, 200, n, waves, staggered).T)]
        )
    publish(ACCURACY, "few units", rows)


def few_treated():
    def run(seed, treated):
        panel = planted.treated_clusters(seed, treated)
        found = (
            (crcfast.averages(panel).tidy(), "fixed_effects"),
            (crcfast.fit(panel, method="mixture").tidy(), "moment_mean"),
        )
        unwidened = (
            abs(found[0][0].estimate["fixed_effects"] - 1)
            < 1.685 * crcfast.averages(panel).record.rows["fixed_effects"][1]
        )
        return unwidened, *(np.nan if np.isnan(rows.lower[name]) else covers(rows, name, 1) for rows, name in found)

    rows = [["treated clusters", "fixed_effects, by the standard error alone", "fixed_effects", "mixture: moment_mean"]]
    rows += [
        [count, *(percent(each) or "withheld" for each in over_seeds(run, 200, count).T)] for count in (1, 2, 5, 20)
    ]
    publish(ACCURACY, "few treated", rows)
