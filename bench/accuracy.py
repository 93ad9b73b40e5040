"""The studies behind docs/accuracy.md. Name sections as arguments to run only those."""

import sys

import designs
import numpy as np
from designs import LINE, PLANE, ise
from pages import publish
from real_panels import CALORIE_COLUMNS, NO_CALORIES, PUBLIC, calorie_file, public_panel
from runs import median_and_mean, over_seeds

import crcfast
from crcfast import Panel, simulate

PAGE = "accuracy.md"


def errors(design, count, n=2000, periods=1, method="adaptive"):
    truth = simulate.density(design, LINE)

    def error(seed):
        return ise(crcfast.fit(simulate.draw(design, n, periods=periods, rng=seed), method=method).pdf(LINE), truth)

    return 1e4 * over_seeds(error, count)


def density():
    for name, group in (("designs", simulate.DESIGNS.values()), ("other shapes", designs.OTHER_SHAPES)):
        rows, ratios = [["design", "Paper", "T = 1", "T = 2", "T = 4", "N = 20,000", "N = 200,000"]], []
        for design in group:
            runs = [errors(design, 40, method=simulate.paper_settings(design))]
            runs += [errors(design, 40, periods=periods) for periods in (1, 2, 4)]
            runs += [errors(design, 20, 20_000), errors(design, 10, 200_000)]
            rows.append([design.name, *map(median_and_mean, runs)])
            ratios.append(np.median(runs[0]) / np.median(runs[1]))
        publish(PAGE, name, rows)
        ratio = np.exp(np.log(ratios).mean())
        publish(PAGE, f"{name} ratio", f"The geometric mean of `Paper`'s median over `Adaptive`'s is {ratio:.1f}.")


def coverage():
    quantities = ["mean", "variance", "moment_mean", "moment_variance"]

    def covers(seed, name, truths, b, heights):
        result = crcfast.fit(simulate.draw(name, rng=seed), n_boot=99, rng=seed)
        rows = result.tidy().loc[quantities]
        (low, high), (lowest, highest) = result.band(b), result.band(b, uniform=True)
        bands = np.mean((low <= heights) & (heights <= high)), np.all((lowest <= heights) & (heights <= highest))
        return [*((rows.lower <= truths) & (truths <= rows.upper)), *bands]

    rows = [["design", *quantities, "pointwise band", "uniform band"]]
    for name in ("a", "d", "linear", "noisy"):
        mass = simulate.density(name, LINE) / simulate.density(name, LINE).sum()
        truths = [mass @ LINE, mass @ (LINE - mass @ LINE) ** 2] * 2
        b = np.interp(np.linspace(0.05, 0.95, 37), mass.cumsum(), LINE)
        shares = over_seeds(covers, 200, name, truths, b, simulate.density(name, b)).mean(0)
        rows.append([name, *(f"{share:.1%}" for share in shares)])
    publish(PAGE, "coverage", rows)


def real_data():
    if calorie_file() is None:
        raise SystemExit(f"For the real panels, {NO_CALORIES}.")
    data = crcfast.read(calorie_file())
    calories = Panel.from_wide(data, **CALORIE_COLUMNS)
    panels = {"calories": (calories, Panel.from_wide(data, **CALORIE_COLUMNS, waves=[0, 1]))}
    panels |= {name: (whole := public_panel(name), public_panel(name, waves=whole.waves[:2])) for name in PUBLIC}
    rows = [["panel", "T", "mean", "moment mean", "variance", "moment variance", "shape resolved"]]
    for name, panel in ((name, panel) for name, pair in panels.items() for panel in pair):
        result = crcfast.fit(panel)
        found = result.tidy().loc[["mean", "moment_mean", "variance", "moment_variance"]]
        resolved = "yes" if result.diagnostics["shape_resolved"] else "no"
        rows.append([name, panel.n_differences, *zip(found.estimate, found.std_error, strict=True), resolved])
    publish(PAGE, "real panels", rows)

    rows = [["method", "runs", "variance, real data", "median variance, placebo", "equal slopes rejected at 5%"]]
    for method, runs in (("adaptive", 500), ("paper", 50)):
        outcome = crcfast.placebo(calories, method=method, n_runs=runs, n_jobs=-1)
        rejected = f"{(outcome.tidy().equal_slopes_p < 0.05).mean():.1%}" if method == "adaptive" else ""
        rows.append([method, runs, outcome.result.var(), outcome.var(), rejected])
    publish(PAGE, "placebo", rows)


def variance_test():
    def rejects(seed, periods, fall):
        rng = np.random.default_rng(seed)
        x = rng.standard_normal((2000, periods))
        y = x + designs.serial_errors(rng, 2000, periods, 1) / (1 + fall * np.abs(x))
        return crcfast.fit(Panel.from_differences(y, x)).diagnostics["variance_test_p"] < 0.05

    falls = (0, 0.15, 0.3)
    rows = [["T", *(f"c = {fall}" for fall in falls)]]
    rows += [[t, *(f"{over_seeds(rejects, 200, t, fall).mean():.1%}" for fall in falls)] for t in (1, 2)]
    publish(PAGE, "variance test", rows)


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
    publish(PAGE, "random controls", one)
    publish(PAGE, "two slopes", two)


SECTIONS = {section.__name__: section for section in (covariates, density, coverage, real_data, variance_test)}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
