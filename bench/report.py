"""Turns one benchmark run into the tables and the plot of docs/performance.md."""

import json
import sys
from ast import literal_eval
from pathlib import Path

import matplotlib.pyplot as plt
from cases import FOUR_WAVES, MANY_WAVES, PATHS
from mixed_models import lme4_version
from pages import DOCS, README, publish
from reading import SHAPES
from speed_designs import DESIGNS, GROWING, LONG, SHORT

from crcfast._ext import core
from crcfast.report.plots import finish, save_figure

PAGE = "performance.md"
SMALL, MEDIUM, LARGE = 2000, 10**5, 10**6

run = json.loads(Path(sys.argv[1]).read_text())
seconds = {
    each["extra_info"]["name"]: each["extra_info"].get("seconds", each["stats"]["min"]) for each in run["benchmarks"]
}
facts = {each["extra_info"]["name"]: each["extra_info"] for each in run["benchmarks"]}


def duration(value):
    return f"{1000 * value:.3g} ms" if value < 1 else f"{value:.3g} s"


def against(work, ours, baseline, name):
    if ours not in seconds or baseline not in seconds:
        return [work, "", name, "not run", ""]
    ratio = seconds[baseline] / seconds[ours]
    return [
        work,
        duration(seconds[ours]),
        name,
        duration(seconds[baseline]),
        f"{ratio:,.0f}" if ratio > 10 else f"{ratio:.2f}",
    ]


HEADER = ["work", "crcfast", "against", "its time", "over ours"]


def peers():
    runs = (("lme4", SMALL), ("MixedLM", SMALL), ("lme4", 200_000))
    return [HEADER, *(against(f"Mixture, N = {n:,}", f"mixture, 4 waves {n}", f"{peer} {n}", peer) for peer, n in runs)]


def times(theirs, ours):
    return (
        "not run"
        if theirs is None
        else f"{duration(theirs)} ({theirs / ours:.{1 if theirs < 20 * ours else 0}f} times)"
    )


def long_tables():
    rows = [["units × rows, slopes", "design", "crcfast", "GPBoost", "lme4"]]
    for size in LONG:
        for design in DESIGNS:
            name = f"{size} {design}"
            ours = seconds[name]
            theirs = [times(facts[name]["GPBoost"], ours), times(seconds.get(f"lme4 {name}"), ours)]
            rows.append(["{:,} × {}, {}".format(*size), design, duration(ours), *theirs])
    ours = seconds["InstEval"]
    return [*rows, ["InstEval, 1", "real", duration(ours), "not run", times(seconds.get("lme4 InstEval"), ours)]]


def short_panels():
    def cell(name):
        return f"{duration(seconds[name])}, {facts[name]['passes']} passes"

    rows = [[f"{size[0]:,}", *(cell(f"{size} {design}") for design in DESIGNS)] for size in SHORT]
    return [["units with 4 waves", *DESIGNS], *rows]


def long_growth():
    base = f"growth {GROWING[0]}"
    labels = {f"growth {size}": "{:,} × {:,}".format(*size) for size in GROWING}
    labels["huge unit"] = "10,000 × 100, and one unit of 1e6 rows"
    rows = [[label, cost(name), growth(base, name)] for name, label in labels.items()]
    rows.append(["1e6 × 100; the whole process's memory, with the table", cost("1e8"), ""])
    return [["units × rows, one slope", "cost", "growth in time, memory"], *rows]


def decisions():
    works = ("unit_slopes", "predict", "ranks")
    rows = [["units × rows", "regress", *works]]
    for name in (name for name in facts if name.startswith("decisions")):
        size = "{:,} × {}".format(*literal_eval(name.removeprefix("decisions ")))
        rows.append([size, duration(seconds[name]), *(duration(facts[name][work]) for work in works)])
    return rows


def ratios():
    dense, phases = (f"dense_fit {SMALL}", "dense NumPy"), (f"phase_matrix {LARGE}", "phase matrix")
    return [
        HEADER,
        against("Irregular, N = 2,000", f"irregular {SMALL}", *dense),
        against("Irregular, N = 1e6", f"irregular {LARGE}", f"finufft_fit {LARGE}", "FINUFFT"),
        *(against(f"{path.capitalize()}, N = 1e6", f"{path} {LARGE}", *phases) for path in PATHS + FOUR_WAVES),
        against("Averages, 4 waves, N = 1e6", "averages", *phases),
        against("Regular, calorie panel", "calories regular", "calories regular dense", "dense NumPy"),
        against(
            "Nine calorie fits, each with CV and 499 replications",
            "calories application",
            "calories application dense",
            "one dense pass",
        ),
        against("Adaptive, N = 2,000", f"adaptive {SMALL}", *dense),
    ]


def many_waves():
    rows = [
        [waves, *(cost(f"{method}, {waves} waves 20000") for method in ("adaptive", "mixture"))] for waves in MANY_WAVES
    ]
    return [["waves, at N = 20,000", "adaptive", "mixture"], *rows]


def reading():
    rows = [
        [shape, *(f"{duration(time)}, {size:.0f} MB" for time, size in facts[f"reading {shape}"]["costs"])]
        for shape in SHAPES
    ]
    return [["four columns of a CSV file with", "crcfast.read", "pandas.read_csv"], *rows]


def headline():
    names = [f"{LONG[0]} {design}" for design in DESIGNS]
    ours = sorted(seconds[name] for name in names)
    gpboost = sorted(facts[name]["GPBoost"] / seconds[name] for name in names)
    lme4 = sorted(seconds[f"lme4 {name}"] / seconds[name] for name in names if f"lme4 {name}" in seconds)
    version = ".".join((lme4_version() or "").split(".")[:2])
    of_lme4 = f", and {lme4[0]:.0f} to {lme4[-1]:.0f} times as fast as lme4 {version}" if lme4 else ""
    return (
        f"- On two cores, a million rows with two slopes a unit take {ours[0]:.1f} to {ours[-1]:.1f} s, over three\n"
        f"  designs. That is {gpboost[0]:.1f} to {gpboost[-1]:.1f} times as fast as GPBoost{of_lme4}."
    )


def cost(name):
    return f"{duration(seconds[name])}, {facts[name]['megabytes']:.0f} MB"


def growth(small, large):
    return f"{seconds[large] / seconds[small]:.1f}, {facts[large]['megabytes'] / facts[small]['megabytes']:.1f}"


def scaling():
    rows = [["path", "N = 1e5", "N = 1e6", "growth in time, memory", "2 threads against 1"]]
    for tails in ("", " cauchy"):
        for path in PATHS if tails else PATHS + FOUR_WAVES:
            small, large = f"{path} {MEDIUM}{tails}", f"{path} {LARGE}{tails}"
            speedup = "" if tails else f"{facts[f'{path} threads']['speedup']:.2f}"
            rows.append(
                [path + ", Cauchy x and y" * bool(tails), cost(small), cost(large), growth(small, large), speedup]
            )
    return rows


def others():
    rows = [["work", "cost"], ["Irregular, N = 1e7", cost(f"irregular {10**7}")]]
    rows.append(["Mixture, 4 waves, N = 1e7", cost("mixture, 4 waves 1e7")])
    for work, waves, sizes, large in (("unit_slopes", 4, "1e6", LARGE), ("validate", 8, "1e5", MEDIUM)):
        times = "; ".join(duration(seconds[f"{work} {n}"]) for n in (SMALL, large))
        rows.append([f"`{work}`, {waves} waves, N = 2,000 and {sizes}", times])
    for path in ("random controls", "two slopes"):
        rows.append(
            [f"{path.capitalize()}, T = 2, N = 1e4 and 1e5", f"{cost(f'{path} 10000')}; {cost(f'{path} {MEDIUM}')}"]
        )
    labels = {
        "airfare adaptive": "Adaptive with 499 replications, airfare",
        "airfare scores": "Mixture with sandwich standard errors, airfare",
        "airfare mixture": "Mixture with 499 replications, airfare",
        "long table": "A panel from 1e7 shuffled long rows",
    }
    return rows + [[label, duration(seconds[name])] for name, label in labels.items() if name in seconds]


def plot():
    ax, sizes = plt.subplots(figsize=(7, 4.6), layout="constrained")[1], (SMALL, MEDIUM, LARGE, 10**7)
    labels = {path: path for path in (*PATHS, FOUR_WAVES[1])}
    labels |= {
        "dense_fit": "dense NumPy, irregular",
        "finufft_fit": "FINUFFT, irregular",
        "phase_matrix": "phase matrix",
    }
    for name, label in labels.items():
        run_at = [n for n in sizes if f"{name} {n}" in seconds]
        ax.loglog(
            run_at, [seconds[f"{name} {n}"] for n in run_at], "o-" if name in PATHS + FOUR_WAVES else "s--", label=label
        )
    save_figure(finish(ax, "units", "seconds for one fit"), DOCS / "scaling.png")


cpu = run["machine_info"]["cpu"]
publish(PAGE, "machine", f"Measured on {cpu['count']} cores ({cpu['brand_raw']}, {core.instruction_set().upper()}).")
publish(PAGE, "peers", peers())
publish(PAGE, "long tables", long_tables())
publish(PAGE, "short panels", short_panels())
publish(PAGE, "long growth", long_growth())
publish(
    PAGE,
    "long threads",
    f"A second thread makes the first of these fits {facts['long threads']['speedup']:.2f} times as fast.",
)
publish(PAGE, "decisions", decisions())
publish(PAGE, "waves", many_waves())
publish(PAGE, "reading", reading())
publish(README, "speed", headline())
publish(PAGE, "ratios", ratios())
publish(PAGE, "scaling", scaling())
publish(PAGE, "others", others())
plot()
