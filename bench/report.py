"""Turns one benchmark run into the tables and the plot of docs/performance.md."""

import json
import sys
from pathlib import Path

from cases import PATHS
from pages import DOCS, publish

from crcfast._ext import core
from crcfast.report.plots import finish, new_axes, save_figure

PAGE = "performance.md"
SMALL, MEDIUM, LARGE = 2000, 10**5, 10**6

run = json.loads(Path(sys.argv[1]).read_text())
seconds = {each["extra_info"]["name"]: each["stats"]["min"] for each in run["benchmarks"]}
facts = {each["extra_info"]["name"]: each["extra_info"] for each in run["benchmarks"]}


def duration(value):
    return f"{1000 * value:.3g} ms" if value < 1 else f"{value:.3g} s"


def against(work, ours, baseline, name, goal, *, faster):
    """`goal` is how many times faster we should be, or else how many times the baseline we may take."""
    if ours not in seconds:
        return [work, "not run", "", "", "", ""]
    ratio = seconds[baseline] / seconds[ours] if faster else seconds[ours] / seconds[baseline]
    shown = f"{ratio:,.0f}" if ratio > 20 else f"{ratio:.2f}"
    words = (f"{shown} times faster", f"at least {goal}") if faster else (f"{shown} times its time", f"at most {goal}")
    met = "yes" if (ratio >= goal if faster else ratio <= goal) else "NO"
    return [work, duration(seconds[ours]), f"{name}, {duration(seconds[baseline])}", *words, met]


def ratios():
    dense, phases = (f"dense_fit {SMALL}", "dense NumPy"), (f"phase_matrix {LARGE}", "phase matrix")
    return [
        ["work", "crcfast", "baseline", "measured", "goal", "met"],
        against("Irregular, N = 2,000", f"irregular {SMALL}", *dense, 500, faster=True),
        against("Irregular, N = 1e6", f"irregular {LARGE}", f"finufft_fit {LARGE}", "FINUFFT", 30, faster=True),
        against("Irregular, N = 1e6", f"irregular {LARGE}", *phases, 0.3, faster=False),
        against("Neighbors, k = 30, N = 1e6", f"neighbors {LARGE}", *phases, 10, faster=False),
        against("Regular, N = 1e6", f"regular {LARGE}", *phases, 10, faster=False),
        against(
            "Regular, calorie panel", "calories regular", "calories regular dense", "dense NumPy", 100, faster=True
        ),
        against(
            "Nine calorie fits, each with CV and 499 draws",
            "calories application",
            "calories application dense",
            "one dense pass",
            2,
            faster=False,
        ),
        against("Adaptive with its tuning, N = 2,000", f"adaptive {SMALL}", *dense, 30, faster=True),
        against("Adaptive with its tuning, N = 1e6", f"adaptive {LARGE}", *phases, 4, faster=False),
    ]


def cost(name):
    return f"{duration(seconds[name])}, {facts[name]['megabytes']:.0f} MB"


def growth(small, large):
    return f"{seconds[large] / seconds[small]:.1f}, {facts[large]['megabytes'] / facts[small]['megabytes']:.1f}"


def scaling():
    rows = [["path", "N = 1e5", "N = 1e6", "growth in time, memory", "2 threads against 1"]]
    for tails in ("", " cauchy"):
        for path in PATHS:
            small, large = f"{path} {MEDIUM}{tails}", f"{path} {LARGE}{tails}"
            speedup = "" if tails else f"{facts[f'{path} threads']['speedup']:.2f}"
            rows.append(
                [path + ", Cauchy x and y" * bool(tails), cost(small), cost(large), growth(small, large), speedup]
            )
    return rows


def others():
    rows = [["work", "cost"], ["Irregular, N = 1e7", cost(f"irregular {10**7}")]]
    for path in ("random controls", "two slopes"):
        rows.append(
            [f"{path.capitalize()}, T = 2, N = 1e4 and 1e5", f"{cost(f'{path} 10000')}; {cost(f'{path} {MEDIUM}')}"]
        )
    labels = {
        "calories adaptive draws": "Adaptive with 499 draws, calorie panel",
        "long table": "A panel from 1e7 shuffled long rows",
    }
    return rows + [[label, duration(seconds[name])] for name, label in labels.items() if name in seconds]


def plot():
    ax, sizes = new_axes(size=(7, 4.6)), (SMALL, MEDIUM, LARGE, 10**7)
    labels = {path: path for path in PATHS}
    labels |= {
        "dense_fit": "dense NumPy, irregular",
        "finufft_fit": "FINUFFT, irregular",
        "phase_matrix": "phase matrix",
    }
    for name, label in labels.items():
        run_at = [n for n in sizes if f"{name} {n}" in seconds]
        ax.loglog(run_at, [seconds[f"{name} {n}"] for n in run_at], "o-" if name in PATHS else "s--", label=label)
    save_figure(finish(ax, "units", "seconds for one fit").figure, DOCS / "scaling.png")


cpu = run["machine_info"]["cpu"]
publish(PAGE, "machine", f"Measured on {cpu['count']} cores ({cpu['brand_raw']}, {core.instruction_set().upper()}).")
publish(PAGE, "ratios", ratios())
publish(PAGE, "scaling", scaling())
publish(PAGE, "others", others())
plot()
