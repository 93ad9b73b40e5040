"""The manual's examples run, and its reference is complete."""

import re
import shlex
from dataclasses import fields

import pytest
from support.helpers import ROOT

import crcfast
from crcfast.cli import main

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


EXAMPLES = ("tutorial", "formulas", "decisions", "tables", "coming-from", "deconvolution", "backend")


def blocks_of(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in EXAMPLES)])
def test_examples_run_in_order_in_an_empty_folder(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks, names = blocks_of(page)[page == "README.md" :], {}  # its first block installs, and is tested below
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        elif language == "sh":
            command, *arguments = shlex.split(code)
            assert command == "crcfast" and main(arguments) == 0
        elif language == "text":
            assert code in capsys.readouterr().out


def test_the_readme_installs_what_it_imports_and_names_real_targets():
    (_, install), *rest = blocks_of("README.md")
    imported = {name for _, code in rest for name in re.findall(r"(?m)^(?:from|import) (\w+)", code)}
    assert all(name.replace("_", "-") in install for name in imported - {"crcfast"})
    makefile = (ROOT / "Makefile").read_text()
    assert all(f"\n{target}:" in makefile for target in re.findall(r"(?m)^make (\w+)", install))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    for target, anchor in links:
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            assert anchor in [
                re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
                for title in re.findall(r"#+ (.*)", path.read_text())
            ]


def test_every_public_name_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    options = [
        field.name
        for kind in (crcfast.Adaptive, crcfast.Mixture, crcfast.Paper, crcfast.CrossValidation)
        for field in fields(kind)
    ]
    panel = crcfast.simulate.draw("a", 300)
    results = [crcfast.averages(panel), *(crcfast.fit(panel, method=name) for name in ("adaptive", "mixture"))]
    found = [name for result in results for name in result.diagnostics]
    for module in (crcfast, crcfast.kernels, crcfast.simulate):
        found += [name for name in module.__all__ if getattr(module, name)]
    assert [name for name in (*options, *found) if not re.search(rf"[`.]{name}\b", text)] == []


def test_no_two_classes_share_a_name():
    names = [
        name for path in (ROOT / "src").rglob("*.py") for name in re.findall(r"(?m)^class (\w+)", path.read_text())
    ]
    names.remove("Design")  # simulate.Design is a released name
    assert [name for name in set(names) if names.count(name) > 1] == []
