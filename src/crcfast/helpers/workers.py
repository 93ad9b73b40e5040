"""Runs many independent pieces of work, here or through joblib, with a progress bar."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

from .errors import CrcError, OutOfMemoryError
from .stretches import threaded
from .threads import thread_count, using_threads

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def _run_chunk(work: Callable[[Item], Outcome], n_threads: int, items: Sequence[Item]) -> list[Outcome]:
    with using_threads(min(n_threads, thread_count())):
        return [work(item) for item in items]


@dataclass(frozen=True)
class Workers:
    """Each item carries its own seed, so the outcomes do not depend on who runs it."""

    n_jobs: int | None = 1
    progress: bool | str = False

    def __post_init__(self) -> None:
        n_jobs: Any = self.n_jobs
        if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise CrcError(f"n_jobs must be None, a number of workers, or -1 for all, not {n_jobs!r}.")
        if self.progress not in (True, False, "auto"):
            raise CrcError(f"progress must be True, False or 'auto', not {self.progress!r}.")

    def map(
        self, work: Callable[[Item], Outcome], items: Sequence[Item], label: str, *, on_threads: bool = False
    ) -> list[Outcome]:
        """`on_threads` suits short items that release the GIL."""
        from joblib import effective_n_jobs

        n_workers = 1 if self.n_jobs == 1 else min(effective_n_jobs(self.n_jobs), len(items))
        if n_workers > 1 or (self.n_jobs not in (None, 1) and len(items) > 1):
            outcomes = self._through_joblib(work, items, n_workers)
        elif on_threads:
            outcomes = self._on_threads(work, items)
        else:
            outcomes = (work(item) for item in items)
        found = []
        with self.counting(label, len(items)) as tick:
            for outcome in outcomes:
                found.append(outcome)
                tick()
        return found

    @contextmanager
    def counting(self, label: str, total: int) -> Iterator[Callable[[], object]]:
        """A progress bar, and what to call after each of its steps."""
        automatic = self.progress == "auto"
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if not self.progress or (automatic and not watched):
            yield lambda: None
            return
        from tqdm import tqdm

        with tqdm(desc=label, total=total, leave=False, delay=1 if automatic else 0) as bar:
            yield bar.update

    def _through_joblib(self, work: Callable[[Item], Outcome], items: Sequence[Item], n: int) -> Iterator[Outcome]:
        from joblib import Parallel, delayed
        from joblib.parallel import get_active_backend

        # One chunk per worker sends the data to each once. They travel inside the callable because
        # Dask scatters arguments, and cannot recover scattered data from a worker that dies.
        run = partial(_run_chunk, work, max(1, thread_count() // n))
        chunks = [items[k * len(items) // n : (k + 1) * len(items) // n] for k in range(n)]
        returns = "generator" if getattr(get_active_backend()[0], "supports_return_generator", False) else "list"
        parallel = Parallel(self.n_jobs, batch_size=1, max_nbytes=None, return_as=returns)
        try:
            for outcomes in parallel(delayed(run)(chunk) for chunk in chunks):
                yield from outcomes
        except BrokenExecutor as error:
            raise OutOfMemoryError(
                "A worker process was killed, most likely for lack of memory. Use fewer workers (n_jobs, --jobs)."
            ) from error

    @staticmethod
    def _on_threads(work: Callable[[Item], Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
        size = min(max(len(items) // 100, 1), 4)
        chunks = [items[first : first + size] for first in range(0, len(items), size)]
        for outcomes in threaded(lambda chunk: [work(item) for item in chunk], chunks):
            yield from outcomes
