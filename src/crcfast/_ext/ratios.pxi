# Interpolation of numerator and denominator, the trim and the sum over units, in one pass.

cdef enum:
    RATIO_BATCH = 48


def ratio_sums(top_runs, const double complex[:, ::1] top, bottom_runs, const double complex[:, ::1] bottom,
               const double[::1] weight, double trim, double noise, int n_threads):
    """By column: the weighted sum of kept ratios, the weight trimmed, the weight at or below `noise`,
    and the largest kept 1 / |denominator|. Each row is first divided by its column 0."""
    cdef Runs numerator = as_runs(top_runs), denominator = as_runs(bottom_runs)
    cdef Py_ssize_t n = weight.shape[0], columns = top.shape[1], n_batches = blocks_of(n, RATIO_BATCH)
    cdef Py_ssize_t n_parts = min(64, blocks_of(n_batches, 4)), part, batch, first, m
    sums = np.zeros((n_parts, 4, columns), complex)
    cdef double complex[:, :, ::1] out = sums
    n_threads = team(n_threads, n_parts)
    cdef double[:, :, ::1] scratch = np.empty((n_threads, 2, 2 * RATIO_BATCH * columns))
    for part in prange(n_parts, nogil=True, num_threads=n_threads, schedule="dynamic"):
        for batch in range(part * n_batches // n_parts, (part + 1) * n_batches // n_parts):
            first = batch * RATIO_BATCH
            m = min(<Py_ssize_t>RATIO_BATCH, n - first)
            loops.ratios(
                m, columns,
                rows_of_units(&numerator, <const double *>&top[0, 0], first, m, 2 * columns,
                              &scratch[threadid(), 0, 0]),
                rows_of_units(&denominator, <const double *>&bottom[0, 0], first, m, 2 * columns,
                              &scratch[threadid(), 1, 0]),
                &weight[first], trim, noise, <double *>&out[part, 0, 0])
    total = sums.sum(0)
    return total[0], total[1].real, total[2].real, np.sqrt(sums[:, 3].real.max(0))
