# Weighted empirical characteristic functions, summed by group.

cdef void add_by_group(Py_ssize_t n, const double *z, const double *weight, const Py_ssize_t *group,
                       const Py_ssize_t *cell, const double *loading, Grid grid, double *rows,
                       double *out) noexcept nogil:
    cdef Py_ssize_t j, k, width = 2 * grid.columns
    cdef double *row
    cdef double *total
    cdef const double *factor
    loops.phases(n, z, weight, grid, rows)
    for j in range(n):
        row, total = rows + j * width, out + group[j] * width
        if loading == NULL:
            for k in range(width):
                total[k] += row[k]
        else:
            factor = loading + cell[j] * width
            for k in range(grid.columns):
                total[2 * k] += row[2 * k] * factor[2 * k] - row[2 * k + 1] * factor[2 * k + 1]
                total[2 * k + 1] += row[2 * k] * factor[2 * k + 1] + row[2 * k + 1] * factor[2 * k]


def group_sums(const double[::1] z, const double[::1] weight, const Py_ssize_t[::1] group,
               Py_ssize_t n_groups, const Py_ssize_t[::1] cell, const double complex[:, ::1] loading,
               frequencies, int n_threads):
    """Row g sums weight exp(i u z), times loading[cell] if given, over the units of group g."""
    cdef Grid grid = as_grid(frequencies)
    cdef Py_ssize_t n = z.shape[0], n_parts = max(1, min(8, n // max(4096, 8 * n_groups)))
    cdef Py_ssize_t n_batches = blocks_of(n, BATCH), part, batch, i
    sums = np.zeros((n_parts, n_groups, grid.columns), complex)
    cdef double complex[:, :, ::1] out = sums
    n_threads = team(n_threads, n_parts)
    cdef double[:, ::1] scratch = np.empty((n_threads, 2 * BATCH * grid.columns))
    cdef const double *factors = NULL if loading is None else <const double *>&loading[0, 0]
    cdef Watch watch = start_watch()
    for part in prange(n_parts, nogil=True, num_threads=n_threads):
        for batch in range(part * n_batches // n_parts, (part + 1) * n_batches // n_parts):
            if interrupted(&watch):
                break
            i = batch * BATCH
            add_by_group(min(<Py_ssize_t>BATCH, n - i), &z[i], &weight[i], &group[i], &cell[i], factors, grid,
                         &scratch[threadid(), 0], <double *>&out[part, 0, 0])
    raise_if_interrupted(&watch)
    return sums[0] if n_parts == 1 else sums.sum(0)
