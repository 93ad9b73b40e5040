"""The command's arguments."""

import argparse
import re
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Any, NoReturn

from ..data.time.dates import MONTHS_IN
from ..estimators.registry import ESTIMATORS
from ..helpers.errors import CrcError, warn
from ..results.plots import KINDS
from . import commands, predict, replicate
from .inputs import TUNING_FLAGS, flag

Add = Callable[..., argparse.Action]
FILE_HELP = "CSV, TSV, Stata, SPSS, SAS, R, Parquet, Feather or Excel; it may be compressed"


class _OneValue(argparse.Action):
    """The last of a repeated option counts, but not silently."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, value: object, option: str | None = None
    ) -> None:
        given = vars(namespace).setdefault("given_options", {})
        if given.get(self.dest, value) != value:
            warn(f"{option} takes one value, so {value} replaces {given[self.dest]}.")
        given[self.dest] = value
        setattr(namespace, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:  # noqa: ANN401
        super().__init__(**options)
        self.register("action", None, _OneValue)

    def error(self, message: str) -> NoReturn:
        raise CrcError(f"{message}. See '{self.prog} --help'.")


def _data_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help=FILE_HELP)
    add = parser.add_argument_group("columns").add_argument
    add("--formula", help="in place of --y, --x, --id and --controls: as in 'crcfast regress'")
    add("--y", help="the outcome; for wide data, one column per wave: Y0,Y1,Y2")
    add("--x", action="append", help="the regressor, like --y; repeat it for a second slope")
    add("--id", action="append", help="the unit, optional for wide data; several columns as A,B")
    add("--time", help="the wave, for long data; two columns as YEAR,QUARTER")
    add("--time-unit", choices=list(MONTHS_IN), help="group dates into waves")
    add("--waves", help="the waves to use, as 2000,2001 (default: the run that keeps the most data)")
    add("--controls", action="append", help="covariates with a common coefficient, like --x")
    add("--random-controls", action="append", help="covariates with independent random slopes, like --x")
    add("--group", action="append", help="groups, for 'crcfast compare'")
    _shared_data_options(parser, add)


def _shared_data_options(parser: argparse.ArgumentParser, add: Add) -> None:
    add("--weights", help="sampling weights")
    add("--cluster", action="append", help="clusters, for standard errors; several columns are combined")
    add("--traits", action="append", help="time-invariant covariates, for the mixture")
    add("--categorical", action="append", help="controls and traits whose numbers are codes for categories")
    add("--missing", action="append", metavar="CODES", help="values to read as missing, as -9,99999")
    add("--if-varying", choices=["first", "last", "mean"], help="for weights, clusters, groups or traits that change")
    _layout_options(parser)


def _layout_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("file layout, where it is not detected").add_argument
    add("--sep", help="the separator: one character, or tab")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark")
    add("--encoding", help="such as cp1250")
    add("--sheet", help="the workbook's sheet, or the R file's data frame")
    add("--header-line", type=int, help="the header's line, counting from 1")


def _tuning_flag(add: Add, name: str, methods: str | None = None) -> None:
    if name == "period_effects":
        add(flag(name), action=argparse.BooleanOptionalAction, help=methods)
    else:
        add(flag(name), metavar="VALUE", help=methods)


def _method_options(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    _data_options(parser)
    add = parser.add_argument_group("method", "A list such as 3,5,7 gives candidates to choose from.").add_argument
    add(
        "--method",
        choices=list(ESTIMATORS),
        default=default,
        help=f"default: {default or 'adaptive; with --formula, mixture'}",
    )
    for name, methods in TUNING_FLAGS.items():
        if name == "strict":
            add(flag(name), action="store_const", const="true", help="paper: stop on feasibility condition (c)")
        else:
            _tuning_flag(add, name, " and ".join(methods))


def _run_options(parser: argparse.ArgumentParser, *, bootstrap: int | None = None, jobs: int | None = None) -> Add:
    add = parser.add_argument_group("running and output").add_argument
    if bootstrap is not None:
        add("--bootstrap", type=int, default=bootstrap, metavar="N", help="draws; 0 for none (default: %(default)s)")
    add("--seed", type=int, default=0, help="default: 0")
    add("--threads", type=int, help="default: all cores")
    add("--jobs", type=int, default=jobs, help="worker processes; -1 for all cores")
    return add


def _table_options(add: Add) -> None:
    add("--table", metavar="FILE", help="write a table: .tex, .md, .html, .csv or .txt")
    add("--level", type=float, default=0.9, help="of intervals and bands (default: 0.9)")


def _result_files(add: Add) -> None:
    add("--json", action="store_true", help="print JSON instead of the summary")
    add("--save", metavar="FILE", help="save for crcfast.load; compare writes FILE-1, FILE-2, ...")
    _table_options(add)


def _outputs(add: Add, *, intervals: bool = False, plot: str | None = None) -> None:
    add("--plot", metavar="FILE", default=plot, help="write a figure: .png, .pdf, .svg, .eps or .jpg")
    if intervals:
        add("--uniform", action="store_true", help="plot uniform bands instead of pointwise ones")
        _result_files(add)
    else:
        add("--json", action="store_true", help="print JSON instead of the summary")


def _fit_files(add: Add) -> None:
    _outputs(add, intervals=True)
    add(
        "--unit-slopes",
        metavar="FILE",
        help="write each unit's slopes, from the mixture: .csv, .xlsx, .dta or .parquet",
    )
    add("--plot-kind", choices=KINDS, default="density", help="what --plot draws (default: density)")


def _regress_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help=FILE_HELP)
    parser.add_argument("formula", help="in quotes, such as 'log(sales) ~ display | product[log(price)] + week'")
    add = parser.add_argument_group("columns").add_argument
    add("--time", help="what orders each unit's rows, if anything: numbers, dates or timestamps")
    _shared_data_options(parser, add)
    add = parser.add_argument_group("the mixture's tuning").add_argument
    for name in ESTIMATORS["mixture"].flags():
        _tuning_flag(add, name)
    _fit_files(_run_options(parser, bootstrap=0))
    parser.set_defaults(method="mixture", placebo=False)


def _build() -> _Parser:
    parser = _Parser(prog="crcfast", description="Estimate the distribution of unit-level slopes from a panel.")
    parser.add_argument("--version", action="version", version=f"crcfast {version('crcfast')}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Callable[[argparse.Namespace], None]) -> argparse.ArgumentParser:
        sub = choices.add_parser(run.__name__, help=run.__doc__, description=run.__doc__, allow_abbrev=False)
        sub.set_defaults(run=run)
        return sub

    _regress_options(command(commands.regress))

    sub = command(predict.predict)
    sub.add_argument("saved", help="from --save of 'crcfast regress', or of 'crcfast fit --method mixture'")
    sub.add_argument("file", metavar="data", help="the units' rows so far: the fitted file, or one with later rows too")
    sub.add_argument("new", help="the rows to predict, which need no y")
    sub.add_argument(
        "--out",
        dest="predictions",
        metavar="FILE",
        help=".csv, .xlsx, .dta or .parquet (default: CSV on standard output)",
    )
    sub.add_argument("--level", type=float, default=0.9, help="of the prediction intervals (default: 0.9)")
    _layout_options(sub)

    _method_options(sub := command(commands.fit))
    _fit_files(add := _run_options(sub, bootstrap=499))
    add("--placebo", action="store_true", help="also run the placebo, and lay it over the plot")

    _method_options(sub := command(commands.compare))
    sub.add_argument("--by", choices=["group", "period"], help="default: group with --group, otherwise period")
    _outputs(_run_options(sub, bootstrap=499), intervals=True)

    _method_options(sub := command(commands.validate), default="mixture")
    _outputs(add := _run_options(sub))
    _table_options(add)

    _method_options(sub := command(commands.placebo))
    sub.add_argument("--runs", type=int, default=20, help="default: 20")
    _outputs(_run_options(sub))

    _method_options(sub := command(commands.sensitivity))
    _outputs(_run_options(sub))

    _data_options(sub := command(commands.averages))
    sub.add_argument(
        "--period-effects", action=argparse.BooleanOptionalAction, default=True, help="a dummy for each wave"
    )
    sub.add_argument("--slope-shifts", action="store_true", help="let all slopes shift by a common amount in each wave")
    sub.add_argument("--trim", type=float, metavar="SHARE", help="of the units, left out of the trimmed mean")
    _result_files(sub.add_argument_group("output").add_argument)

    sub = command(commands.study)
    sub.add_argument(
        "--design",
        action="append",
        help="a to d (the default), linear, size, noisy, or a .py file that defines sample(rng, n, periods) and pdf(b)",
    )
    sub.add_argument("--n", type=int, default=2000, help="units (default: 2000)")
    sub.add_argument("--periods", type=int, default=1, help="differences (default: 1)")
    sub.add_argument("--replications", type=int, default=100, help="default: 100")
    sub.add_argument("--method", choices=list(ESTIMATORS), help="default: adaptive, and paper too for one difference")
    _outputs(_run_options(sub, jobs=-1), plot="study.png")

    _run_options(command(commands.demo), bootstrap=199)(
        "--plot", metavar="FILE", default="demo.png", help="default: demo.png"
    )

    sub = command(replicate.replicate)
    sub.add_argument("file", help="RPS_calorie_data.out, from Graham and Powell (2012)")
    sub.add_argument("--cv", action="store_true", help="select the tuning afresh instead of using the published one")
    _run_options(sub, bootstrap=499)(
        "--out", metavar="FOLDER", default="replication", help="for the figures (default: replication)"
    )
    return parser


def parse(argv: Sequence[str]) -> argparse.Namespace:
    words: list[str] = []
    for word in argv:  # argparse would take the -3,3 of "--support -3,3" for an option
        if words and words[-1].startswith("--") and "=" not in words[-1] and re.fullmatch(r"-[\d.].*,.*", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    arguments = _build().parse_args(words)
    if "formula" in arguments and "method" in arguments and arguments.method is None:
        arguments.method = "mixture" if arguments.formula else "adaptive"
    return arguments
