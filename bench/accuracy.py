"""The studies behind docs/accuracy.md. Name sections as arguments to run only those."""

import sys

import alarms
import by_hand
import decisions
import held_out
import lasting
import long_tables
import numpy as np
import real_noise
from pages import ACCURACY, README, publish
from runs import covers, geometric_mean, mean_band_coverage, median_and_mean, over_seeds, percent
from support import designs
from support.designs import LINE, PLANE, ise
from support.real_panels import PUBLIC, calorie_panel, public_panel

import crcfast
from crcfast import Panel, simulate


def errors(design, count, n=2000, periods=1, method="adaptive"):
    truth = simulate.density(design, LINE)

    def error(seed):
        return ise(crcfast.fit(simulate.draw(design, n, periods=periods, rng=seed), method=method).pdf(LINE), truth)

    return 1e4 * over_seeds(error, count)


def density():
    sizes = {"T = 1": (40, 2000, 1), "T = 4": (40, 2000, 4), "N = 20,000": (10, 20_000), "N = 200,000": (4, 200_000)}
    paper = [errors(design, 20, method=simulate.paper_settings(design)) for design in designs.ALL]
    medians = {}
    for method in ("adaptive", "mixture"):
        runs = [[errors(design, *size, method=method) for size in sizes.values()] for design in designs.ALL]
        medians[method] = np.array([np.median(each[0]) for each in runs])
        extra = [[each] for each in paper] if method == "adaptive" else [[]] * len(runs)
        rows = [
            [d.name, *map(median_and_mean, own + other)] for d, own, other in zip(designs.ALL, runs, extra, strict=True)
        ]
        publish(ACCURACY, method, [["design", *sizes, *["Paper"] * len(extra[0])], *rows])
    gain, further = map(
        geometric_mean, (np.median(paper, 1) / medians["adaptive"], medians["adaptive"] / medians["mixture"])
    )
    publish(
        README,
        "simulated",
        f"- On thirteen simulated two-wave designs, the default's is {gain:.1f} times smaller than that of the paper's "
        f"recipe,\n  and the mixture's {further:.1f} times smaller again.",
    )


def coverage():
    def covered(seed, name, method, truth):
        result = crcfast.fit(simulate.draw(name, rng=seed), method=method, n_boot=79, rng=seed)
        rows, mean, middle = (
            result.tidy(),
            np.average(LINE, weights=truth),
            abs(truth.cumsum() / truth.sum() - 0.5) < 0.45,
        )
        moments = {"mean": mean, "variance": np.average((LINE - mean) ** 2, weights=truth)}
        low, high = result.band(LINE[middle], uniform=True)
        intervals = [covers(rows, kind + name, value) for kind in ("", "moment_") for name, value in moments.items()]
        return (
            *intervals,
            mean_band_coverage(result, LINE, truth),
            np.all((low <= truth[middle]) & (truth[middle] <= high)),
        )

    rows = [["design", "method", "mean", "variance", "moment_mean", "moment_variance", "band", "uniform band"]]
    for name in ("a", "d", "linear", "noisy"):
        for method, runs in (("adaptive", 200), ("mixture", 100)):
            rows.append(
                [name, method, *map(percent, over_seeds(covered, runs, name, method, simulate.density(name, LINE)).T)]
            )
    publish(ACCURACY, "coverage", rows)


def real_data():
    calories = calorie_panel()
    rows = [["panel", "method", "mean", "moment mean", "variance", "moment variance", "shape resolved"]]
    for name, panel in {"calories": calories, **{name: public_panel(name) for name in PUBLIC}}.items():
        for method in ("adaptive", "mixture"):
            result = crcfast.fit(panel, method=method)
            found = result.tidy().loc[["mean", "moment_mean", "variance", "moment_variance"]]
            resolved = "yes" if result.diagnostics["shape_resolved"] else "no"
            rows.append([name, method, *zip(found.estimate, found.std_error, strict=True), resolved])
    publish(ACCURACY, "real panels", rows)


def calorie_placebo():
    calories = calorie_panel()
    rows = [["method", "runs", "variance, real data", "median variance, placebo", "equal slopes rejected at 5%"]]
    for method, runs in (("adaptive", 200), ("mixture", 200), ("paper", 10)):
        outcome = crcfast.placebo(calories, method=method, n_runs=runs, n_jobs=-1)
        rejected = f"{(outcome.tidy().equal_slopes_p < 0.05).mean():.1%}" if method != "paper" else ""
        rows.append([method, runs, outcome.result.var(), outcome.var(), rejected])
    publish(ACCURACY, "placebo", rows)


def variance_test():
    def rejects(seed, periods, fall):
        rng = np.random.default_rng(seed)
        x = rng.standard_normal((2000, periods))
        y = x + designs.serial_errors(rng, 2000, periods, 1) / (1 + fall * np.abs(x))
        return crcfast.fit(Panel.from_differences(y, x)).diagnostics["variance_test_p"] < 0.05

    falls = (0, 0.15, 0.3)
    rows = [["T", *(f"c = {fall}" for fall in falls)]]
    rows += [[t, *(f"{over_seeds(rejects, 200, t, fall).mean():.1%}" for fall in falls)] for t in (1, 2)]
    publish(ACCURACY, "variance test", rows)


def covariates():
    def with_covariate(seed, n, periods):
        (y, x, w), truth = designs.covariate_sample(seed, n, periods), designs.covariate_pdf(LINE)
        fits = [crcfast.fit(Panel.from_differences(y, x, **{role: w})) for role in ("random_controls", "controls")]
        naive = designs.own_slopes_density(y - 1.2 * w.sum(2), x)
        return [ise(curve, truth) for curve in (*(fit.pdf(LINE) for fit in fits), naive)]

    def with_two_slopes(seed, n, periods):
        (y, x), truth = designs.joint_sample(seed, n, periods), designs.joint_pdf(PLANE)
        result = crcfast.fit(Panel.from_differences(y, x))
        return ise(result.pdf(PLANE), truth), ise(designs.own_slopes_density(y, x), truth), result.corr()

    one = [["(T, p, q)", "N", "random_controls", "controls", "unit-by-unit"]]
    two = [["(T, p, q)", "N", "Adaptive", "unit-by-unit", "correlation: median", "largest error"]]
    for periods in (1, 2):
        for n in (500, 2000, 20_000):
            runs = 1e4 * over_seeds(with_covariate, 20, n, periods)
            one.append([f"({periods}, 1, 1)", f"{n:,}", *map(median_and_mean, runs.T)])
            *runs, correlation = over_seeds(with_two_slopes, 20, n, periods + 1).T
            figures = f"{np.median(correlation):.2f}", f"{np.abs(correlation - 0.5).max():.2f}"
            two.append([f"({periods + 1}, 2, 0)", f"{n:,}", *(median_and_mean(1e4 * each) for each in runs), *figures])
    publish(ACCURACY, "random controls", one)
    publish(ACCURACY, "two slopes", two)


ON_REAL_NOISE = (
    real_noise.planted_slopes,
    real_noise.units_slopes,
    real_noise.traits,
    real_noise.volatile_units,
    real_noise.few_units,
    real_noise.few_treated,
)
SECTIONS = {
    each.__name__: each
    for each in (
        *by_hand.SECTIONS,
        held_out.held_out_waves,
        *long_tables.SECTIONS,
        *decisions.SECTIONS,
        alarms.alarms,
        *lasting.SECTIONS,
        *ON_REAL_NOISE,
        density,
        coverage,
        real_data,
        calorie_placebo,
        variance_test,
        covariates,
    )
}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
