"""Studies of lasting slopes, beside constant ones."""

import numpy as np
from pages import ACCURACY, publish
from runs import (
    TEST_LEVEL,
    covers,
    geometric_mean,
    mean_band_coverage,
    over_cells,
    over_seeds,
    percent,
    rejects,
)
from support import designs, planted
from support.helpers import ON_WAVES
from support.real_panels import PUBLIC, public_panel

import crcfast
from crcfast import Mixture, simulate

SEEDS = 10  # for each of 4 panels and 3 shapes
CLUSTERS = 40  # which share shocks to their slopes
MODELS = ("lasting", "constant")
CONDITIONS = {  # the noise, transitory part, the share of rows that are missing, and the waves that are kept
    "nothing": ("own size", None, 0, None),
    "nothing; shuffled noise, a quarter of rows missing": ("shuffled", None, 0.25, None),
    "each move": ("own size", "each move", 0, None),
    "drift": ("own size", "drift", 0, None),
    "nothing; three waves": ("own size", None, 0, 3),
    "each move; three waves": ("own size", "each move", 0, 3),
}


def cells():
    return [(panel.dy, panel.dx, shape) for panel in map(public_panel, PUBLIC) for shape in planted.SHAPES]


def _errors(seed, dy, dx, shape, noise, passing, missing, waves):
    changes = slice(waves and waves - 1)
    truth = planted.plant(dy[:, changes], dx[:, changes], shape, seed, noise, passing=passing)
    panel, variance, found = truth.panel(missing, [*seed, 1]), truth.mean_and_variance()[1], []
    for model in MODELS:
        result = crcfast.fit(panel, method=Mixture(slopes=model))
        moment = covers(result.tidy(), "moment_variance", variance)
        found.append([truth.relative_ise(result), result.var() / variance, moment, rejects(result)])
    return found


def passing_slopes():
    names = "ISE", "variance", "moment_variance", "power"
    rows = [["transitory part", *(f"{name}: {', '.join(MODELS)}" if name == "ISE" else name for name in names)]]
    for name, condition in CONDITIONS.items():
        found = over_cells(_errors, SEEDS // 2 if condition[3] else SEEDS, cells(), *condition).mean(1)
        errors, (ratios, *shares) = 1e4 * geometric_mean(found[..., 0], 0), found[..., 1:].mean(0).T
        figures = [
            map("{:.0f}".format, errors),
            map("{:.2f}".format, ratios),
            *(map("{:.0%}".format, each) for each in shares),
        ]
        rows.append([name, *map(", ".join, figures)])
    publish(ACCURACY, "passing", rows)


def _covered(seed, dy, dx, shape, passing, draws):
    truth = planted.plant(dy, dx, shape, seed, "own size", passing=passing)
    result = crcfast.fit(panel := truth.panel(), method=ON_WAVES, n_boot=draws, rng=seed)
    units, (mean, variance) = result.unit_slopes(panel).assign(truth=truth.slopes).dropna(), truth.mean_and_variance()
    median = np.interp(0.5, (truth.density.cumsum() - truth.density / 2) / truth.density.sum(), truth.grid)
    rows = result.tidy()
    return (
        *(covers(rows, name, value) for name, value in (("mean", mean), ("variance", variance), ("median", median))),
        mean_band_coverage(result, truth.grid, truth.density),
        units.truth.between(units.lower, units.upper).mean(),
    )


def _trait_covered(seed, dy, dx, shape, passing):
    truth = planted.plant(dy, dx, shape, seed, "own size", passing=passing)
    trait, effect = np.random.default_rng([*seed, 1]).normal(size=len(dy)), truth.slopes.std() / 2
    panel = truth._replace(dy=truth.dy + effect * trait[:, None] * dx).panel(traits={"trait": trait})
    return covers(crcfast.fit(panel, method=ON_WAVES).tidy(), "projection[trait]", effect)


def _clustered(seed, dy, dx, shape):
    truth, rng = planted.plant(dy, dx, shape, seed, "own size"), np.random.default_rng([*seed, 1])
    (mean, variance), cluster = truth.mean_and_variance(), rng.integers(CLUSTERS, size=len(dy))
    shocks = rng.normal(0, variance**0.5 / 2, CLUSTERS)[cluster]
    panel = truth._replace(dy=truth.dy + shocks[:, None] * dx).panel(cluster=cluster)
    return covers(crcfast.fit(panel, method=ON_WAVES).tidy(), "mean", mean)


def passing_coverage():
    rows = [["transitory part", "intervals from", "mean", "variance", "median", "band", "units", "trait"]]
    for passing, draws in ((None, 0), ("each move", 0), ("each move", 79)):
        found = over_cells(_covered, SEEDS, cells(), passing, draws).reshape(-1, 5).T
        trait = "" if draws else percent(over_cells(_trait_covered, SEEDS, cells(), passing))
        rows.append([passing or "nothing", f"bootstrap, {draws}" if draws else "sandwich", *map(percent, found), trait])
    clustered = percent(over_cells(_clustered, SEEDS, cells()))
    rows.append([f"nothing; {CLUSTERS} clusters", "sandwich", clustered, *[""] * 5])
    publish(ACCURACY, "passing coverage", rows)


def simulated_cost():
    def errors(seed, design):
        panel, truth = simulate.draw(design, periods=4, rng=seed), simulate.density(design, designs.LINE)
        return [
            designs.ise(crcfast.fit(panel, method=Mixture(slopes=model)).pdf(designs.LINE), truth) for model in MODELS
        ]

    ratios = [np.divide(*over_seeds(errors, 20, design).mean(0)) for design in designs.ALL]
    text = (
        "On the thirteen simulated designs at T = 4, with no transitory part, the ISE of permanent slopes is "
        f"{geometric_mean(ratios):.2f} times\n"
        f"that of constant ones, as a geometric mean of means over 20 seeds, and at most {max(ratios):.2f} times."
    )
    publish(ACCURACY, "lasting cost", text)


def tests_of_slopes():
    def unstable(panel):
        return crcfast.averages(panel).diagnostics["stable_slopes_p"] < TEST_LEVEL

    def stability(seed, dy, dx, noise, passing):
        return unstable(planted.plant(dy, dx, "normal", seed, noise, passing=passing).panel())

    def equality(seed, dy, dx, passing):
        return rejects(
            crcfast.fit(planted.plant(dy, dx, "normal", seed, "own size", True, passing).panel(), method=ON_WAVES)
        )

    kinds = ("each move", "drift")
    rows = [
        [
            "panel",
            *(f"size: {noise}" for noise in planted.NOISES),
            *(f"{what}: {kind}" for what in ("power", "equal slopes") for kind in kinds),
        ]
    ]
    for name in PUBLIC:
        changes = public_panel(name).dy, public_panel(name).dx
        found = [over_seeds(stability, 400, *changes, noise, None) for noise in planted.NOISES]
        found += [over_seeds(stability, 200, *changes, "own size", kind) for kind in kinds]
        rows.append([name, *map(percent, found + [over_seeds(equality, 50, *changes, kind) for kind in kinds])])
    sizes = over_seeds(lambda seed: unstable(planted.volatile(seed, waves=5)), 400)
    publish(ACCURACY, "stable slopes", [*rows, ["volatile, 5 waves", "", percent(sizes), "", "", "", ""]])


SECTIONS = (passing_slopes, passing_coverage, simulated_cost, tests_of_slopes)
