# A Kalman filter over each unit's rows. `kernels/filter.py` has the model, and `filter_loops.h` the loops.

cdef Filter as_filter(table, errors, const double[::1] values):
    cdef const Py_ssize_t[::1] first = table.first, middle = table.middle
    cdef const double[:, ::1] x = table.x
    cdef const double[::1] gap = table.gap, inflation = table.inflation
    cdef const double[::1] by_move = errors.by_move, by_level = errors.by_level
    cdef Filter found = Filter(n_slopes=x.shape[1], columns=FIRST_SLOPE + 2 * x.shape[1] + 1,
                               first=<const ptrdiff_t *>&first[0], middle=<const ptrdiff_t *>&middle[0], x=&x[0, 0],
                               values=&values[0], gap=NULL, inflation=NULL, persistence=errors.persistence,
                               shock=errors.shock, white=errors.white, by_move=&by_move[0], by_level=&by_level[0])
    assert found.columns <= MAX_COLUMNS
    if gap is not None:
        found.gap = &gap[0]
    if inflation is not None:
        found.inflation = &inflation[0]
    return found


cdef run_filter(table, errors, values, Work work, int n_threads):
    cdef Filter model = as_filter(table, errors, values)
    cdef const Py_ssize_t[::1] blocks = table.blocks
    cdef Py_ssize_t block
    n_threads = team(n_threads, blocks.shape[0] - 1)
    cdef double[:, ::1] scratch = np.empty((n_threads, (table.longest + 8) * ROW_SCRATCH))
    cdef Watch watch = start_watch()
    for block in prange(blocks.shape[0] - 1, nogil=True, num_threads=n_threads, schedule="dynamic"):
        if not interrupted(&watch):
            loops.filter(&model, &work, blocks[block], blocks[block + 1], on_cache_line(&scratch[threadid(), 0]))
    raise_if_interrupted(&watch)


def filter_grams(table, errors, values, double[:, :, ::1] grams, double[::1] log_determinants, int n_threads):
    """See `kernels.filter`, as for the next four."""
    run_filter(table, errors, values, Work(GRAMS, NULL, NULL, &grams[0, 0, 0], &log_determinants[0], NULL), n_threads)


def filter_scores(table, errors, values, const double[:, :, ::1] on_grams, double[:, ::1] scores, int n_threads):
    run_filter(table, errors, values, Work(SCORES, &on_grams[0, 0, 0], NULL, &scores[0, 0], NULL, NULL), n_threads)


def filter_precision_times(table, errors, values, const double[:, :, ::1] covariance, const double[::1] weight,
                           double[:, ::1] on_slopes, double[::1] out, int n_threads):
    cdef Work work = Work(PRECISION_TIMES, &covariance[0, 0, 0], &weight[0], &on_slopes[0, 0], &out[0], NULL)
    run_filter(table, errors, values, work, n_threads)


def filter_innovations(table, errors, values, double[::1] out, int n_threads):
    run_filter(table, errors, values, Work(INNOVATIONS, NULL, NULL, NULL, &out[0], NULL), n_threads)


def filter_states(table, errors, values, const Py_ssize_t[::1] slot, double[:, ::1] means, double[::1] variances,
                  int n_threads):
    cdef Work work = Work(STATES, NULL, NULL, &means[0, 0], &variances[0], <const ptrdiff_t *>&slot[0])
    run_filter(table, errors, values, work, n_threads)


def combine_columns(table, const double[::1] values, const double[:, ::1] coefficients, double[::1] out,
                    int n_threads):
    """See `kernels.filter`. A pass is too short to watch for Ctrl-C."""
    cdef const Py_ssize_t[::1] first = table.first, middle = table.middle, blocks = table.blocks
    cdef const double[:, ::1] x = table.x
    cdef Py_ssize_t n_slopes = x.shape[1], last = coefficients.shape[1] - 1, block, i, row, half
    n_threads = team(n_threads, blocks.shape[0] - 1)
    for block in prange(blocks.shape[0] - 1, nogil=True, num_threads=n_threads, schedule="dynamic"):
        for i in range(blocks[block], blocks[block + 1]):
            for row in range(first[i], first[i + 1]):
                half = row - first[i] >= middle[i]
                out[row] = (coefficients[i, 0] + half * coefficients[i, 1] + coefficients[i, last] * values[row]
                            + dot(&coefficients[i, FIRST_SLOPE + half * n_slopes], &x[row, 0], n_slopes))
