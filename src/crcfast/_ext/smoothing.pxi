# Gaussian sums in one or two dimensions, as matrix products between blocks of nearby points.

cdef enum:
    TARGET_BLOCK = 48
    SOURCE_BLOCK = 32  # their rows stay in the first-level cache

cdef struct Points:  # sorted by horizontal strip, then by x
    const double *x
    const double *y
    Py_ssize_t n_strips
    const Py_ssize_t *strip_bounds
    const double *strip_low
    const double *strip_high
    const double *rows  # NULL: the rows are weight exp(i u z), made when needed
    const double *z
    const double *weight


cdef void smooth_block(Py_ssize_t n, const double *x, const double *y, const double *bandwidth, double reach,
                       Points *sources, Grid grid, double *scratch, double *out, Watch *watch) noexcept nogil:
    cdef double left = INFINITY, right = -INFINITY, bottom = INFINITY, top = -INFINITY, widest = 0
    cdef double gap, span
    cdef double kernel[TARGET_BLOCK * SOURCE_BLOCK]
    cdef double scale[TARGET_BLOCK]
    cdef Py_ssize_t i, strip, first, stop, m, done = 0, width = 2 * grid.columns
    cdef const double *rows = scratch
    for i in range(n):
        left, right = min(left, x[i]), max(right, x[i])
        bottom, top = min(bottom, y[i]), max(top, y[i])
        widest = max(widest, min(reach * bandwidth[i], 1e300))
        scale[i] = 1 / max(bandwidth[i], 1e-300)  # a bandwidth of zero keeps the ties alone
    strip = count_up_to(sources.strip_high, 0, sources.n_strips, bottom - widest, False)
    while strip < sources.n_strips and sources.strip_low[strip] <= top + widest:
        gap = max(sources.strip_low[strip] - top, bottom - sources.strip_high[strip])
        span = widest * sqrt(max(0.0, 1 - (gap / widest) * (gap / widest))) if gap > 0 else widest
        stop = sources.strip_bounds[strip + 1]
        first = count_up_to(sources.x, sources.strip_bounds[strip], stop, left - span, False)
        stop = count_up_to(sources.x, first, stop, right + span, True)
        while first < stop:
            done += 1
            if done % 32 == 1 and interrupted(watch):
                return
            m = min(<Py_ssize_t>SOURCE_BLOCK, stop - first)
            if sources.rows == NULL:
                loops.phases(m, sources.z + first, sources.weight + first, grid, scratch)
            else:
                rows = sources.rows + first * width
            for i in range(n):
                loops.gaussians(m, sources.x + first, sources.y + first, x[i], y[i], scale[i], 0,
                                kernel + i * SOURCE_BLOCK)
            loops.product(n, m, width, kernel, SOURCE_BLOCK, 1, rows, width, out, True)
            first += m
        strip += 1


cdef inline Py_ssize_t block_end(Py_ssize_t first, Py_ssize_t n, const double *x, const double *y,
                                 double extent) noexcept nogil:
    """Targets share a block only while they are close enough to share most of their sources."""
    cdef Py_ssize_t stop = first + 1
    while (stop < min(n, first + TARGET_BLOCK) and fabs(x[stop] - x[first]) <= extent
           and fabs(y[stop] - y[first]) <= extent):
        stop += 1
    return stop


def add_gaussian_sums(const double[::1] x, const double[::1] y, const double[::1] bandwidth, double reach,
                      points, frequencies, double complex[:, ::1] out, int n_threads):
    """out[i] += sum of K(|point - (x, y)[i]| / bandwidth[i]) times the point's row, out to the reach."""
    cdef const double[::1] source_x = points.x, source_y = points.y, z = points.z, weight = points.weight
    cdef const double[::1] strip_low = points.strip_low, strip_high = points.strip_high
    cdef const Py_ssize_t[::1] strip_bounds = points.strip_bounds
    cdef const double complex[:, ::1] rows = points.rows
    cdef Py_ssize_t n = x.shape[0], n_blocks = 0, block, i
    if n == 0 or source_x.shape[0] == 0:
        return
    cdef Grid grid = as_grid(frequencies)
    cdef Points sources = Points(&source_x[0], &source_y[0], strip_low.shape[0], &strip_bounds[0],
                                 &strip_low[0], &strip_high[0], NULL, NULL, NULL)
    if rows is None:
        sources.z, sources.weight = &z[0], &weight[0]
    else:
        sources.rows = <const double *>&rows[0, 0]
    cdef Py_ssize_t[::1] bounds = np.zeros(n + 1, np.intp)
    while bounds[n_blocks] < n:
        i = bounds[n_blocks]
        n_blocks += 1
        bounds[n_blocks] = block_end(i, n, &x[0], &y[0], 0.45 * reach * bandwidth[i])
    n_threads = team(n_threads, n_blocks)
    cdef double[:, ::1] scratch = np.empty((n_threads, 2 * SOURCE_BLOCK * grid.columns))
    cdef Watch watch = start_watch()
    for block in prange(n_blocks, nogil=True, num_threads=n_threads, schedule="dynamic"):
        i = bounds[block]
        smooth_block(bounds[block + 1] - i, &x[i], &y[i], &bandwidth[i], reach, &sources, grid,
                     &scratch[threadid(), 0], <double *>&out[i, 0], &watch)
    raise_if_interrupted(&watch)


def neighbor_distances(const double[::1] x, const double[::1] count, double k, int n_threads):
    """The distance from each sorted x to its k-th nearest other row, where x[j] stands for count[j] rows."""
    cdef Py_ssize_t n = x.shape[0], i, left, right
    cdef double seen, distance
    distances = np.empty(n)
    cdef double[::1] out = distances
    cdef Watch watch = start_watch()
    n_threads = team(n_threads, n // 4096)
    for i in prange(n, nogil=True, num_threads=n_threads, schedule="dynamic", chunksize=1024):
        if watch.interrupted or (i % 1024 == 0 and interrupted(&watch)):
            continue
        seen, distance, left, right = count[i] - 1, 0, i - 1, i + 1
        while seen < k - 1e-9 and (left >= 0 or right < n):
            if right == n or (left >= 0 and x[i] - x[left] <= x[right] - x[i]):
                seen, distance, left = seen + count[left], x[i] - x[left], left - 1
            else:
                seen, distance, right = seen + count[right], x[right] - x[i], right + 1
        out[i] = distance
    raise_if_interrupted(&watch)
    return distances


def inverse_root_powers(const double[:, ::1] values, double scale, int power, int n_threads):
    """(1 + scale values)^(-power / 2), by repeated squaring."""
    cdef Py_ssize_t n = values.shape[0], m = values.shape[1], i, j
    cdef int left
    powers = np.empty((n, m))
    cdef double[:, ::1] out = powers
    n_threads = team(n_threads, n * m // 50_000)
    cdef double[:, ::1] base = np.empty((n_threads, m + 8))
    cdef double *factor
    for i in prange(n, nogil=True, num_threads=n_threads):
        factor, left = &base[threadid(), 0], power // 2
        for j in range(m):
            factor[j] = 1 / (1 + scale * values[i, j])
        for j in range(m):
            out[i, j] = sqrt(factor[j]) if power % 2 else 1
        while left:
            if left % 2:
                for j in range(m):
                    out[i, j] = out[i, j] * factor[j]
            left = left // 2
            for j in range(m if left else 0):
                factor[j] = factor[j] * factor[j]
        for j in range(m):
            out[i, j] = out[i, j] if out[i, j] > 1e-100 else 0  # keeps slow subnormals out of the products
    return powers
