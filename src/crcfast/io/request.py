"""What `read` asks of a file whose columns have types."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Request(NamedTuple):
    path: Path
    columns: Sequence[str] | None
    encoding: str | None
    table: str | None  # of several in one R file
