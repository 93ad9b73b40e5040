# Effects integrated out of each unit's Gram matrix. `kernels/sweep.py` has the algebra.

cdef enum:
    SWEPT_UNITS = 128  # that a thread takes at a time


def sweep_grams(const double[:, :, ::1] grams, const double[:, ::1] directions, Py_ssize_t n_free,
                const double[::1] level, bint with_covariance, int n_threads):
    """See `kernels.sweep`. A pass is too short to watch for Ctrl-C."""
    cdef Py_ssize_t n = grams.shape[0], size = grams.shape[1], n_blocks = blocks_of(n, SWEPT_UNITS), block
    assert size <= MAX_COLUMNS and directions.shape[0] <= MAX_DIRECTIONS
    arrays = np.empty((n, size, size)), np.empty(n), np.empty(n, np.intp), np.empty((n * with_covariance, size, size))
    cdef double[:, :, ::1] left = arrays[0], covariance = arrays[3]
    cdef double[::1] log_determinant = arrays[1]
    cdef Py_ssize_t[::1] rank = arrays[2]
    cdef Sweep work = Sweep(size=size, n_directions=directions.shape[0], n_free=n_free, directions=&directions[0, 0],
                            grams=&grams[0, 0, 0], level=&level[0], left=&left[0, 0, 0],
                            log_determinant=&log_determinant[0], covariance=NULL, rank=<ptrdiff_t *>&rank[0])
    if with_covariance:
        work.covariance = &covariance[0, 0, 0]
    for block in prange(n_blocks, nogil=True, num_threads=team(n_threads, n_blocks // 2), schedule="static"):
        loops.sweep(&work, block * SWEPT_UNITS, min(n, (block + 1) * SWEPT_UNITS))
    return arrays
