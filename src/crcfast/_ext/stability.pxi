# Each unit's residual across all of its regressors, and how much of it falls where those move.

cdef double DEGENERATE = 1e-8  # the share of a regressor's square that must be left beside the earlier ones


cdef struct Moves:
    Py_ssize_t waves
    Py_ssize_t p
    const double *y
    const double *x
    const Py_ssize_t *first
    const uint64_t *pattern
    const double *covariance
    const double *weight
    double softening
    double adjacent


cdef double on_moves(const Moves *data, const double *x, const double *solved, Py_ssize_t count) noexcept nogil:
    """v'A v, for the vector v of changes that `solved` stands for in levels."""
    cdef double total = 0, tail, term, last
    cdef Py_ssize_t j, a
    for j in range(data.p):
        tail = last = 0
        for a in range(count - 1, 0, -1):
            tail += solved[a]
            term = tail * (x[a * data.p + j] - x[(a - 1) * data.p + j])
            total, last = total + term * (term + 2 * data.adjacent * last), term
    return total


cdef void set_band(const Pattern *pattern, double *band) noexcept nogil:
    """The precision of the changes, on its diagonal and beside it."""
    cdef double tails[MAX_WAVES]
    cdef double total
    cdef Py_ssize_t a, b
    memset(tails, 0, sizeof(tails))
    for a in range(pattern.count - 1, 0, -1):
        subtract(-1, pattern.precision + a * pattern.width, tails, pattern.count)
        total = 0
        for b in range(pattern.count - 1, a, -1):
            total += tails[b]
        band[2 * a], band[2 * a + 1] = total + tails[a], total


cdef double trace_on_moves(const Moves *data, const double *x, const double *band, Py_ssize_t count) noexcept nogil:
    cdef double total = 0, move, last
    cdef Py_ssize_t j, a
    for j in range(data.p):
        last = 0
        for a in range(count - 1, 0, -1):
            move = x[a * data.p + j] - x[(a - 1) * data.p + j]
            total, last = total + move * (move * band[2 * a] + 2 * data.adjacent * last * band[2 * a + 1]), move
    return total


cdef void add_outer(const Pattern *pattern, double weight, const double *v, double *total,
                    Py_ssize_t waves) noexcept nogil:
    cdef Py_ssize_t a, b
    for a in range(pattern.count):
        for b in range(a + 1):
            total[pattern.seen[a] * waves + pattern.seen[b]] += weight * v[a] * v[b]


cdef double residual_terms(const Moves *data, const Pattern *pattern, const double *band, Py_ssize_t i, double *rows,
                           double *out, double *sums) noexcept nogil:
    """Returns the weight of the unit's whole precision in the expected sum."""
    cdef Py_ssize_t count = pattern.count, width = pattern.width, p = data.p, freedom = count - 1, a, j, k
    cdef const double *x = data.x + data.first[i] * p
    cdef const double *y = data.y + data.first[i]
    cdef double *solved = rows + (p + 1) * width
    cdef double *inverses = solved + (p + 1) * width
    cdef double expected = trace_on_moves(data, x, band, count), whole = 0, square = 0, factor
    for a in range(count):
        rows[p * width + a] = y[a] - y[0]
        for j in range(p):
            rows[j * width + a] = x[a * p + j] - x[j]
    solve_rows(pattern, p + 1, rows, solved)
    for j in range(p + 1):  # Gram-Schmidt, with y last
        whole = dot(solved + j * width, rows + j * width, count)
        for k in range(j):
            factor = dot(solved + k * width, rows + j * width, count) * inverses[k]
            subtract(factor, rows + k * width, rows + j * width, count)
            subtract(factor, solved + k * width, solved + j * width, count)
        square = dot(solved + j * width, rows + j * width, count)
        inverses[j] = 1 / square if square > DEGENERATE * whole else 0
        if j < p and inverses[j]:
            expected, freedom = expected - on_moves(data, x, solved + j * width, count) * inverses[j], freedom - 1
    if freedom < 1 or square <= 0:
        return 0
    out[0], out[1], out[2], out[3] = freedom, square / freedom, on_moves(data, x, solved + p * width, count), expected
    factor = data.weight[i] / (out[1] + data.softening)
    add_outer(pattern, factor, solved + p * width, sums, data.waves)
    for j in range(p):
        add_outer(pattern, -factor * out[1] * inverses[j], solved + j * width, sums + data.waves * data.waves,
                  data.waves)
    return factor * out[1]


cdef void stability_part(const Moves *data, Py_ssize_t first, Py_ssize_t stop, double *scratch, double *out,
                         double *sums, Watch *watch) noexcept nogil:
    cdef Py_ssize_t waves = data.waves, i
    cdef double band[2 * MAX_WAVES]
    cdef double share = 0
    cdef Pattern pattern
    pattern.bits, pattern.precision = 0, scratch
    for i in range(first, stop):
        if i % 256 == 255 and interrupted(watch):
            return
        if data.pattern[i] != pattern.bits:
            set_pattern(&pattern, data.pattern[i], data.covariance, waves)
            set_band(&pattern, band)
        share += residual_terms(data, &pattern, band, i, scratch + waves * padded(waves), out + 4 * i, sums)
        if i + 1 == stop or data.pattern[i + 1] != pattern.bits:
            add_precision(&pattern, share, sums + waves * waves, waves)
            share = 0


def residuals_on_moves(const double[::1] y, const double[:, ::1] x, const Py_ssize_t[::1] first,
                       const uint64_t[::1] pattern, const double[:, ::1] covariance, const double[::1] weight,
                       double softening, double adjacent, int n_threads):
    """See `kernels.stability`. The sums are filled on and below their diagonals."""
    cdef Py_ssize_t n = first.shape[0], waves = covariance.shape[0], p = x.shape[1]
    cdef Py_ssize_t n_parts = parts_of(n, max(16, 2048 // waves)), part
    terms, totals = np.zeros((n, 4)), np.zeros((n_parts, 2, waves, waves))
    cdef double[:, ::1] out = terms
    cdef double[:, :, :, ::1] sums = totals
    cdef Moves data = Moves(waves, p, &y[0], &x[0, 0], &first[0], &pattern[0], &covariance[0, 0], &weight[0],
                            softening, adjacent)
    n_threads = team(n_threads, n_parts)
    cdef double[:, ::1] scratch = np.zeros((n_threads, (waves + 3 * p + 5) * padded(waves)))
    cdef Watch watch = start_watch()
    for part in prange(n_parts, nogil=True, num_threads=n_threads, schedule="dynamic"):
        stability_part(&data, part * n // n_parts, (part + 1) * n // n_parts, &scratch[threadid(), 0], &out[0, 0],
                       &sums[part, 0, 0, 0], &watch)
    raise_if_interrupted(&watch)
    return terms, totals.sum(0)
