# The error's characteristic function along rays: sums of weight K(direction) exp(i u radius z),
# taken directly or read from a table. K is exp(shift - |scale (difference of directions)|^2 / 2).

cdef enum:
    LINE = 4 * TAPS


cdef struct Kernel:
    double x
    double y
    double scale
    double shift


cdef void add_ray(Py_ssize_t n, const double *z, const double *weight, const double *x, const double *y,
                  Kernel kernel, double radius, Grid grid, double *scratch, double *out,
                  Watch *watch) noexcept nogil:
    cdef double weights[RAY_BATCH]
    cdef Py_ssize_t batch, j, k, m
    for batch in range(blocks_of(n, RAY_BATCH)):
        if batch % 16 == 15 and interrupted(watch):
            return
        j = batch * RAY_BATCH
        m = min(<Py_ssize_t>RAY_BATCH, n - j)
        if x != NULL:
            loops.gaussians(m, x + j, y + j, kernel.x, kernel.y, kernel.scale, kernel.shift, weights)
            for k in range(m):
                weights[k] *= weight[j + k]
        loops.ray(m, z + j, weight + j if x == NULL else &weights[0], radius, grid, scratch, out)


def add_ray_sums(sources, targets, const Py_ssize_t[::1] first, const Py_ssize_t[::1] stop, double scale,
                 frequencies, double complex[:, ::1] out, int n_threads):
    """out[i] += the sum over sources first[i]:stop[i]. With scale zero, directions are not read."""
    cdef const double[::1] z = sources.z, weight = sources.weight, x = sources.x, y = sources.y
    cdef const double[::1] radius = targets.radius, x0 = targets.x, y0 = targets.y, shift = targets.shift
    cdef Grid grid = as_grid(frequencies)
    cdef Py_ssize_t n = radius.shape[0], i, j
    n_threads = team(n_threads, n // 4)
    cdef double[:, ::1] scratch = np.empty((n_threads, 16 * (grid.columns + 2)))
    cdef Watch watch = start_watch()
    for i in prange(n, nogil=True, num_threads=n_threads, schedule="dynamic", chunksize=4):
        j = first[i]
        if j >= stop[i] or watch.interrupted or (i % 4 == 0 and interrupted(&watch)):
            continue
        if scale == 0:
            add_ray(stop[i] - j, &z[j], &weight[j], NULL, NULL, Kernel(0, 0, 0, 0), radius[i], grid,
                    &scratch[threadid(), 0], <double *>&out[i, 0], &watch)
        else:
            add_ray(stop[i] - j, &z[j], &weight[j], &x[j], &y[j], Kernel(x0[i], y0[i], scale, shift[i]),
                    radius[i], grid, &scratch[threadid(), 0], <double *>&out[i, 0], &watch)
    raise_if_interrupted(&watch)


def spread(const double[::1] position, sources, nodes, double scale, const double[:, ::1] polynomials,
           Py_ssize_t size, int n_threads):
    """Spread the sources onto `size` even points: one line, or with a scale one line per node direction."""
    cdef const double[::1] weight = sources.weight, x = sources.x, y = sources.y
    cdef const double[::1] x0 = nodes.x, y0 = nodes.y, shift = nodes.shift
    cdef Py_ssize_t n = position.shape[0], n_lines = MAX_NODES if scale else 1
    cdef Py_ssize_t n_parts = max(1, min(4, n // max(2048, size // 4))), n_batches = blocks_of(n, BATCH)
    cdef Py_ssize_t part, batch, first, m, j, a, cell
    lines = np.zeros((n_parts, size, n_lines))
    cdef double[:, :, ::1] out = lines
    n_threads = team(n_threads, n_parts)
    cdef double[:, :, ::1] kernel = np.ones((n_threads, MAX_NODES + 1, BATCH))
    cdef double *value
    cdef Watch watch = start_watch()
    for part in prange(n_parts, nogil=True, num_threads=n_threads):
        value = &kernel[threadid(), MAX_NODES, 0]
        for batch in range(part * n_batches // n_parts, (part + 1) * n_batches // n_parts):
            if interrupted(&watch):
                break
            first = batch * BATCH
            m = min(<Py_ssize_t>BATCH, n - first)
            for a in range(n_lines if scale else 0):
                loops.gaussians(m, &x[first], &y[first], x0[a], y0[a], scale, shift[a],
                                &kernel[threadid(), a, 0])
            for j in range(m):
                for a in range(n_lines):
                    value[a] = weight[first + j] * kernel[threadid(), a, j]
                cell = <Py_ssize_t>floor(position[first + j])
                loops.spread(&polynomials[0, 0], position[first + j] - cell, n_lines, value,
                             &out[part, size // 2 + cell - (TAPS // 2 - 1), 0])
    raise_if_interrupted(&watch)
    return lines[0] if n_parts == 1 else lines.sum(0)


cdef void read_table(const double *table, Py_ssize_t n_lines, Py_ssize_t length, const double *mix,
                     double radius, const double *polynomials, Grid grid, double *phases,
                     double *out) noexcept nogil:
    cdef double line[2 * LINE]
    cdef double value[2]
    cdef double position, signed_position
    cdef Py_ssize_t k, cell, start = 0, stop = 0
    cdef Py_ssize_t span = LINE if fabs(radius * grid.step) < TAPS else TAPS
    cdef const double *taps
    for k in range(grid.columns):
        signed_position = radius * (grid.offset + k * grid.step) if k else 0
        position = fabs(signed_position) if fabs(signed_position) < length - LINE else length - LINE
        cell = <Py_ssize_t>position
        taps = table + 2 * cell
        if n_lines > 1:
            if cell < start or cell + TAPS > stop:
                start, stop = cell, cell + span
                loops.product(1, n_lines, 2 * span, mix, 1, BATCH, taps, 2 * length, line, False)
            taps = line + 2 * (cell - start)
        loops.interpolate(polynomials, position - cell, taps, value)
        if signed_position < 0:
            value[1] = -value[1]
        out[2 * k] += value[0] * phases[2 * k] - value[1] * phases[2 * k + 1]
        out[2 * k + 1] += value[0] * phases[2 * k + 1] + value[1] * phases[2 * k]


def add_table_sums(const double complex[:, ::1] table, double cells_per_unit, double center,
                   const double[::1] node_angles, const double[::1] angle, const double[::1] radius,
                   const double[:, ::1] polynomials, frequencies, double complex[:, ::1] out, int n_threads):
    """out[i] += the table of sums of exp(i v (z - center)), read at v = u radius[i] and shifted back."""
    cdef Grid grid = as_grid(frequencies)
    cdef Py_ssize_t n = radius.shape[0], n_lines = table.shape[0], batch, first, m, j
    cdef double one = 1, offset
    n_threads = team(n_threads, n // BATCH)
    cdef double[:, ::1] mix = np.empty((n_threads, MAX_NODES * BATCH))
    cdef double[:, ::1] phases = np.empty((n_threads, 2 * grid.columns + 16))
    cdef Watch watch = start_watch()
    for batch in prange(blocks_of(n, BATCH), nogil=True, num_threads=n_threads, schedule="dynamic"):
        if interrupted(&watch):
            continue
        first = batch * BATCH
        m = min(<Py_ssize_t>BATCH, n - first)
        if n_lines > 1:
            loops.lagrange(m, &angle[first], n_lines, &node_angles[0], &mix[threadid(), 0])
        for j in range(m):
            offset = radius[first + j] * center
            loops.phases(1, &offset, &one, grid, &phases[threadid(), 0])
            read_table(<const double *>&table[0, 0], n_lines, table.shape[1], &mix[threadid(), j],
                       radius[first + j] * cells_per_unit, &polynomials[0, 0], grid, &phases[threadid(), 0],
                       <double *>&out[first + j, 0])
    raise_if_interrupted(&watch)
