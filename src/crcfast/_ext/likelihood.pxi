# The mixture's log likelihood, with the sum of the units' scores and of their outer products.

cdef struct Sums:
    Py_ssize_t size  # of a score
    double value
    double *gradient
    double *adjoint
    double *outer  # NULL if it is not wanted
    double *scores  # likewise: where the next unit's goes


cdef inline Sums sums_in(Py_ssize_t size, Py_ssize_t nodes, double *row, bint with_outer, bint with_scores,
                         double *scores) noexcept nogil:
    cdef Sums sums = Sums(size, 0, row, row + padded(size) + 8, NULL, NULL)
    if with_outer:
        sums.outer = sums.adjoint + nodes
    if with_scores:
        sums.scores = scores
    return sums


cdef void add_gradient(const Equations *data, const Law *law, const Batch *batch, const double *rows,
                       Sums *sums) noexcept nogil:
    """Of all but the shares. The rows hold the features."""
    cdef Py_ssize_t width = padded(sums.size), first_noise = data.n_features + data.n_spread + law.n_components, m, k
    cdef double *on_spread = sums.gradient + data.n_features
    cdef double pull
    for m in range(batch.n):
        sums.value += batch.weight[m] * (batch.moves[m] * log(batch.density[m])
                                         + batch.pure_weight[m] * log(batch.pure_density[m]))
        subtract(-batch.weight[m] * batch.on_center[m], rows + m * width, sums.gradient, data.n_features)
        pull = batch.weight[m] * batch.on_spread[m]
        on_spread[0] += pull
        subtract(pull * (batch.bounded[m] * batch.bounded[m] - 1), rows + m * width + 1, on_spread + 1,
                 data.n_spread - 1)
    for k in range(sums.size - first_noise):
        sums.gradient[first_noise + k] += dot(batch.weight, batch.on_noise[k], batch.n)


cdef void as_scores(const Equations *data, const Law *law, const Batch *batch, Py_ssize_t m, Py_ssize_t size,
                    double *row) noexcept nogil:
    """From a row that holds the unit's features, and its scores in the shares."""
    cdef Py_ssize_t first_noise = data.n_features + data.n_spread + law.n_components, k
    cdef double slack = batch.on_spread[m] * (1 - batch.bounded[m] * batch.bounded[m]), on_center = batch.on_center[m]
    row[data.n_features] = batch.on_spread[m]
    for k in range(1, data.n_spread):
        row[data.n_features + k] = slack * row[k]
    for k in range(data.n_features):
        row[k] *= on_center
    for k in range(size - first_noise):
        row[first_noise + k] = batch.on_noise[k][m]


cdef void score_batch(const Equations *data, const Law *law, Batch *batch, double *rows, Sums *sums) noexcept nogil:
    cdef Py_ssize_t width = padded(sums.size), first_share = data.n_features + data.n_spread, m, k
    cdef bint is_exact = law.table.values == NULL, by_unit = sums.outer != NULL or sums.scores != NULL
    cdef double *weighted = rows + UNITS * width
    cdef double *on_shares = NULL
    if is_exact or by_unit:
        on_shares = rows + first_share
    loops.mixture_parts(law, batch)
    loops.mixture_scores(law, batch, on_shares, width, sums.adjoint)
    add_gradient(data, law, batch, rows, sums)
    for m in range(batch.n):
        if is_exact:
            subtract(-batch.weight[m], rows + m * width + first_share, sums.gradient + first_share, law.n_components)
        if by_unit:
            as_scores(data, law, batch, m, sums.size, rows + m * width)
            for k in range(width):
                weighted[m * width + k] = batch.weight[m] * rows[m * width + k]
        if sums.scores != NULL:
            memcpy(sums.scores, rows + m * width, sums.size * sizeof(double))
            sums.scores += sums.size
    if sums.outer != NULL:
        add_upper_gram(batch.n, weighted, rows, sums.size, sums.outer)
    batch.n = 0


cdef double score_part(const Equations *data, const Law *law, const double *weight, Py_ssize_t first, Py_ssize_t stop,
                       double *rows, Sums sums, Watch *watch) noexcept nogil:
    cdef Batch batch
    cdef Py_ssize_t i
    batch.n = 0
    for i in range(first, stop):
        if i % 1024 == 1023 and interrupted(watch):
            return 0
        if weight[i] != 0 or sums.scores != NULL:
            add_unit(data, i, weight[i], &batch, rows + batch.n * padded(sums.size))
        if batch.n == UNITS or (batch.n and i == stop - 1):
            score_batch(data, law, &batch, rows, &sums)
    return sums.value


cdef table_values(const Law *law, int n_threads):
    values = np.empty((law.table.rows, law.table.columns))
    cdef double[:, ::1] out = values
    cdef Py_ssize_t row
    for row in prange(law.table.rows, nogil=True, num_threads=n_threads, schedule="static"):
        loops.table_row(law, row, &out[row, 0])
    return values


cdef on_table_shares(const Law *law, const double[::1] adjoint, int n_threads):
    by_row = np.zeros((law.table.rows, law.n_components))
    cdef double[:, ::1] out = by_row
    cdef Py_ssize_t row
    for row in prange(law.table.rows, nogil=True, num_threads=n_threads, schedule="static"):
        loops.table_row_adjoint(law, row, &adjoint[row * law.table.columns], &out[row, 0])
    return by_row.sum(0)


def mixture_likelihood(equations, parameters, const double[::1] weight, bint with_outer, bint with_scores,
                       int n_threads):
    """See `kernels.likelihood`."""
    cdef Equations data = as_equations(equations, parameters)
    cdef Law law = as_law(parameters, parameters.table is not None)
    cdef Py_ssize_t n = weight.shape[0], nodes = law.table.rows * law.table.columns, part
    cdef Py_ssize_t noise_scores = NOISE_SCORES if parameters.transitory else <int>TRANSITORY_SCORES_START
    cdef Py_ssize_t size = data.n_features + data.n_spread + law.n_components + noise_scores
    cdef Py_ssize_t width = padded(size), n_parts = parts_of(n, max(64, min(n // 2, 4096)))
    # A part's row holds its gradient, its value, the adjoint, and then the outer products.
    totals = np.zeros((n_parts, width + 8 + nodes + with_outer * size * width))
    scores = np.empty((n * with_scores, size))
    cdef double[:, ::1] out = totals, by_unit = scores, values
    n_threads = team(n_threads, n_parts)
    cdef double[:, ::1] scratch = np.zeros((n_threads, 2 * UNITS * width))
    cdef Sums sums
    if nodes:
        values = table_values(&law, n_threads)
        law.table.values = &values[0, 0]
    cdef Watch watch = start_watch()
    for part in prange(n_parts, nogil=True, num_threads=n_threads, schedule="dynamic"):
        sums = sums_in(size, nodes, &out[part, 0], with_outer, with_scores, &by_unit[part * n // n_parts, 0])
        out[part, width] = score_part(&data, &law, &weight[0], part * n // n_parts, (part + 1) * n // n_parts,
                                      &scratch[threadid(), 0], sums, &watch)
    raise_if_interrupted(&watch)
    total = totals.sum(0)
    if nodes:
        pull = parameters.shares * on_table_shares(&law, total[width + 8:], n_threads)
        total[data.n_features + data.n_spread:][:law.n_components] = pull - pull.sum() * parameters.shares
    outer = unpacked_gram(total[width + 8 + nodes:], size) if with_outer else None
    return float(total[width]), total[:size], outer, scores
