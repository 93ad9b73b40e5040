"""The public names have types and docstrings, and the examples in those run."""

import ast
import doctest
import inspect
import pathlib
import re
import subprocess
import sys

import pytest
from support.helpers import ROOT

import crcfast
from crcfast.estimators.estimate import Scores

SOURCE = pathlib.Path(crcfast.__file__).parent
EXPORTS = {
    f"{module.__name__}.{name}": value
    for module in (crcfast, crcfast.kernels, crcfast.simulate)
    for name in module.__all__
    if callable(value := getattr(module, name))
}
MEMBERS = {
    f"{name}.{attribute}": getattr(member, "fget", member)
    for name, kind in {**EXPORTS, "Scores": Scores}.items()
    if inspect.isclass(kind) and not issubclass(kind, Exception)
    for attribute, member in inspect.getmembers(kind)
    if not attribute.startswith("_")
    and (inspect.isfunction(member) or inspect.ismethod(member) or isinstance(member, property))
}
PUBLIC = EXPORTS | MEMBERS
ENTRY_POINTS = [
    *(
        f"crcfast.{name}"
        for name in crcfast.__all__
        if inspect.isfunction(getattr(crcfast, name)) and name != "show_config"
    ),
    *(f"crcfast.{name}" for name in ("Adaptive", "Mixture", "Paper", "CrossValidation", "simulate.draw")),
    *(f"crcfast.Panel.from_{layout}" for layout in ("long", "wide", "differences")),
]


def test_everything_public_has_a_docstring_and_a_real_return_type():
    assert [name for name, value in PUBLIC.items() if not value.__doc__] == []
    returns = {name: inspect.signature(value).return_annotation for name, value in MEMBERS.items()}
    assert [
        name for name, kind in returns.items() if kind is inspect.Signature.empty or str(kind) == "typing.Any"
    ] == []


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_entry_points_describe_every_parameter(name):
    text = inspect.getdoc(PUBLIC[name])
    assert all(f"{section}\n---" in text for section in ("Parameters", "Returns", "Examples"))
    described = text.partition("Parameters\n")[2].partition("Returns\n")[0]
    names = {word for line in re.findall(r"(?m)^\w.*", described) for word in line.split(", ")}
    assert names == set(inspect.signature(PUBLIC[name]).parameters)


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")])
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"crcfast": crcfast, "pathlib": pathlib}
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


def test_mypy_catches_a_users_mistakes_and_nothing_else(tmp_path):
    (tmp_path / "script.py").write_text(
        "import crcfast\n"
        "result = crcfast.fit(panel := crcfast.simulate.draw(), method=crcfast.Adaptive())\n"
        "crcfast.fitt\n"
        "result.no_such_method()\n"
        "crcfast.load('a.json').no_such_method()\n"
        "assert isinstance(result, crcfast.Result)\n"
        "height: float = result.pdf(0.5) + result.pdf([0.5, 1])[0]\n"
        "comparison: crcfast.Comparison = crcfast.compare(panel)\n"
        "others: tuple[crcfast.Placebo, crcfast.Sensitivity, crcfast.Study]\n"
        "others = crcfast.placebo(panel), crcfast.sensitivity(panel), crcfast.study()\n"
        "print(crcfast.table({'a': result}), result.summary().upper())\n"
    )
    sources = ROOT / "src"  # mypy refuses a path inside site-packages
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nmypy_path = {sources}\nignore_missing_imports = True\nfollow_imports = silent\n"
    )
    command = [sys.executable, "-m", "mypy", "script.py"]
    report = subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True).stdout
    assert set(re.findall(r"script.py:(\d+): error", report)) == {"3", "4", "5"}, report


def test_no_module_imports_anothers_private_name():
    """Ruff checks the same of attributes."""
    imports = (node for path in SOURCE.rglob("*.py") for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    names = [alias.name for node in imports if isinstance(node, ast.ImportFrom) for alias in node.names]
    assert [name for name in names if name.startswith("_")] == []
