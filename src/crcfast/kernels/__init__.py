"""Linear-time sums of characteristic functions, for tools that use crcfast as a backend.

Arguments are checked, any real dtype and layout serves, the GIL is released, and results do not
depend on the number of threads. Evenly spaced frequencies are summed together; others cost one pass each.
"""

from .interface import Plan, directional_cf, empirical_cf, regression_cf, trimmed_ratio

__all__ = ["Plan", "directional_cf", "empirical_cf", "regression_cf", "trimmed_ratio"]
