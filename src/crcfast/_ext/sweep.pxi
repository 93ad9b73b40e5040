# Effects integrated out of each unit's Gram matrix. `kernels/sweep.py` has the algebra.

cdef double SPANNED = 1e-9  # the share of a direction's square that must be left for a free effect to count


cdef struct Sweep:
    Py_ssize_t size
    Py_ssize_t n_directions
    Py_ssize_t n_free
    const double *directions


cdef inline void times_vector(const double *matrix, const double *vector, Py_ssize_t size, double *out) noexcept nogil:
    """Of a symmetric matrix. Most directions are mostly zeros."""
    cdef Py_ssize_t a
    memset(out, 0, size * sizeof(double))
    for a in range(size):
        if vector[a] != 0:
            subtract(-vector[a], matrix + a * size, out, size)


cdef inline void add_square(double factor, const double *vector, Py_ssize_t size, double *matrix) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(size):
        subtract(-factor * vector[a], vector, matrix + a * size, size)


cdef Py_ssize_t sweep_unit(const Sweep *sweep, const double *gram, double level, double *left, double *covariance,
                           double *log_determinant) noexcept nogil:
    """Returns the rank of the free directions. `covariance` may be NULL."""
    cdef Py_ssize_t size = sweep.size, rank = 0, d, a
    cdef double along[MAX_COLUMNS]
    cdef double whole[MAX_COLUMNS]
    cdef double orthogonal[MAX_COLUMNS]
    cdef const double *direction
    cdef double pivot, product = 1
    memcpy(left, gram, size * size * sizeof(double))
    for d in range(sweep.n_directions):
        direction = sweep.directions + d * size
        times_vector(left, direction, size, along)
        times_vector(gram, direction, size, whole)
        pivot = max(dot(along, direction, size), 0.0)
        if pivot <= SPANNED * dot(whole, direction, size) and d < sweep.n_free:
            continue
        if d < sweep.n_free:
            rank += 1
            log_determinant[0] += log(pivot)
        else:
            pivot += level
            product *= pivot / level
        add_square(-1 / pivot, along, size, left)
        if covariance != NULL:
            times_vector(covariance, whole, size, orthogonal)
            for a in range(size):
                orthogonal[a] -= direction[a]
            add_square(1 / pivot, orthogonal, size, covariance)
    log_determinant[0] += log(product)
    return rank


def sweep_grams(const double[:, :, ::1] grams, const double[:, ::1] directions, Py_ssize_t n_free,
                const double[::1] level, bint with_covariance, int n_threads):
    """See `kernels.sweep`. A pass is too short to watch for Ctrl-C."""
    cdef Py_ssize_t n = grams.shape[0], size = grams.shape[1], i
    cdef Sweep sweep = Sweep(size, directions.shape[0], n_free, &directions[0, 0])
    assert size <= MAX_COLUMNS
    arrays = np.empty((n, size, size)), np.zeros(n), np.empty(n, np.intp), np.zeros((n * with_covariance, size, size))
    cdef double[:, :, ::1] left = arrays[0], covariance = arrays[3]
    cdef double[::1] log_determinant = arrays[1]
    cdef Py_ssize_t[::1] rank = arrays[2]
    cdef double *own
    for i in prange(n, nogil=True, num_threads=team(n_threads, n // 256), schedule="static"):
        own = NULL
        if with_covariance:
            own = &covariance[i, 0, 0]
        rank[i] = sweep_unit(&sweep, &grams[i, 0, 0], level[i], &left[i, 0, 0], own, &log_determinant[i])
    return arrays
