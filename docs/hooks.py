"""What MkDocs adds to the pages, so that they stay plain Markdown: the front page, the API and equations."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import crcfast

ROOT = Path(__file__).parent.parent


def _api() -> str:
    modules = {"kernels": crcfast.kernels, "simulate": crcfast.simulate}
    names = [name for name in crcfast.__all__ if name not in modules]
    names += [f"{prefix}.{name}" for prefix, module in modules.items() for name in module.__all__]
    return "# API\n\n" + "".join(
        f"::: crcfast.{name}\n\n" for name in sorted(names, key=lambda name: ("." in name, name))
    )


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name, source in (("index.md", "README.md"), ("CHANGELOG.md", "CHANGELOG.md")):
        text = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))
    files.append(File.generated(config, "api.md", content=_api()))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Browsers draw MathML themselves, so the manual loads no script from elsewhere."""
    return re.sub(r"(?s)```math\n(.*?)```", lambda found: f"<p>{convert(found[1], display='block')}</p>", markdown)
