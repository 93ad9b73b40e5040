# Each mover's slope given its own equations.

cdef void summarize_batch(const Equations *data, const Law *law, Py_ssize_t first, Py_ssize_t stop,
                          const double *mean_variance, const double *shift_variance, double tail, double z,
                          double threshold, double *features, double *out) noexcept nogil:
    cdef Batch batch
    cdef Py_ssize_t i
    batch.n = 0
    for i in range(first, stop):
        add_unit(data, i, 1, &batch, features)
    loops.mixture_parts(law, &batch)
    loops.mixture_posteriors(law, &batch, mean_variance + first, shift_variance + first, tail, z, threshold,
                             out + 5 * first)


def mixture_posteriors(equations, parameters, const double[::1] mean_variance, const double[::1] shift_variance,
                       double tail, double z, double threshold, int n_threads):
    """See `kernels.likelihood`."""
    cdef Equations data = as_equations(equations, parameters)
    cdef Law law = as_law(parameters, False)
    cdef Py_ssize_t n = mean_variance.shape[0], block
    summaries = np.empty((n, 5))
    cdef double[:, ::1] out = summaries
    n_threads = team(n_threads, n // 64)
    cdef double[:, ::1] scratch = np.empty((n_threads, data.n_features + 16))
    cdef Watch watch = start_watch()
    for block in prange(blocks_of(n, UNITS), nogil=True, num_threads=n_threads, schedule="dynamic"):
        if not interrupted(&watch):
            summarize_batch(&data, &law, block * UNITS, min(n, (block + 1) * UNITS), &mean_variance[0],
                            &shift_variance[0], tail, z, threshold, &scratch[threadid(), 0], &out[0, 0])
    raise_if_interrupted(&watch)
    return summaries
