"""The `crcfast` command. Results go to standard output; progress, warnings and errors to standard error."""

import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial

from ..helpers.errors import CrcError, CrcWarning, explaining_memory


def _show_warning(shown: set[str], message: Warning | str, *details: object, **more: object) -> None:
    if str(message) not in shown:  # a fit and its placebo have the same
        shown.add(str(message))
        print(f"crcfast: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    from .parser import parse

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    os.environ.setdefault("MPLBACKEND", "agg")
    try:
        with explaining_memory(), warnings.catch_warnings():
            warnings.simplefilter("always", CrcWarning)
            warnings.showwarning = partial(_show_warning, set())
            arguments = parse(sys.argv[1:] if argv is None else argv)
            arguments.run(arguments)
            sys.stdout.flush()
    except CrcError as error:
        print(f"crcfast: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("crcfast: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return 0
