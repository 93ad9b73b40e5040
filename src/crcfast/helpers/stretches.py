"""Passes over many units, cut into stretches that fit the cache and run on all threads.

Units lie along the last axis. The stretches ignore the thread count, so results do too.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats
from .threads import thread_count, using_threads

STRETCH_VALUES = 2**18  # of the largest array: few enough for the cache, and enough to hide Python's own time
STRETCH_UNITS = (2048, 2**16)
CHUNK_VALUES = 2**19  # likewise for work of many steps, whose Python has more to hide
LEAST_THREADED = 10_000  # units; on shorter arrays, threads spend more on passing the GIL than they gain
MOST_THREADS = 4  # more Python threads would mostly wait for the GIL; the kernels inside them take the rest

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def threaded(work: Callable[[Item], Outcome], items: Sequence[Item], units: float = np.inf) -> Iterator[Outcome]:
    """In order. It suits work that mostly releases the GIL: one thread's Python hides behind another's loops.
    `units` is the length of an item's arrays, if they may be short."""
    n_workers = min(thread_count(), len(items), MOST_THREADS)
    if n_workers < 2 or units < LEAST_THREADED:
        yield from map(work, items)
        return
    n_threads, pool = thread_count() // n_workers, ThreadPoolExecutor(n_workers)

    def run(item: Item) -> Outcome:
        with using_threads(n_threads):
            return work(item)

    try:
        yield from pool.map(run, items)
    except RuntimeError as error:
        # Ctrl-C at the start of a wait makes Python release a lock twice, and report that instead.
        if isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for items under way


def _stretches(arrays: Sequence[NDArray]) -> list[slice]:
    n, (least, most) = arrays[0].shape[-1], STRETCH_UNITS
    if n < 2 * least:
        return [slice(None)]
    length = min(max(STRETCH_VALUES * n // max(n, *(array.size for array in arrays)), least), most)
    return [slice(first, first + length) for first in range(0, n, length)]


def summed(work: Callable[..., Floats], *arrays: NDArray) -> Floats:
    """`work(*arrays)`, where that is a sum over the units."""
    parts = threaded(lambda part: work(*(array[..., part] for array in arrays)), _stretches(arrays))
    return sum(parts, next(parts))


def joined(work: Callable[..., NDArray], *arrays: NDArray) -> NDArray:
    """`work(*arrays)`, where that treats each unit on its own."""
    if len(parts := _stretches(arrays)) == 1:
        return work(*arrays)
    one = work(*(array[..., :1] for array in arrays))
    out = np.empty((*one.shape[:-1], arrays[0].shape[-1]), one.dtype)
    for _ in threaded(lambda part: np.copyto(out[..., part], work(*(array[..., part] for array in arrays))), parts):
        pass
    return out


def _chunks(n: int, values_each: int) -> list[slice]:
    length = max(CHUNK_VALUES // values_each, STRETCH_UNITS[0])
    return [slice(None)] if n < 2 * length else [slice(first, first + length) for first in range(0, n, length)]


def summed_chunks(work: Callable[[slice], Sequence[NDArray]], n: int, values_each: int) -> list[NDArray]:
    """As `by_chunks`, where `work` gives sums over its units."""
    parts = threaded(work, _chunks(n, values_each))
    return reduce(lambda total, part: [a + b for a, b in zip(total, part, strict=True)], parts, list(next(parts)))


def by_chunks(work: Callable[[slice], Sequence[NDArray]], n: int, values_each: int) -> list[NDArray]:
    """For arrays with units along their first axis: what `work` gives for runs of them, put together.

    `values_each` is about how many numbers it makes for a unit.
    """
    if len(chunks := _chunks(n, values_each)) == 1:
        return list(work(chunks[0]))
    out = [np.empty((n, *part.shape[1:]), part.dtype) for part in work(slice(1))]

    def fill(units: slice) -> None:
        for whole, part in zip(out, work(units), strict=True):
            whole[units] = part

    for _ in threaded(fill, chunks):
        pass
    return out
