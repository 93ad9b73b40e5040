"""The one place that decides how many threads the kernels use."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, Any

from . import forks, options
from .errors import explaining_memory

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

_requested: ContextVar[int | None] = ContextVar("crcfast_threads", default=None)


class _SerialBlas:
    """Holds BLAS at one thread while any fit runs: its pool would spin against OpenMP's, and the
    last bits of its products depend on its size."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limit: Any = None

    def __enter__(self) -> None:
        with self.lock:
            if self.users == 0:
                self.limit = _blas_libraries().limit(limits=1)
            self.users += 1

    def __exit__(self, *exception: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                self.limit.restore_original_limits()


_serial_blas = _SerialBlas()


@cache
def _blas_libraries() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _after_fork() -> None:
    _serial_blas.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def available_cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


def thread_count() -> int:
    if forks.forked:
        return 1
    if (requested := _requested.get()) is not None:
        return requested
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(int(limit), available_cores()) if limit.isdecimal() and int(limit) else available_cores()


@contextmanager
def using_threads(n_threads: int | None) -> Iterator[None]:
    """Set the kernels' threads for this Python thread; None keeps the current choice."""
    if n_threads is not None:
        n_threads = options.whole("n_threads", n_threads, 1, options.MAX_THREADS)
    token = _requested.set(n_threads or thread_count())
    try:
        with _serial_blas, explaining_memory():
            yield
    finally:
        _requested.reset(token)
