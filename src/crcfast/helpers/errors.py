"""The package's errors and warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class CrcError(ValueError):
    """Something about the input or the options keeps crcfast from giving an answer."""


class DataError(CrcError):
    """The data or a file cannot be used as given."""


class IdentificationError(CrcError):
    """The regressors do not vary in a way that identifies the slope's distribution."""


class InfeasibleError(CrcError):
    """The tuning values cannot work on these data."""


class NotApplicableError(CrcError, AttributeError):
    """The result's estimator has no such thing."""


class OutOfMemoryError(CrcError, MemoryError):
    """The work does not fit in memory."""


class CrcWarning(UserWarning):
    """The answer stands, but something about it needs the user's attention."""


@contextmanager
def explaining_memory() -> Iterator[None]:
    try:
        yield
    except OutOfMemoryError:
        raise
    except MemoryError as error:
        raise OutOfMemoryError(
            "There is not enough memory for this. Read only the columns that you need, use fewer units, waves or "
            "workers (n_jobs, --jobs), or close other programs."
        ) from error


def warn(message: str) -> None:
    """Warn at the line of the user's code that called into the package."""
    level, frame = 2, sys._getframe(1)  # noqa: SLF001
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith(("crcfast.", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, CrcWarning, stacklevel=level)
