# A unit's pattern has one bit for each wave that it is observed in. Neighbors of one pattern share their precision.

cdef struct Pattern:
    uint64_t bits
    Py_ssize_t count
    Py_ssize_t width  # of the rows of `precision`, which are padded with zeros
    Py_ssize_t seen[MAX_WAVES]
    double *precision  # the inverse covariance of the observed waves, with the intercept projected out


cdef void set_pattern(Pattern *pattern, uint64_t bits, const double *covariance, Py_ssize_t waves) noexcept nogil:
    cdef Py_ssize_t count = 0, width, a, b, t
    cdef double *work = pattern.precision
    cdef double row[MAX_WAVES]
    cdef double pivot, factor
    for t in range(waves):
        if bits >> t & 1:
            pattern.seen[count] = t
            count += 1
    width = padded(count)
    pattern.bits, pattern.count, pattern.width = bits, count, width
    memset(work, 0, count * width * sizeof(double))
    for a in range(count):
        for b in range(count):
            work[a * width + b] = covariance[pattern.seen[a] * waves + pattern.seen[b]]
    for t in range(count):  # Gauss-Jordan, which needs no pivoting on a positive definite matrix
        pivot = 1 / work[t * width + t]
        work[t * width + t] = 1
        for b in range(count):
            row[b] = work[t * width + b] * pivot
        for a in range(count):
            factor = work[a * width + t]
            work[a * width + t] = 0
            for b in range(count):
                work[a * width + b] -= factor * row[b]
        memcpy(work + t * width, row, count * sizeof(double))
    factor = 0
    for a in range(count):
        row[a] = 0
        for b in range(count):
            row[a] += work[a * width + b]
        factor += row[a]
    for a in range(count):
        for b in range(count):
            work[a * width + b] -= row[a] * row[b] / factor


cdef inline void solve_rows(const Pattern *pattern, Py_ssize_t n_rows, const double *rows,
                            double *solved) noexcept nogil:
    loops.product(n_rows, pattern.count, pattern.width, rows, pattern.width, 1, pattern.precision, pattern.width,
                  solved, False)


cdef void add_precision(const Pattern *pattern, double weight, double *total, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t a, b
    for a in range(pattern.count):
        for b in range(pattern.count):
            total[pattern.seen[a] * stride + pattern.seen[b]] += weight * pattern.precision[a * pattern.width + b]
