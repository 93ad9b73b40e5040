"""Runs the examples whose output the manual shows."""

import contextlib
import io
import re
import shutil
import tempfile

from pages import DOCS, README, publish


def show(page, name):
    """The output of the last example before the named place."""
    names, before = {}, (DOCS / page).read_text().split(f"<!-- {name} -->")[0]
    for code in re.findall(r"(?s)```python\n(.*?)```", before):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(code, names)
    publish(page, name, f"```text\n{output.getvalue()}```")


with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    show(README, "example")
    show(README, "checked")
    show(README, "paper")
    show("tutorial.md", "fitted")
    show("tables.md", "table")
    show("formulas.md", "summary")
    show("decisions.md", "chosen")
    show("decisions.md", "predicted")
    show("coming-from.md", "sleep")
    shutil.copy("groceries.png", DOCS)
