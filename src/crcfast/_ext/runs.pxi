# Runs of close sorted values, over which a smooth function is known from a few Chebyshev nodes.
# A run with as many nodes as units is loose: its units are its nodes.

cdef enum:
    FEW_NODES = 10
    CROWDED = 300  # units that make a narrow run with few nodes the cheaper one
    MANY_TIES = 4

cdef struct Runs:
    Py_ssize_t count
    const double *coordinate
    const Py_ssize_t *bounds
    const Py_ssize_t *node_bounds
    const double *nodes


cdef Runs as_runs(runs):
    """The caller keeps `runs` alive."""
    cdef const double[::1] coordinate = runs.coordinate, nodes = runs.nodes
    cdef const Py_ssize_t[::1] bounds = runs.bounds, node_bounds = runs.node_bounds
    return Runs(bounds.shape[0] - 1, &coordinate[0], &bounds[0], &node_bounds[0], &nodes[0])


cdef inline Py_ssize_t run_end(const double *x, Py_ssize_t first, Py_ssize_t n, double width,
                               Py_ssize_t least) noexcept nogil:
    """The end of the run that starts at `first`, or zero if it would hold too few. x may rise or fall."""
    cdef Py_ssize_t low = first + least, middle
    if low > n or fabs(x[low - 1] - x[first]) > width:
        return 0
    while low < n:
        middle = (low + n) // 2
        if fabs(x[middle] - x[first]) <= width:
            low = middle + 1
        else:
            n = middle
    return low


def find_runs(const double[::1] x, Py_ssize_t jump, double wide, double narrow,
              const double[:, ::1] chebyshev):
    """Cut x, monotone on each side of `jump`, into runs. Row p of `chebyshev` holds p nodes on [0, 1]."""
    cdef Py_ssize_t n = x.shape[0], first = 0, count = 0, used = 0, end, stop, n_nodes, a
    cdef Py_ssize_t[::1] bounds = np.empty(n // 2 + 3, np.intp), node_bounds = np.empty(n // 2 + 3, np.intp)
    cdef double[::1] nodes = np.empty(n)
    cdef Py_ssize_t least = MAX_NODES + 3 if n < 20_000 else 2 * MAX_NODES  # bounds the memory of node rows
    cdef double span
    cdef bint loose = False
    with nogil:
        while first < n:
            end = jump if first < jump else n
            n_nodes, stop = FEW_NODES, run_end(&x[0], first, end, narrow, CROWDED)
            if not stop:
                n_nodes, stop = MAX_NODES, run_end(&x[0], first, end, wide, least)
            span = x[stop - 1] - x[first] if stop else 0
            # Nodes a few rounding errors apart would coincide.
            if fabs(span) <= max(1e-14 * wide, 1000 * DBL_EPSILON * fabs(x[first]), 1e-290):
                n_nodes, stop = 1, run_end(&x[0], first, end, 1e-14 * wide, MANY_TIES)
            if stop or not loose:
                bounds[count], node_bounds[count] = first, used
                count += 1
            loose = not stop
            if loose:
                n_nodes, stop = 1, first + 1
            for a in range(n_nodes):
                nodes[used + a] = x[first] + span * chebyshev[n_nodes, a]
            first, used = stop, used + n_nodes
    bounds[count], node_bounds[count] = n, used
    return np.array(bounds[:count + 1]), np.array(node_bounds[:count + 1]), np.array(nodes[:used])


def compress(runs, const Py_ssize_t[::1] chosen, const Py_ssize_t[::1] first_row, const double[::1] z,
             const double[::1] weight, frequencies, double complex[:, ::1] out, int n_threads):
    """Add rows at the chosen runs' nodes that act on smooth kernels as the units' phases do."""
    cdef Grid grid = as_grid(frequencies)
    cdef Runs layout = as_runs(runs)
    cdef Py_ssize_t width = 2 * grid.columns, k, run, first, m, n_nodes
    n_threads = team(n_threads, min(chosen.shape[0], z.shape[0] // 256))
    cdef double[:, ::1] rows = np.empty((n_threads, BATCH * width))
    cdef double[:, ::1] basis = np.empty((n_threads, BATCH * MAX_NODES))
    cdef Watch watch = start_watch()
    for k in prange(chosen.shape[0], nogil=True, num_threads=n_threads, schedule="dynamic"):
        run = chosen[k]
        first, n_nodes = layout.bounds[run], layout.node_bounds[run + 1] - layout.node_bounds[run]
        while first < layout.bounds[run + 1] and not interrupted(&watch):
            m = min(<Py_ssize_t>SOURCE_BLOCK, layout.bounds[run + 1] - first)
            loops.phases(m, &z[first], &weight[first], grid, &rows[threadid(), 0])
            loops.lagrange(m, layout.coordinate + first, n_nodes, layout.nodes + layout.node_bounds[run],
                           &basis[threadid(), 0])
            loops.product(n_nodes, m, width, &basis[threadid(), 0], BATCH, 1, &rows[threadid(), 0], width,
                          <double *>&out[first_row[k], 0], True)
            first = first + m
    raise_if_interrupted(&watch)


cdef const double *rows_of_units(Runs *runs, const double *node_rows, Py_ssize_t first, Py_ssize_t n,
                                 Py_ssize_t width, double *out) noexcept nogil:
    """The rows of n <= BATCH consecutive units, interpolated into `out` unless they stand ready."""
    cdef double basis[BATCH * MAX_NODES]
    cdef Py_ssize_t run = 0, high = runs.count, done = 0, middle, m, node, n_nodes
    cdef const double *ready
    while high - run > 1:
        middle = (run + high) // 2
        run, high = (middle, high) if runs.bounds[middle] <= first else (run, middle)
    while done < n:
        m = min(n - done, runs.bounds[run + 1] - first - done)
        node, n_nodes = runs.node_bounds[run], runs.node_bounds[run + 1] - runs.node_bounds[run]
        if n_nodes == runs.bounds[run + 1] - runs.bounds[run]:
            ready = node_rows + (node + first + done - runs.bounds[run]) * width
            if m == n:
                return ready
            memcpy(out + done * width, ready, m * width * sizeof(double))
        else:
            loops.lagrange(m, runs.coordinate + first + done, n_nodes, runs.nodes + node, basis)
            loops.product(m, n_nodes, width, basis, 1, BATCH, node_rows + node * width, width,
                          out + done * width, False)
        done, run = done + m, run + 1
    return out


def expand(runs, const double complex[:, ::1] node_rows, int n_threads):
    """One row per unit from the rows at the nodes."""
    cdef Runs layout = as_runs(runs)
    cdef Py_ssize_t n = layout.bounds[layout.count], width = 2 * node_rows.shape[1], batch, m
    expanded = np.empty((n, node_rows.shape[1]), complex)
    cdef double complex[:, ::1] out = expanded
    cdef const double *rows
    cdef double *target
    n_threads = team(n_threads, n // 1024)
    for batch in prange(blocks_of(n, BATCH), nogil=True, num_threads=n_threads):
        m, target = min(<Py_ssize_t>BATCH, n - batch * BATCH), <double *>&out[batch * BATCH, 0]
        rows = rows_of_units(&layout, <const double *>&node_rows[0, 0], batch * BATCH, m, width, target)
        if rows != target:
            memcpy(target, rows, m * width * sizeof(double))
    return expanded
