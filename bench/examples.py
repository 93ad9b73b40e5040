"""Runs the examples whose output the manual shows."""

import contextlib
import io
import re
import shutil
import tempfile

from pages import DOCS, README, publish


def last_output(page):
    names = {}
    for code in re.findall(r"(?s)```python\n(.*?)```", (DOCS / page).read_text()):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(code, names)
    return f"```text\n{output.getvalue()}```"


with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    publish(README, "example", last_output(README))
    publish("unbalanced.md", "table", last_output("unbalanced.md"))
    shutil.copy("airfare.png", DOCS)
