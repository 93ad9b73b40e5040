"""Writes measured tables into the manual, between markers."""

import re
from pathlib import Path

from crcfast.report.formats import as_markdown

DOCS = Path(__file__).resolve().parent.parent / "docs"
ACCURACY, README = "accuracy.md", "../README.md"


def publish(page, name, content):
    """`content` is text, or rows of cells of which the first is the header."""
    text = content if isinstance(content, str) else as_markdown(content)
    print(f"{name}\n{text}\n", flush=True)
    opening, closing = f"<!-- {name} -->", "<!-- end -->"
    pattern = re.compile(f"{opening}.*?{closing}", re.DOTALL)
    path = DOCS / page
    page_text, count = pattern.subn(lambda _: f"{opening}\n{text}\n{closing}", path.read_text())
    if count != 1:
        raise SystemExit(f"{path} has no place for {name}.")
    path.write_text(page_text)
