# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""OpenMP loops over units. Work is cut into blocks that ignore the thread count, so results do too."""

from cython.parallel cimport prange, threadid
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, floor, hypot, log, sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

import numpy as np

include "runtime.pxi"
include "sorting.pxi"
include "empirical.pxi"
include "smoothing.pxi"
include "runs.pxi"
include "ratios.pxi"
include "rays.pxi"
include "gram.pxi"
include "coded.pxi"
include "least_distance.pxi"
include "patterns.pxi"
include "reduction.pxi"
include "stability.pxi"
include "parts.pxi"
include "likelihood.pxi"
include "posterior.pxi"
include "filter.pxi"
include "sweep.pxi"
include "exported.pxi"
