# Least squares on coded columns, around each unit's own directions.

cdef struct Coded:
    Py_ssize_t width
    Py_ssize_t per_row
    Py_ssize_t n_rows
    Py_ssize_t n_directions
    Py_ssize_t step  # between two values: 1, or 0 where all are the same
    const double *values
    const int32_t *places
    const double *directions


cdef void add_rows(const Coded *data, Py_ssize_t first, Py_ssize_t stop, double weight, double *whole) noexcept nogil:
    cdef Py_ssize_t row, a, b
    cdef double *line
    for row in range(first, stop):
        for a in range(row * data.per_row, (row + 1) * data.per_row):
            line = whole + data.places[a] * data.width
            for b in range(row * data.per_row, a + 1):
                line[data.places[b]] += weight * data.values[a * data.step] * data.values[b * data.step]


cdef void add_loadings(const Coded *data, Py_ssize_t first, Py_ssize_t stop, double weight, const double *direction,
                       double *loadings, int32_t *slot, double *along) noexcept nogil:
    """`slot` is zero on entry and on exit, and is followed by room for the unit's columns."""
    cdef int32_t *active = slot + data.width
    cdef Py_ssize_t count = 0, row, a, b
    for row in range(first, stop):
        for a in range(row * data.per_row, (row + 1) * data.per_row):
            if not slot[data.places[a]]:
                active[count], loadings[count] = data.places[a], 0
                count += 1
                slot[data.places[a]] = <int32_t>count
            loadings[slot[data.places[a]] - 1] += direction[row] * data.values[a * data.step]
    for a in range(count):
        slot[active[a]] = 0
        for b in range(a + 1):
            along[active[a] * data.width + active[b]] += weight * loadings[a] * loadings[b]


cdef Coded as_coded(columns, const double[:, ::1] directions):
    cdef bint is_constant = columns.values.shape[1] == 1 and not columns.values.strides[0]
    cdef const double[:, ::1] values = columns.values[:1] if is_constant else columns.values
    cdef const int32_t[:, ::1] places = columns.places
    return Coded(columns.width, places.shape[1], places.shape[0], directions.shape[0], not is_constant, &values[0, 0],
                 &places[0, 0], &directions[0, 0])


def coded_gram(columns, const Py_ssize_t[::1] first, const double[:, ::1] directions, const double[::1] weight,
               int n_threads):
    """See `kernels.coded`. Off the diagonal, each sum is split between a matrix's two triangles."""
    cdef Coded data = as_coded(columns, directions)
    cdef Py_ssize_t n = first.shape[0], width = columns.width, n_parts = parts_of(n, 1024 + width * width), part, i, k
    cdef Py_ssize_t stop
    totals = np.zeros((n_parts, 2, width, width))
    cdef double[:, :, :, ::1] sums = totals
    n_threads = team(n_threads, n_parts)
    cdef double[:, ::1] loadings = np.empty((n_threads, width + 16))
    cdef int32_t[:, ::1] slots = np.zeros((n_threads, 2 * width + 32), np.int32)
    cdef Watch watch = start_watch()
    for part in prange(n_parts, nogil=True, num_threads=n_threads, schedule="dynamic"):
        for i in range(part * n // n_parts, (part + 1) * n // n_parts):
            if i % 1024 == 1023 and interrupted(&watch):
                break
            stop = first[i + 1] if i + 1 < n else data.n_rows
            add_rows(&data, first[i], stop, weight[i], &sums[part, 0, 0, 0])
            for k in range(data.n_directions):
                add_loadings(&data, first[i], stop, weight[i], data.directions + k * data.n_rows,
                             &loadings[threadid(), 0], &slots[threadid(), 0], &sums[part, 1, 0, 0])
    raise_if_interrupted(&watch)
    return totals.sum(0)


cdef void unit_residuals(const Coded *data, Py_ssize_t first, Py_ssize_t stop, const double *y,
                         const double *coefficients, double *out) noexcept nogil:
    cdef Py_ssize_t row, a, k
    cdef const double *direction
    cdef double value
    for row in range(first, stop):
        value = y[row] if y != NULL else 0
        for a in range(row * data.per_row, (row + 1) * data.per_row):
            value -= data.values[a * data.step] * coefficients[data.places[a]]
        out[row] = value
    for k in range(data.n_directions):
        direction = data.directions + k * data.n_rows + first
        subtract(dot(direction, out + first, stop - first), direction, out + first, stop - first)


def coded_residuals(columns, const Py_ssize_t[::1] first, const double[:, ::1] directions, const double[::1] y,
                    const double[::1] coefficients, int n_threads):
    """See `kernels.coded`. A pass is too short to watch for Ctrl-C."""
    cdef Coded data = as_coded(columns, directions)
    cdef Py_ssize_t n = first.shape[0], i
    cdef const double *given = NULL if y is None else &y[0]
    residuals = np.empty(data.n_rows)
    cdef double[::1] out = residuals
    for i in prange(n, nogil=True, num_threads=team(n_threads, n // 4096), schedule="static"):
        unit_residuals(&data, first[i], first[i + 1] if i + 1 < n else data.n_rows, given, &coefficients[0], &out[0])
    return residuals


def coded_totals(columns, const Py_ssize_t[::1] first, const double[::1] by_row, const double[::1] weight,
                 int n_threads):
    """See `kernels.coded`."""
    cdef Coded data = as_coded(columns, np.empty((0, 1)))
    cdef Py_ssize_t n = first.shape[0], n_parts = parts_of(n, 4096), part, i, row, a
    totals = np.zeros((n_parts, data.width + 16))  # the padding keeps threads off each other's cache lines
    cdef double[:, ::1] out = totals
    for part in prange(n_parts, nogil=True, num_threads=team(n_threads, n_parts), schedule="dynamic"):
        for i in range(part * n // n_parts, (part + 1) * n // n_parts):
            for row in range(first[i], first[i + 1] if i + 1 < n else data.n_rows):
                for a in range(row * data.per_row, (row + 1) * data.per_row):
                    out[part, data.places[a]] += weight[i] * by_row[row] * data.values[a * data.step]
    return totals.sum(0)[:data.width]
