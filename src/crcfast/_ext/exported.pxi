# The routines of core.pxd: the inner loops behind plain arrays with no padding.

cdef enum:
    BAD_ARGUMENT = 1
    NO_MEMORY = 2
    MAX_SIZE = 1000000


cdef inline bint refuses(Py_ssize_t n, Py_ssize_t size, const double *weight, double *out) noexcept nogil:
    return n < 1 or size < 1 or size > MAX_SIZE or weight == NULL or out == NULL


cdef inline Grid padded_grid(double first, double step, Py_ssize_t size) noexcept nogil:
    return Grid(first - step, step, (size + 4) // 4 * 4)


cdef int copy_normalized(const double *row, Py_ssize_t size, double *out) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(2 * size):
        out[k] = row[2 + k] / row[0]
    return 0 if row[0] > 0 else BAD_ARGUMENT


cdef int sum_one_ray(Py_ssize_t n, const double *z, const double *weight, const double *x, const double *y,
                     Kernel kernel, double radius, Grid grid, Py_ssize_t size, double *out) noexcept nogil:
    cdef Watch never = Watch(0, INFINITY)
    cdef double *row = <double *>calloc(18 * (grid.columns + 1), sizeof(double))
    if row == NULL:
        return NO_MEMORY
    add_ray(n, z, weight, x, y, kernel, radius, grid, row + 2 * grid.columns, row, &never)
    cdef int status = copy_normalized(row, size, out)
    free(row)
    return status


cdef int empirical_cf(Py_ssize_t n, const double *z, const double *weight, double first, double step,
                      Py_ssize_t size, double *out) noexcept nogil:
    if refuses(n, size, weight, out) or z == NULL:
        return BAD_ARGUMENT
    return sum_one_ray(n, z, weight, NULL, NULL, Kernel(0, 0, 0, 0), 1, padded_grid(first, step, size), size,
                       out)


cdef int directional_cf(Py_ssize_t n, const double *z, const double *cosine, const double *sine,
                        const double *weight, double x, double y, double bandwidth, double first, double step,
                        Py_ssize_t size, double *out) noexcept nogil:
    cdef double radius = hypot(x, y), nearest = INFINITY
    cdef Py_ssize_t j
    if refuses(n, size, weight, out) or z == NULL or cosine == NULL or sine == NULL:
        return BAD_ARGUMENT
    if not (bandwidth > 0 and radius > 0 and first >= 0 and step >= 0):
        return BAD_ARGUMENT
    for j in range(n):
        nearest = min(nearest, hypot(cosine[j] - x / radius, sine[j] - y / radius) / bandwidth)
    return sum_one_ray(n, z, weight, cosine, sine,
                       Kernel(x / radius, y / radius, 1 / bandwidth, 0.5 * nearest * nearest), radius,
                       padded_grid(first, step, size), size, out)


cdef int regression_cf(Py_ssize_t n, const double *z, const double *sorted_x, const double *weight,
                       double bandwidth, double first, double step, Py_ssize_t size,
                       double *out) noexcept nogil:
    cdef Grid grid = padded_grid(first, step, size)
    cdef Py_ssize_t width = 2 * grid.columns, start = 0, stop, i
    cdef Py_ssize_t[2] bounds = [0, n]
    cdef double[TARGET_BLOCK] bandwidths
    cdef Watch never = Watch(0, INFINITY)
    cdef int status = 0
    if refuses(n, size, weight, out) or z == NULL or sorted_x == NULL or not bandwidth > 0:
        return BAD_ARGUMENT
    for i in range(1, n):
        if not sorted_x[i - 1] <= sorted_x[i]:
            return BAD_ARGUMENT
    cdef double *level = <double *>calloc(n + (TARGET_BLOCK + SOURCE_BLOCK) * width, sizeof(double))
    if level == NULL:
        return NO_MEMORY
    cdef double *rows = level + n
    # Given the array itself, Cython would copy it through the unset pointer.
    cdef Points sources = Points(sorted_x, level, 1, &bounds[0], level, level, NULL, z, weight)
    for i in range(TARGET_BLOCK):
        bandwidths[i] = bandwidth
    while start < n:
        stop = block_end(start, n, sorted_x, level, 4 * bandwidth)
        memset(rows, 0, TARGET_BLOCK * width * sizeof(double))
        smooth_block(stop - start, sorted_x + start, level, bandwidths, 8, &sources, grid,
                     rows + TARGET_BLOCK * width, rows, &never)
        for i in range(start, stop):
            status |= copy_normalized(rows + (i - start) * width, size, out + 2 * size * i)
        start = stop
    free(level)
    return status


cdef int trimmed_ratio(Py_ssize_t n, const double *numerator, const double *denominator, const double *weight,
                       double trim, Py_ssize_t size, double *out) noexcept nogil:
    cdef Py_ssize_t columns = padded_grid(0, 0, size).columns, i
    if refuses(n, size, weight, out) or numerator == NULL or denominator == NULL or not 0 <= trim < 1:
        return BAD_ARGUMENT
    cdef double *top = <double *>calloc(12 * columns, sizeof(double))
    if top == NULL:
        return NO_MEMORY
    cdef double *bottom = top + 2 * columns
    top[0] = bottom[0] = 1
    for i in range(n):
        memcpy(top + 2, numerator + 2 * size * i, 2 * size * sizeof(double))
        memcpy(bottom + 2, denominator + 2 * size * i, 2 * size * sizeof(double))
        loops.ratios(1, columns, top, bottom, weight + i, trim, 0, top + 4 * columns)
    cdef int status = copy_normalized(top + 4 * columns, size, out)
    free(top)
    return status
