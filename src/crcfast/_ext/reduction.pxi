# Each unit's GLS on its own intercept and slope, over whatever waves it has.

cdef enum:  # a unit's rows, which its controls follow
    X_ROW, RESIDUAL_ROW, PURE_ROW, EARLY_ROW, OWN_ROWS

cdef enum:  # its numbers
    INFORMATION, SLOPE, SQUARES, SIDE, PURE, GAP, EARLY_LOAD, GAP_LOAD, SCALARS

cdef double DEGENERATE = 1e-8  # the share of a direction's square that must be left once x is projected out


cdef struct Panel:
    Py_ssize_t waves
    Py_ssize_t n_controls
    Py_ssize_t per_row  # entries of the controls
    const double *y
    const double *x
    const double *control_values
    const int32_t *control_places
    const Py_ssize_t *first
    const uint64_t *pattern
    const double *covariance
    const double *common
    const double *design_weight
    const double *precision_weight
    const Py_ssize_t *middle  # the row of each unit at which its halves meet; NULL if they are not wanted
    double passing


cdef struct Reduced:
    Py_ssize_t n
    double *scalars
    double *along
    double *across


cdef struct Unit:
    double *rows
    double *solved  # the rows times the precision
    Py_ssize_t n_active
    int32_t *active  # the controls that the unit has
    int32_t *slot  # one more than each control's place among those, or zero


cdef void gather_controls(const Panel *panel, const Pattern *pattern, Py_ssize_t first, Unit *unit) noexcept nogil:
    cdef Py_ssize_t width = pattern.width, a, k, entry = first * panel.per_row
    cdef double *row
    cdef int32_t place
    unit.n_active = 0
    for a in range(pattern.count):
        for k in range(entry + a * panel.per_row, entry + (a + 1) * panel.per_row):
            place = panel.control_places[k]
            if panel.control_values[k] == 0:
                continue
            if not unit.slot[place]:
                memset(unit.rows + (OWN_ROWS + unit.n_active) * width, 0, width * sizeof(double))
                unit.active[unit.n_active] = place
                unit.n_active += 1
                unit.slot[place] = <int32_t>unit.n_active
            unit.rows[(OWN_ROWS + unit.slot[place] - 1) * width + a] = panel.control_values[k]
    for k in range(unit.n_active):
        row, place = unit.rows + (OWN_ROWS + k) * width, unit.active[k]
        for a in range(pattern.count - 1, -1, -1):
            row[a] -= row[0]
        subtract(panel.common[panel.waves + place], row, unit.rows + RESIDUAL_ROW * width, pattern.count)
        unit.slot[place] = 0


cdef void gather_unit(const Panel *panel, const Pattern *pattern, Py_ssize_t i, Unit *unit) noexcept nogil:
    cdef Py_ssize_t count = pattern.count, width = pattern.width, first = panel.first[i], a, later
    cdef Py_ssize_t middle = panel.middle[i] if panel.middle != NULL else 0
    cdef const double *x = panel.x + first
    cdef double level = 0
    for a in range(count):
        unit.rows[a] = x[a] - x[0]
        unit.rows[RESIDUAL_ROW * width + a] = panel.y[first + a] - panel.y[first] - panel.common[pattern.seen[a]]
        unit.rows[EARLY_ROW * width + a] = x[min(a, middle)] - x[0]
        # The unit's own changes, each a wave earlier: a direction as jagged as its x, and yet another one.
        unit.rows[PURE_ROW * width + a] = level
        later = a + 1 if a + 2 < count else 0
        level += x[later + 1] - x[later]
    gather_controls(panel, pattern, first, unit)
    solve_rows(pattern, OWN_ROWS + unit.n_active, unit.rows, unit.solved)


cdef inline double side_of(const Pattern *pattern, const double *solved) noexcept nogil:
    """Whether a direction mostly rises. The weights are irrational, so that round data give no ties."""
    cdef double trend = 0, t
    cdef Py_ssize_t a
    for a in range(pattern.count):
        t = pattern.seen[a]
        trend += solved[a] * t * (1 + t * (1 / (M_PI * 100)))
    return -1 if trend < 0 else 1


cdef double split_halves(const Pattern *pattern, Unit *unit, double inverse, double *out) noexcept nogil:
    """Makes the early row orthogonal to x, takes the residual's part along it, and returns its inverse square."""
    cdef Py_ssize_t count = pattern.count
    cdef double *early = unit.rows + EARLY_ROW * pattern.width
    cdef double *solved = unit.solved + EARLY_ROW * pattern.width
    cdef double *residual = unit.solved + RESIDUAL_ROW * pattern.width
    cdef double square, product
    out[<int>EARLY_LOAD] = dot(unit.solved, early, count) * inverse
    subtract(out[<int>EARLY_LOAD], unit.rows, early, count)
    subtract(out[<int>EARLY_LOAD], unit.solved, solved, count)
    square, product = dot(solved, early, count), dot(residual, early, count)
    if square * inverse <= DEGENERATE:
        return 0
    out[<int>GAP], out[<int>GAP_LOAD] = product / sqrt(square), sqrt(square * inverse)
    subtract(product / square, solved, residual, count)
    return 1 / square


cdef double pure_noise(const Pattern *pattern, Unit *unit, double inverse, double early_inverse) noexcept nogil:
    """The residual along one direction that no slope reaches, with the variance of one unit of noise.
    Where the shifted changes have no such part, the first observed wave stands in, and then the next two."""
    cdef Py_ssize_t count = pattern.count, width = pattern.width, a
    cdef const double *row = unit.rows + PURE_ROW * width
    cdef const double *early = unit.solved + EARLY_ROW * width
    cdef const double *residual = unit.solved + RESIDUAL_ROW * width
    cdef double *direction = unit.solved + PURE_ROW * width
    cdef double whole = dot(direction, row, count), value = dot(residual, row, count)
    cdef double on_x = dot(unit.solved, row, count), on_early = dot(early, row, count)
    cdef double left = whole - on_x * on_x * inverse - on_early * on_early * early_inverse
    for a in range(min(count, 3)):
        if left > DEGENERATE * whole:
            break
        memcpy(direction, pattern.precision + a * width, count * sizeof(double))
        whole, value, on_x, on_early = direction[a], residual[a], unit.solved[a], early[a]
        left = whole - on_x * on_x * inverse - on_early * on_early * early_inverse
    for a in range(count):
        direction[a] -= on_x * inverse * unit.solved[a] + on_early * early_inverse * early[a]
    return value * side_of(pattern, direction) / sqrt(max(left, DEGENERATE * whole))


cdef void add_controls(const Panel *panel, const Pattern *pattern, const Unit *unit, double weight, double inverse,
                       double *along, double *across, double *design) noexcept nogil:
    cdef Py_ssize_t count = pattern.count, width = pattern.width, waves = panel.waves, a, c, other, place
    cdef const double *control
    cdef double *line
    for c in range(unit.n_active):
        control, place = unit.rows + (OWN_ROWS + c) * width, waves + unit.active[c]
        along[place] = dot(unit.solved, control, count) * inverse
        across[place] = dot(unit.solved + RESIDUAL_ROW * width, control, count)
        line = design + place * (waves + panel.n_controls)
        for a in range(count):
            line[pattern.seen[a]] += weight * unit.solved[(OWN_ROWS + c) * width + a]
        for other in range(unit.n_active):
            if unit.active[other] <= unit.active[c]:
                line[waves + unit.active[other]] += weight * dot(unit.solved + (OWN_ROWS + other) * width, control,
                                                                 count)


cdef void finish_unit(const Panel *panel, const Pattern *pattern, Py_ssize_t i, Unit *unit, Reduced *out,
                      double *design) noexcept nogil:
    cdef Py_ssize_t count = pattern.count, size = panel.waves + panel.n_controls, a
    cdef const double *row = unit.rows + RESIDUAL_ROW * pattern.width
    cdef double *residual = unit.solved + RESIDUAL_ROW * pattern.width
    cdef double information = dot(unit.solved, unit.rows, count), inverse = 1 / information if information > 0 else 0
    cdef double slope = dot(unit.solved, row, count) * inverse, squares = 0, early_inverse = 0
    cdef Py_ssize_t freedom = count - 1 - (information > 0)
    cdef double own[<int>SCALARS]
    memset(own, 0, sizeof(own))
    for a in range(count):
        residual[a] = residual[a] - slope * unit.solved[a] if freedom else 0
        squares += residual[a] * (row[a] - slope * unit.rows[a])
        out.along[i * size + pattern.seen[a]] = unit.solved[a] * inverse
        out.across[i * size + pattern.seen[a]] = residual[a]
    add_controls(panel, pattern, unit, panel.design_weight[i], inverse, out.along + i * size, out.across + i * size,
                 design)
    own[<int>INFORMATION], own[<int>SLOPE], own[<int>SQUARES] = information, slope, max(squares, 0.0)
    own[<int>SIDE] = side_of(pattern, unit.solved)
    if panel.middle != NULL:
        early_inverse = split_halves(pattern, unit, inverse, own)
    if freedom > (early_inverse > 0):
        own[<int>PURE] = pure_noise(pattern, unit, inverse, early_inverse)
    for a in range(<int>SCALARS if panel.middle != NULL else <int>GAP):
        out.scalars[a * out.n + i] = own[a]


cdef void reduce_part(const Panel *panel, Py_ssize_t first, Py_ssize_t stop, double *scratch, int32_t *places,
                      Reduced *out, double *design, double *precisions, Watch *watch) noexcept nogil:
    cdef Py_ssize_t waves = panel.waves, width = padded(waves), i
    cdef double *rows = scratch + waves * width
    cdef Unit unit = Unit(rows, rows + (OWN_ROWS + panel.n_controls) * width, 0, places, places + panel.n_controls)
    cdef Pattern pattern
    cdef double in_design = 0, in_precision = 0
    pattern.bits, pattern.precision = 0, scratch
    for i in range(first, stop):
        if i % 256 == 255 and interrupted(watch):
            return
        if panel.passing or panel.pattern[i] != pattern.bits:
            set_pattern(&pattern, panel.pattern[i], panel.covariance, waves, panel.x + panel.first[i], panel.passing)
        gather_unit(panel, &pattern, i, &unit)
        finish_unit(panel, &pattern, i, &unit, out, design)
        in_design, in_precision = in_design + panel.design_weight[i], in_precision + panel.precision_weight[i]
        if panel.passing or i + 1 == stop or panel.pattern[i + 1] != pattern.bits:
            add_precision(&pattern, in_design, design, waves + panel.n_controls)
            add_precision(&pattern, in_precision, precisions, waves)
            in_design = in_precision = 0


def reduce_units(levels, const double[:, ::1] covariance, const double[::1] common, const double[::1] design_weight,
                 const double[::1] precision_weight, const Py_ssize_t[::1] middle, double passing, int n_threads):
    """See `kernels.reduction`. The design's sum is filled on and below its diagonal."""
    cdef const double[::1] y = levels.y, x = levels.x
    cdef const double[:, ::1] values = levels.controls.values
    cdef const int32_t[:, ::1] places = levels.controls.places
    cdef const Py_ssize_t[::1] first = levels.first
    cdef const uint64_t[::1] pattern = levels.pattern
    cdef Py_ssize_t n = first.shape[0], waves = covariance.shape[0], size = common.shape[0], n_controls = size - waves
    cdef Py_ssize_t n_parts = parts_of(n, max(16, 1024 // waves)), part
    scalars, vectors = np.empty((<int>GAP if middle is None else <int>SCALARS, n)), np.zeros((2, n, size))
    designs, precisions = np.zeros((n_parts, size, size)), np.zeros((n_parts, waves, waves))
    cdef double[:, ::1] s = scalars
    cdef double[:, :, ::1] v = vectors, design = designs, precision = precisions
    cdef const Py_ssize_t *middles = NULL
    if middle is not None:
        middles = &middle[0]
    cdef Panel panel = Panel(waves, n_controls, values.shape[1], &y[0], &x[0], &values[0, 0], &places[0, 0], &first[0],
                             &pattern[0], &covariance[0, 0], &common[0], &design_weight[0], &precision_weight[0],
                             middles, passing)
    cdef Reduced out = Reduced(n, &s[0, 0], &v[0, 0, 0], &v[1, 0, 0])
    n_threads = team(n_threads, n_parts)
    cdef double[:, ::1] scratch = np.zeros((n_threads, (waves + 2 * (OWN_ROWS + n_controls) + 2) * padded(waves)))
    cdef int32_t[:, ::1] slots = np.zeros((n_threads, 2 * n_controls + 32), np.int32)
    cdef Watch watch = start_watch()
    for part in prange(n_parts, nogil=True, num_threads=n_threads, schedule="dynamic"):
        reduce_part(&panel, part * n // n_parts, (part + 1) * n // n_parts, &scratch[threadid(), 0],
                    &slots[threadid(), 0], &out, &design[part, 0, 0], &precision[part, 0, 0], &watch)
    raise_if_interrupted(&watch)
    return scalars, *vectors, designs.sum(0), precisions.sum(0)
