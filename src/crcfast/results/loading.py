"""`load`: from a saved file to a result."""

from ..helpers.atomic import PathLike
from ..helpers.errors import DataError
from ..helpers.records import FieldError
from . import averages, storage
from .averages import Averages
from .joint import JointResult
from .migrations import AVERAGES
from .record import Record
from .result import Result


def as_result(record: Record) -> Result | JointResult:
    return JointResult(record) if record.estimate.marginals else Result(record)


def load(path: PathLike) -> Result | JointResult | Averages:
    """Read what `save` wrote, in this release or any earlier one. No code in the file is run.

    Parameters
    ----------
    path
        The JSON file.

    Returns
    -------
    Result, JointResult or Averages
        Whichever was saved.

    Examples
    --------
    >>> crcfast.fit(crcfast.simulate.draw("a")).save("result.json")
    >>> crcfast.load("result.json")
    <Result for y on x: adaptive, 2,000 units>
    """
    try:
        content = storage.read(path)
        return averages.restore(content) if content["method"] == AVERAGES else as_result(storage.as_record(content))
    except DataError:
        raise
    except FieldError as error:
        raise storage.damaged(path, str(error)) from None
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise storage.damaged(path) from error
