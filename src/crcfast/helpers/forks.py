"""Whether this process is a forked child. GNU OpenMP there waits forever for threads that it did not inherit.

The package imports this at once: another library may have started OpenMP before any of ours loads.
"""

import os

forked = False


def _after_fork() -> None:
    global forked
    forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
