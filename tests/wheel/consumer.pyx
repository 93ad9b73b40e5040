# cython: language_level=3, boundscheck=False
"""Another package's Cython code, calling crcfast without the GIL at the frequencies 0.5, 0.75, ..."""

from crcfast.kernels cimport directional_cf, empirical_cf, regression_cf, trimmed_ratio


def run(double[::1] z, double[::1] x, double[::1] cosine, double[::1] sine, double[::1] weight,
        double[:, ::1] denominator, double[:, ::1] rows, double[:, ::1] out):
    cdef Py_ssize_t n = z.shape[0], size = out.shape[1] // 2
    cdef int status = 0, refused
    with nogil:
        status |= empirical_cf(n, &z[0], &weight[0], 0.5, 0.25, size, &out[0, 0])
        status |= directional_cf(n, &z[0], &cosine[0], &sine[0], &weight[0], 1, 2, 0.3, 0.5, 0.25, size,
                                 &out[1, 0])
        status |= regression_cf(n, &z[0], &x[0], &weight[0], 0.2, 0.5, 0.25, size, &rows[0, 0])
        status |= trimmed_ratio(n, &rows[0, 0], &denominator[0, 0], &weight[0], 0.5, size, &out[2, 0])
        refused = regression_cf(n, &z[0], &z[0], &weight[0], 0.2, 0.5, 0.25, size, &rows[0, 0])
    return status, refused
