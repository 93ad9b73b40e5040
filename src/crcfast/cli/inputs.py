"""From parsed arguments to a panel, a method and checked output paths."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..data.formula.syntax import parse
from ..data.keys import listed
from ..data.panel import Panel
from ..estimators.protocol import Method
from ..estimators.registry import ESTIMATORS
from ..fitting import checked_draws
from ..helpers import options
from ..helpers.atomic import check_writable
from ..helpers.errors import CrcError
from ..helpers.extras import require
from ..io.files import read
from ..io.headers import CommaList
from ..report.plots import figure_format
from ..report.tables import format_of
from ..results.unit_files import check_units_file

_FLAGS = {name: estimator.flags() for name, estimator in ESTIMATORS.items()}
TUNING_FLAGS = {
    name: [method for method in _FLAGS if name in _FLAGS[method]] for names in _FLAGS.values() for name in names
}
COLUMN_ROLES = ("y", "id", "time", "x", "controls", "random_controls", "weights", "cluster", "group", "traits")
SAID_BY_FORMULA = ("y", "x", "id", "controls", "random_controls", "waves", "time_unit")
OUTPUTS = ("plot", "table", "save", "unit_slopes", "predictions")
INPUTS = ("file", "saved", "new")
LAYOUTS = "Give --id and --time with one --y for long data, or --y Y0,Y1,... without --time for wide data."


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def split(text: str | None) -> list[str]:
    return [] if text is None else [name.strip() for name in text.split(",") if name.strip()]


def _value(text: str | bool) -> object:
    if isinstance(text, bool):
        return text
    if "," in text:
        return [_value(part) for part in split(text)]
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def method_from(arguments: Namespace) -> Method:
    given = {name: _value(text) for name in TUNING_FLAGS if (text := getattr(arguments, name, None)) is not None}
    for name in given:
        if arguments.method not in TUNING_FLAGS[name]:
            raise CrcError(f"{flag(name)} belongs to --method {TUNING_FLAGS[name][0]}. Add that, or leave it out.")
    return ESTIMATORS[arguments.method].from_flags(given)


def _check_roles(arguments: Namespace) -> None:
    if arguments.formula is not None:
        if clash := next((name for name in SAID_BY_FORMULA if getattr(arguments, name, None)), None):
            raise CrcError(f"{flag(clash)} does not go with a formula. Leave out one of them.")
    elif lacking := [flag(name) for name in ("y", "x") if getattr(arguments, name) is None]:
        raise CrcError(f"These arguments are required: {', '.join(lacking)}. Or give --formula.")
    elif arguments.id is None if arguments.time is not None else "," not in arguments.y:
        raise CrcError(LAYOUTS)


def file_layout(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("sep", "decimal", "encoding", "sheet", "header_line")}


def panel_from(arguments: Namespace) -> Panel:
    _check_roles(arguments)
    is_long = arguments.time is not None
    in_formula = [] if arguments.formula is None else parse(arguments.formula).columns()
    given = {role: [CommaList(text) for text in listed(getattr(arguments, role, None))] for role in COLUMN_ROLES}
    layout = file_layout(arguments)
    data = read(arguments.file, columns=[*in_formula, *(text for texts in given.values() for text in texts)], **layout)

    available = [*map(str, data.columns), *filter(None, data.index.names)]
    lists = {role: [text.names(available) for text in texts] for role, texts in given.items()}
    columns: dict[str, Any] = {role: [name for names in each for name in names] or None for role, each in lists.items()}
    if is_long and len(columns["y"] or []) > 1:
        raise CrcError(LAYOUTS)
    if len(columns["weights"] or []) > 1:
        raise CrcError("--weights takes one column.")
    columns |= {
        "weights": columns["weights"] and columns["weights"][0],
        "categorical": [name for text in listed(arguments.categorical) for name in CommaList(text).names(available)],
        "missing": split(",".join(arguments.missing or [])),
    }
    if in_formula:
        others = {role: names for role, names in columns.items() if role not in SAID_BY_FORMULA}
        return Panel.from_formula(arguments.formula, data, if_varying=arguments.if_varying, **others)
    columns["waves"] = None if arguments.waves is None else split(arguments.waves)
    if is_long:
        columns |= {"y": columns["y"][0], "if_varying": arguments.if_varying, "time_unit": arguments.time_unit}
        return Panel.from_long(data, **columns)
    if arguments.if_varying or arguments.time_unit:
        raise CrcError("--if-varying and --time-unit are for long data. Leave them out.")
    del columns["time"]
    columns |= {role: lists[role] for role in ("x", "controls", "random_controls")}
    return Panel.from_wide(data, **columns)


def running(arguments: Namespace) -> dict[str, Any]:
    return {"rng": arguments.seed, "n_threads": arguments.threads, "n_jobs": arguments.jobs}


def numbered(path: str, number: int) -> Path:
    return Path(path).with_stem(f"{Path(path).stem}-{number}")


def _identity(path: str | Path) -> object:
    """The same for all names of one file, be they links or in another case."""
    resolved = Path(path).expanduser().resolve()
    return (resolved.stat().st_dev, resolved.stat().st_ino) if resolved.is_file() else resolved


def check_distinct(arguments: Namespace, more_outputs: Sequence[Path] = ()) -> None:
    given = vars(arguments)
    inputs = {
        *map(_identity, [given[name] for name in INPUTS if name in given] + split(",".join(given.get("design") or [])))
    }
    for path in (*filter(None, map(given.get, OUTPUTS)), *more_outputs):
        if _identity(path) in inputs:
            raise CrcError(f"The output {path} would overwrite an input or another output. Give each its own name.")
        inputs.add(_identity(path))


def check_before_work(arguments: Namespace) -> None:
    given = vars(arguments)
    checked_draws(given.get("bootstrap", 0))
    options.fraction("--level", given.get("level", 0.9))
    for path in (given[name] for name in OUTPUTS if given.get(name) is not None):
        check_writable(path)
    check_distinct(arguments)
    if (given.get("unit_slopes") or given.get("plot_kind") == "unit_slopes") and not ESTIMATORS[
        arguments.method
    ].has_unit_slopes:
        raise CrcError("Units' slopes need --method mixture. Add that.")
    if given.get("unit_slopes"):
        check_units_file(arguments.unit_slopes)
    if given.get("table"):
        format_of(arguments.table)
    if given.get("plot"):
        figure_format(arguments.plot)
        require("matplotlib", "--plot")
