"""How this copy was built, and what it runs on."""

import platform
from importlib.metadata import version

from .._ext import core
from ..helpers.threads import thread_count


def show_config() -> None:
    """Print the version, OpenMP support, threads and instruction set. Include it in a bug report."""
    openmp = "yes" if core.HAS_OPENMP else "no (built without it: the kernels run on one thread)"
    print(
        f"crcfast {version('crcfast')}\n"
        f"OpenMP: {openmp}\n"
        f"threads: {thread_count() if core.HAS_OPENMP else 1}\n"
        f"instruction set: {core.instruction_set()} (available: {', '.join(core.INSTRUCTION_SETS)})\n"
        f"Python {platform.python_version()}, NumPy {version('numpy')}, SciPy {version('scipy')}, "
        f"{platform.system()} {platform.machine()}"
    )
