# The routines that other Cython code may call; cimport them from crcfast.kernels.
# They need no GIL and use one thread. The frequencies are first + k * step for k < size, and complex
# numbers are pairs of doubles. They return 0, or 1 for a bad argument, or 2 when out of memory.

cdef int empirical_cf(Py_ssize_t n, const double *z, const double *weight, double first, double step,
                      Py_ssize_t size, double *out) noexcept nogil

cdef int regression_cf(Py_ssize_t n, const double *z, const double *sorted_x, const double *weight,
                       double bandwidth, double first, double step, Py_ssize_t size,
                       double *out) noexcept nogil

cdef int directional_cf(Py_ssize_t n, const double *z, const double *cosine, const double *sine,
                        const double *weight, double x, double y, double bandwidth, double first, double step,
                        Py_ssize_t size, double *out) noexcept nogil

cdef int trimmed_ratio(Py_ssize_t n, const double *numerator, const double *denominator, const double *weight,
                       double trim, Py_ssize_t size, double *out) noexcept nogil
