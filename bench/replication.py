"""Runs the commands whose output docs/replication.md shows."""

import subprocess
import sys
import tempfile

from pages import DOCS, README, publish
from support.published import BIRTHS, GRAHAM_POWELL, birth_rows, calorie_rows
from support.real_panels import NO_CALORIES, calorie_file

import crcfast
from crcfast.cli.replicate import panel_of, published_tuning
from crcfast.estimators.paper.published import ROWS

PAGE = "replication.md"


def output(*arguments):
    command = [sys.executable, "-m", "crcfast", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def by_year(estimates, errors):
    return ", ".join(f"{estimate:.4f} ({error:.4f})" for estimate, error in zip(estimates, errors, strict=True))


def familiar_rows():
    data, births = crcfast.read(calorie_file()), birth_rows(calorie_file().with_name("birthpanel.csv"))
    yield ["row", "crcfast", "reference"]
    for name, (_, trim, _, *theirs) in GRAHAM_POWELL.items():
        ours = calorie_rows(data, name)
        yield [name + f", trim={trim}" * bool(trim), by_year(ours.estimate, ours.std_error), by_year(*theirs)]
    yield from ([f"births, {name}", f"{births.estimate[name]:,.2f}", f"{value:,}"] for name, value in BIRTHS.items())


def headline():
    data, gaps = crcfast.read(calorie_file()), []
    for row in ROWS:
        panel = panel_of(data, row)
        result = crcfast.fit(panel, method=published_tuning(panel, row))
        gaps.append(max(abs(round(result.mean(), 3) - row.mean[0]), abs(round(result.var(), 3) - row.variance[0])))
    return (
        "With the published tuning, [`crcfast replicate`](docs/replication.md) gives the means and variances of the "
        f"paper's calorie application\nto the printed digit in {gaps.count(0)} of its {len(gaps)} samples, and within "
        f"{max(gaps):.3f} in the others."
    )


if calorie_file() is None:
    raise SystemExit(f"To replicate the application, {NO_CALORIES}.")

publish(README, "replicated", headline())
publish(PAGE, "averages", list(familiar_rows()))
with tempfile.TemporaryDirectory() as folder:
    publish(PAGE, "published tuning", f"```\n{output('replicate', calorie_file(), '--out', folder)}\n```")
    selected = output("replicate", calorie_file(), "--out", folder, "--cv", "--bootstrap", 0)
    publish(PAGE, "selected tuning", "```\n" + selected.split("\n\n")[0] + "\n```")

table = output("study", "--plot", DOCS / "study.png")
publish(PAGE, "study", f"```\n{table}\n```")
