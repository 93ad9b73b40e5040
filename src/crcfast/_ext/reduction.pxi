# Each unit's GLS on its own intercept and slope, over whatever waves it has. Units come grouped by their pattern
# of waves, whose bits say which are observed, so that one precision matrix serves many.

cdef enum:
    UNIT_BATCH = 32
    OWN_ROWS = 3  # x, the residual, and the direction of the pure noise; the controls follow

cdef double DEGENERATE = 1e-8  # the share of a direction's square that must be left once x is projected out


cdef struct Panel:
    Py_ssize_t waves
    Py_ssize_t n_controls
    const double *y
    const double *x
    const double *controls
    const uint64_t *pattern
    const double *covariance
    const double *common
    const double *design_weight
    const double *precision_weight


cdef struct Reduced:
    double *information
    double *slope
    double *squares
    double *side
    double *pure
    double *along
    double *across


cdef Py_ssize_t pattern_precision(const Panel *panel, uint64_t pattern, Py_ssize_t *seen, double *work,
                                  double *precision) noexcept nogil:
    """The inverse covariance of the observed waves with the intercept projected out, and zero elsewhere.
    Lists those waves in `seen`, and returns their number."""
    cdef Py_ssize_t waves = panel.waves, width = padded(waves), count = 0, a, b, t
    cdef double *pivot_row = work + waves * waves
    cdef double pivot, factor
    for t in range(waves):
        if pattern >> t & 1:
            seen[count] = t
            count += 1
    for a in range(count):
        for b in range(count):
            work[a * count + b] = panel.covariance[seen[a] * waves + seen[b]]
    for t in range(count):  # Gauss-Jordan, which needs no pivoting on a positive definite matrix
        pivot = 1 / work[t * count + t]
        work[t * count + t] = 1
        for b in range(count):
            pivot_row[b] = work[t * count + b] * pivot
        for a in range(count):
            factor = work[a * count + t]
            work[a * count + t] = 0
            for b in range(count):
                work[a * count + b] -= factor * pivot_row[b]
        memcpy(work + t * count, pivot_row, count * sizeof(double))
    factor = 0
    for a in range(count):
        pivot_row[a] = 0
        for b in range(count):
            pivot_row[a] += work[a * count + b]
        factor += pivot_row[a]
    memset(precision, 0, waves * width * sizeof(double))
    for a in range(count):
        for b in range(count):
            precision[seen[a] * width + seen[b]] = work[a * count + b] - pivot_row[a] * pivot_row[b] / factor
    return count


cdef void gather_unit(const Panel *panel, Py_ssize_t i, const Py_ssize_t *seen, Py_ssize_t count,
                      double *rows) noexcept nogil:
    """Cells of waves that are not observed keep whatever they held: the precision is zero there."""
    cdef Py_ssize_t waves = panel.waves, width = padded(waves), n_controls = panel.n_controls, a, t, c, later
    cdef const double *x = panel.x + i * waves
    cdef const double *controls = panel.controls + i * waves * n_controls
    cdef double level = 0
    for a in range(count):
        t = seen[a]
        rows[t] = x[t]
        rows[width + t] = panel.y[i * waves + t] - panel.common[t]
        for c in range(n_controls):
            rows[(OWN_ROWS + c) * width + t] = controls[t * n_controls + c]
            rows[width + t] -= panel.common[waves + c] * controls[t * n_controls + c]
        # The unit's own changes, each a wave earlier: a direction as jagged as its x, and yet another one.
        rows[2 * width + t] = level
        later = a + 1 if a + 2 < count else 0
        level += x[seen[later + 1]] - x[seen[later]]


cdef inline double side_of(const double *solved, Py_ssize_t waves) noexcept nogil:
    """Whether a direction mostly rises. The weights are irrational, so that round data give no ties."""
    cdef double trend = 0
    cdef Py_ssize_t t
    for t in range(waves):
        trend += solved[t] * t * (1 + t / (M_PI * 100))
    return -1 if trend < 0 else 1


cdef double pure_noise(const double *rows, double *solved, const double *precision, const Py_ssize_t *seen,
                       Py_ssize_t waves, double inverse, const double *across) noexcept nogil:
    """The residual along one direction that is orthogonal to x, with the variance of one unit of noise.
    Where the shifted changes are parallel to x, the first observed wave stands in, and then the second."""
    cdef Py_ssize_t width = padded(waves), attempt, t
    cdef double *direction = solved + 2 * width
    cdef double whole = dot(direction, rows + 2 * width, waves), shared = dot(solved, rows + 2 * width, waves)
    cdef double value = dot(across, rows + 2 * width, waves)
    for attempt in range(2):
        if whole - shared * shared * inverse > DEGENERATE * whole:
            break
        t = seen[attempt]
        memcpy(direction, precision + t * width, waves * sizeof(double))
        whole, shared, value = direction[t], solved[t], across[t]
    for t in range(waves):
        direction[t] -= shared * inverse * solved[t]
    return value * side_of(direction, waves) / sqrt(max(whole - shared * shared * inverse, DEGENERATE * whole))


cdef void finish_unit(const Panel *panel, Py_ssize_t i, const double *rows, double *solved, const double *precision,
                      const Py_ssize_t *seen, Py_ssize_t count, Reduced *out, double *design) noexcept nogil:
    cdef Py_ssize_t waves = panel.waves, width = padded(waves), size = waves + panel.n_controls, t, c, other
    cdef double *along = out.along + i * size
    cdef double *across = out.across + i * size
    cdef const double *control
    cdef double information = dot(solved, rows, waves), inverse = 1 / information if information > 0 else 0
    cdef double slope = dot(solved, rows + width, waves) * inverse, squares = 0, weight = panel.design_weight[i]
    cdef bint has_residual = count - 1 > (information > 0)
    for t in range(waves):
        along[t] = solved[t] * inverse
        across[t] = solved[width + t] - slope * solved[t] if has_residual else 0
        squares += across[t] * (rows[width + t] - slope * rows[t])
    for c in range(panel.n_controls):
        control = rows + (OWN_ROWS + c) * width
        along[waves + c], across[waves + c] = dot(along, control, waves), dot(across, control, waves)
        for t in range(waves):
            design[(waves + c) * size + t] += weight * solved[(OWN_ROWS + c) * width + t]
        for other in range(c + 1):
            design[(waves + c) * size + waves + other] += weight * dot(solved + (OWN_ROWS + other) * width, control,
                                                                       waves)
    out.information[i], out.slope[i], out.squares[i] = information, slope, max(squares, 0.0)
    out.side[i] = side_of(solved, waves)
    out.pure[i] = pure_noise(rows, solved, precision, seen, waves, inverse, across) if has_residual else 0


cdef void reduce_part(const Panel *panel, Py_ssize_t first, Py_ssize_t stop, double *scratch, Reduced *out,
                      double *design, double *precisions, Watch *watch) noexcept nogil:
    cdef Py_ssize_t waves = panel.waves, width = padded(waves), n_rows = OWN_ROWS + panel.n_controls
    cdef Py_ssize_t size = waves + panel.n_controls, each = n_rows * width, count = 0, done = 0, m, j, s, t
    cdef Py_ssize_t seen[64]
    cdef double *precision = scratch
    cdef double *work = precision + waves * width
    cdef double *rows = work + (waves + 1) * waves
    cdef double *solved = rows + UNIT_BATCH * each
    cdef double in_design, in_precision
    while first < stop:
        if done % 32 == 31 and interrupted(watch):
            return
        if done == 0 or panel.pattern[first] != panel.pattern[first - 1]:
            count = pattern_precision(panel, panel.pattern[first], seen, work, precision)
        m, in_design, in_precision = 0, 0, 0
        while m < min(<Py_ssize_t>UNIT_BATCH, stop - first) and panel.pattern[first + m] == panel.pattern[first]:
            gather_unit(panel, first + m, seen, count, rows + m * each)
            in_design += panel.design_weight[first + m]
            in_precision += panel.precision_weight[first + m]
            m += 1
        loops.product(m * n_rows, waves, width, rows, width, 1, precision, width, solved, False)
        for j in range(m):
            finish_unit(panel, first + j, rows + j * each, solved + j * each, precision, seen, count, out, design)
        for s in range(waves):
            for t in range(waves):
                design[s * size + t] += in_design * precision[s * width + t]
                precisions[s * waves + t] += in_precision * precision[s * width + t]
        first, done = first + m, done + 1


def reduce_units(const double[:, ::1] y, const double[:, ::1] x, const double[:, :, ::1] controls,
                 const uint64_t[::1] pattern, const double[:, ::1] covariance, const double[::1] common,
                 const double[::1] design_weight, const double[::1] precision_weight, int n_threads):
    """See `kernels.reduction`. The design's sum is filled on and below its diagonal."""
    cdef Py_ssize_t n = y.shape[0], waves = y.shape[1], n_controls = controls.shape[2], size = waves + n_controls
    cdef Py_ssize_t width = padded(waves), n_parts = parts_of(n, max(16, 1024 // waves)), part
    scalars, vectors = np.empty((5, n)), np.empty((2, n, size))
    designs, precisions = np.zeros((n_parts, size, size)), np.zeros((n_parts, waves, waves))
    cdef double[:, ::1] s = scalars
    cdef double[:, :, ::1] v = vectors, design = designs, precision = precisions
    cdef Panel panel = Panel(waves, n_controls, &y[0, 0], &x[0, 0], &controls[0, 0, 0], &pattern[0],
                             &covariance[0, 0], &common[0], &design_weight[0], &precision_weight[0])
    cdef Reduced out = Reduced(&s[0, 0], &s[1, 0], &s[2, 0], &s[3, 0], &s[4, 0], &v[0, 0, 0], &v[1, 0, 0])
    n_threads = team(n_threads, n_parts)
    cdef Py_ssize_t scratch_rows = 2 * waves + 1 + 2 * UNIT_BATCH * (OWN_ROWS + n_controls)
    cdef double[:, ::1] scratch = np.zeros((n_threads, scratch_rows * width))
    cdef Watch watch = start_watch()
    for part in prange(n_parts, nogil=True, num_threads=n_threads, schedule="dynamic"):
        reduce_part(&panel, part * n // n_parts, (part + 1) * n // n_parts, &scratch[threadid(), 0], &out,
                    &design[part, 0, 0], &precision[part, 0, 0], &watch)
    raise_if_interrupted(&watch)
    return (*scalars, *vectors, designs.sum(0), precisions.sum(0))
