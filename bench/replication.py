"""Runs the commands whose output docs/replication.md shows."""

import subprocess
import sys
import tempfile
import time

from pages import DOCS, publish
from real_panels import NO_CALORIES, calorie_file

PAGE = "replication.md"


def output(*arguments):
    command = [sys.executable, "-m", "crcfast", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


if calorie_file() is None:
    raise SystemExit(f"To replicate the application, {NO_CALORIES}.")

with tempfile.TemporaryDirectory() as folder:
    publish(PAGE, "published tuning", f"```\n{output('replicate', calorie_file(), '--out', folder)}\n```")
    selected = output("replicate", calorie_file(), "--out", folder, "--cv", "--bootstrap", 0)
    publish(PAGE, "selected tuning", "```\n" + selected.split("\n\n")[0] + "\n```")

start = time.perf_counter()
table = output("study", "--plot", DOCS / "study.png")
publish(PAGE, "study", f"```\n{table}\n```\n\nThat took {time.perf_counter() - start:.0f} seconds.")
