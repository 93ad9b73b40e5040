"""What the outcomes that are a list of fits have in common."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from ..helpers.extras import require

if TYPE_CHECKING:
    import pandas as pd

Entry = dict[str, str | float]


class Listing(ABC):
    @abstractmethod
    def entries(self) -> list[Entry]:
        """For the command, and not public: the rows of `tidy()`."""

    @abstractmethod
    def summary(self) -> str: ...

    def _frame(self) -> "pd.DataFrame":
        return require("pandas", "tidy()").DataFrame(self.entries())
